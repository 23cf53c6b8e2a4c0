"""ROS 1 and ROS 2 bags and MCAP files, through rosbags."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.errors import LogError
from ...._base.files import PathLike
from ...notes import Notes
from .batch import Batch, Layout, Picker
from .messages import ChosenClock, Message, gathered, ros_time
from .unindexed import Record, scan

# Longer arrays are images and point clouds.
MAX_ELEMENTS = 4096
# Nanoseconds. A header's stamp that is further from the recorder's clock is on another clock.
MAX_LATENCY = 5 * 10**9
RECORDED, HEADER = "recorded", "header.stamp"


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A message's time is its header's stamp, or else when it was recorded."""
    messages = _flattened(_records(Path(path), picker, notes), notes)
    if not layout.column:
        messages = _by_header(messages, picker, notes)
    clock = ChosenClock(Layout() if layout.column == (RECORDED,) else layout, notes)
    return gathered(messages, clock, picker, notes)


def _records(path: Path, picker: Picker, notes: Notes) -> Iterator[Record]:
    """Every message of the topics that are mentioned, and one of each other to show its fields."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    try:
        # Older ROS 2 bags do not define their messages.
        reader = AnyReader([path], default_typestore=get_typestore(Stores.LATEST))
        reader.open()
    except Exception as error:
        yield from _salvaged(path, picker, notes, error)
        return
    with contextlib.closing(reader):
        wanted = [c for c in reader.connections if picker.mentions(c.topic)]
        examples = (next(reader.messages([c]), None) for c in reader.connections if c not in wanted)
        for messages in (filter(None, examples), reader.messages(wanted) if wanted else ()):
            for connection, time, data in messages:
                topic, kind = connection.topic, connection.msgtype
                yield Record(topic, time, data, kind, reader.deserialize, connection in wanted)


def _salvaged(path: Path, picker: Picker, notes: Notes, error: Exception) -> Iterator[Record]:
    """A recorder that is interrupted writes neither the index nor a folder's metadata."""
    if not path.is_dir():
        yield from scan(path, picker, notes, error)
        return
    parts = [*path.glob("*.mcap"), *path.glob("*.db3")]
    if not parts:
        raise LogError("it is a folder, but no ROS 2 bag; for several logs, name each file")
    notes.remark(f"its files were read one by one, since: {error}")
    for part in sorted(parts, key=lambda part: (len(part.name), part.name)):
        yield from _records(part, picker, notes)


def _flattened(records: Iterator[Record], notes: Notes) -> Iterator[Message]:
    failed: set[str] = set()
    for record in records:
        values: dict[str, float] = {}
        try:
            _flatten(record.decode(record.data, record.kind), "", values)
        except Exception as error:
            if record.wanted and record.topic not in failed:
                failed.add(record.topic)
                notes.remark(
                    f"messages on {record.topic} cannot be decoded, and were skipped: {error}"
                )
            continue
        yield Message(record.topic, record.time, values)


def _flatten(value: Any, name: str, values: dict[str, float]) -> None:
    """Put each number in a message under its name, such as ``pose.covariance[7]``."""
    if isinstance(value, int | float):
        values[name] = value
    elif isinstance(value, np.ndarray | list):
        if len(value) <= MAX_ELEMENTS:
            for i, element in enumerate(value.tolist() if isinstance(value, np.ndarray) else value):
                _flatten(element, f"{name}[{i}]", values)
    elif dataclasses.is_dataclass(value):
        for field, part in vars(value).items():
            _flatten(part, f"{name}.{field}" if name else field, values)


def _by_header(messages: Iterator[Message], picker: Picker, notes: Notes) -> Iterator[Message]:
    """A topic's first stamp shows whether its headers keep the recorder's clock. Zero is none."""
    same_clock: dict[str, bool] = {}
    for message in messages:
        topic, stamp = message.topic, ros_time(message.values, HEADER)
        if stamp and topic not in same_clock:
            same_clock[topic] = abs(message.time - stamp) <= MAX_LATENCY
            if not same_clock[topic] and picker.mentions(topic):
                notes.remark(
                    f"the headers on {topic} are {abs(message.time - stamp) / 1e9:.6g} s from the "
                    "recorder's clock, which was used instead; a map's [time] may choose "
                    f'column = "{HEADER}" or "{RECORDED}"'
                )
        yield message._replace(time=stamp) if stamp and same_clock[topic] else message
