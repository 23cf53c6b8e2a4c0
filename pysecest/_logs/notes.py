"""What the reader mended or set aside, counted and reported with line numbers."""

import contextlib
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import LogError, PysecestWarning
from .equipment import Equipment

LINES_SHOWN = 5
MAX_REMARKS = 100


class PlacedError(LogError):
    """An error that already names its file."""


class Notes:
    """Collects findings in bounded memory. `row` is what their numbers count."""

    def __init__(self, row: str = "line") -> None:
        self.row = row
        self._counts: Counter[str] = Counter()
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._remarks: list[str] = []
        self.doubts: list[str] = []
        self.equipment = Equipment()
        self._log: object = ""

    def add(self, finding: str, lines: ArrayLike) -> None:
        """Record that `finding` applies to these lines, if there are any."""
        found = np.unique(lines)
        if found.size:
            self._counts[finding] += found.size
            first = {*self._lines[finding], *found[:LINES_SHOWN].tolist()}
            self._lines[finding] = sorted(first)[:LINES_SHOWN]

    def remark(self, text: str) -> None:
        """Record something about the whole file."""
        if text not in self._remarks and len(self._remarks) < MAX_REMARKS:
            self._remarks.append(text)

    def announce(self, text: str) -> None:
        """Warn at once, of something that the user may not want to wait for."""
        warnings.warn(
            "; ".join([f"{self._log}: {text}", *self.doubts]), PysecestWarning, stacklevel=2
        )

    def doubt(self, text: str) -> None:
        """Record a likely misreading, which may be the real cause of a later error."""
        if text not in self.doubts and len(self.doubts) < MAX_REMARKS:
            self.doubts.append(text)

    @contextlib.contextmanager
    def reported(self, log: object) -> Iterator[None]:
        """Warn of the findings when the block ends, or add `log` and the doubts to its error."""
        self._log = log
        try:
            yield
        except PlacedError:
            raise
        except (OSError, EOFError, zlib.error, UnicodeError, LogError) as error:
            cause = str(getattr(error, "strerror", None) or error)
            doubts = [doubt for doubt in self.doubts if doubt not in cause]
            raise PlacedError("; ".join([f"{log}: {cause}", *doubts])) from None
        for message in self.messages():
            warnings.warn(f"{log}: {message}", PysecestWarning, stacklevel=5)

    def messages(self) -> list[str]:
        """One sentence for each finding."""
        found = []
        for finding, count in self._counts.items():
            lines = ", ".join(map(str, self._lines[finding]))
            rest = f" and {count - LINES_SHOWN:,} more" if count > LINES_SHOWN else ""
            found.append(f"{self.row}{'s' * (count > 1)} {lines}{rest}: {finding}")
        return self.doubts + found + self._remarks

    def error(self, lack: str) -> LogError:
        """The error for something that the log lacks, with the findings that may explain it."""
        return LogError("; ".join([lack, *self.messages()]))
