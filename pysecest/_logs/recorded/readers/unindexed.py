"""Read a bag from its start, where rosbags cannot open it: mostly because it was cut short."""

import contextlib
import functools
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ...._base.errors import LogError
from ...notes import Notes
from .batch import Picker

ROS1, MCAP, SQLITE = b"#ROSBAG V2.0\n", b"\x89MCAP", b"SQLite format 3\0"


class Record(NamedTuple):
    """A message that is still encoded. ``decode(data, kind)`` gives its fields."""

    topic: str
    time: int
    data: bytes
    kind: str
    decode: Callable[[bytes, str], Any]
    wanted: bool = True


def scan(path: Path, picker: Picker, notes: Notes, failure: Exception) -> Iterator[Record]:
    """The records in the order of the file. It raises where it meets a cut."""
    with path.open("rb") as file:
        start = file.peek(len(SQLITE))
        if not start.startswith((ROS1, MCAP, SQLITE)):
            raise LogError(f"it cannot be opened as a bag: {failure}")
        # MCAP is scanned for other reasons too, and its reader raises at any cut.
        if not start.startswith(MCAP):
            notes.remark(f"it was read without its index, and may be cut short ({failure})")
        records = _ros1 if start.startswith(ROS1) else _mcap if start.startswith(MCAP) else _sqlite
        wanted: dict[str, bool] = {}
        for record in records(file):
            if wanted.get(record.topic, True):
                wanted[record.topic] = wanted.get(record.topic) or picker.mentions(record.topic)
                yield record._replace(wanted=wanted[record.topic])


def _ros1(file: BinaryIO) -> Iterator[Record]:
    from rosbags.rosbag1.reader import Header, RecordType, decompressors, normalize, read_uint32
    from rosbags.typesys.msg import normalize_msgtype

    connections: dict[int, Record] = {}

    def records(stream: BinaryIO, end: int) -> Iterator[Record]:
        while stream.tell() < end:
            header, size = Header.read(stream), read_uint32(stream)
            data, operation = stream.read(min(size, end)), header.get_uint8("op")
            if operation == RecordType.CHUNK:
                # A chunk that was still being written has no size, and its records follow it.
                data = decompressors[header.get_string("compression")](data) if data else b""
                yield from records(io.BytesIO(data), len(data))
            elif len(data) < size:
                raise EOFError("a message is incomplete")
            elif operation == RecordType.CONNECTION:
                about = Header.read(io.BytesIO(size.to_bytes(4, "little") + data))
                kind = normalize_msgtype(about.get_string("type"))
                decode = _decoder(kind, about.get_string("message_definition"), "ros1")
                topic = normalize(header.get_string("topic"))
                connections[header.get_uint32("conn")] = Record(topic, 0, b"", kind, decode)
            elif operation == RecordType.MSGDATA:
                time = header.get_time("time")
                yield connections[header.get_uint32("conn")]._replace(time=time, data=data)

    end = file.seek(0, io.SEEK_END)
    file.seek(len(ROS1))
    return records(file, end)


def _mcap(file: BinaryIO) -> Iterator[Record]:
    from mcap.reader import NonSeekingReader
    from rosbags.typesys.msg import normalize_msgtype

    for schema, channel, message in NonSeekingReader(file).iter_messages(log_time_order=False):
        if schema and schema.encoding in ("ros1msg", "ros2msg"):
            kind = normalize_msgtype(schema.name)
            decode = _decoder(kind, schema.data.decode(), channel.message_encoding)
            yield Record(channel.topic, message.log_time, message.data, kind, decode)
        else:
            yield Record(channel.topic, message.log_time, b"", channel.message_encoding, _foreign)


def _sqlite(file: BinaryIO) -> Iterator[Record]:
    import sqlite3

    address = f"{Path(file.name).resolve().as_uri()}?mode=ro&immutable=1"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        # This makes SQLite open a file that has fewer pages than its header says.
        database.execute("PRAGMA writable_schema = ON")
        definitions = {}
        with contextlib.suppress(sqlite3.OperationalError):  # older bags have none
            columns = "topic_type, encoded_message_definition"
            query = f"SELECT {columns} FROM message_definitions WHERE encoding = 'ros2msg'"
            definitions = dict(database.execute(query))
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        for key, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            topic, kind = topics[key]
            yield Record(topic, time, data, kind, _decoder(kind, definitions.get(kind), "cdr"))


@functools.lru_cache(maxsize=256)
def _decoder(kind: str, definition: str | None, encoding: str) -> Callable[[bytes, str], Any]:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    types = get_typestore(Stores.LATEST if definition is None else Stores.EMPTY)
    if definition is not None:
        types.register(get_types_from_msg(definition, kind))
    return types.deserialize_ros1 if encoding == "ros1" else types.deserialize_cdr


def _foreign(_: bytes, encoding: str) -> None:
    raise ValueError(f"they are {encoding}, without a ROS message definition")
