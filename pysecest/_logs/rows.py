"""Parse a log's text into blocks of numbers."""

import csv
import decimal
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import LogError
from .._base.linalg import Array
from .._base.text import quoted
from .._base.wording import listed
from .._model.model import Model
from .cells import EXACT, NUMBER, CellError, Numbers, Times, is_blank
from .header import COMMENT, SEARCHED, Names, find_header
from .notes import Notes
from .serial import check_for_days

Ints = NDArray[np.int64]

CELLS_AT_ONCE = 100_000
MAX_LINE = 1_000_000
# Stamps are clipped here, so that their differences fit 64 bits.
FARTHEST = 2**61

_HAS_DIGIT = re.compile(r"\s*[-+−'\"=]*[.,]?\d")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)\s*$")
_UNKNOWN = -1


@dataclass(frozen=True)
class Rows:
    """Consecutive rows. ``values[i, j]`` is for place ``first[i] + j`` of channels then inputs."""

    line: Ints
    stamp: Ints  # in units of `quantum`, from an origin near the start
    time: Array  # seconds, for showing
    first: Ints
    values: Array

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(*(array[index] for array in vars(self).values()))

    def after(self, earlier: "Rows | None") -> "Rows":
        if earlier is None:
            return self
        pairs = zip(vars(earlier).values(), vars(self).values(), strict=True)
        return Rows(*map(np.concatenate, pairs))


def quantum(model: Model) -> float:
    """The power of ten, in seconds, to which stamps are read: far finer than a step or a tick."""
    if not 1e-15 <= (unit := model.dt or model.tick) <= 1e15:
        raise LogError(f"a log needs a dt or tick from 1e-15 to 1e15 s, not {unit:g}")
    return 10.0 ** math.floor(math.log10(unit / (1e6 if model.dt else 1e3)) + 1e-9)


