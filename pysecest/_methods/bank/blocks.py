"""The residue test (11) and the block residue test (19), with ε from a false-alarm rate."""

import math

import numpy as np
import scipy.linalg as sl
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask
from ..._base.memo import Memo
from ..._model import plant
from ..._model.model import Model
from .subsets import settled


class Steady:
    """The steady Kalman filter on some sensors. Its gain `K` is zero for the other channels."""

    def __init__(self, model: Model, members: Mask, filtering: bool) -> None:
        self.model, self.members, self.filtering = model, members, filtering
        (self.P,), (gain,) = settled(model, members)
        self.K = gain.K
        self.J = np.eye(len(self.P)) - self.K @ model.C
        self.error = float(np.trace(gain.P if filtering else self.P))


class Block:
    """One filter's test on θ of its sensors: the mean of |q|², for q = O† r over μ steps.

    With one state and one channel, q is the residue itself, and this is Algorithm 1.
    """

    def __init__(self, steady: Steady, channels: Mask) -> None:
        model = steady.model
        self.channels, self.plant = channels, plant.transition(model)
        self.C = model.C[channels]
        self.O = _observability(self.plant.A, self.C)
        self.mu = len(self.O) // len(self.C)
        self.scalar = self.O.size == 1
        self.inverse = np.eye(1) if self.scalar else np.linalg.pinv(self.O, rcond=0)
        self._moments(steady)
        self._margin = Memo(self._compute_margin)

    def _moments(self, steady: Steady) -> None:
        """Write q(t) and e(t + μ) as linear in e(t) and the μ steps' noises, all independent.

        The trace of q's covariance is the right side of (11) or (19), without ε.
        """
        (A, _, Q), R, n = self.plant, steady.model.R, len(steady.P)
        noise = sl.block_diag(steady.P, *[R, Q] * self.mu)
        sources = np.eye(len(noise))
        e, steps = sources[:n], sources[n:].reshape(self.mu, len(R) + n, -1)
        drift = steady.J @ e - steady.K @ steps[0, : len(R)] if steady.filtering else e
        residues = []
        for v, w in ((step[: len(R)], step[len(R) :]) for step in steps):
            residues.append(self.C @ drift + v[self.channels])
            drift, e = A @ drift + w, A @ (steady.J @ e - steady.K @ v) + w
        q = self.inverse @ np.vstack(residues)
        self.covariance, self.mean = q @ noise @ q.T, float(np.trace(q @ noise @ q.T))
        # Blocks j apart have the covariance  reading · carry^(j − 1) · memory.
        self.reading, self.carry, self.memory = q[:, :n], e[:, :n], e @ noise @ q.T

    def _compute_margin(self, count: int, rate: float) -> float:
        """The ε that the mean of `count` honest blocks exceeds with probability under `rate`."""
        if self.scalar:  # the residues are white
            return self.mean * max(special.chdtri(count, rate) / count - 1, 1e-12)
        # Laurent and Massart's tail bound, from two norms of the blocks' joint covariance.
        squares, largest = np.sum(self.covariance**2), np.linalg.norm(self.covariance, 2)
        memory = self.memory
        for _ in range(1, count):
            size = np.linalg.norm(self.reading @ memory)
            squares, largest = squares + 2 * size**2, largest + 2 * size
            memory = self.carry @ memory
            if np.linalg.norm(memory) <= 1e-9 * np.linalg.norm(self.memory):
                break
        x = -math.log(rate)
        return float(2 * math.sqrt(x * squares / count) + 2 * x * largest / count)

    def squares(self, path: Array, y: Array, u: Array) -> Array:
        """|q(t)|² for each row that has μ − 1 more after it; NaN where a sample is missing."""
        (A, B, _), rows = self.plant, len(y) - self.mu + 1
        readings = sliding_window_view(y[:, self.channels], rows, axis=0)
        x, residues = path[:rows], []
        for j in range(self.mu):
            if j:
                x = x @ A.T + u[j : j + rows] @ B.T
            residues.append(readings[j] - self.C @ x.T)
        return np.sum((self.inverse @ np.vstack(residues)) ** 2, axis=0)

    def excess(
        self, squares: Array, spans: list[tuple[int, int]], rate: float, epsilon: float | None
    ) -> Array:
        """For each window, the worst group's mean over its threshold."""
        worst = np.zeros(len(spans))
        for i, (first, last) in enumerate(spans):
            for group in (squares[first + g : last : self.mu] for g in range(self.mu)):
                whole = group[~np.isnan(group)]
                margin = self._margin(len(group), rate / self.mu) if epsilon is None else epsilon
                ratio = whole.mean() / (self.mean + margin) if len(whole) else np.inf
                worst[i] = max(worst[i], ratio)
        return worst


def _observability(A: Array, C: Array) -> Array:
    """Equation (4), with as few rows as give it full rank."""
    rows = [C]
    while True:
        stacked = np.vstack(rows)
        lengths = np.linalg.norm(stacked, axis=0)
        if lengths.all() and np.linalg.matrix_rank(stacked / lengths, tol=1e-11) == len(A):
            return stacked
        if len(rows) == len(A):
            raise DesignError(
                "the published bank inverts observability matrices, and one of this model's is "
                'singular to rounding; use the causal form, design(model, "bank")'
            )
        rows.append(rows[-1] @ A)
