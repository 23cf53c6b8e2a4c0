"""What an estimator returns."""

import enum
import itertools
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, ToolchainError
from .._base.linalg import Array, Mask
from .._model.derived import Derived
from .._model.model import Model
from .verdicts import Reason, SensorState

if TYPE_CHECKING:
    import pandas as pd

_NO_REASONS, _SENSOR_STATES = Reason(0), tuple(SensorState)
# Stands for an array of the right shape, which `Estimates` makes.
_ZEROS: Any = None
_NOTHING_DERIVED = Derived()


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
    sensor_states
        What is being done with each sensor.
    reasons
        All that is amiss. A step that is not certified has at least one.
    alarm
        True from when a sensor is excluded until `Estimator.acknowledge`.
    resets, reset_delta
        How often the estimate has jumped by a change of mind, and the last such jump.
    recent_bound
        If the model has a ``lookback``: the bound if no lie is older than that.
    valid
        For each state, whether its recent bound, or else its bound, is within its ``alert_limit``.
        A state without a limit is valid on every step that is certified.
    """

    x: Array
    covariance: Array
    status: Status
    suspects: tuple[str, ...]
    scores: Array
    bound: Array | None = None
    levels: Array = field(default_factory=lambda: np.ones(2))
    _: KW_ONLY
    sensor_states: tuple[SensorState, ...] = ()
    reasons: Reason = _NO_REASONS
    alarm: bool = False
    resets: int = 0
    reset_delta: Array = field(default_factory=lambda: np.zeros(0))
    recent_bound: Array | None = None
    valid: Mask = field(default_factory=lambda: np.zeros(0, bool))
    _derived: Derived = field(default=_NOTHING_DERIVED, repr=False)

    @property
    def outputs(self) -> dict[str, float]:
        """The model's ``outputs`` at `x`, by name."""
        return {name: float(value) for name, value in self._derived.outputs(self.x).items()}

    @property
    def rotation_covariance(self) -> Array:
        """For each of the model's rotations, the 3 × 3 covariance of its error.

        That is three angles in radians, about the axes into which the quaternion rotates.
        """
        return self._derived.rotation_covariance(self.x, self.covariance)

    @property
    def rotation_bound(self) -> Array | None:
        """If there is a `bound`: for each rotation, the bounds on those three angles."""
        return None if self.bound is None else self._derived.rotation_bound(self.x, self.bound)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The results of many steps, one row each; ``estimates[k]`` is step k's `Estimate`.

    `suspected` has a column of flags for each of `sensors`, and so has `sensor_states` of
    `SensorState` values. `status` holds `Status` values, and `reasons` the bits of `Reason`.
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
    _: KW_ONLY
    states: tuple[str, ...] = ()
    sensor_states: NDArray[np.uint8] = _ZEROS
    reasons: NDArray[np.uint32] = _ZEROS
    alarm: Mask = _ZEROS
    resets: NDArray[np.uint32] = _ZEROS
    reset_delta: Array = _ZEROS
    recent_bound: Array | None = None
    valid: Mask = _ZEROS
    _derived: Derived = field(default=_NOTHING_DERIVED, repr=False)

    def __post_init__(self) -> None:
        if len(self.levels) != len(self.x):
            object.__setattr__(self, "levels", np.ones((len(self.x), 2)))
        rows, own = len(self.x), vars(self)
        for name, shape, kind in (
            ("sensor_states", self.suspected.shape, np.uint8),
            ("reasons", rows, np.uint32),
            ("alarm", rows, np.bool_),
            ("resets", rows, np.uint32),
            ("reset_delta", self.x.shape, self.x.dtype),
            ("valid", self.x.shape, np.bool_),
        ):
            if own[name] is None:
                own[name] = np.zeros(shape, kind)

    @property
    def outputs(self) -> dict[str, Array]:
        """A column for each of the model's ``outputs``, by name."""
        return self._derived.outputs(self.x)

    @property
    def rotation_covariance(self) -> Array:
        """`Estimate.rotation_covariance` for each step."""
        return self._derived.rotation_covariance(self.x, self.covariance)

    @property
    def rotation_bound(self) -> Array | None:
        """`Estimate.rotation_bound` for each step."""
        return None if self.bound is None else self._derived.rotation_bound(self.x, self.bound)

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
            sensor_states=tuple(map(_SENSOR_STATES.__getitem__, self.sensor_states[k].tolist())),
            reasons=Reason(int(self.reasons[k])),
            alarm=bool(self.alarm[k]),
            resets=int(self.resets[k]),
            reset_delta=self.reset_delta[k],
            recent_bound=None if self.recent_bound is None else self.recent_bound[k],
            valid=self.valid[k],
            _derived=self._derived,
        )

    def _fill(self, k: int, step: Estimate) -> None:
        """Write row k. A bound that the step lacks is infinite."""
        self.suspected[k] = [name in step.suspects for name in self.sensors]
        for name, value in vars(step).items():
            if isinstance(rows := vars(self).get(name), np.ndarray):
                rows[k] = np.inf if value is None else value

    def to_frame(
        self, index: Any = None, *, details: bool = False, health: bool = False
    ) -> "pd.DataFrame":
        """A pandas table with the columns of a file of estimates, and any bounds.

        Parameters
        ----------
        index
            A label for each row, such as the readings' own index or ``log.time``.
        details
            Also each state's standard deviation, each sensor's score, and the levels.
        health
            Also the columns of ``run --health``.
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
            *self.outputs.items(),
        ]
        derived = self._derived
        more: list[tuple[str, tuple[str, ...], Array]] = []
        if self.bound is not None:
            more += [("bound", self.states, self.bound)]
            more += [("bound", derived.axes, derived.axis_bounds(self.x, self.bound))]
        if details:
            spread = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2).clip(0))
            angles = derived.axis_deviations(self.x, self.covariance)
            more += [("std", self.states, spread), ("std", derived.axes, angles)]
            more += [("score", self.sensors, self.scores)]
            more += [("level", ("noise", "motion"), self.levels)]
        for suffix, stems, table in more:
            columns += zip((f"{stem}.{suffix}" for stem in stems), table.T, strict=True)
        if health:
            words = [str(each) for each in SensorState]
            for name, codes in zip(self.sensors, self.sensor_states.T, strict=True):
                columns.append((f"{name}.state", pd.Categorical.from_codes(codes, words)))
            columns.append(("reasons", reason_words(self.reasons)))
            columns += [("alarm", self.alarm), ("resets", self.resets)]
            for suffix, cells in (("recent_bound", self.recent_bound), ("valid", self.valid)):
                if cells is not None:
                    columns += zip((f"{s}.{suffix}" for s in self.states), cells.T, strict=True)
        if len(dict(columns)) < len(columns):
            kind = "a state or an output" if derived.names else "a state"
            raise InputError(f"{kind} has the name of one of the extra columns")
        return pd.DataFrame(dict(columns), index=None if index is None else pd.Index(index))


def reason_words(reasons: NDArray[np.uint32]) -> NDArray[np.object_]:
    """The words for each step's reasons."""
    kinds, which = np.unique(reasons, return_inverse=True)
    return np.array([str(Reason(bits)) for bits in kinds.tolist()], object)[which]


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
        recent_bound=None if model.lookback is None else np.full((rows, n), np.inf, dtype),
        _derived=model._derived,
    )
