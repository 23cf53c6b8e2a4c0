"""The baselines in NumPy."""

import numpy as np

from ..._base.linalg import Array
from ..._model.model import Model
from ..._model.plant import Step
from ..._runtime.reference import Result
from ..._runtime.textbook import is_lost, output_variance, predict, update, worst_per_sensor


class KalmanReference:
    """Scores each innovation against `gate` and, if `gated`, skips those past it."""

    def __init__(self, model: Model, gate: float, gated: bool) -> None:
        self.model, self.gate, self.gated = model, gate, gated
        self.x, self.P = model.x0, model.P0

    def start(self, x0: Array, P0: Array | None) -> None:
        self.x, self.P = x0, self.P if P0 is None else P0

    def step(self, step: Step) -> Result:
        x, P = predict(self.x, self.P, step)
        x = self.model.x0 if is_lost(x, step) else x
        spread = np.sqrt(output_variance(step.C, P) + np.diag(step.R))
        surprise = step.seen * np.abs(step.y - step.C @ x) / (self.gate * spread)
        self.x, self.P = update(x, P, step, step.seen & ~(self.gated & (surprise > 1)))
        scores = worst_per_sensor(self.model, surprise)
        return Result(
            self.x, self.P, self.model.max_attacked == 0, self.gated & (scores > 1), scores
        )
