"""The records of a ROS 1 bag: by its index, or from its start if that is lost."""

import contextlib
import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ....notes import Notes
from ..messages import DAMAGED, cause_of
from .records import Channel, Record, Selection

MAGIC = b"#ROSBAG V2.0\n"


def records(path: Path, selection: Selection, notes: Notes) -> Iterator[Record]:
    """Those that `selection` takes."""
    from rosbags.rosbag1 import Reader

    try:
        reader = Reader(path)
        reader.open()
        if sum(map(len, reader.indexes.values())) != reader.message_count:
            reader.close()
            raise ValueError("the index does not count all of the messages")
    except Exception as error:
        notes.doubt(f"it was read without its index, and may be cut short ({cause_of(error)})")
        with path.open("rb") as file:
            end = file.seek(0, io.SEEK_END)
            file.seek(len(MAGIC))
            scanned = _scanned(file, end, {}, notes)
            yield from (record for record in scanned if selection.takes(record.channel.topic))
        return
    with contextlib.closing(reader):
        yield from _indexed(reader, selection, notes)


def _indexed(reader: Any, selection: Selection, notes: Notes) -> Iterator[Record]:
    channels = {
        c.id: Channel(c.topic, c.msgtype, c.msgdef.data, "ros1") for c in reader.connections
    }
    wanted = [c for c in reader.connections if selection.wants(c.topic)]
    expected = Counter[str]()
    for connection in reader.connections:
        expected[connection.topic] += connection.msgcount
        if not selection.wants(connection.topic):
            with contextlib.suppress(Exception):
                _, time, data = next(reader.messages([connection]))
                yield Record(channels[connection.id], time, data)
    start = None
    while wanted:
        try:
            for connection, time, data in reader.messages(wanted, start):
                start = time + 1
                if selection.takes(connection.topic):
                    yield Record(channels[connection.id], time, data)
            break
        except Exception:
            notes.doubt(DAMAGED)
            if (start := _past_damage(reader, wanted, start or 0)) is None:
                break
    selection.compare(expected, {}, "its index")


def _past_damage(reader: Any, wanted: list[Any], start: int) -> int | None:
    """The time of the first message after the chunk that holds the next one."""
    ahead = [entry for c in wanted for entry in reader.indexes[c.id] if entry.time >= start]
    if not ahead:
        return None
    failed = min(ahead)
    later = (e.time for e in ahead if e.chunk_pos != failed.chunk_pos and e.time > failed.time)
    return min(later, default=None)


def _scanned(
    stream: BinaryIO, end: int, channels: dict[int, Channel], notes: Notes
) -> Iterator[Record]:
    """It raises where it meets a cut."""
    from rosbags.rosbag1.reader import Header, RecordType, decompressors, normalize, read_uint32

    while stream.tell() < end:
        header, size = Header.read(stream), read_uint32(stream)
        data, operation = stream.read(min(size, end)), header.get_uint8("op")
        if operation == RecordType.CHUNK:
            # A chunk that was still being written has no size, and its records follow it.
            try:
                data = decompressors[header.get_string("compression")](data) if data else b""
                yield from _scanned(io.BytesIO(data), len(data), channels, notes)
            except Exception:
                if stream.tell() >= end:
                    raise
                notes.doubt(DAMAGED)
        elif len(data) < size:
            raise EOFError("a message is incomplete")
        elif operation == RecordType.CONNECTION:
            about = Header.read(io.BytesIO(size.to_bytes(4, "little") + data))
            kind, definition = about.get_string("type"), about.get_string("message_definition")
            topic = normalize(header.get_string("topic"))
            channels[header.get_uint32("conn")] = Channel(topic, kind, definition, "ros1")
        elif operation == RecordType.MSGDATA:
            yield Record(channels[header.get_uint32("conn")], header.get_time("time"), data)
