"""What the reader mended or set aside, counted and reported with line numbers."""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import LogError

LINES_SHOWN = 5


class Notes:
    """Collects findings in bounded memory."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._remarks: list[str] = []
        self._doubts: list[str] = []

    def add(self, finding: str, lines: ArrayLike) -> None:
        """Record that `finding` applies to these lines, if there are any."""
        found = np.unique(lines)
        if found.size:
            self._counts[finding] += found.size
            first = {*self._lines[finding], *found[:LINES_SHOWN].tolist()}
            self._lines[finding] = sorted(first)[:LINES_SHOWN]

    def remark(self, text: str) -> None:
        """Record something about the whole file."""
        self._remarks.append(text)

    def doubt(self, text: str) -> None:
        """Record a likely misreading, which may be the real cause of a later error."""
        self._doubts.append(text)

    def explain(self, cause: object) -> str:
        """The text of an error, followed by the doubts."""
        return "; ".join([str(cause), *(text for text in self._doubts if text not in str(cause))])

    def messages(self) -> list[str]:
        """One sentence for each finding."""
        found = []
        for finding, count in self._counts.items():
            lines = ", ".join(map(str, self._lines[finding]))
            rest = f" and {count - LINES_SHOWN:,} more" if count > LINES_SHOWN else ""
            found.append(f"line{'s' * (count > 1)} {lines}{rest}: {finding}")
        return self._doubts + found + self._remarks

    def error(self, lack: str) -> LogError:
        """The error for something that the log lacks, with the findings that may explain it."""
        return LogError("; ".join([lack, *self.messages()]))
