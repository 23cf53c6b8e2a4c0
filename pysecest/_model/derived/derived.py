"""The programs that follow an estimate, and their values for one step or for many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.linalg import Array
from ..equations import Source
from ..programs import Graph, Program
from ..rotations import Quaternion
from . import attitude_errors, outputs

_NOTHING = Program.of(Graph(), [])


@dataclass(frozen=True)
class Derived:
    """`names` are those of the outputs. The methods' arguments may have a row for each step."""

    names: tuple[str, ...] = ()
    rotations: int = 0
    values: Program = _NOTHING
    covariances: Program = _NOTHING
    bounds: Program = _NOTHING

    @classmethod
    def of(
        cls,
        states: Sequence[str],
        named: Mapping[str, Source],
        define: Mapping[str, Source],
        tunable: Sequence[str],
        rotations: Sequence[Quaternion],
    ) -> "Derived":
        return cls(
            tuple(named),
            len(rotations),
            outputs.program(named, states, define, tunable) if named else _NOTHING,
            attitude_errors.covariances(rotations, len(states)),
            attitude_errors.bounds(rotations),
        )

    def outputs(self, x: Array) -> dict[str, Any]:
        return dict(zip(self.names, self.values(x.T)[0], strict=True))

    def rotation_covariance(self, x: Array, P: Array) -> Array:
        steps = x.shape[:-1]
        flat = P.reshape(*steps, x.shape[-1] ** 2).T if self.rotations else ()
        return self.covariances(x.T, v=flat)[0].T.reshape(*steps, self.rotations, 3, 3)

    def rotation_bound(self, x: Array, bound: Array) -> Array:
        return self.bounds(x.T, v=bound.T)[0].T.reshape(*x.shape[:-1], self.rotations, 3)

    @property
    def axes(self) -> tuple[str, ...]:
        """The stems of the columns for the rotations' errors."""
        numbers = [""] if self.rotations == 1 else range(1, self.rotations + 1)
        return tuple(f"rotation{number}.{axis}" for number in numbers for axis in "xyz")

    def axis_deviations(self, x: Array, P: Array) -> Array:
        """For many steps, with a column for each of `axes`."""
        variances = np.diagonal(self.rotation_covariance(x, P), axis1=2, axis2=3)
        return np.asarray(np.sqrt(variances.clip(0)).reshape(len(x), 3 * self.rotations))

    def axis_bounds(self, x: Array, bound: Array) -> Array:
        """Likewise."""
        return self.rotation_bound(x, bound).reshape(len(x), 3 * self.rotations)
