"""What the readers of binary logs share: their library's manners, and messages in batches."""

import contextlib
import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ...._base.errors import LogError, PysecestError, ToolchainError
from ...header import SECONDS
from ...notes import Notes
from .batch import LATEST, Batch, Layout, Picker

VALUES_AT_ONCE = 200_000
CUT_SHORT = "the log is cut short; what comes before was read"
DAMAGED = "parts of the log are damaged; the rest was read, and values near them may be wrong"


class Message(NamedTuple):
    """`time` is in nanoseconds."""

    topic: str
    time: int
    values: Mapping[str, float]


@contextlib.contextmanager
def library() -> Iterator[None]:
    """Keep a decoder's prints out of the output, and turn whatever it raises into a `LogError`."""
    try:
        with (
            open(os.devnull, "w", encoding="utf-8", errors="replace") as sink,
            contextlib.redirect_stdout(sink),
            contextlib.redirect_stderr(sink),
        ):
            yield
    except ImportError as error:
        package = (error.name or "a library").partition(".")[0]
        raise ToolchainError(f"this log needs {package}: pip install 'pysecest[logs]'") from None
    except PysecestError:
        raise
    except Exception as error:
        raise LogError(
            f"it cannot be decoded: {str(error)[:200] or type(error).__name__}"
        ) from None


class ChosenClock:
    """The field that a map names as the time, in the topics that have it."""

    def __init__(self, layout: Layout, notes: Notes) -> None:
        self.field, self._unit, self._notes = " ".join(layout.column), layout.unit, notes
        self._lacking: set[str] = set()

    @property
    def nanoseconds(self) -> int:
        """In one count of the field."""
        if not self._unit:
            raise LogError(f"the map must give the unit of the time in {self.field!r}")
        return int(Decimal(SECONDS[self._unit]) * 10**9)

    def is_in(self, topic: str, fields: Collection[str]) -> bool:
        """Whether the topic has the field. If not, it keeps its own stamps, with a warning."""
        found = self.field in fields or f"{self.field}.nanosec" in fields
        if self.field and not found and topic not in self._lacking:
            self._lacking.add(topic)
            self._notes.remark(f"{topic} has no {self.field!r}, so it keeps its own stamps")
        return found

    def time(self, message: Message) -> int:
        """The message's time."""
        if not self.is_in(message.topic, message.values):
            return message.time
        if (count := message.values.get(self.field)) is None:
            return ros_time(message.values, self.field)
        return round(Decimal(count) * self.nanoseconds) if math.isfinite(count) else LATEST


def ros_time(values: Mapping[str, float], field: str) -> int:
    """The nanoseconds in a field of ROS's time type, or 0 if there is none."""
    return int(values.get(f"{field}.sec", 0)) * 10**9 + int(values.get(f"{field}.nanosec", 0))


def gathered(
    messages: Iterator[Message], clock: ChosenClock, picker: Picker, notes: Notes
) -> Iterator[Batch]:
    """Batches of the picked fields. If decoding fails on the way, those so far still count."""
    counts: Counter[str] = Counter()
    for topics in _grouped(messages, notes):
        for topic, group in topics.items():
            fields = tuple(dict.fromkeys(field for message in group for field in message.values))
            if fields := tuple(fields[j] for j in picker.pick(topic, fields)):
                values = [[message.values.get(f, math.nan) for f in fields] for message in group]
                time = [max(-LATEST, min(clock.time(message), LATEST)) for message in group]
                number = counts[topic] + 1 + np.arange(len(group))
                yield Batch(topic, fields, number, np.array(time), np.array(values, float))
            counts[topic] += len(group)


def _grouped(messages: Iterator[Message], notes: Notes) -> Iterator[dict[str, list[Message]]]:
    started = False
    while True:
        topics, size = defaultdict(list), 0
        try:
            with library():
                while size < VALUES_AT_ONCE and (message := next(messages, None)):
                    topics[message.topic].append(message)
                    size, started = size + 1 + len(message.values), True
        except LogError as error:
            if not started:
                raise
            notes.remark(f"{CUT_SHORT}. From there on {error}")
        if not topics:
            return
        yield topics
