"""The all-sensor Kalman filter on a regular schedule: its steady state, and the scales it sets."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ... import _plant
from ..._linalg import Array, Mask, factor, triangular
from ..._model import Model

SETTLING_STEPS = 100
# Rounding hides a residual whose variance is a smaller share of the noise's than this.
LEAST_SHARE = 1e-4


class Gain(NamedTuple):
    """One step of the filter: the gain, the covariance's upper factor, and the channels used."""

    K: Array
    U: Array
    use: Mask


def residual_variance(noise: Array, spread: Array, use: Mask) -> Array:
    """The variance of y − C x̂ for honest channels, given those of their noise and of C x̂."""
    return np.where(use, np.maximum(noise - spread, LEAST_SHARE * noise), noise + spread)


class Nominal:
    """A model's steps when every sensor reports on time; with time stamps, every `interval`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.interval = model.dt or _typical_interval(model)
        if model.stamped:
            self._transitions = [_plant.discretise(model, self.interval)]
        else:
            self._transitions = [_plant.transition(model, k) for k in range(model.length)]
        slowest = max(sensor.every for sensor in model.sensors)
        self.horizon = max(SETTLING_STEPS, 2 * len(model.states), min(2 * slowest, 2000))
        if model._finite:
            self.horizon = min(self.horizon, model.length)
        self._whitened: dict[tuple[int, bytes], tuple[Array, Array]] = {}

    def into(self, k: int) -> _plant.Transition:
        """The transition from step k − 1 to step k."""
        return self._transitions[(k - 1) % len(self._transitions)]

    def whitened(self, k: int, use: Mask | bool = True) -> tuple[Array, Array]:
        """W and W C for the channels in `use` that are due at step k, where W R W' = I."""
        C, R, due = _plant.observation(self.model, k)
        use = due & use
        key = (k % self.model.length, use.tobytes())
        if key not in self._whitened:
            W: Array = np.eye(len(use))[use]
            W = sl.solve_triangular(factor(R[np.ix_(use, use)]), W, trans="T") if len(W) else W
            self._whitened[key] = W, W @ C
        return self._whitened[key]

    def step(self, U: Array, k: int, use: Mask | bool = True, *, predict: bool = True) -> Gain:
        """Step k of the filter, from the factor U."""
        if predict:
            A, _, Q = self.into(k)
            U = np.vstack([U @ A.T, factor(Q)])
        U = triangular(U)
        W, H = self.whitened(k, use)
        basis, V = np.linalg.qr(np.vstack([H @ U.T, np.eye(len(U))]))
        root = sl.solve_triangular(V, U, trans="T")
        return Gain(root.T @ basis[: len(H)].T @ W, triangular(root), np.asarray(W.any(axis=0)))

    def start(self) -> list[Gain]:
        """The first `horizon` steps."""
        gains = [self.step(factor(self.model.P0), 0, predict=False)]
        for k in range(1, self.horizon):
            gains.append(self.step(gains[-1].U, k))
        return gains

    def steady(self, use: Mask | bool = True) -> list[Gain] | None:
        """One period of the stable steady state; None if there is none, or it is not accurate."""
        try:
            with np.errstate(over="raise", invalid="raise"):
                U = factor(self._riccati(use))
                # The recursion polishes the solution, and shows whether it stands still.
                for _ in range(3):
                    before, gains = U, [self.step(U, 0, use, predict=False)]
                    for k in range(1, self.model.period):
                        gains.append(self.step(gains[-1].U, k, use))
                    A, _, Q = self.into(0)
                    U = triangular(np.vstack([gains[-1].U @ A.T, factor(Q)]))
                loop = np.eye(len(U))
                for k, gain in enumerate(gains):
                    moved = self.into(k).A @ loop
                    loop = moved - gain.K @ _plant.at_step(self.model.C, k) @ moved
        except (ValueError, FloatingPointError):
            return None
        spread = np.linalg.norm(U, axis=0)
        spread += 1e-8 * spread.max()
        still = np.abs(U.T @ U - before.T @ before) <= 1e-8 * np.outer(spread, spread)
        return gains if still.all() and np.abs(np.linalg.eigvals(loop)).max() < 1 - 1e-9 else None

    def _riccati(self, use: Mask | bool) -> Array:
        """The steady covariance before step 0's update, from the period folded into one step."""
        seen = (self.whitened(k, use)[1] for k in range(self.model.period))
        maps = ((H.T @ H, self.into(k + 1).A, self.into(k + 1).Q) for k, H in enumerate(seen))
        J, A, Q = _plant.fold_riccati(maps)
        return sl.solve_discrete_are(A.T, factor(J).T, Q, np.eye(len(A)))

    def scale(self, U: Array) -> Array:
        """A positive size for each state's error: its deviation under the factor U, if it has any.

        A state that no noise reaches ends up known exactly. It gets a small share of what the
        sensors could resolve.
        """
        n = len(U)
        reach, information = np.eye(n), np.zeros(n)
        for k in range(min(n, self.horizon)):
            information += np.sum((self.whitened(k)[1] @ reach) ** 2, axis=0)
            reach = (self.into(k + 1).A @ reach).clip(-1e50, 1e50)
        prior = np.diag(self.model.P0)
        resolution = (information + 1 / np.where(prior > 0, prior, 1.0)) ** -0.5
        return np.maximum(np.linalg.norm(U, axis=0), 1e-3 * resolution)

    def bias_response(self, gains: list[Gain]) -> Array:
        """How far C x̂ has moved after these steps, per unit of constant bias on each channel."""
        error = np.zeros(gains[0].K.shape)
        for k, gain in enumerate(gains):
            C = _plant.at_step(self.model.C, k)
            error = self.into(k).A @ error
            error += gain.K - gain.K @ C @ error
        return C @ error


def _typical_interval(model: Model) -> float:
    """The fastest sensor's period if any states its rate, else the time in which process noise
    grows to the size of measurement noise."""
    if rates := [sensor.max_rate for sensor in model.sensors if sensor.max_rate]:
        return min(1 / max(rates), _plant.max_ticks(model) * model.tick)
    interval = model.tick
    longest = min(1e3 * _plant.series_step(model.A), _plant.max_ticks(model) * model.tick / 30, 1e4)
    while interval < longest:
        Q = _plant.discretise(model, 4 * interval).Q
        if np.any(np.diag(model.C @ Q @ model.C.T) > np.diag(model.R)):
            break
        interval *= 4
    return interval
