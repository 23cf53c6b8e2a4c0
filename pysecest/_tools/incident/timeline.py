"""Each sensor's state from step to step, and where there is no guarantee."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask
from ..._logs import Log
from ..._model.model import Model
from ..._runtime.estimate import Estimates, Status
from ..._runtime.verdicts import SensorState
from ..._simulation.attacks import by_sensor

Codes = NDArray[np.uint8]

# A sensor's usual interval is the median of this many, its first.
FIRST_FEW = 200

# In the first two its readings are refused, and in all three they are not used.
REFUSED = SensorState.OUTLIER, SensorState.EXCLUDED
ASIDE = *REFUSED, SensorState.RECOVERING


class Spans(NamedTuple):
    """Stretches of time, with the samples that a sensor had sent by each one's start and stop."""

    start: Array
    stop: Array
    first: Array
    last: Array

    def where(self, chosen: Mask) -> "Spans":
        return Spans(*(column[chosen] for column in self))

    def joined(self, seconds: float = 0, samples: int = -1) -> "Spans":
        """With each gap closed that is no longer than `seconds`, or has no more `samples`."""
        apart = (self.start[1:] - self.stop[:-1] > seconds) & (
            self.first[1:] - self.last[:-1] > samples
        )
        opens, closes = (np.r_[ends][: len(self.start)] for ends in ((True, apart), (apart, True)))
        return Spans(self.start[opens], self.stop[closes], self.first[opens], self.last[closes])

    def seconds_in(self, start: float, stop: float) -> float:
        return float(np.sum(self.stop.clip(start, stop) - self.start.clip(start, stop)))

    def cover(self, time: Array) -> Mask:
        """Whether each time is in a span, from its start to just before its stop."""
        latest = np.searchsorted(self.start, time, "right") - 1
        return np.asarray(time < np.r_[self.stop, -np.inf][latest])


class Timeline:
    """Every change of state, at its exact time. The last column is whether a step is uncertified.

    Attributes
    ----------
    begin, end
        The times of the first and the last step.
    samples
        How many each sensor has sent.
    """

    def __init__(self, model: Model) -> None:
        self._model, m = model, len(model.sensors)
        self.begin = self.end = np.nan
        self.samples = np.zeros(m, np.int64)
        self._last = np.zeros(m + 1, np.uint8)
        self._heard = np.full(m, np.nan)
        self._intervals = [np.zeros(0)] * m
        self._changes: list[list[Array]] = [[] for _ in self._last]

    def add(self, log: Log, estimates: Estimates) -> tuple[Codes, NDArray[np.int64]]:
        """Take more steps. Gives the sensors' states, and their samples up to each step."""
        sent, first = by_sensor(self._model, ~np.isnan(log.y)), np.isnan(self.begin)
        self.begin, self.end = log.time[0] if first else self.begin, log.time[-1]
        heard = np.fmax.accumulate(
            np.vstack([self._heard, np.where(sent, log.time[:, None], np.nan)])
        )
        for i, known in enumerate(self._intervals):
            fresh = np.diff(heard[:, i]) if len(known) < FIRST_FEW else np.zeros(0)
            self._intervals[i] = np.r_[known, fresh[fresh > 0]][:FIRST_FEW]
        states, counts = estimates.sensor_states, self.samples + np.cumsum(sent, axis=0)

        codes = np.c_[states, estimates.status == Status.UNCERTIFIED]
        changed = codes != np.vstack([self._last, codes[:-1]])
        changed[0] |= first
        earlier = np.c_[counts - sent, np.zeros(len(log))]
        for i in np.flatnonzero(changed.any(axis=0)).tolist():
            rows = changed[:, i]
            self._changes[i].append(np.c_[log.time[rows], earlier[rows, i], codes[rows, i]])
        self._last, self._heard, self.samples = codes[-1], heard[-1], counts[-1]
        return states, counts

    @property
    def intervals(self) -> Array:
        """Each sensor's usual seconds between samples; infinite before its second."""
        return np.array([np.median(known) if len(known) else np.inf for known in self._intervals])

    def spans(self, sensor: int, *states: int) -> Spans:
        """When a sensor was in any of these states. A span stops at the next step's time."""
        time, count, code = np.vstack(self._changes[sensor]).T
        # The last step belongs to the last span.
        stop = np.r_[time[1:], np.nextafter(self.end, np.inf)]
        total = np.r_[self.samples, 0][sensor]
        return (
            Spans(time, stop, count, np.r_[count[1:], total]).where(np.isin(code, states)).joined()
        )

    @property
    def uncertified(self) -> Spans:
        return self.spans(-1, True)
