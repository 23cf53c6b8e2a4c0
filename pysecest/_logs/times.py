"""Read a table's time column without rounding."""

import datetime
import decimal
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array
from .._base.text import quoted
from .cells import CellError, Numbers, is_blank, tidy
from .dates import DAY, Dates
from .header import SECONDS
from .notes import Notes
from .serial import check_for_days
from .table import Columns, Ints, Table
from .units import check_for_digits, unit_of_counts

# Enough digits for nanoseconds since 1970, whatever the caller's own decimal context is.
EXACT = decimal.Context(prec=40, Emax=400, Emin=-400, traps=[decimal.InvalidOperation])

_NUMBER, _TIME_OF_DAY = "a number", "a time of day"
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[t _]+(.+))?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b.*")
_PACKED = re.compile(r"((?:%[YymdHMS]){2,})(\.%f)?")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class Times:
    """All of a table's times are of one kind: numbers, times of day or dates.

    `dt` is the step that they are expected to keep. `pattern` is their format for ``strptime``:
    empty if the map gives none, and None without a map.
    """

    def __init__(
        self,
        table: Table,
        numbers: Numbers,
        notes: Notes,
        dt: float | None,
        pattern: str | None = None,
    ) -> None:
        self._table, self._numbers, self._notes = table, numbers, notes
        self._dt, self._pattern, self._seconds = dt, pattern, table.header.seconds
        self._judged = table.header.unit not in ("", "utc")
        self._kind: str | None = None
        self._dates: Dates | None = None
        self._latest, self._dates_seen = Decimal("-inf"), set[str]()

    def periods(self, *ticks: float) -> list[float]:
        """When the clock may wrap: at midnight, or the top of a 32-bit count of ticks, µs or ms."""
        if self._kind == _TIME_OF_DAY and not self._dates:
            return [DAY]
        return [2**32 * unit for unit in (*ticks, 1e-6, 1e-3)]

    def read(self, columns: Columns, lines: Ints) -> tuple[list[Decimal], Array]:
        """The next block's times in seconds: exact, and rounded."""
        header = self._table.header
        place, beside = header.columns[0], [columns[j] for j in header.date]
        with decimal.localcontext(EXACT):
            if self._pattern:
                cells = [" ".join(row) for row in zip(*beside, columns[place], strict=True)]
                exact = self._table.parsed(self._column, place, lines, cells)
            else:
                exact = self._table.parsed(self._column, place, lines, columns[place])
            time = np.array(list(map(float, exact)))
            for i in np.flatnonzero(np.isnan(time))[:1]:
                raise LogError(f"line {lines[i]}: the row has no time")
            if beside and not self._pattern:
                exact = self._table.parsed(
                    self._dated, header.date[0], lines, exact, beside[0], lines
                )
                time = np.array(list(map(float, exact)))
            if self._kind == _NUMBER and not self._judged and exact:
                self._judged = True
                check_for_days(time, self._dt, self._notes)
                check_for_digits(time, header.cells[place], self._notes)
                self._seconds = Decimal(SECONDS[unit_of_counts(exact, time, self._dt, self._notes)])
                exact = [t * self._seconds for t in exact]
                time, self._latest = np.array(list(map(float, exact))), exact[-1]
        return exact, time

    def _column(self, cells: Sequence[str]) -> list[Decimal]:
        try:
            if self._kind in (None, _NUMBER) and cells and not self._pattern:
                times = [Decimal(cell) * self._seconds for cell in self._numbers.quick(cells)]
                self._kind = _NUMBER
                return times
        except (ValueError, decimal.InvalidOperation):
            pass
        return [self._checked(i, cell) for i, cell in enumerate(cells)]

    def _checked(self, index: int, cell: str) -> Decimal:
        try:
            kind, seconds = _formatted(cell, self._pattern) if self._pattern else self._cell(cell)
        except decimal.InvalidOperation:
            raise CellError(index, f"{quoted(cell)} is out of range") from None
        except ValueError as error:
            raise CellError(index, str(error)) from None
        if not seconds.is_nan():
            self._kind = self._kind or kind
            if kind != self._kind:
                raise CellError(index, f"{quoted(cell)} is {kind}, but the first is {self._kind}")
        return seconds

    def _cell(self, cell: str) -> tuple[str, Decimal]:
        text = tidy(cell)
        # Alone, 13:05 could be minutes and seconds.
        if (clock := _CLOCK.fullmatch(text)) and (clock[3] or clock[5] or self._table.header.date):
            return _TIME_OF_DAY, _moment(("1970", "1", "1"), clock, cell)
        date = _DATE.fullmatch(text)
        if date and (clock := _CLOCK.fullmatch(date[4] or "0:00")):
            kind = "a date with a time zone" if clock[6] else "a date without a time zone"
            return kind, _moment(date.groups()[:3], clock, cell)
        if ":" in text or _DAY_OR_MONTH_FIRST.fullmatch(text):
            raise ValueError(
                f"{quoted(cell)} is neither seconds nor an ISO date such as 2024-02-01T13:05:00, "
                "and other forms can be read in more than one way; a map can give the format"
            )
        return _NUMBER, Decimal(self._numbers.plain(cell)) * self._seconds

    def _dated(self, times: list[Decimal], dates: Sequence[str], lines: Ints) -> list[Decimal]:
        """Add each row's date to its time of day. Numbers need none, unless they start afresh."""
        found = []
        for i, (time, date) in enumerate(zip(times, dates, strict=True)):
            if self._kind == _NUMBER:
                if date not in self._dates_seen and time < self._latest and not is_blank(date):
                    raise CellError(i, "time starts again with this date; write it as hh:mm:ss")
                self._dates_seen.add(date)
            elif self._kind == _TIME_OF_DAY and (self._dates or not is_blank(date)):
                if not self._dates and self._latest.is_finite():
                    raise CellError(i, "this is the first date, but the rows above need one too")
                try:
                    self._dates = self._dates or Dates(date, self._notes, self._pattern is not None)
                    time += self._dates.midnight(date, time, lines[i])
                except ValueError as error:
                    raise CellError(i, str(error)) from None
            self._latest = time
            found.append(time)
        return found


