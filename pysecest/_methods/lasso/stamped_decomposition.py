"""The sampled-data Kalman filter as a sum of local estimators (Li, Nguyen, Teixeira, Mo and
Johansson, section III).

One more block, the *anchor*, is the model's own prediction of the anchored modes. The sensors'
estimators run on what it leaves of their readings, so G_i has no columns for those modes, and
their departure from the anchor counts as noise, whose covariance is part of W.
"""

from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, factor
from ..._model import plant
from ..._model.model import Model
from ..._model.plant import Step
from ..._model.riccati import update, whiten
from ..._runtime.textbook import is_lost, output_variance, predict
from .coordinates import Coordinates
from .decomposition import by_blocks, own_gains, prior_shares
from .tables import FORGOTTEN


class Reach(NamedTuple):
    """What a precision can work with."""

    growth: float  # the largest G_i, in deviations of the estimate
    inverse: float  # the largest V_i
    rounding: float  # its resolution times both: the share of the estimate that can reach a vote
    resolution: float  # the least share of a row's deviation that W can tell from none
    least: float  # and the least share of the estimate's


REACH = {
    "float64": Reach(1e4, 1e5, 1e-7, 1e-4, 1e-4),
    "float32": Reach(1e2, 1e3, 1e-2, 1e-2, 1e-1),
}


def carried_shares(coordinates: Coordinates, G: Array, A: Array) -> Array:
    """``A G_i A⁻¹``. The anchored modes, which may have died away, are not inverted."""
    lasting = A + (np.eye(len(A)) - A) @ coordinates.anchor
    return A @ G @ np.linalg.inv(lasting) if np.linalg.det(lasting) else G * np.inf


class Decomposition:
    """`zeta` has a block for each sensor, which estimates ``G_i x``, and then the anchor. They add
    up to the Kalman estimate, and their errors have the covariance `W`."""

    def __init__(self, model: Model, coordinates: Coordinates) -> None:
        self._model, self._coordinates = model, coordinates
        self._share, self._sight = prior_shares(coordinates), coordinates.sight
        self._anchor = coordinates.anchor
        self._mine = model.owner == np.arange(len(model.sensors) + 1)[:, None]
        self.P = model.P0
        self._start(model.x0, self._anchor @ model.x0, self._anchor @ self.P @ self._anchor.T)

    def _with_anchor(self, G: Array) -> Array:
        return np.vstack([*G, self._anchor])

    def _start(self, x: Array, anchor: Array, covariance: Array) -> None:
        """Share an estimate among the sensors' estimators, as if it were the prior (Remark 1)."""
        n, self.G = len(x), self._share
        G = self._with_anchor(self.G)
        self.zeta, self.W = G @ x, G @ self.P @ G.T
        self.zeta[-n:], self.W[-n:, -n:] = anchor, covariance
        self.bias = np.zeros((len(G), len(self._model.channels)))
        self._leak = np.zeros_like(self.P)  # columns: what remains of the fused estimate's error

    def distrust(self, x: Array, share: float) -> None:
        """Note that a share of a fused estimate has reached the local estimators, and that a lie
        may have made its error as large as itself."""
        error, leak = share * (np.abs(x) + plant.deviations(np.abs(self.P))), np.diag(self._leak)
        np.fill_diagonal(self._leak, np.where(np.abs(leak) < error, error, leak))

    def step(self, step: Step, fused: Array) -> Array:
        """Equations 8, 10 and 15. `fused` is the last estimate, for when G_i outgrows floats.

        Returns its prediction, or x0 if it is lost, with the anchor for the anchored modes.
        """
        n, A, m, fading = len(fused), step.A, len(self.G), self._anchor @ step.A
        x, self.P = predict(fused, self.P, step)
        anchor = fading @ self.zeta[-n:] + self._anchor @ step.B @ step.u
        x = x - self._anchor @ x + anchor
        with np.errstate(all="ignore"):
            G = carried_shares(self._coordinates, self.G, A)
            spread = np.sqrt(output_variance(G.reshape(-1, n), self.P)).reshape(m, n)
            modest = np.all(spread <= REACH["float64"].growth * plant.deviations(self.P))
        if modest and np.abs(np.diag(self.W)).max() < plant.SPREAD_LIMIT**2 / 100:
            self.G, self._leak = G, A @ self._leak
            self._carry(A, fading, self._with_anchor(G), step.B @ step.u, step.Q)
        else:
            noise = self._anchor @ step.Q @ self._anchor.T
            self._start(x, anchor, fading @ self.W[-n:, -n:] @ fading.T + noise)
            self.distrust(x, 1)
        if lost := is_lost(x, step):
            self.zeta[:-n] = self.G.reshape(-1, n) @ self._model.x0

        gain = update(factor(self.P), *whiten(step.C, step.R, step.seen))
        J, K = np.eye(n) - gain.K @ step.C, (gain.K * self._mine[:, None]).reshape(-1, len(step.y))
        self._carry(J, np.eye(n), K, step.y, step.R)
        if self._coordinates.anchored:
            self._subtract_anchor(K @ step.C)
        self.P, self._leak, self.bias = gain.P, J @ self._leak, self.bias + K
        # Rounding would wear away Lemmas 1 and 2 wherever the recursion for G_i is unstable.
        G = (J @ self.G + own_gains(self._model, gain.K, step.C)) @ self._sight
        self.G = G + (np.eye(n) - G.sum(axis=0)) @ self._share
        if lost:
            self.distrust(x, 1)
        return self._model.x0 - self._anchor @ self._model.x0 + anchor if lost else x

    def _carry(self, M: Array, last: Array, gain: Array, value: Array, covariance: Array) -> None:
        """``ζ_i ← M ζ_i + gain_i value``, where the value is known to within a covariance. The
        anchor has `last` for M."""
        blocks = np.array([M] * len(self.G) + [last])
        self.zeta = by_blocks(blocks, self.zeta) + gain @ value
        self.bias = by_blocks(blocks, self.bias)
        self.W = by_blocks(blocks, by_blocks(blocks, self.W).T) + gain @ covariance @ gain.T

    def _subtract_anchor(self, KC: Array) -> None:
        """``ζ_i ← ζ_i − K_i C_i anchor``."""
        n = KC.shape[1]
        self.zeta = self.zeta - KC @ self.zeta[-n:]
        self.W = self.W - KC @ self.W[-n:]
        self.W -= self.W[:, -n:] @ KC.T

    @property
    def apart(self) -> bool:
        """Whether each local estimator depends on its own sensor alone, as `distrust` undoes."""
        return bool(np.all(np.sum(self._leak**2, axis=1) <= FORGOTTEN**2 * np.diag(self.P)))
