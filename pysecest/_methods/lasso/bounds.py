"""How far any attack can move the estimate (Li and Mo, Theorem 4; Xu et al., Theorem 10).

The multipliers are within γ whatever the liars send, so the cleaned values z are within a fixed
*pull* of some H x. Each voted coordinate is then a weighted median, which lies among the honest
sensors' votes once each is moved by its pull. An anchored one is within its pull of the model's
prediction.
"""

import numpy as np

from ..._base.linalg import Array
from .coordinates import Coordinates
from .fusion import ALARM
from .tables import Phase, Plan


def pulls(coordinates: Coordinates, phase: Phase) -> Array:
    """The paper's γ‖𝓕‖, for each row: blocks × n, in the units of the coordinates."""
    _, F, S, free, gamma, _, _ = phase.problem
    unit = free / np.linalg.norm(free, axis=0)
    z = np.linalg.inv(S + unit @ unit.T + np.diag(~S.any(axis=0) & ~free.any(axis=1)))
    c = coordinates.back @ F @ z
    moves = (z - free @ c[: coordinates.voted]) / phase.scale[: len(S), None]
    rows = np.vstack([moves, c]) if coordinates.anchored else moves
    return (np.abs(rows) @ gamma).reshape(-1, len(F))


def coordinate_bound(coordinates: Coordinates, phase: Phase, errors: Array, lasso: bool) -> Array:
    """The bound on each coordinate's error, given bounds on the rows' errors without attack."""
    n = len(coordinates.T)
    deciding = (phase.problem.vote != 0).reshape(-1, n)
    if not lasso:
        return np.max(deciding * errors.reshape(-1, n), axis=0)
    deciding[: len(coordinates.seen)] = coordinates.seen
    return np.max(deciding * (errors.reshape(-1, n) + pulls(coordinates, phase)), axis=0)


def state_bound(plan: Plan, lasso: bool) -> Array:
    """The bound on each state's error, while the honest estimators are within ALARM deviations."""
    worst = np.zeros(len(plan.coordinates.T))
    for phase in plan.phases:
        errors = ALARM * np.linalg.norm(phase.form.spread, axis=1) + phase.bias
        bound = np.abs(plan.coordinates.T) @ coordinate_bound(
            plan.coordinates, phase, errors, lasso
        )
        worst = np.maximum(worst, bound)
    return worst
