"""Running sums of residuals and corrections, and the regression that compares sets of sensors.

Whatever the filter trusts, its mean error m obeys

    mean residual of channel c = C_c m + offset_c + noise
    mean correction            = (A − I) m + noise
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ...._linalg import Array, Mask, factor, triangular
from ...._plant import Step
from ...kalman.reference import worst_per_sensor
from ..parameters import Parameters
from ..witness import is_varying
from .trusted import LEAST_SHARE, Update, excess

# The sum of corrections also holds the error at both ends of the memory: this many P's worth.
ENDS = 4


class Fit(NamedTuple):
    """The regression without some sensors."""

    misfit: float  # the sum of squares, less the number of rows
    error: Array  # m
    evidence: Array  # per sensor: about how much of the misfit is, or would be, its own


class Sums:
    """The sums over one memory, of which the share `keep` lasts a step."""

    def __init__(self, parameters: Parameters, keep: float) -> None:
        self._parameters, self._keep = parameters, keep
        n, channels = len(parameters.model.states), len(parameters.model.channels)
        self._steps = self._squares = 0.0
        self._correction, self._drift, self._Q = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
        self.residual, self.count, self._variance, self._noise = np.zeros((4, channels))

    def forget(self, channels: Mask) -> None:
        """Start some channels' sums again."""
        for sums in (self.residual, self.count, self._variance, self._noise):
            sums[channels] = 0

    def add(self, update: Update, step: Step) -> Array:
        """Add a step, and return the score that the sums give each sensor."""
        parameters, keep, seen = self._parameters, self._keep, step.seen
        # The first correction comes from before the sums began.
        begun = self._steps > 0
        self._steps, self._squares = keep * self._steps + 1, keep**2 * self._squares + 1
        self._correction = keep * self._correction + begun * update.correction
        if is_varying(parameters.model):
            self._drift = keep * self._drift + begun * (step.A - np.eye(len(step.A)))
            self._Q = keep**2 * self._Q + begun * step.Q
        else:
            A, _, Q = parameters.nominal.into(1)
            self._drift, self._Q = self._steps * (A - np.eye(len(A))), self._squares * Q

        self.count = keep * self.count + seen
        self.residual = keep * self.residual + update.residual
        self._variance = keep**2 * self._variance + seen * update.variance
        # A channel that skips steps averages the error over other times than m does.
        skipped = seen - self.count / self._steps
        self._noise = keep**2 * self._noise + seen * np.diag(step.R) + skipped**2 * update.spread
        allowance = parameters.mean_allowance * self.count
        scores = excess(
            parameters, self.residual, allowance, np.where(seen, self._variance, np.inf)
        )
        return worst_per_sensor(parameters.model, scores)

    def regression(self, P: Array, C: Array) -> "Regression":
        """The regression on the present sums, for a filter whose covariance is P."""
        noise = self._Q + ENDS * P
        # Faint terms keep both the noise and the regression regular.
        variance = np.diag(noise) + self._parameters.scale**2
        root = factor(noise + np.diag(1e-4 * variance))
        dynamics = sl.solve_triangular(root, np.c_[self._drift, self._correction], trans="T")
        faint = np.c_[np.diag(1e-3 / np.sqrt(variance)), np.zeros(len(P))]
        heard = self.count >= 0.25
        deviation = np.sqrt(self._noise + self._parameters.doubt * self.count**2)
        rows = np.c_[C * self.count[:, None], self.residual][heard] / deviation[heard, None]
        prior = triangular(np.vstack([dynamics, faint]))[:-1]
        return Regression(prior, rows, self._parameters.model.owner[heard])

    def shift(self, C: Array, error: Array, move: Array) -> None:
        """As if the estimate had been `error` further all along, and has now moved by `move`."""
        self.residual = self.residual - self.count * (C @ error)
        self._correction = self._correction + move - error - self._drift @ error


class Regression(NamedTuple):
    """Whitened rows ``[H, z]``: those of the corrections, and those of the sensors in `owner`."""

    prior: Array
    rows: Array
    owner: np.ndarray

    def fit(self, out: Mask) -> Fit:
        """Solve it without the sensors in `out`."""
        inside = ~out[self.owner]
        R = triangular(np.vstack([self.prior, self.rows[inside]]))
        error = sl.solve_triangular(R[:-1, :-1], R[:-1, -1])
        H, z = self.rows[:, :-1], self.rows[:, -1]
        leverage = np.sum(np.linalg.solve(R[:-1, :-1].T, H.T) ** 2, axis=0)
        variance = np.where(inside, np.maximum(1 - leverage, LEAST_SHARE), 1 + leverage)
        evidence = np.bincount(self.owner, (z - H @ error) ** 2 / variance - 1, len(out))
        return Fit(R[-1, -1] ** 2 - inside.sum(), error, evidence.astype(float))
