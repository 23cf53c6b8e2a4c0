"""Simulated runs of a design, and what float32 loses on them."""

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array
from .._model import plant
from .._model.angles import wrapped
from .._model.model import Model
from .._runtime.blueprint import Blueprint
from .._runtime.estimate import Estimates
from .._simulation import Attack, Simulation, simulate
from .._simulation.world import regulator, usual_interval, usual_steps

# Of the estimate's standard deviation. Beyond it, float32 is refused.
MAX_LOSS = 0.05
STEPS = 500
TRIAL_WORK = 50_000
MOST_KINDS = 8


def steps_within(model: Model, most: int) -> int:
    """The length of a run that ends before the plant diverges or the model's sequences do."""
    interval = usual_interval(model)
    return min(most, usual_steps(model, interval, regulator(model, interval)))


def elapsed_ticks(run: Simulation) -> NDArray[np.uint64]:
    """The ticks before each step; zeros at a fixed rate."""
    seconds = np.zeros(len(run)) if run.dt is None else run.dt
    return np.rint(seconds / run.model.tick).astype(np.uint64)


def estimate(design: Blueprint, run: Simulation, precision: str) -> Estimates:
    """The C runtime's estimates of a run, whose readings keep their full precision until then."""
    return design.estimator(precision=precision).run(run.y, run.u, dt=run.dt, extras=run.extras)


def spread(exact: Estimates) -> Array:
    """The deviation of each state at each step. One that is known exactly has none to compare
    with, so a thousandth of its size stands in."""
    sigma = plant.deviations(np.abs(exact.covariance))
    known = sigma <= 1e-9 * np.abs(exact.x).max(axis=0)
    return np.where(known, 1e-3 * np.abs(exact.x).max(axis=0) + np.finfo(float).tiny, sigma)


def trial_steps(model: Model) -> int:
    """The length of a trial run. A large model's steps are dear, so it gets fewer."""
    size = len(model.states) * len(model.sensors)
    return steps_within(model, int(np.clip(TRIAL_WORK // size, 32, STEPS)))


def loss_between(model: Model, exact: Estimates, rounded: Estimates) -> float:
    """The largest difference between two estimates, in standard deviations."""
    return float((np.abs(wrapped(rounded.x - exact.x, model.wrap)) / spread(exact)).max())


def _lies(model: Model) -> list[Attack]:
    """A gross bias on the usual sensors, and on one of each kind, by the states it sees."""
    kinds: dict[bytes, str] = {}
    for sensor, unit in zip(model.sensors, model._units, strict=True):
        if unit >= 0:
            kinds.setdefault(np.any(sensor.C != 0, axis=-2).tobytes(), sensor.name)
    names = list(kinds.values())
    # Spread over the list, since sensors of a kind tend to stand together in it.
    chosen = names[:: -(-len(names) // MOST_KINDS)] if len(names) > 1 else []
    return [Attack("bias", 100), *(Attack("bias", 100, sensors=[name]) for name in chosen)]


def float32_loss(design: Blueprint) -> float:
    """The largest difference between the float32 and float64 estimates, in standard deviations.

    It is taken over an honest run and, for a secure method, with a lie by each kind of sensor.
    """
    model = design.model
    lies = _lies(model) if design._secure and model.max_attacked else []
    runs = [
        simulate(model, trial_steps(model), attacks=attacks)
        for attacks in ([], *([a] for a in lies))
    ]
    return max(
        loss_between(model, *(estimate(design, run, real) for real in ("float64", "float32")))
        for run in runs
    )
