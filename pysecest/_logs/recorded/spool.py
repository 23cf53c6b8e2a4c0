"""Keep decoded samples in a temporary file, a track for each topic.

A log's topics may be stored in any order, even one after another. Read back side by side, they can
be merged in bounded memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from ..._base.files import scratch_errors
from ..._base.linalg import Array
from ..notes import Notes
from ..order import REORDER, STANDS_STILL, STILL, in_order, without_wild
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
    unordered: bool = False  # its samples may be any distance from their places in time
    _parts: list[tuple[int, int]] = field(default_factory=list)  # offset and rows

    def append(self, number: Ints, time: Ints, values: Array) -> None:
        """Store more samples: their lines or message numbers, and their times in nanoseconds."""
        with scratch_errors():
            self._parts.append((self.spool.seek(0, 2), len(time)))
            self.spool.write(np.column_stack([number, time, values.view(np.int64)]).tobytes())
            self.spool.flush()

    def ordered(self, size: int) -> Iterator[tuple[Ints, Array]]:
        """Times and values, mended as a log's rows are, `size` at a time."""
        first = np.sort(next(self._tables())[:, 1])
        origin = first[len(first) // 2]
        blocks = (self._rows(table, origin) for table in self._tables())
        with self.notes.reported(self.path):
            for rows in in_order(without_wild(blocks, self.notes), self.notes, self._window()):
                self._note_still(rows)
                for i in range(0, len(rows), size):
                    yield rows.stamp[i : i + size] + origin, rows.values[i : i + size]

    def _window(self) -> int:
        """How far back a sample may belong. To sort further than usual takes memory."""
        earlier: Ints = np.zeros(0, np.int64)
        for table in self._tables() if self.unordered else ():
            earlier = np.r_[earlier[-REORDER:], table[:, 1]]
            latest = np.maximum.accumulate(earlier)
            if (earlier[REORDER:] < latest[: max(len(latest) - REORDER, 0)]).any():
                return sum(rows for _, rows in self._parts)
        return REORDER

    def _note_still(self, rows: Rows) -> None:
        for heard in ~np.isnan(rows.values.T):
            stamp, line = rows.stamp[heard], rows.line[heard]
            if (still := stamp[STILL:] == stamp[: max(len(stamp) - STILL, 0)]).any():
                self.notes.add(STANDS_STILL, line[STILL:][still])
                return

    def _tables(self) -> Iterator[Ints]:
        width = 2 + len(self.places)
        for offset, rows in self._parts:
            self.spool.seek(offset)
            yield np.frombuffer(self.spool.read(8 * rows * width), np.int64).reshape(rows, width)

    @staticmethod
    def _rows(table: Ints, origin: int) -> Rows:
        number, time = table[:, :2].T
        stamp = (time - origin).clip(-FARTHEST, FARTHEST)
        return Rows(number, stamp, time / 1e9, 0 * number, table[:, 2:].view(float))
