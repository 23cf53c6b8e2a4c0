"""A nonlinear model's step as a linear one about the estimate, which any reference can take."""

import dataclasses

import numpy as np

from .._base.linalg import Array
from .._model import flow, plant, sensing
from .._model.model import Model
from .._model.plant import Step

# A reading whose slope is more deviations than this, per unit of the state, counts as missing.
SLOPE_LIMIT = 1e12


def moved(model: Model, step: Step, x: Array) -> Step:
    """The step with the transition about the last estimate x. What A leaves over of the move
    stands as B, with an input of 1."""
    x = flow.normalised(model, x)
    increment, A, Q, sound = flow.step(model, x, step.u, step.interval, flow.most_pieces(model))
    B = (increment - (A - np.eye(len(x))) @ x)[:, None]
    return dataclasses.replace(step, A=A, B=B, Q=Q, u=np.ones(1), sound=sound)


def observed(model: Model, step: Step, x: Array, u: Array, row: Array) -> tuple[Step, Array]:
    """The step with the sensors that report linearised at the prediction x, and h − C x.

    The other sensors keep their rows of ``step.C``.
    """
    C, y, seen, absurd = step.C.copy(), step.y.copy(), step.seen.copy(), step.absurd.copy()
    h, sigma, forgeable = np.zeros(len(y)), plant.deviations(model.R), np.zeros(len(y), bool)
    for i, place in enumerate(sensing.parameter_places(model)):
        own, given = model.owner == i, row[place : place + len(model.sensors[i].parameters)]
        seen[own] &= not np.isnan(given).any()
        if seen[own].any():
            (h[own], C[own]), forgeable[own] = model._readouts[i](x, u, given), place > 0
    limit = plant.READING_LIMIT * sigma
    with np.errstate(all="ignore"):
        wild, steep = ~(np.abs(h) <= limit), ~(np.linalg.norm(C, axis=1) <= SLOPE_LIMIT * sigma)
    h[wild | steep], C[wild | steep] = 0, 0
    seen &= wild | ~steep
    y, absurd = np.where(wild, limit, y) * seen, (absurd | wild) & seen
    if np.any(wild & seen & ~forgeable):  # the estimate is lost, and every reading says so
        h[seen], C[seen] = 4 * limit[seen], 0
    return dataclasses.replace(step, C=C, y=y, seen=seen, absurd=absurd), (h - C @ x) * seen
