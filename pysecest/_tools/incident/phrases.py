"""Numbers, times and durations as a report writes them."""

import datetime
import math

from ..._model.model import Model
from .timeline import Timeline

# Unix time, from 2001 to 2099.
_DATES = 1e9, 4.1e9


def number(value: float) -> str:
    """Two or three digits, without a sign."""
    size = abs(value)
    if math.isinf(size):
        return "∞"
    if 99.5 <= size < 1e7:
        return f"{float(f'{size:.3g}'):,.0f}"
    return f"{size:.2g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def amount(model: Model, name: str, value: float) -> str:
    """A magnitude in the unit of a state or a channel."""
    return f"{number(value)} {model._unit_of(name)}".strip()


def titled(model: Model, name: str) -> str:
    """A name with its unit, for an axis."""
    unit = model._unit_of(name)
    return f"{name} ({unit})" if unit else name


def share(part: float) -> str:
    """A percentage that says 0 or 100 only if it is."""
    if 0 < part < 0.01 or 0.99 < part < 1:
        return "under 1%" if part < 0.5 else "over 99%"
    return f"{part:.0%}"


def duration(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 3 * length:
            return f"{number(seconds / length)} {unit}"
    return f"{number(seconds)} s"


class Clock:
    """The log's own seconds, or those since its start if that is far from zero."""

    def __init__(self, timeline: Timeline) -> None:
        self._end, span = timeline.end, timeline.end - timeline.begin
        far = abs(timeline.begin) >= _DATES[0] / 1000 and abs(timeline.begin) > 10 * span
        self.origin = math.floor(timeline.begin) if far else 0
        self._decimals = sum(span < length for length in (10_000, 30, 3, 0.3))

    @property
    def label(self) -> str:
        """For the axis of time."""
        if _DATES[0] <= self.origin <= _DATES[1]:
            date = datetime.datetime.fromtimestamp(self.origin, datetime.UTC)
            return f"time (s) from {self.origin} s, which is {date:%Y-%m-%d %H:%M:%S} UTC"
        return f"time (s) from {self.origin} s" if self.origin else "time (s)"

    def at(self, time: float) -> str:
        return f"{time - self.origin:,.{self._decimals}f} s"

    def during(self, start: float, stop: float) -> str:
        return f"from {self.at(start)} to {'the end' if stop >= self._end else self.at(stop)}"
