"""Split a CSV file into its header, and blocks of the cells below it."""

import contextlib
import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base.errors import LogError
from .._base.files import PathLike
from .._base.text import decoded, quoted
from .binary import START, is_binary, refusal
from .cells import CellError
from .header import COMMENT, SEARCHED, Header
from .notes import Notes, PlacedError
from .packed import unpacked

Ints = NDArray[np.int64]
Columns = dict[int, Sequence[str]]
T = TypeVar("T")

CELLS_AT_ONCE = 100_000
MAX_LINE = 1_000_000

_HAS_DIGIT = re.compile(r"\s*[-+−'\"=]*[.,]?\d")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)\s*$")


class Table:
    """Reads `lines` once. `find` picks the header from the first of them."""

    def __init__(
        self, lines: Iterator[str], find: Callable[[list[str]], Header], notes: Notes
    ) -> None:
        start = list(itertools.islice(lines, SEARCHED))
        self.header = header = find(start)
        if titles := [i + 1 for i in range(header.line - 1) if self._is_data(start[i])]:
            notes.add("numbers above the header; ignored", titles)
        # The last line comes back as an empty row, unless an open quote swallows it.
        body = itertools.chain(start[header.line :], lines, ["\n"])
        self._reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
        self._notes = notes

    def blocks(self, width: int = 0) -> Iterator[tuple[Columns, Ints]]:
        """The header's columns by their places, and each row's line. Rows count as `width` wide."""
        for rows, lines in self._blocks(16 + CELLS_AT_ONCE // max(len(self.header.cells), width)):
            columns, lines = self._columns(rows, lines)
            if len(lines):
                yield columns, lines

    def parsed(self, parse: Callable[..., T], place: int, lines: Ints, *cells: object) -> T:
        """``parse(*cells)``, with the line and the column's heading in any error."""
        try:
            return parse(*cells)
        except CellError as error:
            column = quoted(self.header.cells[place].strip())
            raise LogError(f"line {lines[error.index]}, column {column}: {error}") from None

    def _is_data(self, line: str) -> bool:
        cells = line.split(self.header.delimiter)
        return len(cells) > 1 and all(_HAS_DIGIT.match(cell) for cell in cells)

    def _blocks(self, count: int) -> Iterator[tuple[list[list[str]], Ints]]:
        """Lists of cells, and the line on which each starts."""
        reader, offset = self._reader, self.header.line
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

    def _columns(self, rows: list[list[str]], lines: Ints) -> tuple[Columns, Ints]:
        """The wanted columns of the rows that hold data."""
        width, time = len(self.header.cells), self.header.columns[0]
        keep = np.ones(len(rows), bool)
        for i, row in enumerate(rows):
            if len(row) != width or not row[time][:1].isdigit() or row[0].startswith(COMMENT):
                keep[i] = self._mend(row, lines[i])
        table = list(zip(*itertools.compress(rows, keep.tolist()), strict=True))
        places = [*self.header.columns, *self.header.date]
        return {j: table[j] for j in places if table}, lines[keep]

    def _mend(self, row: list[str], line: int) -> bool:
        """Whether an unusual row holds data. If so, it is brought to the header's width."""
        header, width = self.header, len(self.header.cells)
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
            [cell.strip("\ufeff ").lower() for cell in cells] for cells in (row, self.header.cells)
        )
        if again != first and sorted(again) == sorted(first):
            raise LogError(f"line {line}: a second header, in another order; split the file here")
        unit = again[self.header.columns[0]].strip("()[]")
        if unit in ("ms", "us", "µs", "μs", "ns", "min", "h") and self.header.seconds == 1:
            raise LogError(f"line {line}: time is in {unit}; head its column 'time ({unit})'")
        if again != first:
            self._notes.add("words where numbers belong; skipped", [line])
        return False


def chosen(columns: Columns, rows: NDArray[np.bool_]) -> Columns:
    """Some of the rows of a block."""
    flags = rows.tolist()
    return {place: list(itertools.compress(cells, flags)) for place, cells in columns.items()}


@contextlib.contextmanager
def opened(path: PathLike, notes: Notes) -> Iterator[tuple[Iterator[str], IO[bytes]]]:
    """The lines of a file or of standard input, perhaps compressed; and the file itself."""
    source = sys.stdin.fileno() if path == "-" else os.fspath(path)
    with open(source, "rb", closefd=path != "-") as raw, unpacked(raw) as stream:
        start = stream.peek(START)[:START]
        with decoded(stream) as text:
            try:
                yield _lines(text, notes), raw
            except (LogError, UnicodeError) as error:
                # A table may start with a serial port's noise, so only a failure settles it.
                if isinstance(error, PlacedError) or not is_binary(start, text.encoding):
                    raise
                raise refusal(start, not raw.seekable()) from None


def text_of(start: bytes) -> str:
    """A file's first bytes as text; nothing if they are known to be none."""
    try:
        with decoded(io.BufferedReader(io.BytesIO(start))) as text:
            text.reconfigure(errors="replace")
            return text.read()
    except UnicodeError:
        return ""


def _lines(text: IO[str], notes: Notes) -> Iterator[str]:
    for number in itertools.count(1):
        try:
            line = text.readline(MAX_LINE)
        except EOFError:
            notes.add("the compressed file is cut short here; what comes before was read", [number])
            return
        if not line:
            return
        if len(line) == MAX_LINE:
            raise LogError(f"line {number} is longer than {MAX_LINE:,} characters")
        yield line


def _height(row: list[str]) -> int:
    """The number of lines that a row takes up."""
    text = ",".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
