"""Everything about a run that neither the controller nor an attacker decides."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.linalg import Array, Mask, factor
from .._logs import Log
from .._model import plant, sensing
from .._model.model import Model
from .._model.plant import Transition

DEFAULT_STEPS = 1000
# A run of default length ends before the state has grown this much, so that it still fits float32.
GROWTH = 1e3
# Time-stamped sensors each report at this share of the events.
REPORTING = 0.6
# A sensor that reports its deviation gives up to this many times the model's, half of the time.
WIDEST = 4.0


@dataclass(frozen=True)
class World:
    """The schedule and the noise. Row k of `transitions` and `w` leads into step k."""

    ticks: NDArray[np.int64]  # between steps, of `unit` seconds
    unit: float
    interval: float  # mean seconds between steps
    transitions: "list[Transition] | _Legs"
    seen: Mask
    w: Array  # row 0 is the initial state
    shocks: Array  # the standard normal numbers behind `w`
    v: Array  # with the sensors' offsets
    measured: NDArray[np.int64]  # steps × sensors: the step whose state a reading describes
    extras: dict[str, Array]

    @property
    def time(self) -> Array:
        return self.seconds(np.cumsum(self.ticks))

    def seconds(self, ticks: NDArray[np.int64]) -> Array:
        """Times from the start, as 0.06 rather than 0.060000000000000005."""
        return np.array([float(f"{t:.15g}") for t in ticks * self.unit])


def draw_world(
    model: Model, steps: int, interval: float, missing: float, rng: np.random.Generator
) -> World:
    """Time-stamped events come 1/3 to 5/3 of `interval` apart."""
    n, d = model.B.shape[-2:]
    if model.dt is None:
        unit = model.tick
        if (seconds := 2 * steps * interval) / unit > 2**62:
            raise ModelError(
                f"tick is {unit:g} s, and 64 bits of those cannot count the {seconds:g} s of a "
                "simulated run; give the resolution of the clock that stamps the samples"
            )
        ticks = rng.integers(1, 6, steps) * max(1, round(interval / 3 / unit))
    else:
        unit, ticks = model.dt, np.ones(steps, np.int64)
    ticks[0] = 0
    if model.stamped and any(model._timing.delays):
        ticks = _with_arrivals(ticks, set(model._timing.delays))

    @functools.cache
    def transition(phase: int, ticks: int) -> tuple[Transition, Array]:
        step = _transition(model, phase, ticks * unit)
        return step, factor(step.Q)

    start = Transition(np.eye(n), np.zeros((n, d)), model.P0), factor(model.P0)
    legs = [start] + [transition((k - 1) % model.length, ticks[k]) for k in range(1, steps)]
    shocks = rng.normal(size=(steps, n))
    w = np.array([z @ U for z, (_, U) in zip(shocks, legs, strict=True)])
    w[0] += model.x0
    v = rng.normal(size=(steps, len(model.channels)))
    for phase in range(min(steps, model.length)):
        v[phase :: model.length] @= factor(plant.at_step(model.R, phase))
    clock = np.cumsum(ticks)
    then = clock[:, None] - model._timing.delays
    measured = np.searchsorted(clock, then)
    due = sensing.stamped_at(model, np.arange(steps)) & (clock[measured] == then)
    if model.length > 1:  # the noise is that of the step measured
        v = v[measured[:, model.owner], np.arange(v.shape[1])]
    seen = _schedule(model, due, np.cumsum(ticks, dtype=np.float64) * unit, missing, rng)
    more, extras = _reported(model, seen, measured, rng)
    extras |= _parameters(model, seen)
    transitions = [step for step, _ in legs]
    return World(
        ticks,
        unit,
        interval,
        transitions,
        seen,
        w,
        shocks,
        v + model.offset + more,
        measured,
        extras,
    )


def recorded_world(log: Log) -> World:
    """The schedule of a recorded log. Its noise is in its readings already, so there is none."""
    model, none = log.model, np.zeros(0)
    unit = model.dt or model.tick
    ticks = np.ones(len(log)) if log.dt is None else np.rint(log.dt / unit)
    ticks[0] = 0
    interval = float(ticks.sum() * unit / max(np.count_nonzero(ticks), 1)) or unit
    whole, seen = ticks.astype(np.int64), ~np.isnan(log.y)
    legs = _Legs(model, whole, unit)
    return World(whole, unit, interval, legs, seen, none, none, none, whole[:0], log.extras)


class _Legs:
    """The transition into each step, worked out only if it is asked for."""

    def __init__(self, model: Model, ticks: NDArray[np.int64], unit: float) -> None:
        self._length, self._ticks = model.length, ticks
        self._leg = functools.lru_cache(4096)(lambda k, ticks: _transition(model, k, ticks * unit))

    def __getitem__(self, k: int) -> Transition:
        return self._leg((k - 1) % self._length, self._ticks[k])


def _with_arrivals(ticks: NDArray[np.int64], delays: set[int]) -> NDArray[np.int64]:
    """As many events at the same mean rate, among which is the end of each delay after another."""
    offsets = np.array([*{0, *delays}])
    times = np.unique(np.cumsum(ticks * len(offsets))[:, None] + offsets)[: len(ticks)]
    return np.diff(times, prepend=0)


def _reported(
    model: Model, seen: Mask, measured: NDArray[np.int64], rng: np.random.Generator
) -> tuple[Array, dict[str, Array]]:
    """The noise beyond R of the sensors that report their deviation, and those reports."""
    more, extras = np.zeros(seen.shape), {}
    sigma = plant.deviations(model.R).reshape(-1, len(model.channels))
    for c in np.flatnonzero(sensing.std_places(model)):
        nominal = sigma[measured[:, model.owner[c]] % len(sigma), c]
        std = nominal * WIDEST ** rng.uniform(-1, 1, len(seen)).clip(0)
        more[:, c] = np.sqrt(std**2 - nominal**2) * rng.normal(size=len(seen))
        extras[f"{model.channels[c]}.std"] = np.where(seen[:, c], std, np.nan)
    return more, extras


def _parameters(model: Model, seen: Mask) -> dict[str, Array]:
    """Each sensor's parameters stay at their typical values."""
    typical = model._equations.parameters if model._equations else ()
    return {
        f"{sensor.name}.{name}": np.where(seen[:, model.owner == i].any(axis=1), value, np.nan)
        for i, (sensor, values) in enumerate(zip(model.sensors, typical, strict=False))
        for name, value in zip(sensor.parameters, values, strict=True)
    }


