"""The bound on the error, from the lanes that leave out as many units as can lie."""

import numpy as np

from ...._base.linalg import Array
from ...._model import angles
from ...._model.plant import SPREAD_LIMIT
from ...._runtime.verdicts import Reason
from ..audit import NO_BOUND
from .contest import Contest


def protection(contest: Contest, recent: bool, extra: float) -> Array | Reason:
    """A reason if no lane may be clean, or if one is further off than a majority would allow."""
    parameters, model = contest.parameters, contest.parameters.model
    lanes = [lane for lane in contest.full if not (recent and lane.blind)]
    clean = [lane for lane in lanes + recent * contest.recent[::2] if not lane.disproved]
    if not clean:
        return Reason.NO_BOUND if parameters.lineup.neighbours else Reason.MODEL
    x = np.array([lane.x for lane in clean])
    deviations = np.sqrt([np.diag(lane.P).clip(0) for lane in clean])
    reach = (parameters.limits.quantile + extra) * deviations + np.finfo(float).eps * np.abs(x)
    reach += parameters.floor
    reach += [np.abs(lane.response) @ model.bias for lane in clean]
    reach = np.where(2 * deviations < SPREAD_LIMIT, reach, NO_BOUND)
    apart = np.abs([angles.wrapped(one - contest.best.x, model.wrap) for one in x])
    reasons = Reason.AMBIGUOUS if any(lane.folded for lane in clean) else Reason(0)
    standing = np.array([[not lane.refuted] for lane in clean])
    if np.any((apart * standing).max(axis=0) / parameters.leeway > reach.max(axis=0)):
        reasons |= Reason.DISPUTED
    bound = (apart + reach).max(axis=0)
    unknown = model.nonlinear & (4 * bound > model.wrap)
    return reasons or np.where(unknown, np.maximum(bound, model.wrap / 2), bound)
