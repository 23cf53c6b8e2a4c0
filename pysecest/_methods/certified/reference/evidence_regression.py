"""The regression that compares sets of sensors. Unlike the C, it solves each fit afresh."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ...._base.linalg import Array, Mask, triangular
from ..thresholds import THRESHOLD


class Fit(NamedTuple):
    """The regression without some sensors."""

    misfit: float  # the sum of squares, less the number of rows
    evidence: Array  # per sensor: about how much of the misfit is, or would be, its own
    basis: Array  # per channel: its row of the fit's orthonormal basis
    residual: Array
    variance: Array  # of the residual

    def synergy(self) -> Array:
        """For each two channels, how much more the misfit falls without both than the falls add."""
        shared = self.basis @ self.basis.T
        share = shared / self.variance[:, None]
        residual = self.residual + share * self.residual[:, None]
        variance = np.maximum(self.variance - share * shared, THRESHOLD.LEAST_SHARE)
        return residual**2 / variance - self.residual**2 / self.variance


class Regression(NamedTuple):
    """Whitened rows ``[H, z]``: those of the corrections, and one per channel that was `heard`."""

    prior: Array
    rows: Array
    heard: Mask
    owner: np.ndarray

    def fit(self, out: Mask) -> Fit:
        """Solve it without the sensors in `out`."""
        inside = self.heard & ~out[self.owner]
        R = triangular(np.vstack([self.prior, self.rows[inside]]))
        error = sl.solve_triangular(R[:-1, :-1], R[:-1, -1])
        H, z = self.rows[:, :-1], self.rows[:, -1]
        basis, residual = sl.solve_triangular(R[:-1, :-1], H.T, trans="T").T, z - H @ error
        leverage = np.sum(basis**2, axis=1)
        variance = np.where(inside, np.maximum(1 - leverage, THRESHOLD.LEAST_SHARE), 1 + leverage)
        evidence = np.bincount(self.owner, residual**2 / variance - self.heard).astype(float)
        return Fit(R[-1, -1] ** 2 - inside.sum(), evidence, basis, residual, variance)
