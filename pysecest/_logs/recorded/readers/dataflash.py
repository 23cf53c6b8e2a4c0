"""ArduPilot's DataFlash, through pymavlink."""

import array
import os
from collections.abc import Iterator
from typing import Any

from ...._base.files import PathLike
from ...notes import Notes
from .batch import Batch, Layout, Picker
from .messages import CUT_SHORT, DAMAGED, ChosenClock, Message, gathered

HEAD = b"\xa3\x95"  # of every message
# A log on a flash chip is padded to a page of up to this many bytes.
PAGE = 528


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A topic is ``NAME``, or ``NAME[instance]``. Time counts from boot."""
    return gathered(_messages(path, picker, notes), ChosenClock(layout, notes), picker, notes)


def _messages(path: PathLike, picker: Picker, notes: Notes) -> Iterator[Message]:
    from pymavlink.DFReader import DFReader_binary

    class Reader(DFReader_binary):
        # The compiled indexer writes to the terminal itself, and may exit on a damaged file.
        init_arrays_fast = DFReader_binary.init_arrays

        def init_clock(self) -> None:
            """Messages have stamps of their own, so there is no need to search for GPS time."""

    reader = Reader(os.fspath(path))
    try:
        names = [name for name in reader.name_to_id if picker.mentions(name)]
        examples = [m for m in reader.messages.values() if m is not reader]
        yield from _timed(m for m in examples if m.get_type() not in names)
        if _is_indexed(reader, notes):
            yield from _timed(iter(lambda: reader.recv_match(type=names, strict=True), None))
        else:
            yield from _timed(m for m in iter(reader.recv_msg, None) if m.get_type() in names)
    finally:
        reader.close()


def _is_indexed(reader: Any, notes: Notes) -> bool:
    """Whether the index has every message. It stops at some kinds of damage."""
    kinds = [
        (reader.offsets[i], kind.len) for i, kind in reader.formats.items() if reader.offsets[i]
    ]
    end = max((offsets[-1] + length for offsets, length in kinds), default=0)
    rest = reader.data_map[end : end + PAGE + 1]
    lost = len(rest) > PAGE or HEAD in rest[1:]
    if sum(len(offsets) * length for offsets, length in kinds) != end or lost:
        notes.remark(DAMAGED)
        return False
    if end > reader.data_len or rest.startswith(HEAD[:1]):
        notes.remark(CUT_SHORT)
    return True


def _timed(records: Iterator[Any]) -> Iterator[Message]:
    """The messages that have a stamp."""
    for record in records:
        kind, values = record.fmt, dict[str, float]()
        for field in kind.columns[: len(kind.format)]:
            value = getattr(record, field)
            if isinstance(value, array.array):
                values |= {f"{field}[{i}]": element for i, element in enumerate(value)}
            elif isinstance(value, int | float) and field != kind.instance_field:
                values[field] = value
        # In old logs, a receiver's TimeMS is the time of the GPS week.
        clock = "T" if "Week" in values else "TimeMS"
        if "TimeUS" in values or clock in values:
            time = values.pop("TimeUS") * 1000 if "TimeUS" in values else values.pop(clock) * 10**6
            instance = f"[{getattr(record, kind.instance_field)}]" if kind.instance_field else ""
            yield Message(kind.name + instance, int(time), values)
