"""What simulation and code generation need of a design, whichever method made it."""

from dataclasses import dataclass, field
from typing import ClassVar, Protocol, runtime_checkable

from .._model.model import Model
from .estimator import Estimator
from .native.sources import Tables, Unit
from .packets import Receiver


@dataclass(frozen=True)
class Extras:
    """What a method adds to its generated code. The caller has made all of the text safe."""

    declarations: str = ""  # end the header, where each pse_<x>_state is <name>_<x>_state_t
    preamble: str = ""  # comes before the unit, in the source file
    definitions: str = ""  # end the source file, and may call the unit's functions
    files: dict[str, str] = field(default_factory=dict)  # beside the source; named <name>_*
    cmake: str = ""  # links <name>_estimator to a library, without which it does not build
    notes: str = ""  # Markdown for the README


@runtime_checkable
class Blueprint(Protocol):
    """The side of `Design` that the layers below the methods see. `Design` explains each member."""

    method: ClassVar[str]
    _secure: ClassVar[bool]

    @property
    def model(self) -> Model: ...

    def estimator(self, backend: str | None = None, precision: str = "float64") -> Estimator: ...

    def receiver(
        self, start: float, backend: str | None = None, precision: str = "float64"
    ) -> Receiver: ...

    def _unit(self) -> Unit: ...

    def _all_tables(self, precision: str) -> Tables: ...

    def _extras(self, precision: str) -> Extras: ...

    def _describe(self) -> list[str]: ...
