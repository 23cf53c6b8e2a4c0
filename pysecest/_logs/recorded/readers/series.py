"""From consecutive messages of a topic to batches: of the whole, and of each of its keys.

Some topics carry several things by turns, such as sonars that differ only in their frame. Each is
then also a topic of its own, ``topic.key``.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._base.text import quoted
from ...._base.wording import listed
from ...notes import Notes
from ...table import Ints
from .batch import MAX_KEYS, Batch, Layout, Picker, full_name
from .stamps import Clocks

_NUMBERED = re.compile(r"\w+\[-?\d+\]")


class Series(NamedTuple):
    """Consecutive messages of a topic.

    Attributes
    ----------
    time
        When each was recorded, in nanoseconds.
    column
        A field's values in their own type, or None if there is no such field.
    keys
        For each field that may say what a message is about, each message's key.
    places
        For each element of a keyed array, such as ``transforms[0]``, the keys that it held.
    """

    topic: str
    fields: tuple[str, ...]
    time: Ints
    column: Callable[[str], NDArray[Any] | None]
    keys: Mapping[str, Sequence[str]] = {}
    places: Mapping[str, Collection[str]] = {}

    def part(self, key: str, rows: list[int], others: Collection[str]) -> "Series":
        """The messages that have one key, with their `others`."""
        return self._replace(
            topic=f"{self.topic}.{key}",
            time=self.time[rows],
            column=lambda field: None if (whole := self.column(field)) is None else whole[rows],
            keys={by: [self.keys[by][i] for i in rows] for by in others},
        )


class Batcher:
    """Picks fields, gives each message its time, and notices what a map may have mixed up.

    `stamp` is the field that holds a message's own time, unless the map names another.
    """

    def __init__(self, layout: Layout, picker: Picker, notes: Notes, stamp: str = "") -> None:
        self._browsing, self._picker, self._notes = layout.browsing, picker, notes
        self._clocks = Clocks(layout, stamp, notes)
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}  # a field of each topic that is read
        self._keys: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        self._indexed: dict[tuple[str, str], tuple[str, dict[str, None]]] = {}

    def batches(self, series: Series, family: str = "") -> Iterator[Batch]:
        """Those of the topic, and then of its keys."""
        yield from self._picked(series, family)
        for by, keys in series.keys.items():
            seen, groups = self._keys[series.topic, by], defaultdict(list)
            for row, key in enumerate(keys):
                groups[key].append(row)
            for key in filter(None, groups):
                if len(seen) < MAX_KEYS:
                    seen[key] = None
                named = not self._browsing and self._picker.mentions(f"{series.topic}.{key}")
                if named or key in seen:
                    others = [other for other in series.keys if named and other != by]
                    part = series.part(key, groups[key], others)
                    yield from self.batches(part, f"{series.topic} {by}")

    def finish(self) -> None:
        """Report what was found."""
        self._clocks.finish()
        for (topic, by), keys in self._keys.items():
            # Numbers that are seldom the same count messages, and name nothing.
            counter = len(keys) == MAX_KEYS and all(map(_NUMBERED.fullmatch, keys))
            if topic in self._examples and len(keys) > 1 and not counter:
                example = full_name(f"{topic}.{next(iter(keys))}", self._examples[topic])
                self._notes.remark(
                    f"{topic} mixes messages whose {by} is {_some(keys)}; choose one, as in "
                    f"{example}"
                )
        for (topic, place), (rest, keys) in self._indexed.items():
            example = full_name(f"{topic}.{place.rpartition('[')[0]}.{next(iter(keys))}", rest)
            self._notes.remark(
                f"{full_name(topic, place)} is chosen by position in an array that is keyed by "
                f"name or frame, and it held {_some(keys)}; choose by key, as in {example}"
            )

    def _picked(self, series: Series, family: str) -> Iterator[Batch]:
        topic, fields = series.topic, series.fields
        number = self._counts[topic] + 1 + np.arange(len(series.time))
        self._counts[topic] += len(number)
        if self._browsing and series.places:
            fields = tuple(field for field in fields if not _place(field, series.places))
        if not (fields := tuple(fields[j] for j in self._picker.pick(topic, fields))):
            return
        if not self._browsing:
            self._remember(series, fields)
        with np.errstate(invalid="ignore"):
            values = np.column_stack([np.asarray(series.column(f), float) for f in fields])
        batch = Batch(topic, fields, number, series.time, values, family)
        if len((batch := self._clocks.timed(batch, series.column)).time):
            yield batch

    def _remember(self, series: Series, fields: Sequence[str]) -> None:
        self._examples.setdefault(series.topic, fields[0])
        for field in fields if series.places else ():
            if place := _place(field, series.places):
                entry = field[len(place) + 1 :], dict[str, None]()
                keys = self._indexed.setdefault((series.topic, place), entry)[1]
                if len(keys) < MAX_KEYS:
                    keys |= dict.fromkeys(series.places[place])


def _place(field: str, places: Collection[str]) -> str:
    """The element of a keyed array that the field is in, if any."""
    ends = (match.end() for match in re.finditer(r"\]", field))
    return next((field[:end] for end in ends if field[:end] in places), "")


def _some(keys: Collection[str]) -> str:
    return listed([quoted(key) for key in keys], 4)
