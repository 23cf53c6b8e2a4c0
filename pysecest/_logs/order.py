"""Mend the time column: clocks that wrap, wild stamps, and rows a little out of order."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.errors import LogError
from .._base.linalg import Mask
from .notes import Notes
from .rows import FARTHEST, Rows
from .table import Ints

# A row may belong this many rows earlier than it stands.
REORDER = 1000
# A stamp is judged against this many distinct stamps on each side,
NEIGHBOURS = 32
# and is wild if it is out of order by this many times their interquartile range.
WILD = 16
# A first or last stamp is in order however far off it is. It is wild at this many times the longest
# interval among its neighbours, which for steady rows is the same distance.
LONE = WILD * NEIGHBOURS
# The most rows that may share one stamp or step.
MAX_ALIKE = 100_000
# More readings of one channel than this at one time show a clock that has stopped, or is coarse.
STILL = 9
STANDS_STILL = f"over {STILL} readings share this time; the clock stands still, or is too coarse"


class Unwrapper:
    """Carries time on where a clock reaches one of its `periods`, in seconds, and starts again."""

    def __init__(self, periods: Callable[[], list[float]], quantum: float, notes: Notes) -> None:
        self._periods, self._quantum, self._notes = periods, quantum, notes
        self._last, self._turns, self._period = np.nan, 0, 0.0

    def __call__(self, rows: Rows) -> Rows:
        before, change = np.r_[self._last, rows.time[:-1]], np.zeros(len(rows), np.int64)
        start, self._last = self._turns, rows.time[-1]
        with np.errstate(invalid="ignore", over="ignore"):
            jumps = np.flatnonzero(np.abs(rows.time - before) > 0.9 * min(self._periods()))
        for i in jumps:
            for period in [self._period] if self._period else self._periods():
                # A row that is late across the wrap takes it back.
                back = self._turns > 0 and _wraps(rows.time[i], before[i], period)
                if back or _wraps(before[i], rows.time[i], period):
                    self._period, change[i] = period, -1 if back else 1
                    self._turns += int(change[i])
                    break
        if not (period := self._period):
            return rows
        self._notes.add(
            f"the clock wraps, after {period:.10g} s; carried on", rows.line[change > 0]
        )
        total = start + np.cumsum(change)
        stamp = (rows.stamp + total * round(period / self._quantum)).clip(-FARTHEST, FARTHEST)
        return dataclasses.replace(rows, stamp=stamp, time=rows.time + total * period)


def _wraps(old: float, new: float, period: float) -> bool:
    """Whether a counter, unsigned or signed, went from near its top to near its bottom."""
    tops = (period, period / 2)
    return any(0.95 * period < old - new <= period and new >= t - period and old <= t for t in tops)


def without_wild(blocks: Iterable[Rows], notes: Notes) -> Iterator[Rows]:
    """Drop the rows whose stamps are far from those around them."""
    held: Rows | None = None
    past: Ints = np.zeros(0, np.int64)

    def release(rows: Rows, ahead: int) -> Iterator[Rows]:
        nonlocal held, past
        new = np.r_[True, np.diff(rows.stamp) != 0]
        stamps, run = np.r_[past, rows.stamp[new]], len(past) + np.cumsum(new) - 1
        judged = max(len(past), len(stamps) - ahead)
        ready, wild = run < judged, _wild(stamps)[run]
        notes.add("the time is far from those around it; dropped", rows.line[ready & wild])
        held, past = rows[~ready], stamps[:judged][-2 * NEIGHBOURS :]
        yield rows[ready & ~wild]

    for rows in blocks:
        rows = rows.after(held)
        # Where stamps hardly change, waiting for neighbours would take unbounded memory.
        yield from release(rows, 2 * NEIGHBOURS if len(rows) < 4 * MAX_ALIKE else 0)
    if held:
        yield from release(held, 0)


def _wild(stamps: Ints) -> Mask:
    wild = _out_of_place(stamps) | (np.abs(stamps) >= FARTHEST)
    sound = np.flatnonzero(~wild)
    for inwards in (sound, sound[::-1]) if len(sound) > 4 else ():
        near = np.sort(stamps[inwards[1:-1][:NEIGHBOURS]])
        wild[inwards[0]] = np.abs(near - stamps[inwards[0]]).min() / LONE > np.diff(near).max() > 0
    return wild


def _out_of_place(stamps: Ints) -> Mask:
    size = min(2 * NEIGHBOURS + 1, len(stamps))
    if size < 4 or (np.diff(stamps) >= 0).all():
        return np.zeros(len(stamps), bool)
    index = np.arange(len(stamps))
    start = (index - NEIGHBOURS).clip(0, len(stamps) - size)
    windows = sliding_window_view(stamps, size)[start]
    low, middle, high = np.sort(windows)[:, [size // 4, size // 2, size - 1 - size // 4]].T
    limit = WILD * (high - low).astype(float)
    # Rows beyond a long gap at either end of the log are far too, but they are in order.
    side = np.sign(np.arange(size) - (index - start)[:, None])
    disorder = ((stamps[:, None] - windows) * side).max(axis=1)
    return (np.abs(stamps - middle) > limit) & (disorder > limit / 2)


def in_order(blocks: Iterable[Rows], notes: Notes, window: int = REORDER) -> Iterator[Rows]:
    """Sort rows by time, within a window."""
    held: Rows | None = None
    for rows in filter(len, blocks):
        rows = rows.after(held)
        latest = np.maximum.accumulate(rows.stamp)
        if (late := rows.stamp < latest).any():
            order = np.argsort(rows.stamp, kind="stable")
            for i in np.sort(order[order - np.arange(len(rows)) > window])[:1]:
                j = rows.stamp[:i].argmax()
                raise LogError(
                    f"{notes.row} {rows.line[i]}: time goes back to {rows.time[i]} from "
                    f"{rows.time[j]} on {notes.row} {rows.line[j]}, past more than {window} rows; "
                    "sort the log by time, or split it where the clock was reset"
                )
            notes.add("earlier than a row above; sorted by time", rows.line[late])
            rows = rows[order]
        held = rows[-window - 1 :]
        yield rows[: -window - 1]
    if held:
        yield held
