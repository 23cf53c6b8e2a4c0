"""Sources that offer the generated interface, for the emulator and the benchmarks to build."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError
from .._base.linalg import Array
from .._model.model import Model
from .._runtime.blueprint import Blueprint
from .._runtime.estimate import Estimates
from .sources import Sources


@dataclass(frozen=True)
class Library:
    """`files` has ``<name>.h``, and sources that need no other library."""

    model: Model
    precision: str
    files: dict[str, str]

    @classmethod
    def of(cls, design: Blueprint, precision: str, optimise: str = "speed") -> "Library":
        sources = Sources(design, precision, optimise)
        if sources.extras.cmake:
            raise InputError(
                "this design's generated code links another library, so pysecest cannot build it; "
                "use generate and CMake"
            )
        return cls(design.model, precision, sources.library())

    @property
    def output(self) -> np.dtype[Any]:
        """The layout of ``<name>_output_t``."""
        n, m, real = len(self.model.states), len(self.model.sensors), self.precision
        members = [("x", real, (n,)), ("covariance", real, (n, n)), ("scores", real, (m,))]
        return np.dtype(
            [*members, ("suspected", np.uint8, (m,)), ("levels", real, (2,))], align=True
        )

    @property
    def health(self) -> np.dtype[Any] | None:
        """The layout of ``<name>_health_t``, if it has one."""
        name, n, real = self.model.name, len(self.model.states), self.precision
        if f"{name}_health_t" not in self.files[f"{name}.h"]:
            return None
        members: list[Any] = [("recent_bound", real, (n,)), ("reset_delta", real, (n,))]
        members += [("resets", np.uint32), ("reasons", np.uint32)]
        members += [("sensor_states", np.uint8, (len(self.model.sensors),))]
        return np.dtype([*members, ("valid", np.uint8, (n,)), ("alarm", np.uint8)], align=True)

    def rounded(self, values: Array) -> NDArray[Any]:
        """In the library's precision, where a value beyond its range is infinite."""
        with np.errstate(over="ignore"):
            return values.astype(self.precision)

    def unpack(self, outputs: NDArray[Any], into: Estimates) -> None:
        """Copy an array of ``<name>_output_t``, or of ``<name>_health_t``."""
        for member in outputs.dtype.names or ():
            if (rows := getattr(into, member)) is not None:
                rows[...] = outputs[member]
