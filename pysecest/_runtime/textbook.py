"""The textbook Kalman filter in NumPy, which the methods' references build on."""

import numpy as np

from .._base.linalg import Array, Mask, symmetric
from .._model.model import Model
from .._model.plant import READING_LIMIT, SPREAD_LIMIT, STATE_LIMIT, Step, deviations


def predict(x: Array, P: Array, step: Step, level: float = 1.0) -> tuple[Array, Array]:
    """The estimate and its covariance, carried to this step with Q times `level`."""
    P = symmetric(step.A @ P @ step.A.T + level * step.Q)
    shrink = SPREAD_LIMIT / np.sqrt(np.maximum(np.diag(P), SPREAD_LIMIT**2))
    x = step.A @ x + step.B @ step.u
    return x.clip(-STATE_LIMIT, STATE_LIMIT), P * np.outer(shrink, shrink)


def is_lost(x: Array, step: Step) -> bool:
    """Whether the estimate is so far beyond any reading that it must start again from x0."""
    limit = 2 * READING_LIMIT * deviations(step.R)
    return bool(np.any(step.seen & (np.abs(step.y - step.C @ x) >= limit)))


def update(x: Array, P: Array, step: Step, use: Mask) -> tuple[Array, Array]:
    """The estimate and its covariance (in Joseph's form) after the channels in `use`."""
    # One decorrelated channel at a time: under a vague prior, C P C' + R is singular in floats.
    root = np.linalg.cholesky(step.R[np.ix_(use, use)])
    for row in np.linalg.solve(root, np.c_[step.C[use], step.y[use]]):
        c, y = row[:-1], row[-1]
        k = P @ c / (max(c @ P @ c, 0) + 1)
        J = np.eye(len(x)) - np.outer(k, c)
        x, P = x + k * (y - c @ x), J @ P @ J.T + np.outer(k, k)
    return x, symmetric(P)


def output_variance(C: Array, P: Array) -> Array:
    """The variance of each entry of C x."""
    return np.maximum(np.sum(C @ P * C, axis=1), 0)


def worst_per_sensor(model: Model, values: Array) -> Array:
    """The largest of each sensor's non-negative channel values."""
    worst = np.zeros(len(model.sensors))
    np.maximum.at(worst, model.owner, values)
    return worst
