"""The model in discrete time: what each step of any estimator works with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.linalg as sl

from .._analysis import Units
from .._base.errors import ModelError
from .._base.linalg import Array, Mask, factor, symmetric
from . import nonlinear, sensing, tuning
from .axes import Axes
from .model import Model

# Readings are clipped at this many noise deviations. A float64 that large has lost the noise to
# rounding, and its square still fits a float32.
READING_LIMIT = 1e15
# No estimate grows past the first, nor its deviation past the second, however long it coasts.
STATE_LIMIT = 1e30
SPREAD_LIMIT = 1e15
# One interval between time stamps may multiply an error by this much at most.
MAX_GROWTH = 1e12
# As PSE_SERIES_TERMS; and the longest interval, in seconds, that the runtime's series are for.
SERIES_TERMS = {"float32": 11, "float64": 18}
LONGEST_SERIES = 1e3


class Transition(NamedTuple):
    """``x⁺ = A x + B u + w``, with ``w ~ N(0, Q)``."""

    A: Array
    B: Array
    Q: Array


class Observation(NamedTuple):
    """``y = C x + v``, with ``v ~ N(0, R)``, for all channels; `due` marks the scheduled ones."""

    C: Array
    R: Array
    due: Mask


class Curves(Protocol):
    """What a step's matrices leave out of a nonlinear model. `linearised.Curves` explains each."""

    def remainder(self, x: Array, error: Array) -> Array: ...

    def slopes(self, x: Array, wanted: Mask) -> Array: ...


@dataclass(frozen=True)
class Step:
    """One step's matrices and cleaned data, as a reference estimator receives them.

    The transition leads from the previous step to this one; at step 0 it changes nothing.
    """

    index: int
    interval: float  # seconds since the previous step
    A: Array
    B: Array
    Q: Array
    C: Array
    R: Array  # widened by any reported deviations
    u: Array
    y: Array  # less the offset and D u, beside the prediction if it wraps, clipped; 0 if not seen
    seen: Mask
    absurd: Mask  # where y was clipped
    due: Mask  # the channels that are scheduled
    widened: Mask  # the channels whose noise is above the model's
    sent: Array  # the readings as they came
    sound: bool = True  # f has a value, and was integrated as accurately as it should be
    curves: Curves | None = None  # of a nonlinear model
    # If the step depends on the last estimate: the same step from another, and which readings
    # there were before any was found unfit for that estimate.
    about: "Callable[[Array], Step] | None" = None
    received: "tuple[Mask, Mask] | None" = None
    # With input sources: a filter's next inputs, from its last ones, how many deviations apart it
    # lets samples be, and whom it hears. And the same step under its last and its next inputs.
    combine: "Callable[[Array, float, Mask | None], Array] | None" = None
    driven: "Callable[[Array, Array], Step] | None" = None


def at_step(M: Array, k: int) -> Array:
    """Entry `k` of a repeating sequence of matrices, or the one matrix."""
    return M[k % len(M)] if M.ndim == 3 else M


def series_step(A: Array) -> float:
    """The longest interval over which the power series of exp(A t) converges quickly."""
    with np.errstate(invalid="ignore"):  # SciPy casts scales that it does not use to integers
        balanced, _ = sl.matrix_balance(A, permute=False)
    return 0.5 / max(sl.norm(balanced, 1), sl.norm(balanced, np.inf), 1e-30)


def discretise(model: Model | Transition, interval: float) -> Transition:
    """The exact transition of a continuous plant, or of its bare matrices, with inputs held.

    Van Loan's exponential holds exp(−A t), which overflows on stiff plants, so it is taken over a
    short interval that is then doubled.
    """
    if isinstance(model, Model):
        model = Transition(model.A, model.B, model._process_noise)
    n, d = model.B.shape
    doublings = max(0, math.ceil(math.log2(interval / series_step(model.A)))) if interval else 0
    h = interval / 2**doublings
    size = np.abs(model.Q).max() or 1.0
    held = sl.expm(np.block([[model.A, model.B], [np.zeros((d, n + d))]]) * h)
    loan = sl.expm(np.block([[-model.A, model.Q / size], [np.zeros((n, n)), model.A.T]]) * h)
    A, B = held[:n, :n], held[:n, n:]
    Q = A @ loan[:n, n:] * size
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            A, B, Q = A @ A, A @ B + B, A @ Q @ A.T + Q
    if not np.isfinite(Q).all() or not np.isfinite(A).all():
        raise ModelError(f"A: over {interval:g} s the plant grows past the range of a float")
    return Transition(A, B, symmetric(Q))


def transition(model: Model, k: int = 0) -> Transition:
    """The transition from step `k` to the next, for a model that has a `dt`."""
    assert model.dt is not None
    if model.time == "continuous":
        return discretise(model, model.dt)
    return Transition(*(at_step(M, k) for M in (model.A, model.B, model._process_noise)))


def observation(model: Model, k: int = 0) -> Observation:
    """What the sensors measure at step `k`."""
    every = np.array([sensor.every for sensor in model.sensors])
    due = k % every == model._timing.phases
    return Observation(at_step(model.C, k), at_step(model.R, k), due[model.owner])


