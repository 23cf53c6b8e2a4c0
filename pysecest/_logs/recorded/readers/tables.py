"""CSV files with any headings, and perhaps a column that says whose row it is."""

import decimal
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...._base.errors import LogError
from ...._base.files import PathLike
from ...._base.linalg import Array
from ...._base.text import quoted
from ...._base.wording import listed
from ...cells import Numbers, is_blank
from ...notes import Notes
from ...order import Unwrapper
from ...rows import Rows
from ...table import Columns, Ints, Table, opened
from ...times import EXACT, Times
from .batch import LATEST, Batch, Layout, Picker
from .headings import find_header, id_column


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """Each id is a topic. A table without ids is one topic with no name."""
    with opened(path, notes) as (lines, _):
        table = Table(lines, lambda start: find_header(start, layout), notes)
        yield from _Reader(table, layout, picker, notes).batches()


class _Reader:
    def __init__(self, table: Table, layout: Layout, picker: Picker, notes: Notes) -> None:
        self._table, self._layout, self._picker, self._notes = table, layout, picker, notes
        header = table.header
        self._id = id_column(header, layout)
        self._places = [j for j in header.columns[layout.timed :] if j != self._id]
        self._fields = tuple(header.cells[j].strip() for j in self._places)
        self._numbers = Numbers(header.delimiter)
        self._times = Times(table, self._numbers, notes, None, layout.pattern)
        self._wordy: set[int] = set()

    def batches(self) -> Iterator[Batch]:
        wraps = Unwrapper(self._times.periods, 1e-9, self._notes)
        unused: dict[str, None] = {}
        lines = None
        for columns, lines in self._table.blocks():
            groups = []
            for topic, rows in self._topics(columns, lines).items():
                if picked := self._picker.pick(topic, self._fields):
                    groups.append((topic, rows, picked))
                elif topic and len(unused) < 100 and not self._layout.lenient:
                    unused[quoted(topic)] = None
            used = {self._places[k] for _, _, picked in groups for k in picked}
            if self._layout.timed and not self._layout.pattern:
                used.add(self._table.header.columns[0])
            self._numbers.learn([columns[j] for j in used])
            time = wraps(self._rows(columns, lines)).stamp if self._layout.timed else 0 * lines
            for topic, rows, picked in groups:
                values = [self._values(columns, self._places[k], rows, lines) for k in picked]
                fields = tuple(self._fields[k] for k in picked)
                yield Batch(topic, fields, lines[rows], time[rows], np.column_stack(values))
        if lines is None:
            raise self._notes.error("there are no rows to read")
        if unused:
            self._notes.remark(f"the rows of {listed(list(unused))} are not used")

    def _rows(self, columns: Columns, lines: Ints) -> Rows:
        """Just the times."""
        exact, time = self._times.read(columns, lines)
        near = np.abs(time) < LATEST / 1e9
        if near.mean() < 0.5:
            raise LogError(f"line {lines[~near][0]}: {time[~near][0]:g} s is not a likely time")
        with decimal.localcontext(EXACT):
            stamp = [round(t * 10**9) if ok else LATEST for t, ok in zip(exact, near, strict=True)]
        return Rows(lines, np.array(stamp), time, 0 * lines, np.zeros((len(lines), 0)))

    def _topics(self, columns: Columns, lines: Ints) -> dict[str, list[int]]:
        if self._id is None:
            return {"": list(range(len(lines)))}
        topics = defaultdict(list)
        for row, cell in enumerate(columns[self._id]):
            topics[_plain_id(cell)].append(row)
        for topic in filter(is_blank, topics):
            raise LogError(f"line {lines[topics[topic][0]]}: the row has no id")
        return topics

    def _values(self, columns: Columns, place: int, rows: list[int], lines: Ints) -> Array:
        cells = [columns[place][row] for row in rows]
        try:
            return self._table.parsed(self._numbers.column, place, lines[rows], cells)
        except LogError as error:
            if not self._layout.lenient:
                raise
            if place not in self._wordy:
                self._wordy.add(place)
                self._notes.remark(str(error))
            return np.full(len(rows), np.nan)


def _plain_id(cell: str) -> str:
    """A spreadsheet or pandas may write the id 3 as 3.0."""
    cell = cell.strip()
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdecimal() else cell