class Parser:
    """Iterates over a file's `Rows`, in the file's order."""

    def __init__(self, text: IO[str], model: Model, notes: Notes) -> None:
        lines = _lines(text)
        start = list(itertools.islice(lines, SEARCHED))
        self._header = header = find_header(start, model)
        if titles := [i + 1 for i in range(header.line - 1) if self._is_data(start[i])]:
            notes.add("numbers above the header; ignored", titles)
        # The last line comes back as an empty row, unless an open quote swallows it.
        body = itertools.chain(start[header.line :], lines, ["\n"])
        self._reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
        self._notes, self._dt = notes, model.dt
        self._names = Names((*model.channels, *model.inputs))
        self._numbers = Numbers(header.delimiter)
        self.times = Times(self._numbers, header.seconds)
        self._per_second = Decimal(f"{1 / quantum(model):.0e}")
        self._origin: Decimal | None = None
        self._strangers: dict[str, None] = {}

    def __iter__(self) -> Iterator[Rows]:
        for rows, lines in self._blocks():
            columns, lines = self._columns(rows, lines)
            if len(lines):
                yield self._parse(columns, lines)
        if self._strangers:
            names = listed(list(self._strangers))
            self._notes.remark(f"the model has no {names}; those rows were ignored")

    def _is_data(self, line: str) -> bool:
        cells = line.split(self._header.delimiter)
        return len(cells) > 1 and all(_HAS_DIGIT.match(cell) for cell in cells)

    def _blocks(self) -> Iterator[tuple[list[list[str]], Ints]]:
        """Lists of cells, and the line on which each starts."""
        reader, offset = self._reader, self._header.line
        count = 16 + CELLS_AT_ONCE // max(len(self._header.cells), len(self._names.names))
        ahead: list[tuple[list[list[str]], Ints]] = []
        while True:
            before, rows = reader.line_num, []
            try:
                for row in itertools.islice(reader, count):
                    rows.append(row)
            except csv.Error:
                line = offset + before + 1 + sum(map(_height, rows))
                raise LogError(
                    f"line {line}: a cell is too long, or a quote is left open"
                ) from None
            if not rows and ahead[0][0][-1]:
                raise LogError(f"line {ahead[0][1][-1]}: a quote is left open")
            yield from ahead
            if not rows:
                return
            heights = np.ones(len(rows), np.int64)
            if reader.line_num - before != len(rows):
                heights[:] = list(map(_height, rows))
            ahead = [(rows, offset + before + 1 + np.cumsum(heights) - heights)]

    def _columns(self, rows: list[list[str]], lines: Ints) -> tuple[list[Sequence[str]], Ints]:
        """The wanted columns of the rows that hold data."""
        width, time = len(self._header.cells), self._header.columns[0]
        keep = np.ones(len(rows), bool)
        for i, row in enumerate(rows):
            if len(row) != width or not row[time][:1].isdigit() or row[0].startswith(COMMENT):
                keep[i] = self._mend(row, lines[i])
        table = list(zip(*itertools.compress(rows, keep.tolist()), strict=True))
        return [table[j] for j in self._header.columns if table], lines[keep]

    def _mend(self, row: list[str], line: int) -> bool:
        """Whether an unusual row holds data. If so, it is brought to the header's width."""
        header, width = self._header, len(self._header.cells)
        if not "".join(row).strip().strip("\0\x1a\ufeff"):
            return False
        if row[0].startswith(COMMENT) and not _SPREADSHEET_ERROR.match(row[0]):
            if len(row) == width and _HAS_DIGIT.match(row[header.columns[0]].lstrip("#%")):
                self._notes.add("commented out; skipped", [line])
            return False
        short, surplus = len(row) <= max(header.columns), "".join(row[width:]).strip()
        row[:] = row[:width] + [""] * (width - len(row))
        if not any(_HAS_DIGIT.match(row[j]) for j in header.columns):
            return self._skip_words(row, line)
        if surplus:
            hint = "; decimal commas need quotes or semicolons" * (header.delimiter == ",")
            raise LogError(f"line {line}: more cells than the header's {width}{hint}")
        if short and header.delimiter == " ":
            raise LogError(f"line {line}: a cell is missing, and spaces do not show which")
        if short:
            self._notes.add("fewer cells than the header; the rest count as empty", [line])
        return True

    def _skip_words(self, row: list[str], line: int) -> bool:
        """Units, a footer, or the header once more."""
        again, first = (
            [cell.strip("\ufeff ").lower() for cell in cells] for cells in (row, self._header.cells)
        )
        if again != first and sorted(again) == sorted(first):
            raise LogError(f"line {line}: a second header, in another order; split the file here")
        unit = again[self._header.columns[0]].strip("()[]")
        if unit in ("ms", "us", "µs", "μs", "ns", "min", "h") and self._header.seconds == 1:
            raise LogError(f"line {line}: time is in {unit}; head its column 'time ({unit})'")
        if again != first:
            self._notes.add("words where numbers belong; skipped", [line])
        return False

    def _parse(self, columns: list[Sequence[str]], lines: Ints) -> Rows:
        header, first = self._header, np.zeros(len(lines), np.int64)
        places = list(header.columns)
        if header.long:
            first = self._places(columns.pop(1), lines)
            known = first != _UNKNOWN
            columns = [list(itertools.compress(cells, known.tolist())) for cells in columns]
            first, lines = first[known], lines[known]
            del places[1]
        self._numbers.learn(columns)
        parsed: list[Any] = []
        for place, cells in zip(places, columns, strict=True):
            try:
                parsed.append((self._numbers if parsed else self.times).column(cells))
            except CellError as error:
                column = quoted(header.cells[place].strip())
                raise LogError(f"line {lines[error.index]}, column {column}: {error}") from None
        time = np.array(list(map(float, parsed[0])))
        for i in np.flatnonzero(np.isnan(time))[:1]:
            raise LogError(f"line {lines[i]}: the row has no time")
        if self._origin is None and self.times.kind == NUMBER and header.unit in ("", "utc"):
            check_for_days(time, self._dt, self._notes)
        return Rows(lines, self._stamps(parsed[0], time), time, first, np.column_stack(parsed[1:]))

    def _places(self, cells: Sequence[str], lines: Ints) -> Ints:
        """Where each row of a long log belongs among the channels and inputs."""
        places = {}
        for cell in dict.fromkeys(cells):
            found = self._names.find(cell)[1]
            if len(found) > 1 or (not found and is_blank(cell)):
                names = " or ".join(repr(self._names.names[i]) for i in found)
                cause = f"{quoted(cell)} could be {names}" if found else "the row names no sensor"
                raise LogError(f"line {lines[cells.index(cell)]}: {cause}")
            if not found and len(self._strangers) < 100:
                self._strangers[quoted(cell)] = None
            places[cell] = found[0] if found else _UNKNOWN
        return np.array([places[cell] for cell in cells], np.int64)

    def _stamps(self, times: list[Decimal], rounded: Array) -> Ints:
        """Differences are taken in decimal, so that the origin leaves no trace in them."""
        if self._origin is None and np.isfinite(rounded).any():
            finite = sorted(itertools.compress(times[:99], np.isfinite(rounded))) or [Decimal(0)]
            self._origin = finite[len(finite) // 2]
        origin, scale = self._origin or Decimal(0), self._per_second
        with decimal.localcontext(EXACT), np.errstate(over="ignore"):
            offset = (rounded - float(origin)) * float(scale)
            near = np.abs(offset) < FARTHEST
            stamps = np.where(offset > 0, FARTHEST, -FARTHEST)
            exact = (round((t - origin) * scale) for t in itertools.compress(times, near.tolist()))
            stamps[near] = [t if abs(t) < FARTHEST else FARTHEST for t in exact]
        return stamps


def _lines(text: IO[str]) -> Iterator[str]:
    for number in itertools.count(1):
        if not (line := text.readline(MAX_LINE)):
            return
        if len(line) == MAX_LINE:
            raise LogError(f"line {number} is longer than {MAX_LINE:,} characters")
        yield line


def _height(row: list[str]) -> int:
    """The number of lines that a row takes up."""
    text = ",".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