def max_ticks(model: Model) -> int:
    """The longest interval between time stamps that the plant can be carried across."""
    growth = np.linalg.eigvals(model.A).real.max()
    seconds = math.log(MAX_GROWTH) / growth if growth > 0 else math.inf
    return int(min(seconds / model.tick, 2**62))


def deviations(R: Array) -> Array:
    """The standard deviation of each channel's noise, for one `R` or a sequence."""
    return np.sqrt(np.diagonal(R, axis1=-2, axis2=-1))


def _series(model: Transition, h: float, terms: int) -> tuple[Array, Array, Array]:
    """The power series of A − I, B and Q over an interval h, from the highest power down."""
    F = model.A * h
    series = [(F, model.B * h, model.Q * h)]
    for k in range(2, terms + 1):
        A, B, Q = series[-1]
        series.append((F @ A / k, F @ B / k, 2 * symmetric(F @ Q) / k))
    A, B, Q = map(np.array, zip(*reversed(series), strict=True))
    return A, B, Q


def tables(model: Model, precision: str) -> dict[str, dict[str, Any]]:
    """The fields of the tables of the plant and of its parts, by module."""
    own = {"plant": _own_tables(model, precision), "sensing": sensing.tables(model)}

    def noise_table(noise: Array) -> Array:
        bare = Transition(model.A, model.B, noise)
        if model.stamped:
            return _series(bare, _series_interval(model), SERIES_TERMS[precision])[2]
        return discretise(bare, model.dt or 0).Q if model.time == "continuous" else noise

    return own | nonlinear.tables(model) | {"tuning": tuning.tables(model, noise_table)}


def finest(model: Model) -> Array:
    """For each state, the least size that its prior or any one reading resolves."""
    slopes = (np.abs(model.C) / deviations(model.R)[..., None]).reshape(-1, len(model.states))
    prior = np.where(np.diag(model.P0) > 0, np.diag(model.P0), np.inf) ** -0.5
    return 1 / np.maximum(slopes.max(axis=0), prior).clip(1 / STATE_LIMIT, STATE_LIMIT)


def _series_interval(model: Model) -> float:
    return min(series_step(model.A), LONGEST_SERIES) if model.stamped else 1.0


def _unit_tables(model: Model) -> dict[str, Any]:
    """As units.h reads them: each trusted sensor is a unit of its own, after those that can lie."""
    units = Units(model)
    unit = np.where(units.trusted, units.total + np.cumsum(units.trusted) - 1, units.of)
    lists = {
        "unit": unit,
        "listed": np.argsort(unit, kind="stable"),
        "unit_at": np.r_[0, np.cumsum(np.bincount(unit))],
    }
    members = np.bincount(unit).max().item()
    counts = {"units": units.total, "members": members, "max_attacked": units.liars}
    return counts | {name: [] if units.plain else table for name, table in lists.items()}


def _extents(seen: Mask) -> Array:
    """For each row, its first place that is set and one past its last."""
    ends = np.c_[seen.argmax(axis=1), seen.shape[1] - seen[:, ::-1].argmax(axis=1)]
    return ends * seen.any(axis=1, keepdims=True)


def _own_tables(model: Model, precision: str) -> dict[str, Any]:
    n, channels = len(model.states), len(model.channels)
    h = _series_interval(model)
    if model._motion:
        h, (A, B, noise) = 1.0, np.zeros((3, 0))
    elif model.stamped:
        A, B, noise = _series(
            Transition(model.A, model.B, model._process_noise), h, SERIES_TERMS[precision]
        )
    else:
        steps = [transition(model, k) for k in range(model.length)]
        A, B = np.array([s.A for s in steps]), np.array([s.B for s in steps])
        noise = np.array([factor(s.Q) for s in steps])
    C = np.broadcast_to(model.C, (model.length, channels, n))
    R = np.broadcast_to(model.R, (model.length, channels, channels))
    correlated = bool(np.any(R * ~np.eye(channels, dtype=bool)))
    every = [sensor.every for sensor in model.sensors]
    return {
        "n": n,
        "inputs": len(model.inputs),
        "sources": model._layout.suppliers.shape[1],
        "sensors": len(model.sensors),
        "channels": channels,
        "outputs": np.bincount(model.owner).max().item(),
        **_unit_tables(model),
        **Axes.of(model).tables(),
        "length": model.length,
        "finite": model._timing.finite,
        "scheduled": max(every) > 1,
        "correlated": correlated,
        "stamped": model.stamped,
        "flows": model._motion is not None,
        "curved": bool(model._readouts),
        "first": np.searchsorted(model.owner, np.arange(len(every) + 1)),
        "owner": model.owner if channels > len(every) else [],
        "extent": [] if model._readouts else _extents(np.abs(C).max(axis=0) > 0),
        "every": every if max(every) > 1 else [],
        "A": A,
        "B": B,
        "noise": noise,
        "C": C,
        "sigma": deviations(R),
        "R": R if correlated else [],
        "offset": model.offset if model.offset.any() else [],
        "finest": finest(model) if model._motion or model.inputs else [],
        "x0": model.x0,
        "U0": factor(model.P0),
        "tick": model.tick / h,
        "max_ticks": max_ticks(model) if model.stamped else 0,
    }
