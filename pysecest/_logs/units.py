"""Recognise stamps that are not seconds, under a heading with no unit."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array
from .notes import Notes

PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
# Unix time from 2001 to 2099. A thousand times as many seconds are no time that a clock keeps.
EARLIEST, LATEST = 1e9, 4.1e9
# Intervals from which whole numbers, and any others, may well count something finer than seconds.
LONG_FOR_WHOLE, LONG = 2, 90


def unit_of_counts(exact: Sequence[Decimal], time: Array, dt: float | None, notes: Notes) -> str:
    """Judge a log's first stamps, and return their unit.

    Only Unix time shows its unit. Other doubtful stamps stay seconds with a warning, unless they
    would fit `dt` in a finer unit.
    """
    stamps = np.unique(time[np.abs(time) < 1e300])
    if len(stamps) < 2:
        return "s"
    middle, interval = np.median(stamps), float(np.median(np.diff(stamps)))
    finding = f"times such as {exact[0]} have no unit"
    for unit, scale in PER_SECOND.items():
        if EARLIEST <= middle / scale < LATEST and interval >= 0.1:
            if dt is not None and 0.5 < interval / dt < 1.5:
                break
            notes.doubt(f"{finding}, and were read as Unix time in {unit}; {_remedy(unit)}")
            return unit
    if dt is not None:
        for unit, scale in PER_SECOND.items():
            if 0.5 < interval / scale / dt < 1.5:
                raise LogError(
                    f"{finding}: in {unit} they step by the model's dt, but in seconds there is a "
                    f"gap of {interval / dt:,.0f} steps before each row; {_remedy(unit)}"
                )
        doubtful = interval > LONG * dt and interval >= 1
    else:
        whole = all(t.is_finite() and t.as_tuple().exponent == 0 for t in exact[:100])
        doubtful = interval >= (LONG_FOR_WHOLE if whole else LONG)
        # A logger's period in seconds, or a calendar's.
        minutes = interval > 58 and abs(math.remainder(interval, 60)) <= 1 and interval % 1000
        doubtful &= not minutes and not (EARLIEST <= middle < LATEST and interval < 1000)
    if doubtful:
        notes.doubt(
            f"{finding}, and were read as seconds, {interval:g} s apart; "
            f"{_remedy('s')}, or likewise (ms), (us) or (ns)"
        )
    return "s"


def check_for_digits(time: Array, heading: str, notes: Notes) -> None:
    """Warn of numbers that are a date or a time of day with its digits run together."""
    stamps = np.unique(time[(time >= 0) & (time < 1e15)])
    whole = stamps.astype(np.int64)
    dates = (whole == stamps) & (whole > 10**4) & (whole < 10**8)
    if "date" in heading.casefold() and dates.any() and dates.all():
        notes.doubt(
            f'a date such as {whole[0]} was read as seconds; give its format in a map, as "%d%m%y"'
        )
    # In hhmmss, each minute ends with a leap of 40 to the next hundred.
    turns, intervals = np.diff(whole // 100) > 0, np.diff(stamps)
    if turns.any() and (~turns).sum() > 2 and (whole % 100 < 60).all():
        usual, leaps = np.median(intervals[~turns]), (intervals[turns] - 40) % 4000
        if whole[0] >= 100 and (leaps <= 2 * usual).all() and (whole // 100 % 100 < 60).all():
            notes.doubt(
                f"times such as {stamps[0]:.15g} were read as seconds, but they leap by 40 as "
                'hhmmss does; give their format in a map, such as "%H%M%S.%f"'
            )


def _remedy(unit: str) -> str:
    return f"give the unit in a map, or head the column 'time ({unit})'"
