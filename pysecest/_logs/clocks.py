"""How a log's stamps become a model's time: steps of ``dt``, or ticks."""

from typing import NamedTuple, Protocol

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array, Mask
from .._model import plant
from .._model.model import Model
from .notes import Notes
from .rows import Ints, Rows, quantum

# As shares of dt: rows this far off the step are reported, and this far off are refused.
JITTER = 0.1
OFF_GRID = 0.4
# The log's rate may differ from the model's by this share.
DRIFT = 0.01
MAX_SKIPPED = 1_000_000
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
    """Takes ordered rows, in blocks that end where a moment does."""

    def starts(self, rows: Rows) -> Mask:
        """The rows that begin a moment."""

    def moments(self, rows: Rows) -> Moments:
        """The next block's moments."""


def clock_for(model: Model, notes: Notes) -> Clock:
    """The clock that a model keeps."""
    return StampedClock(model, notes) if model.dt is None else FixedClock(model, model.dt, notes)


class FixedClock:
    """Counts steps from each row to the next, so that neither jitter nor drift adds up."""

    def __init__(self, model: Model, dt: float, notes: Notes) -> None:
        self._dt, self._notes = dt, notes
        self._step = dt / quantum(model)
        self._first: int | None = None
        self._last: Rows | None = None
        self._count = 0
        self._drifted = False

    def starts(self, rows: Rows) -> Mask:
        starts = np.r_[True, np.diff(rows.stamp) >= self._step / 2]
        leader = np.flatnonzero(starts)[np.cumsum(starts) - 1]
        for i in np.flatnonzero(rows.stamp - rows.stamp[leader] > OFF_GRID * self._step)[:1]:
            raise self._off_grid(rows[[leader[i], i]])
        return starts

    def moments(self, rows: Rows) -> Moments:
        starts = self.starts(rows)
        heads = rows[starts].after(self._last or rows[:1])
        apart = np.diff(heads.stamp) / self._step
        steps = np.rint(apart).astype(np.int64)
        for i in np.flatnonzero(steps > MAX_SKIPPED)[:1]:
            raise _gap(heads[i : i + 2], f"a log may skip {MAX_SKIPPED:,} steps at most")
        for i in np.flatnonzero(np.abs(apart - steps) > OFF_GRID)[:1]:
            raise self._off_grid(heads[i : i + 2])
        line = heads.line[1:]
        self._check_rate(heads[1:], self._count + np.cumsum(steps))
        jitter = np.abs(apart - steps) > JITTER
        self._notes.add(f"between steps of {self._dt:g} s; moved to the nearest", line[jitter])
        self._notes.add("steps are missing before this; predicted across them", line[steps > 1])
        self._last, self._count = heads[-1:], self._count + int(steps.sum())
        return Moments(np.cumsum(starts) - 1, line, heads.time[1:], (steps - 1).clip(0), 0 * steps)

    def _check_rate(self, heads: Rows, count: Ints) -> None:
        self._first = heads.stamp[0] if self._first is None else self._first
        elapsed = (heads.stamp - self._first) / self._step
        for i in np.flatnonzero(np.abs(elapsed - count) > 2 * OFF_GRID + DRIFT * count)[:1]:
            raise self._wrong_rate(heads.line[i], f"{elapsed[i] / count[i] * self._dt:.4g} s")
        if not self._drifted and (drifted := np.abs(elapsed - count) > 1).any():
            self._drifted = True
            finding = f"by here, the log's clock is a whole step from the model's {self._dt:g} s"
            self._notes.add(finding, heads.line[drifted][:1])

    def _off_grid(self, pair: Rows) -> LogError:
        seconds = (pair.stamp[1] - pair.stamp[0]) / self._step * self._dt
        return self._wrong_rate(pair.line[1], f"{seconds:.6g} s (from line {pair.line[0]})")

    def _wrong_rate(self, line: int, interval: str) -> LogError:
        return LogError(
            f"line {line}: the log steps by {interval}, but the model by {self._dt:g} s; mend dt, "
            "or for samples at any time use a continuous plant without dt"
        )


class StampedClock:
    """Rounds each stamp to a tick counted from the first, so that rounding does not add up."""

    def __init__(self, model: Model, notes: Notes) -> None:
        self._model, self._notes = model, notes
        self._per_tick = model.tick / quantum(model)
        self._max_ticks = plant.max_ticks(model)
        self._first: int | None = None
        self._last: Rows | None = None
        self._usual = 0.0

    def starts(self, rows: Rows) -> Mask:
        return np.r_[True, np.diff(rows.stamp) > 0]

    def moments(self, rows: Rows) -> Moments:
        starts = self.starts(rows)
        self._first = rows.stamp[0] if self._first is None else self._first
        heads = rows[starts].after(self._last or rows[:1])
        ticks: Ints = np.diff(np.rint((heads.stamp - self._first) / self._per_tick)).astype(int)
        for i in np.flatnonzero(ticks > self._max_ticks)[:1]:
            most = self._max_ticks * self._model.tick
            raise _gap(heads[i : i + 2], f"this unstable plant can be carried {most:.3g} s at most")
        if not self._usual and len(ticks) > 2:
            self._usual = float(np.quantile(ticks[1:], 0.9, method="lower"))
        long = (ticks > LONG_GAP * self._usual) & (self._usual > 0)
        self._notes.add("a long gap before this; predicted across it", heads.line[1:][long])
        self._last = heads[-1:]
        return Moments(np.cumsum(starts) - 1, heads.line[1:], heads.time[1:], 0 * ticks, ticks)


def _gap(pair: Rows, limit: str) -> LogError:
    return LogError(
        f"line {pair.line[1]}: time jumps to {pair.time[1]} from {pair.time[0]} on line "
        f"{pair.line[0]}, and {limit}; mend the stamp, or split the log here"
    )
