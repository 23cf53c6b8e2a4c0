"""A reader for each format. Libraries do the decoding, and are imported only when needed."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...._base.files import PathLike
from ...notes import Notes
from . import bags, dataflash, tables, ulog
from .batch import Batch, Layout, Picker
from .unindexed import MCAP, ROS1, SQLITE


class Format(NamedTuple):
    """`row` is what a message about the log calls one of its records."""

    name: str
    magic: tuple[bytes, ...]
    batches: Callable[[PathLike, Layout, Picker, Notes], Iterator[Batch]]
    row: str = "{topic} message"


CSV = Format("CSV", (), tables.batches, "line")
_BAG = Format("ROS bag", (ROS1, MCAP, SQLITE), bags.batches)
_BINARY = (
    Format("PX4 ULog", (b"ULog\x01\x12\x35",), ulog.batches),
    Format("ArduPilot DataFlash", (dataflash.HEAD,), dataflash.batches),
    _BAG,
)


def format_of(path: PathLike) -> Format:
    """By a file's first bytes. A folder is a ROS 2 bag, and a pipe is CSV."""
    if os.path.isdir(path):
        return _BAG
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return CSV
    with open(path, "rb") as file:
        start = file.read(16)
    return next((kind for kind in _BINARY if start.startswith(kind.magic)), CSV)
