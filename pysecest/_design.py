"""What every method's offline design offers, and what a method must supply."""

import abc
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from . import _plant
from ._errors import InputError, unknown
from ._estimator import Backend, Estimator
from ._model import Model
from ._native.backend import NativeBackend
from ._native.sources import REAL, Tables, Unit, unit
from ._reference import Reference, ReferenceBackend

BACKENDS = ("reference", "c")


@dataclass(frozen=True)
class Option:
    """A keyword of `design` for one method, and the flag of the same name on the command line."""

    name: str
    parse: Callable[[str], Any]
    help: str
    choices: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Design(abc.ABC):
    """An estimator's offline part: immutable, and shared by all back ends. `design` makes one."""

    model: Model

    method: ClassVar[str]
    _options: ClassVar[tuple[Option, ...]] = ()
    # Whether the method promises anything under attack, and so needs enough redundancy.
    _secure: ClassVar[bool] = True

    def estimator(self, backend: str = "c", precision: str = "float64") -> Estimator:
        """A fresh estimator.

        Parameters
        ----------
        backend
            ``"c"`` is the compiled runtime, and ``"reference"`` the NumPy implementation.
        precision
            ``"float64"`` or ``"float32"``. The reference has only the first.
        """
        if precision not in REAL:
            raise InputError(unknown("precision", precision, REAL))
        has_bound = self._unit().has("bound")
        no_bound = None if has_bound else f"the {self.method} method gives no error bound per step"
        return Estimator(self.model, self._backend(backend, precision), no_bound)

    def generate(self, folder: str | os.PathLike[str], precision: str = "float64") -> None:
        """Write the estimator as C sources."""
        raise NotImplementedError

    def describe(self) -> str:
        """The design's parameters and guarantees, in a few lines for people."""
        return "\n".join(self._describe())

    def __repr__(self) -> str:
        return f"<Design {self.method} for {self.model.name}>"

    def _backend(self, name: str, precision: str) -> Backend:
        if name == "c":
            return NativeBackend(self.model, self._unit(), self._all_tables(precision), precision)
        if name != "reference":
            raise InputError(unknown("back end", name, BACKENDS))
        if precision != "float64":
            raise InputError("the reference runs in float64 only; use the c back end for float32")
        return ReferenceBackend(self.model, self._reference)

    def _unit(self) -> Unit:
        """The method's C file."""
        return unit(self.method)

    def _all_tables(self, precision: str) -> Tables:
        return {"plant": _plant.tables(self.model)} | self._tables(precision)

    @classmethod
    @abc.abstractmethod
    def _build(cls, model: Model, **options: Any) -> "Design":
        """Do the offline work, or raise `DesignError` with the cause."""

    @abc.abstractmethod
    def _tables(self, precision: str) -> Tables:
        """The fields of each ``pse_<module>_tables`` in the C file, but for the plant's."""

    @abc.abstractmethod
    def _reference(self) -> Reference:
        """A fresh NumPy implementation."""

    @abc.abstractmethod
    def _describe(self) -> list[str]:
        """The lines of `describe`."""
