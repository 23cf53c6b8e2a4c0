"""Keep decoded samples in a temporary file, a track for each topic.

A log's topics may be stored in any order, even one after another. Read back side by side, they can
be merged in bounded memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from ..._base.linalg import Array
from ..notes import Notes
from ..order import in_order, without_wild
from ..rows import FARTHEST, Rows
from ..table import Ints


@dataclass(eq=False)
class Track:
    """One topic of one file. `places` says which of the wanted fields its columns are."""

    spool: IO[bytes]
    path: str
    topic: str
    places: list[int]
    notes: Notes
    _parts: list[tuple[int, int]] = field(default_factory=list)  # offset and rows

    def append(self, number: Ints, time: Ints, values: Array) -> None:
        """Store more samples: their lines or message numbers, and their times in nanoseconds."""
        self._parts.append((self.spool.seek(0, 2), len(time)))
        self.spool.write(np.column_stack([number, time, values.view(np.int64)]).tobytes())

    def ordered(self, size: int) -> Iterator[tuple[Ints, Array]]:
        """Times and values, mended as a log's rows are, `size` at a time."""
        first = np.sort(next(self._tables())[:, 1])
        origin = first[len(first) // 2]
        blocks = (self._rows(table, origin) for table in self._tables())
        with self.notes.reported(self.path):
            for rows in in_order(without_wild(blocks, self.notes), self.notes):
                for i in range(0, len(rows), size):
                    yield rows.stamp[i : i + size] + origin, rows.values[i : i + size]

    def _tables(self) -> Iterator[Ints]:
        width = 2 + len(self.places)
        for offset, rows in self._parts:
            self.spool.seek(offset)
            yield np.frombuffer(self.spool.read(8 * rows * width), np.int64).reshape(rows, width)

    @staticmethod
    def _rows(table: Ints, origin: int) -> Rows:
        number, time = table[:, :2].T
        stamp = time.clip(origin - FARTHEST, origin + FARTHEST) - origin
        return Rows(number, stamp, time / 1e9, 0 * number, table[:, 2:].view(float))
