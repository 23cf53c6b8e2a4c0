"""What each channel's own history says of its readings."""

import numpy as np

from ...._model.plant import Step
from ..parameters import Parameters
from ..thresholds import THRESHOLD


class Readings:
    """Counts samples, and finds the channels that are stuck."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, count = parameters, len(parameters.model.channels)
        self._last = np.zeros(count)
        self.samples, self._changes, self.repeats, self._longest = np.zeros((4, count), int)
        self.seen, self.absurd, self.stuck = np.zeros((3, count), bool)

    def take(self, step: Step) -> None:
        self.samples = self.samples + self.seen
        self.seen, self.absurd = step.received or (step.seen, step.absurd)
        changed = self.seen & (step.sent != self._last)
        ended = np.where(changed & ~self.stuck, self.repeats, 0)
        self._longest = np.maximum(self._longest, ended)
        self.repeats = np.where(changed, 0, self.repeats + self.seen)
        self._changes = self._changes + changed
        self._last = np.where(changed, step.sent, self._last)
        still = (self._last != 0) & (self._changes > THRESHOLD.LONG_MEMORY)
        still &= self.repeats >= THRESHOLD.STUCK * (self._longest + 1)
        sensors = np.bincount(self._parameters.model.owner, still) > 0
        self.stuck = still & (not self._parameters.units.exceed(sensors))
