"""Signals of any length in bounded memory, without the loss of a spike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask

# The rows that are kept whole on each side of a marked one.
CLOSE = 150


class Curve(NamedTuple):
    """Some of a signal's samples, in order of time."""

    time: Array
    value: Array

    def where(self, chosen: Mask | NDArray[np.intp]) -> "Curve":
        return Curve(self.time[chosen], self.value[chosen])

    def between(self, start: float, stop: float) -> "Curve":
        """With both ends."""
        return self.where((start <= self.time) & (self.time <= stop))

    def peak(self) -> tuple[float, float]:
        """The time and the value that is furthest from zero; NaN and 0 if there is none."""
        if not len(self.time):
            return np.nan, 0.0
        k = np.abs(self.value).argmax()
        return float(self.time[k]), float(self.value[k])

    def median(self) -> float:
        """One of its values, so that infinities do no harm; NaN if there is none."""
        return float(np.sort(self.value)[len(self.value) // 2]) if len(self.value) else np.nan

    def at(self, time: Array) -> Array:
        """Interpolated."""
        return np.interp(time, self.time, self.value) if len(self.time) else time * np.nan


class _Stretches(NamedTuple):
    """A row for each stretch. The first half of the columns is for minima, the second for maxima.

    Those are kept negated, in value and in time, so that one reduction serves both.
    """

    number: NDArray[np.int64]
    value: Array
    time: Array
    samples: Array
    total: Array
    first: Array  # the time of each column's first sample, and its value

    def merged(self, halvings: int) -> "_Stretches":
        """One row for all those whose numbers are the same after so many halvings."""
        number, starts, group = np.unique(self.number >> halvings, True, True)
        value = np.fmin.reduceat(self.value, starts)
        time = np.minimum.reduceat(np.where(self.value == value[group], self.time, np.inf), starts)
        samples, total = (np.add.reduceat(sums, starts) for sums in (self.samples, self.total))
        times, values = np.hsplit(self.first, 2)
        earliest = np.fmin.reduceat(times, starts)
        opening = np.fmin.reduceat(np.where(times == earliest[group], values, np.nan), starts)
        return _Stretches(number, value, time, samples, total, np.c_[earliest, opening])


class Envelope:
    """The least and the greatest sample of each column, in each stretch of consecutive rows.

    There are from `stretches` to twice as many, or one for each row of a short table. NaN is no
    sample. With `summed`, each stretch also keeps its samples' count and sum. With `paired`, it
    keeps its first samples, so that two columns can be drawn against each other.
    """

    def __init__(
        self, width: int, stretches: int, summed: bool = False, paired: bool = False
    ) -> None:
        self._width, self._stretches = width, stretches
        self._summed, self._paired = summed, paired
        self._rows = self._halvings = 0
        self._recent = np.zeros((0, 1 + width))
        self._close = [self._recent]
        self._blocks = [self._block(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, width)))]

    def add(self, time: Array, table: Array, marks: Sequence[int] = ()) -> None:
        """Take more rows. Those near the `marks`, which count from the first, are all kept."""
        row = self._rows + np.arange(len(time))
        self._keep_close(np.c_[time, table], marks)
        self._rows += len(time)
        while self._rows >> self._halvings > 2 * self._stretches:
            self._blocks, self._halvings = [self._all().merged(1)], self._halvings + 1
        used = ~np.isnan(table).all(axis=1)
        self._blocks.append(self._block(row[used], time[used], table[used]).merged(self._halvings))
        if len(self._blocks) > self._stretches:
            self._all()

    def curve(self, column: int, side: int | None = None) -> Curve:
        """The samples that were kept. `side` leaves only minima (−1) or maxima (1)."""
        found, close = self._all(), np.vstack([rows[:, [0, 1 + column]] for rows in self._close])
        low, high = (
            np.c_[found.time[:, j], found.value[:, j]] for j in (column, column + self._width)
        )
        return _in_order([close, *[low] * (side != 1), *[-high] * (side != -1)])

    def track(self, columns: Sequence[int]) -> tuple[Array, Array]:
        """Some times, and a row of these columns at each.

        They are the first samples of the stretches, and any extreme that stands out from those.
        """
        first, curves = self._all().first, []
        for j in columns:
            close = [rows[:, [0, 1 + j]] for rows in self._close]
            usual, every = _in_order([*close, first[:, [j, j + self._width]]]), self.curve(j)
            if not len(usual.time):
                return np.zeros(0), np.zeros((0, len(columns)))
            after = np.searchsorted(usual.time, every.time).clip(0, len(usual.time) - 1)
            ends = usual.value[(after - 1).clip(0)], usual.value[after]
            with np.errstate(invalid="ignore"):
                outside = np.abs(
                    every.value - every.value.clip(np.minimum(*ends), np.maximum(*ends))
                )
                spikes = every.where(
                    outside > np.quantile(np.abs(ends[1] - ends[0]), 0.5, method="lower")
                )
            curves.append(_in_order([np.transpose(usual), np.transpose(spikes)]))
        time = np.unique(np.concatenate([curve.time for curve in curves]))
        return time, np.column_stack([curve.at(time) for curve in curves])

    def sums(self, column: int, start: float, stop: float) -> tuple[Array, Array]:
        """The count and the sum of the samples, in each stretch that has an extreme then."""
        found = self._all()
        times = found.time[:, [column, column + self._width]] * [1, -1]
        within = ((start <= times) & (times <= stop)).any(axis=1) & (found.samples[:, column] > 0)
        return found.samples[within, column], found.total[within, column]

    def typical(self, column: int, start: float, stop: float) -> float:
        """The median sample, with a stretch's mean for each of its own; NaN if there is none."""
        count, total = self.sums(column, start, stop)
        if not len(count):
            return np.nan
        order = np.argsort(total / count)
        middle = order[np.searchsorted(np.cumsum(count[order]), count.sum() / 2)]
        return float(total[middle] / count[middle])

    def _block(self, row: NDArray[np.int64], time: Array, table: Array) -> _Stretches:
        sampled = table[:, : self._width * self._summed]
        there = ~np.isnan(sampled)
        times = np.repeat(np.c_[time, -time], self._width, axis=1)
        total = np.where(there, sampled.clip(-1e300, 1e300), 0)
        paired = table[:, : self._width * self._paired]
        first = np.c_[np.where(np.isnan(paired), np.nan, time[:, None]), paired]
        return _Stretches(row, np.c_[table, -table], times, there * 1.0, total, first)

    def _all(self) -> _Stretches:
        if len(self._blocks) > 1:
            joined = _Stretches(*map(np.concatenate, zip(*self._blocks, strict=True)))
            self._blocks = [joined.merged(0)]
        return self._blocks[0]

    def _keep_close(self, rows: Array, marks: Sequence[int]) -> None:
        first, rows = self._rows - len(self._recent), np.vstack([self._recent, rows])
        for mark in (mark for mark in marks if mark + CLOSE >= self._rows):
            self._close.append(rows[max(mark - CLOSE - first, 0) : mark + CLOSE + 1 - first].copy())
        self._recent = rows[-CLOSE:].copy()


def _in_order(parts: Sequence[Array]) -> Curve:
    """From rows of a time and a value, each sample once."""
    points = np.vstack(parts)
    points = points[~np.isnan(points[:, 1])]
    points = points[np.lexsort(points.T[::-1])]
    fresh = np.r_[True, (points[1:] != points[:-1]).any(axis=1)][: len(points)]
    return Curve(*points[fresh].T)


def thinned(values: Array, most: int) -> NDArray[np.intp]:
    """At most so many rows, in order, among which are each column's extremes in every part."""
    if len(values) <= most:
        return np.arange(len(values))
    columns = values.reshape(len(values), -1).T
    part = np.arange(len(values)) * max(most // (2 * len(columns)), 1) // len(values)
    starts = np.flatnonzero(np.diff(part, prepend=-1))
    kept = [np.lexsort((sign * column, part))[starts] for column in columns for sign in (1, -1)]
    return np.unique(kept)
