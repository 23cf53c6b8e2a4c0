"""Merge tracks by time into one table of fields."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.errors import PysecestWarning
from ..._base.linalg import Array, Mask
from ..notes import PlacedError
from ..order import MAX_ALIKE, STILL
from ..table import Ints
from .maps import stem
from .spool import Track

CELLS_AT_ONCE = 500_000
# Nanoseconds by which a topic may start or end apart from the others, without a word.
APART = 5 * 10**9


class Merged(NamedTuple):
    """A row for each time, or several where a topic repeats a stamp."""

    time: Ints  # nanoseconds
    values: Array
    present: Mask  # whether the row has a message of the field's topic


class _Cursor:
    """The next samples of a track; and the count, span and longest gap of those before."""

    def __init__(self, track: Track, size: int) -> None:
        self.track, self._blocks = track, track.ordered(size)
        self.time: Ints = np.zeros(0, np.int64)
        self.values: Array = np.zeros((0, len(track.places)))
        self.ended, self.span, self.gap = False, range(0), range(0)
        self.count = 0

    def fill(self) -> None:
        """Read on until a later stamp shows that the first is complete."""
        while not self.ended and (not len(self.time) or self.time[0] == self.time[-1]):
            if len(self.time) > MAX_ALIKE:
                raise PlacedError(f"{self.track.path}: over {MAX_ALIKE:,} samples share one time")
            if block := next(self._blocks, None):
                self.time = np.concatenate([self.time, block[0]])
                self.values = np.concatenate([self.values, block[1]])
            self.ended = block is None

    def take(self, horizon: int) -> tuple[Ints, Array]:
        count = np.searchsorted(self.time, horizon)
        time, self.time = np.split(self.time, [count])
        values, self.values = np.split(self.values, [count])
        if count:
            edges = np.r_[self.span.stop - 1 if self.span else time[0], time]
            k = np.diff(edges).argmax()
            self.gap = max(self.gap, range(edges[k], edges[k + 1]), key=len)
            self.count += int(count)
            self.span = range(self.span.start if self.span else time[0], time[-1] + 1)
        return time, values


def merged(tracks: Sequence[Track], names: Sequence[str]) -> Iterator[Merged]:
    """Blocks of rows in order of time. `names` are those of the fields."""
    size = 16 + CELLS_AT_ONCE // (len(tracks) * (len(names) + 1))
    cursors = [_Cursor(track, size) for track in tracks]
    rivals = [pair for pair in itertools.combinations(cursors, 2) if _shared(*pair)]
    while not all(cursor.ended and not len(cursor.time) for cursor in cursors):
        for cursor in cursors:
            cursor.fill()
        horizon = min((c.time[-1] for c in cursors if not c.ended), default=2**63 - 1)
        times, values = zip(*(cursor.take(horizon) for cursor in cursors), strict=True)
        for one, other in rivals:
            if _overlap(one.span, other.span):
                raise _ambiguous(names[_shared(one, other)[0]], one.track, other.track)
        if any(map(len, times)):
            yield _table(tracks, times, values, len(names))
    _check_files(cursors)
    _check_topics(cursors)


def _table(
    tracks: Sequence[Track], times: Sequence[Ints], values: Sequence[Array], width: int
) -> Merged:
    distinct = np.unique(np.concatenate(times))
    moments = [np.searchsorted(distinct, time) for time in times]
    repeats = np.max([np.bincount(moment, minlength=len(distinct)) for moment in moments], axis=0)
    first = np.cumsum(repeats) - repeats
    table = np.full((repeats.sum(), width), np.nan)
    present = np.zeros(table.shape, bool)
    for track, moment, samples in zip(tracks, moments, values, strict=True):
        turn = np.arange(len(moment)) - np.searchsorted(moment, moment)
        cells = np.ix_(first[moment] + turn, track.places)
        table[cells], present[cells] = samples, True
    return Merged(np.repeat(distinct, repeats), table, present)


def _shared(one: _Cursor, other: _Cursor) -> list[int]:
    """The fields that two different topics, or files, both supply."""
    if (one.track.path, one.track.topic) == (other.track.path, other.track.topic):
        return []
    return sorted(set(one.track.places).intersection(other.track.places))


def _overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def _ambiguous(name: str, one: Track, other: Track) -> PlacedError:
    if one.path == other.path:
        return PlacedError(f"{one.path}: {name!r} could be in {one.topic!r} or in {other.topic!r}")
    return PlacedError(
        f"{one.path} and {other.path} both have {name!r}, over the same time; in a map, put a "
        f"file's name before it, as in `{stem(one.path)}.{name}`"
    )


def _check_files(cursors: Sequence[_Cursor]) -> None:
    """Warn of a file that neither runs beside another nor continues one."""
    for path in dict.fromkeys(cursor.track.path for cursor in cursors if cursor.span):
        own = [cursor for cursor in cursors if cursor.track.path == path and cursor.span]
        others = [cursor for cursor in cursors if cursor.track.path != path]
        pairs = itertools.product(own, others)
        if others and not any(_overlap(a.span, b.span) or _shared(a, b) for a, b in pairs):
            start, stop = min(c.span.start for c in own) / 1e9, max(c.span.stop for c in own) / 1e9
            warnings.warn(
                f"{path}: it runs from {start:.3f} to {stop:.3f} s, when no other log does; if its "
                "clock differs, give it an offset in a map",
                PysecestWarning,
                stacklevel=2,
            )


def _check_topics(cursors: Sequence[_Cursor]) -> None:
    """Where a topic has only one clock, the other topics of its file may show that it is off."""
    running = [cursor for cursor in cursors if cursor.count > STILL]
    for cursor in (c for c in cursors if c in running or (c.count == 1 and c.span == range(1))):
        track, own, gap = cursor.track, cursor.span, cursor.gap
        others = [c.span for c in running if c is not cursor and c.track.path == track.path]
        if not others:
            continue
        rest = range(min(span.start for span in others), max(span.stop for span in others))
        name = f"{track.path}: {track.topic or 'a field'}"
        # A step pushes one end out by as much as the gap that it leaves.
        late = (own.stop - rest.stop) * (gap.start < rest.stop - APART / 2)
        early = (rest.start - own.start) * (gap.stop > rest.start + APART / 2)
        if max(own.start - rest.stop, rest.start - own.stop) >= max(
            APART, len(own), len(rest) * (cursor in running)
        ):
            finding = (
                f"runs from {own.start / 1e9:.3f} to {own.stop / 1e9:.3f} s, far from the rest"
            )
        elif len(gap) > APART and any(0.9 < out / len(gap) < 1.1 for out in (late, early)):
            finding = (
                f"has a gap of {len(gap) / 1e9:.3g} s at {gap.start / 1e9:.3f} s, and lasts that "
                "much longer than the rest"
            )
        else:
            continue
        warnings.warn(
            f"{name} {finding}; its clock may differ, or have stepped",
            PysecestWarning,
            stacklevel=2,
        )
