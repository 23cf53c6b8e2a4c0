"""The bound on the error of any estimate, from what the witnesses say.

It leaves out what the C adds for its own rounding.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ...._base.linalg import Array
from ..thresholds import WITNESS
from .bound import NO_BOUND, Plan, least_squares, member_sets, reach


class Testimony(NamedTuple):
    """If the witness is honest, ``r = U T error + H b + noise``, with each |b| at most 1.

    `extra` is the most that anything else has moved r.
    """

    U: Array
    T: Array
    r: Array
    H: Array
    limit: float
    restarted: bool
    extra: float = 0.0

    def noise(self, quantile: float = np.inf) -> float:
        """The most that the rest is; along a direction fixed beforehand, given its `quantile`."""
        length = self.limit**0.5
        fresh = length / (1 - WITNESS.FADE) if self.restarted else min(length, quantile)
        return float(fresh + self.extra)

    @property
    def radius(self) -> float:
        """The most that ``‖U T error‖`` is."""
        return float(np.linalg.norm(np.c_[self.r, self.H], axis=0).sum() + self.noise())

    def read(self, w: Array, quantile: float = np.inf) -> Array:
        """The centre and the half-width of the interval that holds ``w' U T error``."""
        width = np.linalg.norm(w, axis=0) * self.noise(quantile) + np.abs(self.H.T @ w).sum(axis=0)
        return np.array([self.r @ w, width])


def step_bound(plan: Plan, said: list[Testimony]) -> Array:
    """The most that each state's error can be."""
    sets = [[said[i] for i in members] for members in member_sets(*plan.cases)]
    coarse = np.max([_by_set(members) for members in sets], 0)
    reaches = [reach(one.T, coarse) for one in said]
    ends: dict[int, list[float]] = {}
    for route in plan.routes:
        weights = {i: sl.solve_triangular(said[i].U, a, trans="T") for i, a in route.parts.items()}
        centre, width = np.sum([said[i].read(w, plan.quantile) for i, w in weights.items()], axis=0)
        width += route.leak * sum(reaches[i] for i in route.parts)
        if not abs(centre) - width > coarse[route.state]:
            ends.setdefault(route.state, []).append(abs(centre) + width)
    return np.fmin(coarse, [np.max(ends.get(j, np.inf)) for j in range(len(coarse))])


def _by_set(members: list[Testimony]) -> Array:
    """The bound if all of these are honest."""
    weights, seen = least_squares([one.U @ one.T / one.radius for one in members])
    terms = [one.read(W / one.radius) for one, W in zip(members, weights, strict=True)]
    centre, width = np.sum(terms, axis=0)
    return np.where(seen, np.abs(centre) + width, NO_BOUND)
