"""The records of a ROS 2 bag in SQLite. The bag's own files are never written to."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....._base.errors import LogError
from ....._base.files import scratch_folder
from ....notes import Notes
from .records import Channel, Record, Selection

MAGIC = b"SQLite format 3\0"
# Past damage, the next row is sought ever further on, up to this row.
LAST_ROW = 2**40

_DAMAGED = "the database is cut short or damaged; the messages that could be reached were read"


def records(path: Path, selection: Selection, notes: Notes) -> Iterator[Record]:
    """Those that `selection` takes, in the order in which they were stored."""
    with _opened(path, notes) as database:
        channels = _channels(database)
        for row, key, time in _rows(database, notes):
            if key not in channels or not isinstance(time, int):
                notes.doubt(_DAMAGED)
            elif selection.takes(channels[key].topic):
                data = _column(database, "SELECT data FROM messages WHERE id = ?", row)
                if data and isinstance(data[0], bytes):
                    yield Record(channels[key], time, data[0])
                else:
                    notes.doubt(_DAMAGED)


@contextlib.contextmanager
def _opened(path: Path, notes: Notes) -> Iterator[Any]:
    """A recorder that is killed leaves its last messages in a write-ahead log.

    SQLite writes files of its own to read that, so it gets a copy.
    """
    import sqlite3

    with contextlib.ExitStack() as stack:
        path, options = path.resolve(), "mode=ro&immutable=1"
        if (log := Path(f"{path}-wal")).is_file() and log.stat().st_size:
            notes.remark(f"the recording was not closed; its last messages are from {log.name}")
            folder = stack.enter_context(scratch_folder())
            path, options = Path(shutil.copyfile(path, folder / "bag")), "mode=ro"
            shutil.copyfile(log, folder / "bag-wal")
        database = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True)
        stack.callback(database.close)
        database.text_factory = lambda data: data.decode(errors="replace")
        # This makes SQLite open a file that has fewer pages than its header says.
        database.execute("PRAGMA writable_schema = ON")
        yield database


def _channels(database: Any) -> dict[int, Channel]:
    """Bags from before Iron have no definitions, and those from before Humble no distribution."""
    tables = _column(database, "SELECT name FROM sqlite_master WHERE type = 'table'")
    if not {"topics", "messages"} <= set(tables):
        raise LogError("this SQLite database is no ROS 2 bag, or its start is damaged")
    distribution = "".join(map(str, _column(database, "SELECT ros_distro FROM schema LIMIT 1")))
    query = (
        "SELECT encoded_message_definition FROM message_definitions "
        "WHERE topic_type = ? AND encoding IN ('ros2msg', 'ros2idl') LIMIT 1"
    )
    channels = {}
    for key, *texts in database.execute("SELECT id, name, type, serialization_format FROM topics"):
        topic, kind, encoding = map(str, texts)
        definition = "".join(map(str, _column(database, query, kind)))
        channels[key] = Channel(topic, kind, definition, encoding, distribution)
    return channels


def _column(database: Any, query: str, *arguments: object) -> list[Any]:
    """Nothing, if the table is absent or damaged."""
    try:
        return [value for (value,) in database.execute(query, arguments)]
    except database.DatabaseError:
        return []


def _rows(database: Any, notes: Notes) -> Iterator[tuple[int, Any, Any]]:
    """Python reads a row ahead, so beside damage each row is asked for by itself."""
    query = "SELECT id, topic_id, timestamp FROM messages WHERE id {} ? ORDER BY id"
    last, leap, alone = -1, 0, False
    while last + leap < LAST_ROW:
        before = last
        try:
            for row in database.execute(query.format("=" if alone else ">="), (last + 1 + leap,)):
                if not last < row[0] < LAST_ROW:
                    raise database.DatabaseError("the rows are out of order")
                last, leap = row[0], 0
                yield row
            if not alone:
                return
        except database.DatabaseError:
            notes.doubt(_DAMAGED)
        if alone and last == before:
            leap += 1 + leap // 256
        alone = not alone
