"""What every reader is given, and what it yields."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from ...._base.linalg import Array, Mask
from ...._base.text import readings
from ...._model.expressions import spelling
from ...table import Ints

# Nanoseconds: about the year 2116. Stamps are clipped here, and then dropped as wild.
LATEST = 2**62 - 1
# Of a topic's or an array's keys, only so many are listed or remembered.
MAX_KEYS = 64
# What a map calls the recorder's clock.
RECORDED = "recorded"


@dataclass(frozen=True)
class Layout:
    """How a file keeps time and arranges its rows, where it does not say so itself.

    Attributes
    ----------
    column, unit, pattern, offset
        The time's columns, its unit or its format for ``strptime``, and seconds to add to it.
    id, header
        The column that says whose row it is, and the headings of a table that has none.
    clocks, fields
        The layouts of those fields that keep another time, and in each of them, the fields' names.
    definitions
        ``.msg`` files, and folders of them, for a bag that does not define its messages.
    multipliers
        Whether to apply those of a DataFlash log; None if the map does not say.
    browsing, timed
        For a first look at a log: columns of text count as empty, and time may be left unread.
    """

    column: tuple[str, ...] = ()
    unit: str = ""
    pattern: str = ""
    offset: float = 0.0
    id: str = ""
    header: tuple[str, ...] = ()
    clocks: tuple["Layout", ...] = ()
    fields: tuple[str, ...] = ()
    definitions: tuple[Path, ...] = ()
    multipliers: bool | None = None
    browsing: bool = False
    timed: bool = True


class Batch(NamedTuple):
    """Consecutive samples of the picked fields of a topic: a kind of message, or a table's id."""

    topic: str
    fields: tuple[str, ...]
    number: Ints  # of each line, or of each message within its topic
    time: Ints  # nanoseconds
    values: Array
    family: str = ""  # the same for the topics that are one topic's messages, split by a key

    def where(self, rows: Mask) -> "Batch":
        """Some of its samples."""
        return self._replace(
            number=self.number[rows], time=self.time[rows], values=self.values[rows]
        )


class Picker(Protocol):
    """Chooses what is decoded."""

    def mentions(self, topic: str) -> bool:
        """False only if no field of any instance of `topic` will be picked."""

    def pick(self, topic: str, fields: tuple[str, ...]) -> list[int]:
        """The places of the fields to read."""

    def needs(self, topic: str, field: str) -> bool:
        """Whether it is an error if a picked field holds no numbers."""


def full_name(topic: str, field: str) -> str:
    """A field as a map spells it. The keys that follow a ROS topic's name stand apart from it."""
    parts = (*(topic.split(".") if topic.startswith("/") else [topic]), field)
    return ".".join(spelling(next(readings(part))) for part in parts if part)
