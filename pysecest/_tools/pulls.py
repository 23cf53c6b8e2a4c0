"""How fast liars can pull a state that is not outvoted, without raising an alarm."""

import itertools
import math

import numpy as np

from .._analysis import Units, protection
from .._base.linalg import Array, Mask
from .._methods.base import Design
from .._model import plant
from .._model.model import Model
from .._runtime.estimate import Status
from .._simulation.world import usual_interval

# A pull is unnoticed if it lasts for this many samples of the slowest sensor, or this many steps.
SAMPLES, MOST_STEPS = 500, 5000
# The sizes tried: the boldest channel ends up lying by 10 to these powers, in its deviations.
LEAST, MOST, HALVINGS = -2, 7, 9
MOST_SETS = 4


def duration(model: Model) -> float:
    """The seconds for which a pull must go unnoticed."""
    return _steps(model) * _interval(model)


def fastest_pulls(design: Design) -> dict[str, float]:
    """By state, in its units per second; infinite if no steady pull is noticed.

    The liars report a false state that is pushed steadily where the other sensors see it least.
    The design runs on that without noise, and the pull is how fast its estimate follows.
    """
    model, pulls = design.model, {}
    units, found = Units(model), protection(model)
    for j in np.flatnonzero(found.push.any(axis=1)).tolist():
        lie = _false_readings(model, found.push[j])
        sets = itertools.combinations(
            np.unique(units.of[found.seers[j]]), min(units.liars, found.seen_by[j])
        )
        liars = [units.members(chosen)[model.owner] for chosen in itertools.islice(sets, MOST_SETS)]
        pulls[model.states[j]] = max(_furthest(design, lie, own, j) for own in liars) / duration(
            model
        )
    return pulls


def _steps(model: Model) -> int:
    return min(SAMPLES * max(sensor.every for sensor in model.sensors), MOST_STEPS)


def _interval(model: Model) -> float:
    return model.dt or usual_interval(model)


def _false_readings(model: Model, push: Array) -> Array:
    """What each channel reads of a state that gets this push at every step; NaN if not due."""
    moves = [
        (
            plant.discretise(model, _interval(model))
            if model.stamped
            else plant.transition(model, k)
        ).A
        for k in range(model.length)
    ]
    state, readings = np.zeros(len(push)), []
    for k in range(_steps(model)):
        readings.append(plant.at_step(model.C, k) @ state)
        state = (moves[k % len(moves)] @ state + push).clip(-1e100, 1e100)
    due = [np.arange(len(readings)) % sensor.every == sensor.phase for sensor in model.sensors]
    return np.where(np.array(due).T[:, model.owner], readings, np.nan)


def _furthest(design: Design, lie: Array, liars: Mask, j: int) -> float:
    """How far state j has gone at the end, under the largest such lie that raises no alarm."""
    model, estimator = design.model, design.estimator()
    boldest = np.nanmax(np.abs(lie * liars) / plant.deviations(plant.at_step(model.R, 0)))
    u = np.zeros((len(lie), len(model.inputs))) if model.inputs else None
    dt = np.full(len(lie), _interval(model)) if model.stamped else None

    def reach(power: float) -> float | None:
        estimator.reset(x0=np.zeros(len(model.states)))
        y = lie * liars * (10**power / (boldest or 1)) + model.offset
        out = estimator.run(y, u, dt=dt, extras={})
        track = np.unwrap(out.x[:, j], period=model.wrap[j]) if model.wrap[j] else out.x[:, j]
        return abs(track[-1]) if np.all(out.status == Status.OK) else None

    low, high, furthest = float(LEAST), float(MOST), 0.0
    for _ in range(HALVINGS):
        if (moved := reach(middle := (low + high) / 2)) is None:
            high = middle
        else:
            low, furthest = middle, moved
    return math.inf if high == MOST else furthest
