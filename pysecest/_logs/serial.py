"""Recognise a spreadsheet's serial dates, which count days, in a column taken for seconds."""

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array
from .notes import Notes

DAY = 86400
# The years 1990 to 2099. Seconds since midnight or since boot pass through this range too, so the
# intervals have to decide.
EARLIEST, LATEST = 32874, 73051
# Seconds between the rows of a logger that stamps by the calendar.
PERIODS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600)
# Seconds by which an interval may be off: a spreadsheet's usual five decimals step by 0.864 s.
ROUNDING = 0.9
# Rows per second beyond which a log is more likely to be in days.
FASTEST = 25_000

_REMEDY = "format dates as yyyy-mm-dd hh:mm:ss, or head a column of seconds 'time (s)'"


def check_for_days(time: Array, dt: float | None, notes: Notes) -> None:
    """Judge a log's first stamps. Days cannot be laid out in steps of `dt`, so they are refused."""
    stamps = np.unique(time)
    dates = stamps[(stamps >= EARLIEST) & (stamps < LATEST)]
    if len(dates) < max(4, 0.9 * len(stamps)):
        return
    intervals = np.diff(dates)
    finding = f"times such as {dates[0]:.13g} look like a spreadsheet's dates, which count days"
    # Over the middle half, so that neither a wild stamp nor a burst of rows sways it.
    mean = intervals[len(intervals) // 4 : len(intervals) - len(intervals) // 4].mean()
    if dt is not None:
        if 0.1 < mean * DAY / dt < 10:
            raise LogError(f"{finding}; {_REMEDY}")
    elif mean * FASTEST < 1 or any(_counts(intervals * DAY, period) for period in PERIODS):
        notes.doubt(f"{finding}, but were read as seconds; {_REMEDY}")


def _counts(seconds: Array, period: int) -> bool:
    """Whether nearly all the intervals are multiples of `period`, and of nothing longer."""
    count = np.rint(seconds / period).astype(int)
    fits = np.abs(seconds - count * period) < min(ROUNDING, 0.05 * period)
    return bool(fits.mean() > 0.9 and np.gcd.reduce(count[fits]) == 1)
