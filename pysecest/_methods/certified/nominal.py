"""A Kalman filter on a regular schedule: its steady state, and the scales it sets."""

import numpy as np

from ..._base.linalg import Array, Mask, factor
from ..._model import plant
from ..._model.model import Model
from ..._model.riccati import LONGEST_STEADY, Gain, Riccati

SETTLING_STEPS = 100


class Nominal(Riccati):
    """A model's steps when every sensor reports on time; with time stamps, every `interval`."""

    def __init__(self, model: Model) -> None:
        self.interval = model.dt or _typical_interval(model)
        super().__init__(model, self.interval)
        slowest = max(sensor.every for sensor in model.sensors)
        self.horizon = max(SETTLING_STEPS, 2 * len(model.states), min(2 * slowest, 2000))
        if model._timing.finite:
            self.horizon = min(self.horizon, model.length)

    def settled(self, use: Mask | bool = True, biased: bool = False) -> list[Gain]:
        """Whole periods of the filter on some channels, from its steady state if it has one.

        If readings may be `biased`, there are enough for `bias_response`.
        """
        model, P = self.model, self.model.P0
        steps = self.horizon
        if not (model._timing.finite or model.nonlinear) and model.period <= LONGEST_STEADY:
            steps = model.period * -(-(steps if biased else 1) // model.period)
            try:
                with np.errstate(over="raise", invalid="raise"):
                    P = self.fixed_point(use)
            except (ValueError, FloatingPointError):
                steps = max(steps, self.horizon)
        return self.run(factor(P), steps, use)

    def bias_response(self, gains: list[Gain]) -> Array:
        """How far x̂ has moved, per unit of constant bias on each channel, after these steps."""
        error = np.zeros(gains[0].K.shape)
        for k, gain in enumerate(gains):
            error = self.into(k).A @ error
            error += gain.K - gain.K @ plant.at_step(self.model.C, k) @ error
        return error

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


def _typical_interval(model: Model) -> float:
    """The fastest sensor's period if any states its rate, else the time in which process noise
    grows to the size of measurement noise."""
    if rates := [sensor.max_rate for sensor in model.sensors if sensor.max_rate]:
        return min(1 / max(rates), plant.max_ticks(model) * model.tick)
    interval = model.tick
    longest = min(1e3 * plant.series_step(model.A), plant.max_ticks(model) * model.tick / 30, 1e4)
    while interval < longest:
        Q = plant.discretise(model, 4 * interval).Q
        if np.any(np.diag(model.C @ Q @ model.C.T) > np.diag(model.R)):
            break
        interval *= 4
    return interval
