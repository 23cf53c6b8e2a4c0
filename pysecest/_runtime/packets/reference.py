"""The packet interface in plain Python, around a method's NumPy reference."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array
from ..._model import plant
from ..._model.model import Model
from ..estimate import Estimate, Estimates
from ..health import Health
from ..prior import Prior
from ..reference import Reference, ReferenceBackend
from ..verdicts import Reason
from .queues import PacketOutcome, queues


@dataclasses.dataclass
class _Track:
    """An estimator, the time of its last step, and the input since."""

    backend: ReferenceBackend
    time: int
    u: Array


class ReferencePackets:
    """Each queue is a dictionary from stamps to values; the last holds changes of the input."""

    def __init__(self, model: Model, start: Callable[[], Reference], prior: Prior | None) -> None:
        self._model = model
        self._max_delay, self._periods, self._capacities = queues(model)
        self._max_ticks = plant.max_ticks(model)
        self._settled = _Track(ReferenceBackend(model, start), 0, np.zeros(len(model.inputs)))
        self._settled.backend.reset(prior)
        self._queues: list[dict[int, Array]] = [{} for _ in model.sensors] + [{0: self._settled.u}]
        self._due = [0] * len(model.sensors)
        self._counts = np.zeros((len(model.sensors), len(PacketOutcome)), np.uint32)
        self._health = Health(model)
        self.now = self.horizon = 0

    @property
    def controls(self) -> "ReferencePackets":
        return self

    def exclude(self, sensor: int) -> None:
        self._health.bar(sensor, True)

    def admit(self, sensor: int) -> None:
        self._health.bar(sensor, False)
        self._settled.backend.admit(sensor)

    def acknowledge(self) -> None:
        self._health.alarm = False

    def set(self, name: str, values: Mapping[str, float]) -> bool:
        self._settled.backend.retune(values)
        return True

    def counts(self) -> NDArray[np.uint32]:
        return self._counts

    def advance(self, now: int) -> None:
        self._health.wait(max(now - self.now, 0))
        self.now = max(self.now, now)
        self._settle(self.now - self._max_delay - max(self._settled.backend.delays))

    def push(self, sensor: int, stamp: int, values: Array) -> int:
        queue, period = self._queues[sensor], self._periods[sensor]
        early = self._due[sensor] - self.now > self._max_delay + period
        measured = stamp - self._settled.backend.delays[sensor]
        if stamp > self.now:
            outcome = PacketOutcome.FUTURE
        elif measured < self.horizon or stamp < self.now - self._max_delay:
            outcome = PacketOutcome.LATE
        elif measured in queue:
            outcome = PacketOutcome.REPEATED
        elif early or len(queue) == self._capacities[sensor]:
            outcome = PacketOutcome.EXCESS
        else:
            outcome = PacketOutcome.ACCEPTED
            queue[measured] = np.where(self._health.barred[sensor], np.nan, values)
            if not np.isnan(values[: len(self._model.sensors[sensor].channels)]).all():
                self._health.hear(sensor)
            self._due[sensor] = max(self._due[sensor], self.now) + period
        self._counts[sensor, outcome] += 1
        return outcome

    def set_input(self, u: Array) -> None:
        changes = self._queues[-1]
        changes[self.now] = u.copy()
        if len(changes) > self._capacities[-1]:
            self._settle(min(changes) + 1)

    def estimate(self, time: int, bound: bool) -> Estimate:
        trial = dataclasses.replace(self._settled, backend=self._settled.backend.copy())
        for stamp in self._stamps_before(time):
            self._step(trial, stamp)
        out = self._step(trial, time, bound)
        self._health.conclude(trial.backend, out, time >= self.now)
        return out[0]

    def _stamps_before(self, time: int) -> list[int]:
        return sorted({stamp for queue in self._queues for stamp in queue if stamp < time})

    def _settle(self, horizon: int) -> None:
        self.horizon = max(self.horizon, horizon)
        for stamp in self._stamps_before(self.horizon):
            self._step(self._settled, stamp)
            for queue in self._queues:
                queue.pop(stamp, None)

    def _step(self, track: _Track, time: int, bound: bool = False) -> Estimates:
        owner, u_now = self._model._layout.row_owner, self._queues[-1].get(time, track.u)
        y = np.r_[np.full(len(owner), np.nan), u_now][: len(self._model._layout.row)]
        for i, queue in enumerate(self._queues[:-1]):
            y[np.flatnonzero(owner == i)] = queue.get(time, np.nan)
        elapsed = time - track.time
        ticks = np.array([min(elapsed, self._max_ticks)], np.uint64)
        out = track.backend.run(y[None], track.u[None], ticks, bound)
        track.time, track.u = time, u_now
        if elapsed > self._max_ticks:
            track.backend.doubt(out, Reason.OVERRUN)
        return out
