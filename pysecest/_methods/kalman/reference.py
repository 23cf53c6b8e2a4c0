"""The baselines in NumPy."""

import numpy as np

from ..._analysis import Units
from ..._base.linalg import Array, Mask
from ..._model.model import Model
from ..._model.plant import SPREAD_LIMIT, Step
from ..._runtime.reference import Result
from ..._runtime.supply import ANY_DISTANCE
from ..._runtime.textbook import is_lost, output_variance, predict, update, worst_per_sensor


class KalmanReference:
    """Scores each innovation against `gate` and, if `gated`, skips those past it, unless trusted.

    With a `timeout`, in steps or ticks, it resets once a state is refused for that long.
    """

    def __init__(self, model: Model, gate: float, gated: bool, timeout: int = 0) -> None:
        self.model, self.gate, self.timeout, self.units = model, gate, timeout, Units(model)
        self.gated = gated & ~self.units.trusted
        self.x, self.P = model.x0, model.P0
        self.u, self.reach = np.zeros(len(model.inputs)), gate if gated else ANY_DISTANCE
        self.now = 0
        self.refused_since = np.full(len(model.states), np.inf)
        self.resets, self.jumped = 0, np.zeros(len(model.states))

    def jumps(self) -> tuple[int, Array]:
        return self.resets, self.jumped

    def start(self, x0: Array, P0: Array | None) -> None:
        self.x, self.P = x0, self.P if P0 is None else P0

    def step(self, step: Step) -> Result:
        if step.combine and step.driven:
            before, self.u = self.u, step.combine(self.u, self.reach, None)
            step = step.driven(before, self.u)
        x, P = predict(self.x, self.P, step)
        x, predicted = self.model.x0 if is_lost(x, step) else x, P
        distance = np.abs(step.y - step.C @ x)
        surprise, use = self._screen(distance, P, step)
        if self.timeout:
            self.now += round(step.interval / (self.model.dt or self.model.tick))
            self._time_refusals(step, use)
            P = self._reset_if_overdue(distance, P, step)
            surprise, use = self._screen(distance, P, step)
            self._time_refusals(step, use)
        self.x, self.P = update(x, P, step, use)
        if P is not predicted:
            self.resets, self.jumped = self.resets + 1, self.jumped + (self.x - x)
        scores = worst_per_sensor(self.model, surprise)
        return Result(self.x, self.P, self.units.liars == 0, self.gated & (scores > 1), scores)

    def _screen(self, distance: Array, P: Array, step: Step) -> tuple[Array, Mask]:
        spread = np.sqrt(output_variance(step.C, P) + np.diag(step.R))
        surprise = step.seen * distance / (self.gate * spread)
        return surprise, step.seen & ~(self.gated[self.model.owner] & (surprise > 1))

    def _time_refusals(self, step: Step, use: Mask) -> None:
        seen, used = step.C[step.seen].any(axis=0), step.C[use].any(axis=0)
        self.refused_since[seen] = np.minimum(self.refused_since[seen], self.now)
        self.refused_since[used] = np.inf

    def _reset_if_overdue(self, distance: Array, P: Array, step: Step) -> Array:
        """Widened until the nearest reading of a state that has timed out is one deviation away."""
        spread = np.sqrt(output_variance(step.C, P))
        overdue = self.now - self.refused_since >= self.timeout
        waiting = step.seen & step.C[:, overdue].any(axis=1) & (spread > 0)
        if not waiting.any():
            return P
        most = SPREAD_LIMIT / max(1, np.sqrt(np.diag(P).max()))
        return P * min(most, np.min(distance[waiting] / spread[waiting])) ** 2
