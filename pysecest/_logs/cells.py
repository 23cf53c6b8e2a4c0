"""Numbers and times, as people and their programs spell them."""

import datetime
import decimal
import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from .._base.linalg import Array
from .._base.text import quoted, readings

# Enough digits for nanoseconds since 1970, whatever the caller's own decimal context is.
EXACT = decimal.Context(prec=40, Emax=400, Emin=-400, traps=[decimal.InvalidOperation])

_MISSING = re.compile(
    r"|[-–—?.]|--+|#?n/?a|<na>|null|none|nil|\\n|[-+]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)"
)
_INFINITE = re.compile(r"([-+]?)(∞|1\.#inf0*|ovf)")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
# By decimal mark, a number with the other mark between its thousands.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")
_OTHER = {".": ",", ",": "."}

_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[t _]+(.+))?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b.*")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
# Full-width forms, the typographic minus, and what is invisible.
_LOOKALIKES = {0xFF00 + i: 0x20 + i for i in range(1, 95)} | {0x2212: ord("-")}
_LOOKALIKES |= dict.fromkeys((0, 0x200B, 0xFEFF), ord(" "))

NUMBER, TIME_OF_DAY = "a number", "a time of day"


class CellError(ValueError):
    """The cell at `index` cannot be read."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def _tidy(cell: str) -> str:
    text = " ".join(next(readings(cell)).translate(_LOOKALIKES).split())
    return text.lower().lstrip("'=").strip('"')


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual words for no value."""
    return bool(_MISSING.fullmatch(_tidy(cell)))


class Numbers:
    """Reads one file's numbers, and learns from them what its commas and points mean."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        self._commas = False

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        """Look for cells that can be read in only one way. Call it before `column`."""
        text = "\n".join(map("\n".join, columns))
        self._commas |= "," in text
        if not self._commas or ("," in self._decimal and "." not in text):
            return
        for cell in map(_tidy, set(text.split("\n"))):
            if _EITHER_WAY.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell) or _SPACED.fullmatch(cell):
                self._decimal.update(mark for mark in _OTHER if mark in cell)
            for mark, pattern in _GROUPED.items():
                if _OTHER[mark] in cell and pattern.fullmatch(cell):
                    self._decimal.add(mark)
                    self._grouping.add(_OTHER[mark])

    def column(self, cells: Sequence[str]) -> Array:
        """The cells' values; NaN for those that are blank."""
        try:
            return np.array([float(cell) if cell else math.nan for cell in self.quick(cells)])
        except ValueError:
            values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i] = float(self.plain(cell))
            except ValueError as error:
                raise CellError(i, str(error)) from None
        return values

    def quick(self, cells: Sequence[str]) -> Sequence[str]:
        """The cells with decimal points, or `ValueError` if each needs a look of its own."""
        if not self._commas:
            return cells
        if self._decimal == {","} and "." not in "".join(cells):
            return [cell.replace(",", ".") for cell in cells]
        raise ValueError

    def plain(self, cell: str) -> str:
        """A cell as Python spells a float."""
        text = _tidy(cell)
        if _MISSING.fullmatch(text):
            return "nan"
        if infinite := _INFINITE.fullmatch(text):
            return f"{infinite[1]}inf"
        if _SPACED.fullmatch(text):
            text = re.sub("[ '’]", "", text)
        elif either := _EITHER_WAY.fullmatch(text):
            text = text if self._is_decimal(either[1], cell) else text.replace(either[1], "")
        elif mark := next((m for m, pattern in _GROUPED.items() if pattern.fullmatch(text)), None):
            text = text.replace(_OTHER[mark], "")
        try:
            float(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"{quoted(cell)} is not a number") from None
        return text.replace(",", ".")

    def _is_decimal(self, mark: str, cell: str) -> bool:
        """What `mark` means in a cell such as 1,234."""
        if (mark in self._decimal) != (mark in self._grouping):
            return mark in self._decimal
        usual = not self._commas if mark == "." else self._delimiter == ";"
        if usual and not self._decimal:
            return True
        raise ValueError(
            f"in {quoted(cell)}, {mark!r} could be a decimal mark or a thousands separator; "
            "save the file with decimal points and no separators"
        )


class Times:
    """Reads one file's time column without rounding. All its cells must be of one `kind`."""

    def __init__(self, numbers: Numbers, seconds: Decimal) -> None:
        self._numbers, self._seconds = numbers, seconds
        self.kind: str | None = None

    def column(self, cells: Sequence[str]) -> list[Decimal]:
        """The cells in seconds; NaN for those that are blank."""
        with decimal.localcontext(EXACT):
            try:
                if self.kind in (None, NUMBER):
                    times = [Decimal(cell) * self._seconds for cell in self._numbers.quick(cells)]
                    self.kind = NUMBER
                    return times
            except (ValueError, decimal.InvalidOperation):
                pass
            return [self._checked(i, cell) for i, cell in enumerate(cells)]

    def _checked(self, index: int, cell: str) -> Decimal:
        try:
            kind, seconds = self._cell(cell)
        except decimal.InvalidOperation:
            raise CellError(index, f"{quoted(cell)} is out of range") from None
        except ValueError as error:
            raise CellError(index, str(error)) from None
        if not seconds.is_nan():
            self.kind = self.kind or kind
            if kind != self.kind:
                raise CellError(index, f"{quoted(cell)} is {kind}, but the first is {self.kind}")
        return seconds

    def _cell(self, cell: str) -> tuple[str, Decimal]:
        text = _tidy(cell)
        if (clock := _CLOCK.fullmatch(text)) and clock[3]:
            return TIME_OF_DAY, _moment(("1970", "1", "1"), clock, cell)
        date = _DATE.fullmatch(text)
        if date and (clock := _CLOCK.fullmatch(date[4] or "0:00")):
            kind = "a date with a time zone" if clock[5] else "a date without a time zone"
            return kind, _moment(date.groups()[:3], clock, cell)
        if ":" in text or _DAY_OR_MONTH_FIRST.fullmatch(text):
            raise ValueError(
                f"{quoted(cell)} is neither seconds nor an ISO date such as 2024-02-01T13:05:00, "
                "and other forms can be read in more than one way"
            )
        return NUMBER, Decimal(self._numbers.plain(cell)) * self._seconds


def _moment(date: Sequence[str], clock: re.Match[str], cell: str) -> Decimal:
    """Unix time. A date without a zone counts as UTC."""
    hour, minute, second, fraction, zone = clock.groups("")
    zone = zone if zone.startswith(("+", "-")) else "Z"
    try:
        moment = datetime.datetime.fromisoformat(
            f"{date[0]}-{date[1]:0>2}-{date[2]:0>2}T{hour:0>2}:{minute}:{second:0>2}{zone}"
        )
    except ValueError as error:
        raise ValueError(f"{quoted(cell)} is not a date: {error}") from None
    return (moment - _EPOCH) // datetime.timedelta(seconds=1) + Decimal(f"0.{fraction[1:]}0")
