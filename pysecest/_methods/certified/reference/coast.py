"""The state that the model and the inputs alone predict, for when every sensor may be lying."""

from dataclasses import replace

import numpy as np

from ...._base.linalg import Array
from ...._model.plant import SPREAD_LIMIT, Step
from ...._runtime.textbook import predict
from ..bound import NO_BOUND
from ..parameters import Parameters


class Coast:
    """A filter that takes no readings. Once it is `lost`, it bounds nothing."""

    def __init__(self, parameters: Parameters, x: Array, P: Array) -> None:
        self._parameters, self._x, self._P, self.lost = parameters, x, P, False

    def predict(self, step: Step) -> None:
        if step.interval and not self.lost:
            noisier = replace(step, Q=step.Q + np.diag(self._parameters.floor**2))
            self._x, self._P = predict(self._x, self._P, noisier)
            self.lost = not 2 * np.sqrt(np.diag(self._P).max()) < SPREAD_LIMIT

    def bound(self, x: Array) -> Array:
        """The most that the error of `x` is."""
        spread = self._parameters.coast_quantile * np.sqrt(np.diag(self._P))
        return np.where(self.lost, NO_BOUND, np.abs(self._x - x) + spread)
