"""The packet interface of csrc/core/packets.h, through cffi."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array
from ..._model.model import Model
from .. import health
from ..estimate import Estimate, allocate
from ..native.backend import Binding, Snapshot
from ..native.controls import outputs
from ..native.sources import Tables, Unit
from ..prior import Prior
from . import queues


class NativePackets:
    """An estimate runs on the estimator's own memory, which is then put back as it was."""

    def __init__(
        self, model: Model, unit: Unit, tables: Tables, precision: str, prior: Prior | None
    ) -> None:
        self._model, self._precision = model, precision
        self._made_from = model, unit, tables, precision, None
        more = {"packets": queues.tables(model), "health": health.tables(model)}
        self._binding = Binding(unit, tables | more, precision)
        self._lib = self._binding.lib
        self._estimator, self._memory = self._binding.new_state_with_memory(unit.name)
        self._state = self._binding.new_state("packets")
        self._health = self._binding.new_state("health")
        self._states = self._state, self._estimator, self._health
        self.controls = self._binding.controls(self._health, self._estimator)
        self._lib.pse_packets_init(*self._states)
        self._binding.start(self._estimator, prior)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._made_from, self._binding.snapshot()

    def __setstate__(self, snapshot: Snapshot) -> None:
        self._binding.restore(snapshot)

    @property
    def now(self) -> int:
        return int(self._state.now)

    @property
    def horizon(self) -> int:
        return int(self._state.horizon)

    def counts(self) -> NDArray[np.uint32]:
        shape = len(self._model.sensors), len(queues.PacketOutcome)
        return np.array(list(self._state.counts[0 : shape[0] * shape[1]]), np.uint32).reshape(shape)

    def advance(self, now: int) -> None:
        self._lib.pse_packets_advance(*self._states, now)

    def push(self, sensor: int, stamp: int, values: Array) -> int:
        row = self._reals(values)
        return int(self._lib.pse_packets_push(*self._states, sensor, stamp, row))

    def set_input(self, u: Array) -> None:
        self._lib.pse_packets_set_input(self._state, self._estimator, self._reals(u))

    def estimate(self, time: int, bound: bool) -> Estimate:
        out, pointer = allocate(self._model, 1, bound, self._precision), self._binding.pointer
        step, report, _held = outputs(self._binding.ffi, out)
        saved = [block[:] for block in self._memory]
        try:
            out.status[0] = self._lib.pse_packets_estimate(*self._states, time, step)
            self._lib.pse_estimator_levels(self._estimator, pointer(out.levels))
            self._lib.pse_health_report(self._health, self._estimator, report)
            if bound:
                self._lib.pse_estimator_bound(self._estimator, pointer(out.bound))
        finally:
            for block, contents in zip(self._memory, saved, strict=True):
                block[:] = contents
        return out[0]

    def _reals(self, values: Array) -> Any:
        with np.errstate(over="ignore"):
            return self._binding.pointer(values.astype(self._precision))
