"""A Kalman smoother that is quick enough to run a hundred times over a log.

The C runtime filters. What remains are linear recursions, solved for all steps at once. The adjoint
λ and its covariance Λ are those of Bryson and Frazier: x(k|N) = x(k|k−1) + P(k|k−1) λ(k).
"""

import copy
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask
from ..._methods.kalman import KalmanDesign
from ..._model import flow
from ..._model.model import Model
from .curved import linearised
from .timeline import Timeline


def transposed(M: Array) -> Array:
    return np.swapaxes(M, -1, -2)


def backward(L: Array, g: Array, both_sides: bool = False) -> Array:
    """Solve ``z[k] = g[k] + L[k]' z[k+1]``, or ``L[k]' z[k+1] L[k]``, by halving the steps."""

    def carry(L: Array, z: Array) -> Array:
        return transposed(L) @ z @ L if both_sides else transposed(L) @ z

    pairs = len(g) // 2
    if not pairs:
        return g
    even, odd = slice(0, 2 * pairs, 2), slice(1, None, 2)
    L2, g2 = L[::2].copy(), g[::2].copy()
    L2[:pairs] = L[odd] @ L[even]
    g2[:pairs] += carry(L[even], g[odd])
    z = np.empty_like(g)
    z[odd] = g[odd]
    z[::2] = backward(L2, g2, both_sides)
    z[1:-1:2] += carry(L[1:-1:2], z[2::2])
    return z


@dataclass(frozen=True)
class Levels:
    """What is being fitted: channel c reads ``scale[c] C[c] x + offset[c]`` with variance `R[c]`.

    `delay` has an entry for each sensor, and `x0` a row for each log.
    """

    Q: Array
    R: Array
    offset: Array
    scale: Array
    delay: Array
    x0: Array
    P0: Array
    input_noise: Array

    @property
    def driving(self) -> Array:
        """The noise on the states, and then on the inputs."""
        return np.asarray(sl.block_diag(self.Q, self.input_noise))

    def applied_to(self, timeline: Timeline, log: int) -> Model:
        """A Kalman filter's model for one log's readings, less their offsets.

        No level changes what is detectable, and finding that out again would cost more than a pass.
        """
        model = copy.copy(timeline.driven_by(self.Q, self.input_noise))
        C = self.scale[:, None] * model.C
        x0 = flow.normalised(model, self.x0[log])
        vars(model).update(C=C, R=np.diag(self.R), x0=x0, P0=self.P0)
        return model


