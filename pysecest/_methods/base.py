"""What every method's offline design offers, and what a method must supply."""

import abc
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from .._base.errors import InputError, unknown
from .._export.generate import Generated, generate
from .._export.library import Library
from .._mcu import emulate, find_ceilings
from .._mcu.toolchain import CORES
from .._model import plant
from .._model.model import Model
from .._runtime.blueprint import Extras
from .._runtime.estimator import Backend, Estimator
from .._runtime.health import MonitoredReference
from .._runtime.history import DelayedReference
from .._runtime.native.backend import NativeBackend
from .._runtime.native.sources import REAL, Tables, Unit, unit
from .._runtime.packets import Receiver
from .._runtime.packets.native import NativePackets
from .._runtime.packets.receiver import Packets
from .._runtime.packets.reference import ReferencePackets
from .._runtime.reference import Reference, ReferenceBackend

BACKENDS = ("reference", "c", *CORES)
# The keys that the plant deals with for any method that takes each step as it comes.
REPORTING = frozenset({"reports_std", "wrap", "delay", "phase", "D", "tunable"})
# And for one that lets the plant make each step linear about its estimate.
NONLINEAR = frozenset({"f", "h", "unit", "rotation"})
# The keys that say who can lie.
LYING = frozenset({"defence", "trusted", "group", "input_sources"})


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
    # The keys among `Model._features` that it honours. A model with any other is refused.
    _takes: ClassVar[frozenset[str]] = frozenset()

    def estimator(self, backend: str | None = None, precision: str = "float64") -> Estimator:
        """A fresh estimator.

        Parameters
        ----------
        backend
            ``"c"`` is the compiled runtime, and ``"reference"`` the NumPy implementation.
            ``"cortex-m4"``, ``"cortex-m7"`` and ``"cortex-m0"`` run the generated code in an
            emulator, and need the ``mcu`` extra.
            The default is ``"c"``, unless the design names a solver that only the reference has.
        precision
            ``"float64"`` or ``"float32"``. The reference has only the first.
        """
        backend = self._default_backend() if backend is None else backend
        _check_backend(backend, precision, BACKENDS)
        stepper = self._backend(backend, precision)
        return Estimator(self.model, stepper, self._no_bound(), self._no_prior())

    def receiver(
        self, start: float, backend: str | None = None, precision: str = "float64"
    ) -> Receiver:
        """A fresh estimator that takes packets, for a time-stamped model.

        Parameters
        ----------
        start
            The time on the receiver's clock, in seconds, that ``x0`` and ``P0`` describe.
        backend, precision
            As for `estimator`, but without the emulators.
        """
        model = self.model
        if not model.stamped:
            raise InputError(
                f"packets need a continuous plant without dt; this one steps every {model.dt} s"
            )
        backend = self._default_backend() if backend is None else backend
        _check_backend(backend, precision, ("reference", self._default_backend()))
        fresh: Callable[..., Packets] = functools.partial(ReferencePackets, model, self._reference)
        if backend != "reference":
            tables = self._all_tables(precision)
            fresh = functools.partial(NativePackets, model, self._unit(), tables, precision)
        return Receiver(model, fresh, start, self._no_bound(), self._no_prior())

    def generate(
        self,
        folder: str | os.PathLike[str],
        precision: str = "float64",
        *,
        layout: str = "cmake",
        force: bool = False,
        optimise: str = "speed",
        target: str | None = None,
    ) -> Generated:
        """Write the estimator as C sources, with a build file and a self-test.

        A file that pysecest did not write, or that has been edited since, is never replaced.

        Parameters
        ----------
        layout
            ``"cmake"``, or ``"arduino"`` for a library that the Arduino IDE and PlatformIO take.
        force
            Write float32 even if it loses more than 5% of the estimate's standard deviation.
        optimise
            ``"speed"``, or ``"size"`` for less flash. The results are the same.
        target
            A core such as ``"cortex-m4"``. The header then states the most instructions that each
            call takes on it. It needs the ``mcu`` extra.
        """
        if target is not None and target not in CORES:
            raise InputError(unknown("target", target, CORES))
        measure = functools.partial(find_ceilings, core=target) if target else None
        return generate(self, folder, precision, layout, force, optimise, measure)

    def describe(self) -> str:
        """The design's parameters and guarantees, in a few lines for people."""
        return "\n".join(self._describe())

    def __repr__(self) -> str:
        return f"<Design {self.method} for {self.model.name}>"

    def _default_backend(self) -> str:
        return "c"

    def _backend(self, name: str, precision: str) -> Backend:
        if name == "c":
            return NativeBackend(self.model, self._unit(), self._all_tables(precision), precision)
        if name in CORES:
            return emulate(Library.of(self, precision), name, with_bound=self._unit().has("bound"))
        reference = ReferenceBackend(self.model, self._reference)
        if any(self.model._timing.delay_room):
            return MonitoredReference(self.model, DelayedReference(self.model, reference))
        return MonitoredReference(self.model, reference)

    def _no_bound(self) -> str | None:
        """Why a caller cannot ask for a bound, if that is so."""
        has_bound = self._unit().has("bound")
        return None if has_bound else f"the {self.method} method gives no error bound per step"

    def _no_prior(self) -> str | None:
        """Why a caller cannot give x0 or P0 at run time, if that is so."""
        if self._unit().has("start"):
            return None
        return (
            f"the {self.method} method takes x0 and P0 from the model alone; "
            "design it again for model.replace(x0=..., P0=...)"
        )

    def _unit(self) -> Unit:
        """The method's C file."""
        return unit(self.method)

    def _extras(self, precision: str) -> Extras:
        """Its additions to generated code. It raises `DesignError` if it cannot be generated."""
        return Extras()

    def _all_tables(self, precision: str) -> Tables:
        return plant.tables(self.model, precision) | self._tables(precision)

    @classmethod
    @abc.abstractmethod
    def _build(cls, model: Model, **options: Any) -> "Design":
        """Do the offline work, or raise `DesignError` with the cause."""

    @abc.abstractmethod
    def _tables(self, precision: str) -> Tables:
        """The fields of each ``pse_<module>_tables`` in the C file, but for the core's."""

    @abc.abstractmethod
    def _reference(self) -> Reference:
        """A fresh NumPy implementation."""

    @abc.abstractmethod
    def _describe(self) -> list[str]:
        """The lines of `describe`."""


def _check_backend(name: str, precision: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise InputError(unknown("back end", name, known))
    if precision not in REAL:
        raise InputError(unknown("precision", precision, REAL))
    if name == "reference" and precision != "float64":
        raise InputError("the reference runs in float64 only; use the c back end for float32")
