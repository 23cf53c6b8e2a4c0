"""The bound on the error of any estimate, from what the witnesses say."""

from ...._base.linalg import Array
from ..bound import Plan, worst_case
from .witness import Witness


def step_bound(plan: Plan, witnesses: list[Witness], x: Array) -> Array:
    """The most that each state of `x` can be from the truth."""
    blocks = [witness.V / witness.radius(x) for witness in witnesses]
    return worst_case(blocks, plan.groups, plan.liars)
