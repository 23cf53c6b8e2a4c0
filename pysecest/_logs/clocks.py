"""How a log's stamps become a model's time: steps of ``dt``, or ticks."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array, Mask
from .._model import plant
from .._model.model import Model
from .grid import Grid
from .notes import Notes
from .rows import Rows, quantum
from .table import Ints

# The most steps without a row in one gap.
MAX_SKIPPED = 1_000_000
# So many in all, beyond `SPARSE` for each row that there is, are announced before they are crossed.
MANY_SKIPPED, SPARSE = 5_000_000, 100
# A gap between time stamps is reported if it is this many times the usual interval.
LONG_GAP = 10_000


class Moments(NamedTuple):
    """The distinct times in a block of rows."""

    of_row: Ints
    line: Ints
    time: Array
    skipped: Ints  # steps before this one that have no row
    ticks: Ints  # since the previous moment


class Clock(Protocol):
    """Takes rows in order of time."""

    def aligned(self, rows: Rows) -> Rows:
        """The next rows, in blocks of any size, with one stamp for all those of a moment."""

    def moments(self, rows: Rows) -> Moments:
        """The moments of the next aligned rows, which end where a moment does."""


def starts(rows: Rows) -> Mask:
    """The aligned rows that begin a moment."""
    return np.r_[True, np.diff(rows.stamp) > 0]


def clock_for(model: Model, notes: Notes) -> Clock:
    """The clock that a model keeps."""
    return StampedClock(model, notes) if model.dt is None else FixedClock(model, model.dt, notes)


class FixedClock:
    """Stamps each row with its step, and limits the steps that a log may skip."""

    def __init__(self, model: Model, dt: float, notes: Notes) -> None:
        self._grid, self._notes = Grid(dt, quantum(model), notes), notes
        self._sparse = SPARSE * min(sensor.every for sensor in model.sensors)
        self._last: Rows | None = None
        self._allowed, self._announced = MANY_SKIPPED, False

    def aligned(self, rows: Rows) -> Rows:
        return replace(rows, stamp=self._grid.steps(rows))

    def moments(self, rows: Rows) -> Moments:
        first = starts(rows)
        heads = rows[first].after(self._last or rows[:1])
        steps, line = np.diff(heads.stamp), heads.line[1:]
        for i in np.flatnonzero(steps > MAX_SKIPPED)[:1]:
            raise _gap(heads[i : i + 2], f"a log may skip {MAX_SKIPPED:,} steps at most")
        allowed = self._allowed + np.cumsum(self._sparse - steps)
        if not self._announced and (allowed < 0).any():
            self._announced = True
            self._notes.announce(
                f"line {line[np.argmax(allowed < 0)]}: the gaps so far add up to over "
                f"{MANY_SKIPPED:,} steps, and crossing them takes time; check dt and the unit of "
                "time, or use a continuous plant without dt"
            )
        self._notes.add("steps are missing before this; predicted across them", line[steps > 1])
        self._last, self._allowed = heads[-1:], int(allowed[-1])
        return Moments(np.cumsum(first) - 1, line, heads.time[1:], (steps - 1).clip(0), 0 * steps)


class StampedClock:
    """Rounds each stamp to a tick counted from the first, so that rounding does not add up."""

    def __init__(self, model: Model, notes: Notes) -> None:
        self._model, self._notes = model, notes
        self._per_tick = model.tick / quantum(model)
        self._max_ticks = plant.max_ticks(model)
        self._first: int | None = None
        self._last: Rows | None = None
        self._usual = 0.0

    def aligned(self, rows: Rows) -> Rows:
        return rows

    def moments(self, rows: Rows) -> Moments:
        first = starts(rows)
        self._first = rows.stamp[0] if self._first is None else self._first
        heads = rows[first].after(self._last or rows[:1])
        ticks: Ints = np.diff(np.rint((heads.stamp - self._first) / self._per_tick)).astype(int)
        for i in np.flatnonzero(ticks > self._max_ticks)[:1]:
            most = self._max_ticks * self._model.tick
            raise _gap(heads[i : i + 2], f"this unstable plant can be carried {most:.3g} s at most")
        if not self._usual and len(ticks) > 2:
            self._usual = float(np.quantile(ticks[1:], 0.9, method="lower"))
        long = (ticks > LONG_GAP * self._usual) & (self._usual > 0)
        self._notes.add("a long gap before this; predicted across it", heads.line[1:][long])
        self._last = heads[-1:]
        return Moments(np.cumsum(first) - 1, heads.line[1:], heads.time[1:], 0 * ticks, ticks)


def _gap(pair: Rows, limit: str) -> LogError:
    return LogError(
        f"line {pair.line[1]}: time jumps to {pair.time[1]} from {pair.time[0]} on line "
        f"{pair.line[0]}, and {limit}; mend the stamp, or split the log here"
    )
