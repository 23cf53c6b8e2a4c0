"""Read a log once for each clock that its map names."""

import functools
import os
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...._base.errors import LogError
from ...._base.files import PathLike
from ...._base.text import quoted, readings
from ...header import folded
from ...notes import Notes
from .batch import Batch, Layout, Picker
from .formats import Format


def batches(
    path: PathLike, kind: Format, layout: Layout, picker: Picker, notes: Notes
) -> Iterator[Batch]:
    """The picked fields, each on the first clock that claims it, or else on the file's own."""
    if layout.clocks and (path == "-" or (os.path.exists(path) and not _can_reread(path))):
        raise LogError("a log with [[clocks]] is read several times, so it cannot be a pipe")
    claims = _Claims([clock.fields for clock in layout.clocks])
    for i, clock in enumerate((*layout.clocks, layout)):
        found = kind.batches(path, clock, _Share(picker, claims, i), notes)
        for batch in _without_copies(found) if clock.fields else found:
            yield batch._replace(time=batch.time + round(clock.offset * 1e9))
    for pattern in claims.unused:
        notes.doubt(f"[[clocks]] has {quoted(pattern)}, but no field is left with that name")


def _can_reread(path: PathLike) -> bool:
    return os.path.isfile(path) or os.path.isdir(path)


class _Claims:
    """Gives each field to a clock. In a clock's names, ``*`` stands for any text."""

    def __init__(self, clocks: Sequence[Sequence[str]]) -> None:
        self._count = len(clocks)
        self._patterns = [(i, name, _regex(name)) for i, own in enumerate(clocks) for name in own]
        self.unused = dict.fromkeys(name for _, name, _ in self._patterns)
        self.owner = functools.lru_cache(20_000)(self._owner)

    def _owner(self, topic: str, field: str) -> int:
        names = {".".join(filter(None, [t, field])) for t in (topic, topic.removesuffix("[0]"))}
        for i, name, regex in self._patterns:
            if any(regex.fullmatch(folded(next(readings(each)))) for each in names):
                self.unused.pop(name, None)
                return i
        return self._count


def _regex(name: str) -> re.Pattern[str]:
    """As elsewhere, a heading's unit may be left out."""
    parts = re.split(r"\*+", folded(name.replace("`", "")))
    return re.compile(".*".join(map(re.escape, parts)) + r"( ?[(\[].*[)\]])?")


class _Share:
    """Picks among the fields of one clock."""

    def __init__(self, picker: Picker, claims: _Claims, clock: int) -> None:
        self._picker, self._claims, self._clock = picker, claims, clock

    def mentions(self, topic: str) -> bool:
        return self._picker.mentions(topic)

    def needs(self, topic: str, field: str) -> bool:
        return self._picker.needs(topic, field)

    def pick(self, topic: str, fields: tuple[str, ...]) -> list[int]:
        own = [j for j, name in enumerate(fields) if self._claims.owner(topic, name) == self._clock]
        return [own[k] for k in self._picker.pick(topic, tuple(fields[j] for j in own))]


def _without_copies(found: Iterator[Batch]) -> Iterator[Batch]:
    """A logger may write a sensor's latest stamp and values again in every row."""
    latest: dict[tuple[str, tuple[str, ...]], np.ndarray] = {}
    for batch in found:
        rows = np.column_stack([batch.time, np.ascontiguousarray(batch.values).view(np.int64)])
        before = np.vstack([latest.get((batch.topic, batch.fields), ~rows[0]), rows[:-1]])
        latest[batch.topic, batch.fields] = rows[-1]
        if (new := (rows != before).any(axis=1)).any():
            yield batch.where(new)
