"""Read a column of dates that stands beside the times of day."""

import contextlib
import datetime
import itertools
import re
from decimal import Decimal

from .._base.text import quoted
from .cells import is_blank, tidy
from .notes import Notes

DAY = 86400

_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ORDERS = (
    *("%Y %m %d", "%y %m %d"),
    *(f"{order} {year}" for year in ("%Y", "%y") for order in ("%d %m", "%m %d")),
    *(f"{order} {year}" for year in ("%Y", "%y") for order in ("%d %b", "%b %d", "%d %B", "%B %d")),
)
# Digits that run together have each part at its full width.
_PACKED = {6: ("%y %m %d", "%d %m %y", "%m %d %y"), 8: ("%Y %m %d", "%d %m %Y", "%m %d %Y")}
_YEARS = range(1900, 2200)
_REMEDY = "write dates as yyyy-mm-dd, or give their format in a map"


class Dates:
    """Turns each row's date into the seconds at its midnight.

    That is Unix time if the first date can be read in only one way. Otherwise it counts from that
    date, so which part is the day matters only once the date changes, and the change mostly shows
    it. A file that may be `merged` with others always needs Unix time.
    """

    def __init__(self, first: str, notes: Notes, merged: bool) -> None:
        self._cell, self._notes = first, notes
        self._days = _days(first, _ORDERS)  # of the latest date, in each order that still fits
        days = set(self._days.values())
        if merged and len(days) != 1:
            raise ValueError(f"{quoted(first)} does not show which day it is; {_REMEDY}")
        self._day = days.pop() - _UNIX_EPOCH if len(days) == 1 else 0
        self._passed, self._clock = 0, Decimal(0)

    def midnight(self, cell: str, clock: Decimal, line: int) -> int:
        """A blank date is the one above. `clock` is the row's time of day."""
        if cell != self._cell and not is_blank(cell) and tidy(cell) != tidy(self._cell):
            self._day += self._change(cell, line)
            self._cell, self._passed = cell, 0
        elif self._clock - clock > 0.95 * DAY:
            self._notes.add("midnight passes but the date stays; carried on", [line])
            self._passed += 1
        self._clock = clock
        return (self._day + self._passed) * DAY

    def _change(self, cell: str, line: int) -> int:
        if not (days := _days(cell, tuple(self._days))):
            raise ValueError(
                f"the date {quoted(cell)} cannot follow {quoted(self._cell)}; {_REMEDY}"
            )
        changes = {order: day - self._days[order] for order, day in days.items()}
        least = min(changes.values(), key=abs)
        if len(set(changes.values())) > 1:
            finding = f"{quoted(cell)} can be read in several ways, and was taken as day {least:+}"
            self._notes.add(f"{finding} from {quoted(self._cell)}; {_REMEDY}", [line])
        self._days = {order: day for order, day in days.items() if changes[order] == least}
        return least


def _days(cell: str, orders: tuple[str, ...]) -> dict[str, int]:
    """The day's number in each order that makes a date of the cell."""
    text = " ".join(re.findall(r"[^\W_]+", re.sub(r"[t ]\d\d?:.*", "", tidy(cell))))
    days = {}
    for order in orders:
        with contextlib.suppress(ValueError):
            day = datetime.datetime.strptime(_parted(text, order), order)
            if day.year in _YEARS or not text.isdecimal():
                days[order] = day.toordinal()
    return days


def _parted(text: str, order: str) -> str:
    """050124 as 05 01 24. A spreadsheet drops the first zero."""
    width = len(text) + len(text) % 2
    if not text.isdecimal() or order not in _PACKED.get(width, ()):
        return text
    digits = iter(text.zfill(width))
    return " ".join("".join(itertools.islice(digits, 4 if p == "%Y" else 2)) for p in order.split())
