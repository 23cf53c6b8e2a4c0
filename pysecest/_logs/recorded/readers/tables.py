"""CSV files with any headings, and perhaps a column that says whose row it is."""

import decimal
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._base.errors import LogError
from ...._base.files import PathLike
from ...._base.linalg import Array
from ...._base.text import quoted
from ...._base.wording import listed
from ...cells import Numbers, is_blank
from ...header import SEARCHED, folded
from ...notes import Notes
from ...order import Unwrapper
from ...rows import Rows
from ...table import Columns, Ints, Table, chosen, opened
from ...times import EXACT, Times
from .batch import LATEST, MAX_KEYS, Batch, Layout, Picker
from .headings import find_header, id_column

_NO_TABLE = re.compile(r"\$[A-Z]{5},|FMT, ?128,")
_ID = re.compile(r"(.*[ _.])?id|(sensor|anchor|tag|node|device|beacon|frame)(id)?|name")


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """Each id is a topic. A table without ids is one topic with no name."""
    with opened(path, notes) as (lines, _):
        start = list(itertools.islice(lines, SEARCHED))
        if not (layout.header or os.path.isfile(path)) and any(map(_NO_TABLE.match, start[:2])):
            raise LogError("NMEA and ArduPilot's text logs cannot come through a pipe; name a file")
        if layout.clocks and not _is_needed(start, layout, picker):
            return
        table = Table(itertools.chain(start, lines), lambda s: find_header(s, layout), notes)
        yield from _Reader(table, layout, picker, notes).batches()


def _is_needed(start: list[str], layout: Layout, picker: Picker) -> bool:
    """A table needs no time of its own if other clocks have all the fields that are read."""
    try:
        find_header(start, layout)
    except LogError:
        cells = find_header(start, replace(layout, timed=False)).cells
        return not layout.browsing and bool(picker.pick("", tuple(map(str.strip, cells))))
    return True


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
        self._unused: dict[str, None] = {}

    def batches(self) -> Iterator[Batch]:
        wraps, lines = Unwrapper(self._times.periods, 1e-9, self._notes), None
        for columns, lines in self._table.blocks():
            if self._layout.timed:
                columns, lines = self._without_silence(columns, lines)
            if not len(lines):
                continue
            groups = self._groups(columns, lines)
            if self._id is None and groups and not self._layout.browsing:
                self._look_for_id(columns)
            used = {self._places[k] for _, _, picked in groups for k in picked}
            if self._layout.timed and not self._layout.pattern:
                used.add(self._table.header.columns[0])
            self._numbers.learn([columns[j] for j in used])
            time = wraps(self._rows(columns, lines)).stamp if self._layout.timed else 0 * lines
            for topic, rows, picked in groups:
                values = [self._values(columns, topic, k, rows, lines) for k in picked]
                fields = tuple(self._fields[k] for k in picked)
                yield Batch(topic, fields, lines[rows], time[rows], np.column_stack(values))
        if lines is None:
            raise self._notes.error("there are no rows to read")
        if self._unused and not (self._layout.clocks or self._layout.fields):
            self._notes.remark(f"the rows of {listed(list(self._unused))} are not used")

    def _groups(self, columns: Columns, lines: Ints) -> list[tuple[str, list[int], list[int]]]:
        """Each topic that is read, with its rows and its picked fields."""
        groups = []
        for topic, rows in self._topics(columns, lines).items():
            if picked := self._picker.pick(topic, self._fields):
                groups.append((topic, rows, picked))
            elif topic and len(self._unused) < 100 and not self._layout.browsing:
                self._unused[quoted(topic)] = None
        return groups

    def _without_silence(self, columns: Columns, lines: Ints) -> tuple[Columns, Ints]:
        """A sensor's own clock is empty in the rows in which the sensor has nothing to say."""
        clock = columns[self._table.header.columns[0]]
        silent = np.array(
            [not cell[:1].isdigit() and (not cell or is_blank(cell)) for cell in clock]
        )
        if not silent.any():
            return columns, lines
        rows, kept = np.flatnonzero(silent), ~silent
        quiet = chosen(columns, silent)
        for topic, own, picked in self._groups(quiet, lines[silent]):
            needed = [k for k in picked if self._picker.needs(topic, self._fields[k])]
            for cells in (quiet[self._places[k]] for k in needed):
                kept[[rows[i] for i in own if cells[i] and not is_blank(cells[i])]] = True
        if self._layout.browsing and not self._layout.fields:
            self._notes.add("the row has no time; not counted", lines[~kept])
        return chosen(columns, kept), lines[kept]

    def _look_for_id(self, columns: Columns) -> None:
        """Rows that take turns between a few ids are several sensors' samples."""
        for place, field in zip(self._places, self._fields, strict=True):
            if _ID.fullmatch(folded(field)) and not self._picker.mentions(field):
                ids = [key for key, _ in itertools.groupby(filter(None, columns[place]))]
                if len(ids) > 2 * len(set(ids)) and len(set(ids)) < MAX_KEYS:
                    self._notes.remark(
                        f"the rows mix several values of {quoted(field)}; if each is a sensor, "
                        "give that column as the map's `id`"
                    )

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

    def _values(self, columns: Columns, topic: str, k: int, rows: list[int], lines: Ints) -> Array:
        place = self._places[k]
        cells = [columns[place][row] for row in rows]
        try:
            return self._table.parsed(self._numbers.column, place, lines[rows], cells)
        except LogError as error:
            if self._picker.needs(topic, self._fields[k]):
                raise
            if self._layout.browsing and place not in self._wordy:
                self._wordy.add(place)
                self._notes.remark(str(error))
            return np.full(len(rows), np.nan)


def _plain_id(cell: str) -> str:
    """A spreadsheet or pandas may write the id 3 as 3.0."""
    cell = cell.strip()
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdecimal() else cell