def _moment(date: Sequence[str], clock: re.Match[str], cell: str) -> Decimal:
    """Unix time. A date without a zone counts as UTC."""
    hour, minute, second, fraction, half, zone = clock.groups("")
    if half and int(hour) <= 12:
        hour = str(int(hour) % 12 + 12 * (half == "pm"))
    zone = zone if zone.startswith(("+", "-")) else "Z"
    try:
        moment = datetime.datetime.fromisoformat(
            f"{date[0]}-{date[1]:0>2}-{date[2]:0>2}T{hour:0>2}:{minute}:{second:0>2}{zone}"
        )
    except ValueError as error:
        raise ValueError(f"{quoted(cell)} is not a date: {error}") from None
    return (moment - _EPOCH) // datetime.timedelta(seconds=1) + Decimal(f"0.{fraction[1:]}0")


def _padded(text: str, pattern: str) -> str:
    """A number loses its first zeros, and ``strptime`` would take 10124 for 10 January."""
    words, formats = text.split(), pattern.split()
    for i, (word, form) in enumerate(zip(words, formats, strict=False)):
        packed, number = _PACKED.fullmatch(form), re.fullmatch(r"(\d+)(\.\d+)?", word)
        if packed and number and len(words) == len(formats):
            fraction = number[2] or ".0" * bool(packed[2])
            words[i] = number[1].zfill(len(packed[1]) + 2 * packed[1].count("%Y")) + fraction
    return " ".join(words)


def _formatted(cell: str, pattern: str) -> tuple[str, Decimal]:
    try:
        moment = datetime.datetime.strptime(_padded(tidy(cell).upper(), pattern), pattern)
    except (ValueError, re.error):
        raise ValueError(f"{quoted(cell)} does not have the format {quoted(pattern)}") from None
    if not (dated := re.search("%[djcx]", pattern)):
        moment = moment.replace(year=1970)
    since = moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH
    return "a date" if dated else _TIME_OF_DAY, Decimal(since // since.resolution) / 10**6
