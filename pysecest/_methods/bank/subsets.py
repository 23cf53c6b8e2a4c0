"""The subsets of sensors in a bank, and how well each one's Kalman filter does in the end."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ... import _plant
from ..._errors import DesignError
from ..._linalg import Array, Mask, factor
from ..._model import Model

MAX_FILTERS = 1000
# Multiplications per step, over all filters.
MAX_WORK = 20_000_000
# Filters × steps in a period, for the optimal bound.
MAX_RICCATI_STEPS = 10_000


def subsets(model: Model) -> Mask:
    """A row of flags for each set of m − p sensors, unless the bank would be impractical."""
    n, m, p = len(model.states), len(model.sensors), model.max_attacked
    count, channels = math.comb(m, p), len(model.channels)
    correlated = np.any(model.R * ~np.eye(channels, dtype=bool))
    work = count * (3 * n * n * (n + channels) + int(correlated) * channels**3 // 6)
    if count > MAX_FILTERS or work > MAX_WORK:
        raise DesignError(
            f"bank: leaving out {p} of {m} sensors takes {_large(count)} Kalman filters and about "
            f"{_large(work)} multiplications per step; the limits are {MAX_FILTERS:,} and "
            f"{MAX_WORK:,}. Use the certified method, which needs one filter per sensor"
        )
    members = np.ones((count, m), bool)
    for row, left_out in zip(members, itertools.combinations(range(m), p), strict=True):
        row[list(left_out)] = False
    return members


def _large(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"10^{len(str(count)) - 1}"


def steady_covariance(model: Model, channels: Mask) -> Array:
    """The limit of the prediction covariance at the start of a period, from `channels` alone."""
    n, period = len(model.states), range(model.period)
    seen = (_whitened(model, channels, k) for k in period)
    moves = (_plant.transition(model, k) for k in period)
    G, Phi, H = _plant.fold_riccati(
        (C.T @ C, A, Q) for C, (A, _, Q) in zip(seen, moves, strict=True)
    )
    # The solver needs some noise on every mode of the unit circle, which a singular Q may deny.
    for share in (0.0, 1e-14, 1e-10):
        noise = H + share * np.diag(np.diag(H + model.P0))
        try:
            return sl.solve_discrete_are(Phi.T, factor(G).T, noise, np.eye(n))
        except (np.linalg.LinAlgError, ValueError):
            continue
    raise DesignError("the Riccati equation of a subset of the sensors cannot be solved accurately")


def _whitened(model: Model, channels: Mask, k: int) -> Array:
    C, R, due = _plant.observation(model, k)
    use = channels & due
    return np.linalg.solve(np.linalg.cholesky(R[np.ix_(use, use)]), C[use])


class Optimum(NamedTuple):
    """Traces of a steady error covariance, averaged over a period: the paper's P_opt and F_opt."""

    prediction: float
    filtering: float


def optimum(model: Model, members: Mask) -> Optimum:
    """The mean squared errors of the Kalman filter on one subset."""
    channels = members[model.owner]
    P, traces = steady_covariance(model, channels), []
    for k in range(model.period):
        (A, _, Q), C = _plant.transition(model, k), _whitened(model, channels, k)
        F = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P)
        traces.append((np.trace(P), np.trace(F)))
        P = A @ F @ A.T + Q
    return Optimum(*np.mean(traces, axis=0).tolist())


def optimal_bound(model: Model, members: Mask) -> Optimum:
    """The bound of Theorems 1 and 2: the errors of the worst subset."""
    if model.stamped or model._finite:
        raise DesignError("this model's filters have no steady state")
    if len(members) * model.period > MAX_RICCATI_STEPS:
        raise DesignError(f"the period of {model.period} steps is too long")
    return Optimum(*np.max([optimum(model, row) for row in members], axis=0).tolist())
