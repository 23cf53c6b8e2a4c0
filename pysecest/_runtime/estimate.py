"""What an estimator returns."""

import enum
import itertools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, ToolchainError
from .._base.linalg import Array, Mask
from .._model.model import Model

if TYPE_CHECKING:
    import pandas as pd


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
    levels
        How far the plant is from its model: the factors by which the method has multiplied R
        and Q. Both are 1 while the model holds.
    """

    x: Array
    covariance: Array
    status: Status
    suspects: tuple[str, ...]
    scores: Array
    bound: Array | None = None
    levels: Array = field(default_factory=lambda: np.ones(2))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The results of many steps, one row each; ``estimates[k]`` is step k's `Estimate`.

    `suspected` has a column of flags for each of `sensors`, and `status` holds `Status` values.
    A slice, a mask or a list of rows gives `Estimates` again.
    """

    sensors: tuple[str, ...]
    x: Array
    covariance: Array
    status: NDArray[np.uint8]
    suspected: Mask
    scores: Array
    bound: Array | None = None
    levels: Array = field(default_factory=lambda: np.ones((0, 2)))
    states: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if len(self.levels) != len(self.x):
            object.__setattr__(self, "levels", np.ones((len(self.x), 2)))

    def __len__(self) -> int:
        return len(self.x)

    @overload
    def __getitem__(self, k: slice | list[int] | NDArray[Any]) -> "Estimates": ...
    @overload
    def __getitem__(self, k: int | np.integer[Any]) -> Estimate: ...
    def __getitem__(self, k: Any) -> "Estimate | Estimates":
        if isinstance(k, tuple):
            raise InputError("estimates take one index, for the steps; for a state, use .x[k, j]")
        if not isinstance(k, int) and np.ndim(self.status[k]):
            rows = {name: M[k] for name, M in vars(self).items() if isinstance(M, np.ndarray)}
            return replace(self, **rows)
        return Estimate(
            x=self.x[k],
            covariance=self.covariance[k],
            status=Status(self.status[k]),
            suspects=tuple(self.sensors[i] for i in np.flatnonzero(self.suspected[k])),
            scores=self.scores[k],
            bound=None if self.bound is None else self.bound[k],
            levels=self.levels[k],
        )

    def to_frame(self, index: Any = None, *, details: bool = False) -> "pd.DataFrame":
        """A pandas table with the columns of a file of estimates, and any bounds.

        Parameters
        ----------
        index
            A label for each row, such as the readings' own index or ``log.time``.
        details
            Also each state's standard deviation, each sensor's score, and the levels.
        """
        try:
            import pandas as pd
        except ImportError:
            raise ToolchainError("to_frame needs pandas: pip install 'pysecest[pandas]'") from None
        if index is not None and len(index) != len(self):
            raise InputError(f"index has {len(index)} entries, but there are {len(self)} steps")
        sets, which = np.unique(self.suspected, axis=0, return_inverse=True)
        names = np.array([" ".join(itertools.compress(self.sensors, s)) for s in sets], object)
        columns: list[tuple[str, Any]] = [
            *zip(self.states, self.x.T, strict=True),
            ("status", pd.Categorical.from_codes(self.status, [str(each) for each in Status])),
            ("suspects", names[which.ravel()]),
        ]
        more = [] if self.bound is None else [("bound", self.states, self.bound)]
        if details:
            spread = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2).clip(0))
            more += [("std", self.states, spread), ("score", self.sensors, self.scores)]
            more += [("level", ("noise", "motion"), self.levels)]
        for suffix, stems, table in more:
            columns += zip((f"{stem}.{suffix}" for stem in stems), table.T, strict=True)
        if len(dict(columns)) < len(columns):
            raise InputError("a state has the name of one of the extra columns")
        return pd.DataFrame(dict(columns), index=None if index is None else pd.Index(index))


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
        levels=np.ones((rows, 2), dtype),
        states=model.states,
    )
