"""The subsets of sensors in a bank, and how well each one's Kalman filter does in the end."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._analysis import Units
from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask, factor
from ..._model.model import Model
from ..._model.riccati import Gain, Riccati

MAX_FILTERS = 1000
# Multiplications per step, over all filters.
MAX_WORK = 20_000_000
# Filters × steps in a period, for the optimal bound.
MAX_RICCATI_STEPS = 10_000


def subsets(model: Model) -> Mask:
    """A row of flags for each way to leave out p units, unless the bank would be impractical."""
    units = Units(model)
    n, m, p = len(model.states), units.total, units.liars
    count, channels = math.comb(m, p), len(model.channels)
    correlated = np.any(model.R * ~np.eye(channels, dtype=bool))
    work = count * (3 * n * n * (n + channels) + int(correlated) * channels**3 // 6)
    if count > MAX_FILTERS or work > MAX_WORK:
        raise DesignError(
            f"bank: leaving out {p} of {m} sensors takes {_large(count)} Kalman filters and about "
            f"{_large(work)} multiplications per step; the limits are {MAX_FILTERS:,} and "
            f"{MAX_WORK:,}. Use the certified method, which needs one filter per sensor"
        )
    return ~np.array([units.members(out) for out in itertools.combinations(range(m), p)])


def _large(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"10^{len(str(count)) - 1}"


def settled(model: Model, members: Mask) -> tuple[list[Array], list[Gain]]:
    """One period of a subset's filter in the limit: each step's prior covariance, and its gain."""
    riccati, use = Riccati(model), members[model.owner]
    # The limit exists even where Q misses a mode on the unit circle, but the solver needs noise.
    for nudge in (0.0, 1e-14, 1e-10):
        try:
            first = factor(riccati.fixed_point(use, nudge))
        except ValueError:
            continue
        gains = riccati.run(first, model.period, use)
        roots = [first, *(riccati.predict(gain.U, k + 1) for k, gain in enumerate(gains[:-1]))]
        return [U.T @ U for U in roots], gains
    raise DesignError("the Riccati equation of a subset of the sensors cannot be solved accurately")


class Optimum(NamedTuple):
    """Traces of a steady error covariance, averaged over a period: the paper's P_opt and F_opt."""

    prediction: float
    filtering: float


def optimum(model: Model, members: Mask) -> Optimum:
    """The mean squared errors of the Kalman filter on one subset."""
    priors, gains = settled(model, members)
    traces = [(np.trace(P), np.trace(gain.P)) for P, gain in zip(priors, gains, strict=True)]
    return Optimum(*np.mean(traces, axis=0).tolist())


def optimal_bound(model: Model, members: Mask) -> Optimum:
    """The bound of Theorems 1 and 2: the errors of the worst subset."""
    if model.stamped or model._timing.finite:
        raise DesignError("this model's filters have no steady state")
    if len(members) * model.period > MAX_RICCATI_STEPS:
        raise DesignError(f"the period of {model.period} steps is too long")
    return Optimum(*np.max([optimum(model, row) for row in members], axis=0).tolist())
