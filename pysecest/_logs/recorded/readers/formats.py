"""Know a log's format by its first bytes."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...._base.files import PathLike
from ...binary import START
from ...notes import Notes
from ...packed import unpacked
from . import bags, dataflash, nmea, tables, telemetry, ulog
from .batch import Batch, Layout, Picker


class Format(NamedTuple):
    """A kind of log.

    Attributes
    ----------
    row
        What a message about the log calls one of its records.
    unordered
        Whether the format lets a topic's messages be stored in any order.
    """

    name: str
    matches: Callable[[bytes], bool]
    batches: Callable[[PathLike, Layout, Picker, Notes], Iterator[Batch]]
    row: str = "{topic} message"
    unordered: bool = False


CSV = Format("CSV", lambda _: True, tables.batches, "line")
_BAG = Format("ROS bag", bags.matches, bags.batches, unordered=True)
_BINARY = (
    Format("PX4 ULog", ulog.matches, ulog.batches),
    Format("ArduPilot DataFlash", dataflash.matches, dataflash.batches),
    _BAG,
    Format("MAVLink telemetry", telemetry.matches, telemetry.batches),
)
_TEXT = (
    Format("ArduPilot text log", dataflash.matches_text, dataflash.text_batches),
    Format("NMEA", nmea.matches, nmea.batches),
)


def format_of(path: PathLike, layout: Layout | None = None) -> Format:
    """A folder is a ROS 2 bag. A pipe is CSV, and so is any text to which a map gives a header."""
    if os.path.isdir(path):
        return _BAG
    start = b""
    if os.path.isfile(path):
        # The reader of tables reports a file that cannot be read.
        with (
            contextlib.suppress(OSError, EOFError),
            open(path, "rb") as raw,
            unpacked(raw) as stream,
        ):
            start = stream.read(START)
    kinds = _BINARY if layout and layout.header else (*_BINARY, *_TEXT)
    return next(kind for kind in (*kinds, CSV) if kind.matches(start))
