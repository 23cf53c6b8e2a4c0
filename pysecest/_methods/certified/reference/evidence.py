"""Running sums of residuals and corrections, and the regression that they obey.

Whatever the filter trusts, its mean error m obeys

    mean residual of channel c = C_c m + offset_c + noise
    mean correction            = (A − I) m + noise
"""

import numpy as np
import scipy.linalg as sl

from ...._base.linalg import Array, Mask, factor, triangular
from ...._model.plant import Step
from ...._runtime.textbook import worst_per_sensor
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .evidence_regression import Regression
from .screened_filter import Update, excess


class Sums:
    """The sums over one memory, of which the share `keep` outlasts a round."""

    def __init__(self, parameters: Parameters, keep: float) -> None:
        self._parameters, self._keep = parameters, keep
        n, channels = len(parameters.model.states), len(parameters.model.channels)
        self._steps = self._squares = 0.0
        self._correction, self._drift, self._Q = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
        self._residual, self.count, self._variance, self._lag, self._noise = np.zeros((5, channels))

    def forget(self, channels: Mask) -> None:
        """Start some channels' sums again."""
        for sums in (self._residual, self.count, self._variance, self._lag, self._noise):
            sums[channels] = 0

    @property
    def mean(self) -> Array:
        """Each channel's mean residual, or 0 if it has been silent."""
        return self._residual / np.where(self.count >= THRESHOLD.HEARD, self.count, np.inf)

    def lie(self) -> tuple[Array, Array]:
        """The same where it is larger than single residuals are, and their variance."""
        large = self.mean * self._residual > THRESHOLD.WORTH_TRYING * self._variance
        return large * self.mean, self._variance / np.maximum(self.count, THRESHOLD.HEARD)

    def add(self, update: Update, step: Step, motion: float) -> None:
        """Add a step, whose Q counts `motion` times."""
        begun = self._steps > 0
        self._steps += 1
        self._squares += motion
        self.count += step.seen
        self._residual += update.residual
        self._variance += step.seen * update.variance
        self._noise += step.seen * np.diag(step.R)
        if not begun:
            return  # the first correction comes from before the sums began
        self._correction += update.correction
        self._drift += step.A - np.eye(len(step.A))
        self._Q += motion * step.Q
        # A channel that skips steps samples the error at other times than m does, and just after
        # its own corrections. The lag takes those out, and the noise grows.
        skipped = step.seen - self.count / self._steps
        skipped[np.abs(skipped) <= 1e-3] = 0
        lag = skipped * (step.C @ update.correction)
        self._lag += lag
        self._noise += lag**2 + skipped**2 * update.spread

    def _wandering(self, variance: Array, wander: float) -> Array:
        """A sum is of some 2·count samples, and a share of their deviation may not average away."""
        return variance * (1 + wander * THRESHOLD.WANDER**2 * 2 * self.count)

    def fade(self, wander: float) -> Array:
        """Return the score that the sums give each sensor, and let them fade."""
        parameters, keep = self._parameters, self._keep
        variance = np.where(
            self.count >= THRESHOLD.HEARD, self._wandering(self._variance, wander), np.inf
        )
        scores = excess(
            parameters, self._residual, parameters.mean_allowance * self.count, variance
        )
        self._steps, self._squares = keep * self._steps, keep**2 * self._squares
        for sums in (self._correction, self._drift, self.count, self._residual, self._lag):
            sums *= keep
        for sums in (self._Q, self._variance, self._noise):
            sums *= keep**2
        return worst_per_sensor(parameters.model, scores)

    def _dynamics(self) -> tuple[Array, Array]:
        """The summed A − I and Q."""
        if self._parameters.model._varying:
            return self._drift, self._Q
        A, _, Q = self._parameters.nominal.into(1)
        return self._steps * (A - np.eye(len(A))), self._squares * Q

    def regression(self, P: Array, C: Array, wander: float) -> Regression:
        """The regression on the present sums, for a filter whose covariance is P."""
        drift, Q = self._dynamics()
        noise = Q + THRESHOLD.ENDS * P
        # Faint terms keep both the noise and the regression regular.
        variance = np.abs(np.diag(noise)) + self._parameters.scale**2
        root = triangular(np.vstack([factor(noise), np.diag(1e-2 * np.sqrt(variance))]))
        dynamics = sl.solve_triangular(root, np.c_[drift, self._correction], trans="T")
        faint = np.c_[np.diag(THRESHOLD.FAINT / np.sqrt(variance)), np.zeros(len(P))]
        heard = self.count >= THRESHOLD.HEARD
        variance = np.where(
            heard,
            self._wandering(self._noise, wander) + self._parameters.doubt * self.count**2,
            np.inf,
        )
        rows = np.c_[C * self.count[:, None], self._residual + self._lag]
        prior = triangular(np.vstack([dynamics, faint]))[:-1]
        return Regression(
            prior, rows / np.sqrt(variance)[:, None], heard, self._parameters.model.owner
        )