class Smoothed:
    """The states given the readings in `use`, and what these say about the noise.

    Attributes
    ----------
    signal
        ``C x``, or what a nonlinear sensor should read.
    residual
        Reading less offset less signal, also for the readings not in use.
    leverage
        The variance of ``C x``, over that of the reading's noise.
    freedom
        The share of a reading's noise variance that shows in its residual; 0 if not in use.
    filtered, variance
        The filter's estimates, and its usual variance of each state.
    """

    def __init__(self, timeline: Timeline, levels: Levels, use: Mask) -> None:
        self.timeline, self.levels, self.use = timeline, levels, use
        C, y = levels.scale[:, None] * timeline.model.C, timeline.y - levels.offset
        self.filtered, self._P = _filtered(timeline, levels, np.where(use, y, np.nan))
        self._entries, self.weight = None, use / levels.R
        if timeline.model.nonlinear:
            self._A, self._entries, C, read = linearised(timeline, self.filtered, levels.x0, y)
        else:
            self._A, read = timeline.A, self.filtered @ C.T
        self._C, self._information = C, _weighed(C, self.weight)
        self._J = np.eye(C.shape[-1]) - self._P @ self._information
        ahead = np.roll(self._A, -1, axis=0)
        self._L, self._gain = ahead @ self._J, transposed(ahead @ self._P)

        self._surprise = _times(np.where(use, y - read, 0) * self.weight, C)[..., None]
        self.adjoint = backward(self._L, self._surprise)
        hindsight = (self._gain @ _next(self.adjoint))[..., 0]
        self.x, read = self.filtered + hindsight, read + _times(hindsight, transposed(C))
        self.signal, self.residual = read / levels.scale, y - read
        self.spread = backward(self._L, self._information @ self._J, both_sides=True)
        P = self._P - self._gain @ _next(self.spread) @ transposed(self._gain)
        self.leverage = (_variances(C, P) / levels.R).clip(0)
        self.freedom = use * (1 - self.leverage).clip(1e-9)
        self.variance = np.median(np.diagonal(self._P, axis1=1, axis2=2), axis=0)

    @property
    def correction(self) -> Array:
        """How far each step's readings moved the filter."""
        # x(k|k) − x(k|k−1) = P(k|k−1) g, and P(k|k) = J P(k|k−1).
        regular = self._J + 1e-12 * np.eye(self._J.shape[1])
        return np.asarray(np.linalg.solve(regular, self._P @ self._surprise)[..., 0])

    @property
    def standardised(self) -> Array:
        """The residuals, each scaled to the variance of its reading's noise."""
        variance = np.where(self.use, self.freedom, 1 + self.leverage)
        return self.residual.clip(-1e100, 1e100) / np.sqrt(variance)

    def per_unit_noise(self, M: Array) -> Array:
        """The matrix G with ``Σ tr(M[k] Q[k]) = tr(G levels.driving)``, for step k's noise Q[k]."""
        if self._entries is not None:
            return np.tensordot(self._entries, M @ self._entries, ([0, 1], [0, 1]))
        entries = np.c_[np.eye(M.shape[1]), self.timeline.model.B]
        return np.asarray(entries.T @ self.timeline.per_unit_noise(M) @ entries)

    def information(self, shapes: Array, channels: NDArray[np.intp]) -> Array:
        """The Fisher information of the sizes of errors, each with a shape and on one channel.

        It is what smoothing leaves of each column of `shapes`, weighed against the others.
        """
        weighed = self.weight[:, channels] * shapes
        drive = transposed(self._C[..., channels, :]) * weighed[:, None, :]
        x = backward(transposed(self._J @ self._A)[::-1], (self._P @ drive)[::-1])[::-1]
        x += self._gain @ _next(backward(self._L, drive - self._information @ x))
        own = weighed.T @ shapes * (channels[:, None] == channels)
        return own - np.tensordot(drive, x, ([0, 1], [0, 1]))


def _filtered(timeline: Timeline, levels: Levels, y: Array) -> tuple[Array, Array]:
    """The Kalman filter's estimates and covariances, log by log."""
    runs = [
        timeline.estimated(KalmanDesign(levels.applied_to(timeline, i)).estimator(), y, piece)
        for i, piece in enumerate(timeline.pieces)
    ]
    return np.vstack([run.x for run in runs]), np.vstack([run.covariance for run in runs])


def _times(rows: Array, M: Array) -> Array:
    """Each step's row times M, which is one matrix or one for each step."""
    return rows @ M if M.ndim == 2 else (rows[:, None] @ M)[:, 0]


def _weighed(C: Array, weight: Array) -> Array:
    """``C' diag(weight) C`` at each step."""
    if C.ndim == 2:
        return (weight @ _outer(C)).reshape(-1, C.shape[1], C.shape[1])
    return transposed(C) * weight[:, None] @ C


def _variances(C: Array, P: Array) -> Array:
    """The diagonal of ``C P C'`` at each step."""
    return P.reshape(len(P), -1) @ _outer(C).T if C.ndim == 2 else np.sum(C @ P * C, axis=2)


def _outer(C: Array) -> Array:
    """Each row's outer product with itself, flattened."""
    return (C[:, :, None] * C[:, None, :]).reshape(len(C), -1)


def _next(z: Array) -> Array:
    return np.concatenate([z[1:], np.zeros_like(z[:1])])