def _schedule(
    model: Model, due: Mask, time: Array, missing: float, rng: np.random.Generator
) -> Mask:
    sources = [sensor._supplies for sensor in model.sensors]
    seen = due & ((rng.random(due.shape) >= missing) | sources)
    for i, sensor in enumerate(model.sensors):
        last = -math.inf
        for k in np.flatnonzero(seen[:, i]) if sensor.max_rate and model.stamped else ():
            seen[k, i] = (time[k] - last) * (sensor.max_rate or 0) >= 1
            last = time[k] if seen[k, i] else last
    return seen[:, model.owner]


def _transition(model: Model, phase: int, seconds: float) -> Transition:
    return plant.discretise(model, seconds) if model.stamped else plant.transition(model, phase)


def usual_interval(model: Model) -> float:
    """Seconds between steps: 30 ms for a time-stamped plant, or less if it diverges quickly."""
    if model.dt is not None:
        return model.dt
    return 0.03 / max(1.0, np.linalg.eigvals(model.A).real.max() / 5)


def regulator(model: Model, interval: float) -> Array:
    """The gain K of ``u = −K x``: the LQR with unit weights, or zero where there is none."""
    A, B, _ = _transition(model, 0, interval)
    n, d = B.shape
    try:
        # SciPy's balancing casts its scales to integers, and warns needlessly if they are large.
        with np.errstate(invalid="ignore"):
            cost = sl.solve_discrete_are(A, B, np.eye(n), np.eye(d))
        return np.linalg.solve(np.eye(d) + B.T @ cost @ B, B.T @ cost @ A)
    except ValueError:
        return np.zeros((d, n))


def usual_steps(model: Model, interval: float, gain: Array) -> int:
    """The default length of a run: it ends with the model's sequences, or before it blows up."""
    most = model.length if model._timing.finite else DEFAULT_STEPS
    growth = np.eye(len(model.states))
    loops = [_transition(model, k, interval) for k in range(min(model.length, DEFAULT_STEPS))]
    for k in range(min(most, DEFAULT_STEPS)):
        A, B, _ = loops[k % len(loops)]
        growth = (A - B @ gain) @ growth
        if k % 10 == 9 and np.abs(np.linalg.eigvals(growth)).max() > GROWTH:
            return k + 1
    return min(most, DEFAULT_STEPS)
