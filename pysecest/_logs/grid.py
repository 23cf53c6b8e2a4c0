"""Find the step of a fixed-rate model that each of a log's stamps belongs to."""

import math
import statistics
from collections import deque

import numpy as np

from .._base.errors import LogError
from .notes import Notes
from .rows import Rows
from .table import Ints

# In steps: a row this far off is reported, and an interval this far off cannot be counted alone.
JITTER, UNCLEAR = 0.1, 0.4
# The log's rate may differ from the model's by this share.
DRIFT = 0.01
# The grid's phase follows about this many rows.
MEMORY = 8
# Rows at another rate are a quarter of a step from the grid on average, and jittered ones nearer.
# Each row earns its distance below MISFIT as credit, and a log that runs out of it is refused.
MISFIT, FIRST_CREDIT, MOST_CREDIT = 0.21, 1.5, 20.0


class Grid:
    """Counts steps from row to row, so that drift does not add up.

    That is exact while every stamp is less than a quarter of a step from its place. An interval
    near half a step is left to the grid's phase, a running mean of how late the rows are. Once the
    two have disagreed, the phase places every row.
    """

    def __init__(self, dt: float, quantum: float, notes: Notes) -> None:
        self._dt, self._step, self._notes = dt, dt / quantum, notes
        self._first: int | None = None
        # In steps since the first row: the previous stamp, and the one that began its step.
        self._previous = self._leader = self._phase = 0.0
        self._count, self._rows = 0, 1
        self._by_phase = self._drifted = False
        self._credit = FIRST_CREDIT
        self._intervals: deque[float] = deque(maxlen=4 * MEMORY)

    def steps(self, rows: Rows) -> Ints:
        """The step of each of the next rows, from 0 at the log's first."""
        self._first = rows.stamp[0] if self._first is None else self._first
        elapsed = (rows.stamp - self._first) / self._step
        counts, moved = [], []
        for now, line in zip(elapsed.tolist(), rows.line.tolist(), strict=True):
            if now > self._previous and self._advance(now, line) > JITTER:
                moved.append(line)
            counts.append(self._count)
        self._notes.add(f"between steps of {self._dt:g} s; moved to the nearest", moved)
        if not self._drifted and (drifted := np.abs(elapsed - counts) > 1).any():
            self._drifted = True
            finding = f"by here, the log's clock is a whole step from the model's {self._dt:g} s"
            self._notes.add(finding, rows.line[drifted][:1])
        return np.array(counts, np.int64)

    def _advance(self, now: float, line: int) -> float:
        """Move on to a later stamp, and return how far it was from a step."""
        interval, apart = now - self._previous, now - self._leader
        steps = round(apart)
        off = abs(apart - steps)
        chained = interval <= 0.5 < apart
        if self._by_phase or chained or off > UNCLEAR:
            # In a tie, this takes the row for the next step.
            late = now - self._phase - self._count
            placed = 1 if abs(late - 1) <= 0.5 + 1e-9 else max(math.floor(late + 0.5), 0)
            self._by_phase |= chained or placed != steps
            steps, off = placed, abs(late - placed)
        self._previous, self._count, self._rows = now, self._count + steps, self._rows + 1
        self._intervals.append(interval)
        gain = min(1, max(1 / self._rows, max(steps, 1) / MEMORY))
        self._phase += gain * (now - self._count - self._phase)
        if steps:
            self._leader = now
            if abs(now - self._count) > 2 * UNCLEAR + DRIFT * self._count:
                raise self._wrong_rate(line)
        if self._by_phase:
            self._credit = min(self._credit + MISFIT - off, MOST_CREDIT)
            if self._credit < 0:
                raise self._wrong_rate(line)
        return off

    def _wrong_rate(self, line: int) -> LogError:
        usual = statistics.fmean(self._intervals) * self._dt
        return LogError(
            f"line {line}: the log steps by {usual:.4g} s on average here, but the model by "
            f"{self._dt:g} s; mend dt, or for samples at any time use a continuous plant without dt"
        )
