"""A Kalman smoother that is quick enough to run a hundred times over a log.

The C runtime filters. What remains are linear recursions, solved for all steps at once. The adjoint
λ and its covariance Λ are those of Bryson and Frazier: x(k|N) = x(k|k−1) + P(k|k−1) λ(k).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask
from ..._logs import Log
from ..._methods.kalman import KalmanDesign
from ..._model import plant
from ..._model.model import Model, Sensor
from ..._model.plant import Transition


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
    z = g.copy()
    z[::2] = backward(L2, g2, both_sides)
    z[1:-1:2] += carry(L[1:-1:2], z[2::2])
    return z


class Timeline:
    """A log's transitions, which no noise level changes. ``A[k]`` leads into step k."""

    def __init__(self, model: Model, log: Log) -> None:
        self.model, self.log = model, log
        dt = np.full(len(log), model.dt) if log.dt is None else log.dt
        intervals, which = np.unique(dt, return_inverse=True)
        if model.time == "continuous":
            from scipy.linalg import expm

            self.A = expm(model.A * intervals[:, None, None])[which]
        else:
            self.A = np.tile(model.A, (len(log), 1, 1))
        self.A[0] = np.eye(len(model.states))
        # Intervals within a factor of two share their weights in `per_unit_noise`.
        octave = np.where(np.arange(len(log)) * dt > 0, np.frexp(dt)[1], np.nan)
        self._groups: list[tuple[NDArray[np.intp], Array]] = []
        for value in np.unique(octave[~np.isnan(octave)]):
            steps = np.flatnonzero(octave == value)
            self._groups.append((steps, dt[steps]))

    def per_unit_noise(self, M: Array) -> Array:
        """The matrix G with ``Σ tr(M[k] Q[k]) = tr(G Q)``, where step k has the noise Q[k]."""
        if self.model.time == "discrete":
            return M[1:].sum(axis=0)
        G, no_inputs = np.zeros(M.shape[1:]), np.zeros((M.shape[1], 0))
        for steps, dt in self._groups:
            total = np.tensordot(dt / dt.mean(), M[steps], 1)
            G += plant.discretise(Transition(self.model.A.T, no_inputs, total), dt.mean()).Q
        return G


@dataclass(frozen=True)
class Levels:
    """What is being fitted. `R` is a variance per channel."""

    Q: Array
    R: Array
    offset: Array
    x0: Array
    P0: Array

    def applied_to(self, model: Model, bias: float = 0.0) -> Model:
        """The model with these levels, for readings from which the offset has been taken.

        `bias` is in standard deviations.
        """
        variances = [self.R[model.owner == i] for i in range(len(model.sensors))]
        sensors = [
            Sensor(s.name, s.C, R, outputs=s.outputs, every=s.every, bias=bias * np.sqrt(R))
            for s, R in zip(model.sensors, variances, strict=True)
        ]
        return model.replace(sensors=sensors, Q=self.Q, x0=self.x0, P0=self.P0)


class Smoothed:
    """The states given the readings in `use`, and what these say about the noise.

    Attributes
    ----------
    residual
        Reading less offset less ``C x``, also for the readings not in use.
    leverage
        The variance of ``C x``, over that of the reading's noise.
    freedom
        The share of a reading's noise variance that shows in its residual; 0 if not in use.
    variance
        The filter's usual variance of each state.
    correction
        How far each step's readings moved the filter.
    """

    def __init__(self, timeline: Timeline, levels: Levels, use: Mask) -> None:
        model, log, A = timeline.model, timeline.log, timeline.A
        C, y = model.C, log.y - levels.offset
        trial = levels.applied_to(model)
        out = KalmanDesign(trial).estimator().run(np.where(use, y, np.nan), log.u, dt=log.dt)
        self._C, self._P, self.weight = C, out.covariance, use / levels.R
        information = (self.weight @ _outer(C)).reshape(self._P.shape)
        self._J = np.eye(A.shape[1]) - self._P @ information
        self._A, self._ahead = A, np.roll(A, -1, axis=0)
        self._L = self._ahead @ self._J

        surprise = (np.where(use, y - out.x @ C.T, 0) * self.weight @ C)[..., None]
        self.adjoint, shift = self._look_back(surprise)
        self.x = out.x + shift[..., 0]
        self.residual = y - self.x @ C.T
        self.spread = backward(self._L, information @ self._J, both_sides=True)
        gain = self._P @ transposed(self._ahead)
        P = self._P - gain @ _next(self.spread) @ transposed(gain)
        self.leverage = (P.reshape(len(P), -1) @ _outer(C).T / levels.R).clip(0)
        self.freedom = use * (1 - self.leverage).clip(1e-9)
        self._surprise = surprise
        self.variance = np.median(np.diagonal(self._P, axis1=1, axis2=2), axis=0)

    @property
    def correction(self) -> Array:
        # x(k|k) − x(k|k−1) = P(k|k−1) g, and P(k|k) = J P(k|k−1).
        return (np.linalg.pinv(self._J) @ self._P @ self._surprise)[..., 0]

    def _look_back(self, surprise: Array) -> tuple[Array, Array]:
        """λ, and what smoothing adds to the filter's estimate."""
        adjoint = backward(self._L, surprise)
        return adjoint, self._P @ transposed(self._ahead) @ _next(adjoint)

    def offset_information(self) -> Array:
        """The Fisher information of the channels' offsets: smooth a unit offset in each."""
        C, weight = self._C, self.weight
        drive = C.T * weight[:, None, :]
        x = backward(transposed(self._J @ self._A)[::-1], (self._P @ drive)[::-1])[::-1]
        x += self._look_back(drive - (drive @ C) @ x)[1]
        return np.diag(weight.sum(axis=0)) - np.tensordot(drive, x, ([0, 1], [0, 1]))


def _outer(C: Array) -> Array:
    """Each row's outer product with itself, flattened."""
    return (C[:, :, None] * C[:, None, :]).reshape(len(C), -1)


def _next(z: Array) -> Array:
    return np.concatenate([z[1:], np.zeros_like(z[:1])])
