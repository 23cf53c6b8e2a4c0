"""List a log's fields, with their rates and ranges."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import LogError
from ..._base.files import PathLike
from ..._base.linalg import Array
from ..._base.table import table
from ..._base.wording import counted
from ..binary import BinaryError
from ..notes import Notes
from ..table import Ints
from .readers import CSV, batches, format_of
from .readers.batch import MAX_KEYS, Batch, Layout, full_name

# Of an array, only so many elements are listed.
ELEMENTS = 32
MAX_FIELDS = 20_000


@dataclass
class _Tally:
    samples: int = 0
    first: float = math.inf
    last: float = -math.inf
    least: float = math.inf
    most: float = -math.inf

    def add(self, time: Ints, values: Array) -> None:
        if (known := ~np.isnan(values)).any():
            time, values = time[known], values[known]
            self.samples += len(time)
            self.first, self.last = min(self.first, time.min()), max(self.last, time.max())
            self.least, self.most = min(self.least, values.min()), max(self.most, values.max())

    def cells(self) -> list[int | str]:
        if not self.samples:
            return [0, "", "", ""]
        span = (float(self.last) - self.first) / 1e9
        rate = f"{(self.samples - 1) / span:.4g}" if span else ""
        return [self.samples, rate, f"{self.least:.6g}", f"{self.most:.6g}"]


class _Containing:
    """Picks the fields with any of `words` in their names."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words = [word.casefold() for word in words] or [""]

    def mentions(self, topic: str) -> bool:
        return True

    def needs(self, topic: str, field: str) -> bool:
        return False

    def pick(self, topic: str, fields: tuple[str, ...]) -> list[int]:
        return [
            j
            for j, field in enumerate(fields)
            if any(word in f"{topic}.{field}".casefold() for word in self._words)
            and all(int(index) < ELEMENTS for index in re.findall(r"\[(\d{1,9})\]", field))
        ]


def survey(
    path: PathLike, layout: Layout, words: Sequence[str], progress: Callable[[int], None]
) -> str:
    """A table of the fields whose names contain any of `words`, or of all."""
    clocks = tuple(replace(clock, browsing=True) for clock in layout.clocks)
    layout, picker = replace(layout, browsing=True, clocks=clocks), _Containing(words)
    with (notes := Notes()).reported(path):
        kind = format_of(path, layout)
        try:
            tallies = _tallies(batches(path, kind, layout, picker, notes), progress)
        except LogError as error:
            if kind is not CSV or path == "-" or isinstance(error, BinaryError):
                raise
            # The fields are worth seeing before a map says how to read the time.
            untimed = replace(layout, timed=False, clocks=())
            tallies = _tallies(batches(path, kind, untimed, picker, Notes()), progress)
            notes.remark(f"no rates, since the time cannot be read: {error}")
    title = f"{path}: {kind.name}, {counted(len(tallies), 'field')}"
    if not tallies:
        return title
    first, last = min(t.first for t in tallies.values()), max(t.last for t in tallies.values())
    if first < last:
        title += f", from {first / 1e9:.3f} to {last / 1e9:.3f} s"
    topics = sorted(tallies, key=lambda key: key[0].casefold())
    rows = ([full_name(*key), *tallies[key].cells()] for key in topics)
    return f"{title}\n{table(['field', 'samples', 'rate (Hz)', 'least', 'most'], rows)}"


def _tallies(
    found: Iterable[Batch], progress: Callable[[int], None]
) -> dict[tuple[str, str], _Tally]:
    """A topic's keys are listed beside it if it has several, but not if they only count."""
    whole: dict[tuple[str, str], _Tally] = defaultdict(_Tally)
    families: dict[str, dict[tuple[str, str], _Tally]] = defaultdict(lambda: defaultdict(_Tally))
    rows = 0
    for batch in found:
        tallies = families[batch.family] if batch.family else whole
        for field, values in zip(batch.fields, batch.values.T, strict=True):
            tallies[batch.topic, field].add(batch.time, values)
        if len(whole) > MAX_FIELDS:
            raise LogError(f"it has over {MAX_FIELDS:,} fields; choose some with --only")
        progress(rows := rows + len(batch.time))
    for tallies in families.values():
        if 1 < len({topic for topic, _ in tallies}) < MAX_KEYS:
            whole |= tallies
    return whole
