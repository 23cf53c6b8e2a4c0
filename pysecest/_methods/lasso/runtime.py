"""A plan as the tables of the C runtime."""

from typing import Any

import numpy as np

from ..._model.model import Model
from ..._runtime.native.sources import Tables
from . import fusion, stamped
from .coordinates import Coordinates
from .decomposition import prior_shares
from .reference import PATIENCE, RECOVERY, UNSETTLED_DOUBT, spare_sensors
from .stamped import StampedPlan
from .stamped_decomposition import REACH
from .tables import FORGOTTEN, Plan


def max_iterations(rows: int) -> int:
    """The solver's fixed bound. Each iteration changes the active set."""
    return 8 * rows + 16


def _fusion(coordinates: Coordinates, solver: str | None, blocks: int, rows: int) -> Tables:
    """`rows` are those that enter the solver."""
    m, n = coordinates.seen.shape
    own = rows * (solver == "native")
    return {
        "active": {"rows": own, "iterations": max_iterations(own)},
        "fusion": {
            "n": n,
            "sensors": m,
            "blocks": blocks,
            "voted": coordinates.voted,
            "lasso": solver is not None,
            "T": [] if coordinates.kind == "states" else coordinates.T,
        },
    }


def plan_tables(model: Model, plan: Plan, solver: str | None) -> Tables:
    """For csrc/lasso/lasso.c."""
    n, rows = len(model.states), len(plan.phases[0].scale)
    channels = np.arange(len(model.channels))
    steps = [phase.recursion for phase in plan.phases]
    settling = min(plan.settling, (2**31 - 1) // (RECOVERY + 1))

    def of_problems(field: str, needed: bool = True) -> list[Any]:
        return [getattr(phase.problem, field) for phase in plan.phases if needed]

    return _fusion(plan.coordinates, solver, rows // n, plan.coordinates.seen.size) | {
        "lasso": {
            "rows": rows,
            "phases": len(plan.phases),
            "loop": plan.loop,
            "patience": PATIENCE,
            "settling": settling,
            "recovery": RECOVERY * settling,
            "spare": spare_sensors(model, plan),
            "doubtful": len(plan.doubt),
            "unsettled_doubt": UNSETTLED_DOUBT,
            "Phi": [step.Phi for step in steps],
            "L": [step.L.T.reshape(len(channels), -1, n)[channels, model.owner] for step in steps],
            "guess": [step.guess for step in steps],
            "H": of_problems("H"),
            "F": of_problems("F", solver is not None),
            "S": of_problems("S", solver == "native"),
            "gamma": of_problems("gamma", solver == "native"),
            "vote": of_problems("vote"),
            "alarm": of_problems("alarm"),
            "P": [phase.covariance for phase in plan.phases],
            "doubt": plan.doubt,
        }
    }


def stamped_tables(model: Model, plan: StampedPlan, solver: str | None, precision: str) -> Tables:
    """For csrc/lasso/lasso_stamped.c."""
    coordinates, reach = plan.coordinates, REACH[precision]
    (m, n), (floor, vote_floor) = coordinates.seen.shape, plan.floors(precision)
    # Beside an anchor G_i is large while P0 lasts, and the modes that would make it grow are gone.
    growth = REACH["float64" if coordinates.anchored else precision].growth
    return _fusion(coordinates, solver, m, plan.weighed) | {
        "decomposition": {
            "rows": m * n,
            "order": (m + bool(coordinates.anchored)) * n,
            "max_growth": growth,
            "forgotten": FORGOTTEN,
            "share": prior_shares(coordinates),
            "sight": [] if coordinates.seen.all() else coordinates.sight,
            "anchored": coordinates.anchor if coordinates.anchored else [],
        },
        "rows": {
            "count": m * n,
            "voted": coordinates.voted,
            "max_inverse": reach.inverse,
            "resolution": reach.resolution,
            "least": reach.least,
            "tie_break": fusion.TIE_BREAK,
            "T": coordinates.T,
            "T_back": coordinates.back,
            "sees": plan.sees,
        },
        "weighing": {
            "rows": m * n,
            "most": plan.weighed,
            "floor": floor,
            "vote_floor": vote_floor,
            "least_weight": stamped.FLOOR,
            "gamma": plan.gamma or 0.0,
            "deviations": plan.deviations,
            "level": fusion.LEVEL,
            "tolerated": stamped.TOLERATED,
            "least_trust": stamped.LEAST_TRUST,
            "abstaining": stamped.ABSTAINING,
        },
        "lasso_stamped": {
            "rows": m * n,
            "rounding": reach.rounding,
            "floor": stamped.FLOOR,
            "vague": fusion.VAGUE,
            "alarm": fusion.ALARM,
            "bias": model.bias,
        },
    }
