"""How far from the origin a design can travel in float32."""

import numpy as np
import scipy.linalg as sl

from .._base.linalg import Array
from .._model.model import Model
from .._runtime.blueprint import Blueprint
from .._runtime.estimate import Status
from .._simulation import simulate
from .rounding import MAX_LOSS, estimate, spread, trial_steps

# The distances that are tried, in standard deviations of the estimate.
DISTANCES = 10.0 ** np.arange(3, 10.5, 0.5)


def float32_range(design: Blueprint) -> dict[str, float]:
    """For each state that can rest at any value, the distance up to which float32 is fit.

    A simulated run is moved ever further out. Float32 is fit while it changes no status, and the
    estimate by no more than `MAX_LOSS` of a deviation beyond the rounding of the result itself.
    """
    model = design.model
    if not design._unit().has("start") or not (resting := _resting_states(model)).size:
        return {}
    run = simulate(model, trial_steps(model))
    home = estimate(design, run, "float64")
    deviation = np.median(spread(home), axis=0)
    direction = deviation * np.linalg.qr(resting / deviation[:, None])[0].sum(axis=1)
    travels, reached = np.abs(direction) > 1e-3 * deviation, 0.0
    for distance in DISTANCES:
        shift, estimator = distance * direction, design.estimator(precision="float32")
        estimator.reset(x0=model.x0 + shift)
        away = estimator.run(run.y + model.C @ shift, run.u, dt=run.dt, extras=run.extras)
        lost = np.abs(away.x - (home.x + shift)) - np.spacing(np.abs(away.x))
        voided = (away.status == Status.UNCERTIFIED) & (home.status != Status.UNCERTIFIED)
        if voided.any() or np.any(lost > MAX_LOSS * spread(home)):
            break
        reached = distance
    return {model.states[j]: float(reached * abs(direction[j])) for j in np.flatnonzero(travels)}


def _resting_states(model: Model) -> Array:
    """A basis of the states that the plant leaves as they are, such as a vehicle's position."""
    n = len(model.states)
    if model.length > 1 or model.nonlinear:
        return np.zeros((n, 0))
    motion = model.A if model.time == "continuous" else model.A - np.eye(n)
    return sl.null_space(np.vstack([motion, np.eye(n)[model.wrap > 0]]), rcond=1e-12)
