"""What an estimator returns."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, Mask
from .._model.model import Model


class Status(enum.IntEnum):
    """How far an estimate can be trusted. ``str(status)`` is the word that logs use."""

    OK = 0
    """No sensor is set aside, and the method's guarantee holds."""
    SUSPECTS = 1
    """Some sensors are set aside, and the guarantee holds."""
    UNCERTIFIED = 2
    """There is no guarantee at this step."""

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of one step.

    Attributes
    ----------
    x, covariance
        The estimate, and its error covariance if the sensors in use are honest.
    suspects
        The names of the sensors set aside.
    scores
        For each sensor, its disagreement over the method's threshold: above 1 is suspicious.
    bound
        If asked for, the guaranteed bound on each state's error.
    """

    x: Array
    covariance: Array
    status: Status
    suspects: tuple[str, ...]
    scores: Array
    bound: Array | None = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """The results of many steps, one row each; ``estimates[k]`` is step k's `Estimate`.

    `suspected` has a column of flags for each of `sensors`, and `status` holds `Status` values.
    """

    sensors: tuple[str, ...]
    x: Array
    covariance: Array
    status: NDArray[np.uint8]
    suspected: Mask
    scores: Array
    bound: Array | None = None

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, k: int) -> Estimate:
        return Estimate(
            x=self.x[k],
            covariance=self.covariance[k],
            status=Status(self.status[k]),
            suspects=tuple(self.sensors[i] for i in np.flatnonzero(self.suspected[k])),
            scores=self.scores[k],
            bound=None if self.bound is None else self.bound[k],
        )


def allocate(model: Model, rows: int, bound: bool, dtype: Any = np.float64) -> Estimates:
    """Room for `rows` results, for a back end to fill."""
    n, m = len(model.states), len(model.sensors)
    return Estimates(
        sensors=tuple(sensor.name for sensor in model.sensors),
        x=np.empty((rows, n), dtype),
        covariance=np.empty((rows, n, n), dtype),
        status=np.empty(rows, np.uint8),
        suspected=np.empty((rows, m), np.bool_),
        scores=np.empty((rows, m), dtype),
        bound=np.empty((rows, n), dtype) if bound else None,
    )
