"""What every reader is given, and what it yields."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...._base.linalg import Array
from ...table import Ints

# Nanoseconds: about the year 2116. Stamps are clipped here, and then dropped as wild.
LATEST = 2**62


@dataclass(frozen=True)
class Layout:
    """How a file keeps time and arranges its rows, where it does not say so itself.

    Attributes
    ----------
    column, unit, pattern, offset
        The time's columns, its unit or its format for ``strptime``, and seconds to add to it.
    id, header
        The column that says whose row it is, and the headings of a table that has none.
    lenient, timed
        For a first look at a table: columns of text count as empty, and time may be left unread.
    """

    column: tuple[str, ...] = ()
    unit: str = ""
    pattern: str = ""
    offset: float = 0.0
    id: str = ""
    header: tuple[str, ...] = ()
    lenient: bool = False
    timed: bool = True


class Batch(NamedTuple):
    """Consecutive samples of the picked fields of a topic: a kind of message, or a table's id."""

    topic: str
    fields: tuple[str, ...]
    number: Ints  # of each line, or of each message within its topic
    time: Ints  # nanoseconds
    values: Array


class Picker(Protocol):
    """Chooses what is decoded."""

    def mentions(self, topic: str) -> bool:
        """False only if no field of any instance of `topic` will be picked."""

    def pick(self, topic: str, fields: tuple[str, ...]) -> list[int]:
        """The places of the fields to read."""
