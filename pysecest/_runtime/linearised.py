"""A nonlinear model's step as a linear one about the estimate, which any reference can take."""

import dataclasses

import numpy as np

from .._base.linalg import Array, Mask
from .._model import flow, plant, sensing
from .._model.model import Model
from .._model.plant import Step
from .verdicts import Reason

# A reading whose slope is more deviations than this, per unit of the state, counts as missing.
SLOPE_LIMIT = 1e12


def moved(model: Model, step: Step, x: Array) -> tuple[Step, Reason]:
    """The step with the transition about the last estimate x. What A leaves over of the move
    stands as B, with an input of 1. Also the reasons for any doubt about it."""
    x = flow.normalised(model, x)
    most = flow.most_pieces(model)
    increment, A, Q, sound, points = flow.step(model, x, step.u, step.interval, most)
    reasons = Reason(0) if sound else Reason.OVERRUN
    if points and (domain := model._guard(0).domain):
        lacks = domain(np.array(points).T, step.u)[0] != 0
        reasons |= Reason.UNDEFINED if lacks.any() else 0
        sound &= not lacks[:-1].any()
    B = (increment - (A - np.eye(len(x))) @ x)[:, None]
    sound &= step.sound
    return dataclasses.replace(step, A=A, B=B, Q=Q, u=np.ones(1), sound=sound), reasons


def observed(
    model: Model, step: Step, x: Array, u: Array, row: Array
) -> tuple[Step, Array, Reason]:
    """The step with the sensors that report linearised at the prediction x, and h − C x.

    The other sensors keep their rows of ``step.C``. A reading for which h has no value is missing.
    """
    C, y, seen, absurd = step.C.copy(), step.y.copy(), step.seen.copy(), step.absurd.copy()
    h, sigma, forgeable = np.zeros(len(y)), plant.deviations(model.R), np.zeros(len(y), bool)
    reasons = Reason(0)
    for i, place in enumerate(sensing.parameter_places(model)):
        own, given = model.owner == i, row[place : place + len(model.sensors[i].parameters)]
        seen[own] &= not np.isnan(given).any()
        if seen[own].any():
            (h[own], C[own]), forgeable[own] = model._readouts[i](x, u, given), place > 0
            if (domain := model._guard(1 + i).domain) and (lacks := domain(x, u, given)[0]).any():
                seen[own] &= lacks[:-1] == 0
                reasons = Reason.UNDEFINED
    limit = plant.READING_LIMIT * sigma
    with np.errstate(all="ignore"):
        wild, steep = ~(np.abs(h) <= limit), ~(np.linalg.norm(C, axis=1) <= SLOPE_LIMIT * sigma)
    h[wild | steep], C[wild | steep] = 0, 0
    seen &= wild | ~steep
    y, absurd = np.where(wild, limit, y) * seen, (absurd | wild) & seen
    if np.any(wild & seen & ~forgeable):  # the estimate is lost, and every reading says so
        h[seen], C[seen] = 4 * limit[seen], 0
    return (
        dataclasses.replace(step, C=C, y=y, seen=seen, absurd=absurd),
        (h - C @ x) * seen,
        reasons,
    )


@dataclasses.dataclass(frozen=True)
class Curves:
    """The model itself at one step, for a method that asks what the linear form leaves out.

    Attributes
    ----------
    before, now
        The inputs since the previous step, and at this instant.
    parameters
        Those of each sensor's latest sound sample, if it has had one.
    """

    model: Model
    interval: float
    before: Array
    now: Array
    parameters: dict[int, Array]

    def remainder(self, x: Array, error: Array) -> Array:
        """The size of each state's second-order term, in the transition from x plus an error."""
        model = self.model
        if not (model._motion and self.interval):
            return np.zeros(len(x))
        slopes = model._motion.slopes
        ahead, centre, behind = (slopes(x + k * error, self.before)[0] for k in (1, 0, -1))
        rounding = 4 * np.finfo(float).eps * (np.abs(ahead) + np.abs(behind))
        rest = np.maximum(np.abs((ahead + behind) / 2 - centre) - rounding, 0)
        return rest * (self.interval if model.time == "continuous" else 1)

    def slopes(self, x: Array, wanted: Mask) -> Array:
        """C at x, for the nonlinear sensors with any channel that is `wanted`; else zero."""
        C = np.zeros((len(wanted), len(x)))
        for i, given in self.parameters.items():
            if wanted[own := self.model.owner == i].any():
                C[own] = self.model._readouts[i](x, self.now, given)[1]
        return C


def latest_parameters(model: Model, step: Step, row: Array) -> dict[int, Array]:
    """The parameters in this row, for each sensor whose sample is sound."""
    places = enumerate(sensing.parameter_places(model) if model._readouts else ())
    seen, absurd = (np.bincount(model.owner, flags) > 0 for flags in (step.seen, step.absurd))
    sound = ((i, at) for i, at in places if seen[i] and not absurd[i])
    return {i: row[at : at + len(model.sensors[i].parameters)].copy() for i, at in sound}
