"""The error bound that a set of honest witnesses proves, and its worst case ahead of time."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from ..._analysis import modes
from ..._base.linalg import Array, frozen, triangular
from ..._model import plant
from ..._model.model import Model
from . import information
from .nominal import Nominal
from .thresholds import THRESHOLD
from .witness import MARGIN, Witness

NO_BOUND = np.finfo(float).max


@dataclass(frozen=True, eq=False)
class Plan:
    """The sets of sensors that the bound of a step leaves out in turn."""

    groups: NDArray[np.intp]
    liars: int

    @classmethod
    def of(cls, model: Model, false_alarm: float) -> "Plan":
        n, m, liars = len(model.states), len(model.sensors), model.max_attacked
        return cls(assign_groups(model, liars, min(2e7 / (m * n**3), 256)), liars)

    def tables(self) -> dict[str, Any]:
        """The fields of pse_bound_tables."""
        count = self.groups.max().item() + 1
        return {"groups": count, "cases": math.comb(count, self.liars), "group": self.groups}


def settled_bound(
    plan: Plan, nominal: Nominal, witnesses: tuple[Witness, ...], floor: Array, limits: Array
) -> Array:
    """The most that each state's error can be, with settled witnesses, on a certified step."""
    model, blocks = nominal.model, []
    n, m = len(model.states), len(model.sensors)
    for i, witness in enumerate(witnesses):
        V, biased = settled_block(nominal, i, witness, floor)
        noise = math.sqrt(limits[i])
        blocks.append(V / (noise + noise / (1 - THRESHOLD.FADE) + 2 * biased))
    # Up to p honest witnesses may dissent, and up to p of those that agree may lie.
    absent = min(2 * plan.liars, m - 1)
    groups = assign_groups(model, absent, min(2e9 / (m * n**3), 2000))
    return frozen(worst_case(blocks, groups, absent))


def assign_groups(model: Model, liars: int, budget: float) -> NDArray[np.intp]:
    """Each sensor's group. Liars are sought among groups, so that there are `budget` cases at most.

    Small models get a group per sensor. Otherwise like sensors are dealt out to different groups,
    so that the groups that remain still see everything.
    """
    m = len(model.sensors)
    count = m
    while count > liars + 1 and math.comb(count, liars) > budget:
        count -= 1
    lasting = [mode for mode in modes(model) if not mode.stable] if model.length == 1 else []
    order = sorted(
        range(m),
        key=lambda i: (
            [mode.hidden([i]).shape[1] for mode in lasting],
            (model.sensors[i].C != 0).tobytes(),
        ),
    )
    return np.argsort(order) % count


def worst_case(blocks: list[Array], groups: NDArray[np.intp], liars: int) -> Array:
    """The bound on each |error_j|, if ``‖V error‖ ≤ 1`` for each block V outside `liars` groups.

    With ``J = Σ V'V``, ``error_j = Σ (V J⁻¹ e_j)' (V error) ≤ Σ ‖V J⁻¹ e_j‖``.
    """
    n = blocks[0].shape[1]
    stacked = np.array([np.vstack([V, np.zeros((n - len(V), n))]) for V in blocks])
    bound = np.zeros(n)
    for out in itertools.combinations(range(groups.max() + 1), liars):
        V = stacked[~np.isin(groups, out)]
        R = triangular(V.reshape(-1, n))
        if not np.diag(R).all():
            return np.full(n, NO_BOUND)
        with np.errstate(over="ignore", invalid="ignore"):
            inverse = sl.cho_solve((R, False), np.eye(n))
            bound = np.maximum(bound, np.linalg.norm(V @ inverse, axis=1).sum(axis=0))
    return np.fmin(bound, NO_BOUND)


def settled_block(nominal: Nominal, i: int, witness: Witness, floor: Array) -> tuple[Array, float]:
    """U T of a settled witness when its last sample is oldest, and the most a bias can move r."""
    model, sensor = nominal.model, nominal.model.sensors[i]
    own = model.owner == i
    margin = MARGIN if witness.steady else 1.0
    U = witness.steady.U[-1] if witness.steady else witness.start
    H = np.zeros((len(U), len(sensor.channels)))
    steps = -(-nominal.horizon // sensor.every) * sensor.every
    for k in range(0 if witness.steady and not sensor.bias.any() else steps):
        if k or witness.steady:
            A, Q = witness.dynamics(nominal.into(k).A, nominal.into(k).Q, floor)
            U, H = information.predict(U, H, information.link(A, margin * Q))
        if k % sensor.every == 0:
            C, R, _ = plant.observation(model, k)
            C, R = C[np.ix_(own, witness.free)], margin * R[np.ix_(own, own)]
            U, H, _ = information.update(U, H, C, R, np.eye(len(C)))
    return U @ witness.T, np.linalg.norm(H, axis=0) @ sensor.bias
