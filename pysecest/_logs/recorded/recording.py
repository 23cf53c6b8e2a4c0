"""Some topics of a log, held in memory, for a program that is to write the log's map."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._base.files import PathLike
from ..._base.linalg import Array
from ..._model.expressions import parse
from ..notes import Notes
from .functions import ARITIES, east_north_up, functions
from .readers import batches, format_of
from .readers.batch import Batch, Layout

# No field is this large, not even a date in microseconds, and no statistic should have to bear it.
_ABSURD = 1e18


class Signal(NamedTuple):
    """Samples in order of time, which is in seconds. `values` has one or a row for each."""

    time: Array
    values: Array


class Recording:
    """The fields of a log that are `wanted`.

    That gives a pattern of fields for each pattern of topics, which need not allow for an instance
    in brackets or a key. The numbers of a DataFlash log are as stored, without its multipliers.
    If `quiet`, damage gets no warning.
    """

    def __init__(
        self,
        path: PathLike,
        wanted: Mapping[str, str],
        progress: Callable[[int], None],
        *,
        quiet: bool = False,
    ) -> None:
        found, rows = defaultdict[tuple[str, str], list[tuple[Batch, int]]](list), 0
        layout, picker = Layout(multipliers=False, browsing=True), _Matching(wanted)
        with (
            warnings.catch_warnings(action="ignore" if quiet else None),
            (notes := Notes()).reported(path),
        ):
            for batch in batches(path, format_of(path), layout, picker, notes):
                for j, field in enumerate(batch.fields):
                    found[batch.topic, field].append((batch, j))
                progress(rows := rows + len(batch.time))
        self.equipment = notes.equipment
        self._topics = dict.fromkeys(topic for topic, _ in found)
        self._fields: dict[str, Signal] = {}
        for (topic, field), parts in found.items():
            time = np.concatenate([batch.time for batch, _ in parts]) / 1e9
            values = np.concatenate([batch.values[:, j] for batch, j in parts])
            order = np.argsort(time, kind="stable")
            self._fields[f"{topic}.{field}"] = Signal(time[order], values[order])

    def topics(self, pattern: str) -> list[str]:
        """Those whose whole names match, in the order of their instances."""
        found = (topic for topic in self._topics if re.fullmatch(pattern, topic))
        return sorted(found, key=lambda topic: (int(re.sub(r"\D", "", topic)[-9:] or 0), topic))

    def has(self, expression: str) -> bool:
        """Whether the log has every field that a map's expression names."""
        return all(name in self._fields for name in parse(expression, "", None, ARITIES).names)

    def signal(self, expression: str, origin: tuple[float, ...] = (0, 0, 0)) -> Signal:
        """The usable samples of a map's column; none if the log lacks one of its fields."""
        parsed = parse(expression, "", None, ARITIES)
        if not self.has(expression):
            return Signal(np.zeros(0), np.zeros(0))
        time, held = self._fields[parsed.names[0]].time, {}
        for name in parsed.names:
            own, values = self._fields[name]
            held[name] = np.r_[np.nan, values][np.searchsorted(own, time, side="right")]
        local = functions(lambda axis, *place: east_north_up(origin, *place)[axis])
        sound = np.abs(values := parsed.evaluate(held, local)) < _ABSURD
        return Signal(time[sound], values[sound])

    def usual(self, expression: str, otherwise: float = 0.0) -> float:
        """The median of an expression, if it has any samples."""
        values = self.signal(expression).values
        return float(np.median(values)) if len(values) else otherwise


class _Matching:
    """Picks the fields that match the pattern for their topic."""

    def __init__(self, wanted: Mapping[str, str]) -> None:
        self._wanted = {
            re.compile(rf"(?:{topics})(\[\d+\]|\.Instance\[\d+\])?"): re.compile(fields)
            for topics, fields in wanted.items()
        }

    def mentions(self, topic: str) -> bool:
        return any(topics.fullmatch(topic) for topics in self._wanted)

    def needs(self, topic: str, field: str) -> bool:
        return False

    def pick(self, topic: str, fields: tuple[str, ...]) -> list[int]:
        own = [pattern for topics, pattern in self._wanted.items() if topics.fullmatch(topic)]
        return [j for j, name in enumerate(fields) if any(each.fullmatch(name) for each in own)]
