"""Samples that come a known delay late: how many steps to keep, and the NumPy back end for them.

csrc/core/history.h explains the scheme.
"""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DesignError
from .._base.linalg import Array
from .._model.model import Model
from .estimate import Estimates, Status, allocate
from .prior import Prior
from .reference import ReferenceBackend

# Samples per second, of a sensor without a max_rate, and the fewest steps that are provided for.
DEFAULT_RATE = 100.0
# The host has memory to spare, so there the rates need not be right.
HOST_ROWS = 4096
MAX_ROWS = 20_000


def tables(model: Model, at_least: int = 0) -> dict[str, Any]:
    """The fields of ``pse_history_tables``: a row for each step within the longest delay."""
    room = model._timing.delay_room
    rows = max(room) + 1
    if model.stamped:
        seconds = max(max(room) * model.tick, *(sensor.delay for sensor in model.sensors))
        rates = [sensor.max_rate or DEFAULT_RATE for sensor in model.sensors]
        late = [rate for rate, delay in zip(rates, room, strict=True) if delay]
        rates += [*late, max(model.max_input_rate or 0, DEFAULT_RATE)]
        rows = max(sum(math.floor(min(rate * seconds, MAX_ROWS)) + 2 for rate in rates), at_least)
    if rows > MAX_ROWS:
        raise DesignError(
            f"the longest delay spans over {MAX_ROWS:,} steps at the sensors' max_rate, which is "
            f"{DEFAULT_RATE:g} a second where it is not given"
        )
    return {"rows": rows, "width": len(model._layout.row)}


@dataclass
class _Row:
    time: int
    y: Array
    u: Array


class DelayedReference:
    """Keeps every row within the longest delay, and takes them all again at each step."""

    def __init__(self, model: Model, settled: ReferenceBackend) -> None:
        self._model, self._settled = model, settled
        self.reset()

    def reset(self, prior: Prior | None = None) -> None:
        self._settled.reset(prior)
        self._rows: list[_Row] = []
        self._last = 0  # the time of the last settled step
        self.latest = self._settled

    def admit(self, sensor: int) -> None:
        self._settled.admit(sensor)

    def retune(self, values: Mapping[str, float]) -> None:
        self._settled.retune(values)

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        out, delays = allocate(self._model, len(y), bound), np.array(self._settled.delays)
        for k in range(len(y)):
            elapsed = int(ticks[k]) if self._model.stamped else 1
            now = self._rows[-1].time + elapsed if self._rows else 0
            while self._rows and self._rows[0].time < now - delays.max():
                self._take(self._settled, self._rows[:1], False)
                self._last = self._rows.pop(0).time
            late = self._file(_Row(now, y[k].copy(), u[k].copy()))
            self.latest = self._settled.copy()
            steps = self._take(self.latest, self._rows, bound)
            out._fill(k, steps[-1])
            for i, row in late.items():
                j = next(j for j, other in enumerate(self._rows) if other is row)
                out.suspected[k, i] |= steps.suspected[j, i]
                out.scores[k, i] = max(out.scores[k, i], steps.scores[j, i])
            if out.suspected[k].any():
                out.status[k] = max(out.status[k], Status.SUSPECTS)
        return out

    def _take(self, backend: ReferenceBackend, rows: list[_Row], bound: bool) -> Estimates:
        ticks = np.diff([self._last, *(row.time for row in rows)]) * self._model.stamped
        y, u = np.array([row.y for row in rows]), np.array([row.u for row in rows])
        return backend.run(y, u, ticks.astype(np.uint64), bound)

    def _file(self, new: _Row) -> dict[int, _Row]:
        """Add a row, and move its late samples to theirs. Returns those, by sensor."""
        model, rows, late = self._model, self._rows, {}
        rows.append(new)
        for i in np.flatnonzero(delays := self._settled.delays).tolist():
            own, channels = (
                np.flatnonzero(model._layout.row_owner == i),
                np.flatnonzero(model.owner == i),
            )
            sample, silent = new.y[own], np.isnan(new.y[channels]).all()
            new.y[own], time = np.nan, new.time - delays[i]
            if silent or time < self._last:
                continue
            j = bisect.bisect_right(rows, time, key=lambda row: row.time) - 1
            if j < 0 or rows[j].time < time or not np.isnan(rows[j].y[channels]).all():
                if not model.stamped:  # the delay has just been changed
                    continue
                j += 1
                rows.insert(j, _Row(time, np.full_like(new.y, np.nan), rows[j].u))
            rows[j].y[own], late[i] = sample, rows[j]
        return late
