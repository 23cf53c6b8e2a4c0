"""When something was so along a log, kept in little memory however long that is."""

import numpy as np

from .._base.linalg import Array, Mask
from .._base.wording import counted, listed

SHOWN = 3


class Spells:
    """Each lasts from a row in which it is so to the next in which it is not.

    Attributes
    ----------
    count
        Of the spells so far.
    """

    def __init__(self) -> None:
        self.count, self._seconds, self._longest = 0, 0.0, np.zeros((0, 2))
        self._open: list[float] = []  # the start of a spell that has not ended
        self._last = 0.0

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, time: Array, flags: Mask) -> None:
        self._last = float(time[-1])
        if not (self._open or flags.any()):
            return
        changes = np.diff(flags, prepend=bool(self._open))
        self.count += int(np.sum(changes & flags))
        edges = np.r_[self._open, time[changes]]
        ended = edges[: len(edges) // 2 * 2].reshape(-1, 2)
        self._open = edges[ended.size :].tolist()
        self._seconds += float(np.sum(np.diff(ended)))
        self._longest = _longest(np.vstack([self._longest, ended]), SHOWN)

    def __str__(self) -> str:
        """Such as ``for 2 s, from 3 to 5 s``."""
        ended = _longest(self._longest, SHOWN - len(self._open))
        spans = [f"from {_time(start)} to {_time(stop)} s" for start, stop in ended]
        spans += [f"from {_time(start)} s to the end" for start in self._open]
        seconds = self._seconds + sum(self._last - start for start in self._open)
        if self.count == 1:
            return f"for {_time(seconds)} s, {spans[0]}"
        which = "," if self.count == len(spans) else ", chiefly"
        return f"for {_time(seconds)} s in {counted(self.count, 'spell')}{which} {listed(spans)}"


def _longest(spans: Array, count: int) -> Array:
    """In their order."""
    return spans[np.sort(np.argsort(spans[:, 0] - spans[:, 1], kind="stable")[:count])]


def _time(seconds: float) -> str:
    return f"{round(seconds, 3):.13g}"
