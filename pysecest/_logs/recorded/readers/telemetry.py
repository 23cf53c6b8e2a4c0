"""A ground station's MAVLink telemetry (.tlog), through pymavlink.

Each packet follows the time at which it arrived: microseconds of Unix time, in eight bytes.
"""

import mmap
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ...._base.files import PathLike
from ...._base.wording import counted, listed
from ...notes import Notes
from .batch import Batch, Layout, Picker
from .messages import CUT_SHORT, Message, gathered, key_of, mapped
from .series import Batcher

STAMP = 8
# A stamp before the year 2112, and the first byte of a packet of version 1 or 2.
_RECORD = re.compile(rb"\0[\0-\x0f].{6}[\xfe\xfd]", re.DOTALL)


def matches(start: bytes) -> bool:
    """Whether a file that starts so has three records in a row, or nothing but records."""
    for found in _RECORD.finditer(start):
        at, count = found.start(), 0
        while count < 3 and _RECORD.match(start, at):
            at, count = _end(start, at), count + 1
        if count == 3 or (at == len(start) and not found.start()):
            return True
    return False


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A topic is a message's name. Its keys are its sender, and any field that marks instances."""
    return gathered(_messages(path, picker, notes), Batcher(layout, picker, notes), notes)


def _messages(path: PathLike, picker: Picker, notes: Notes) -> Iterator[Message]:
    due: dict[str, bool] = {}
    with mapped(path, notes) as data:
        for time, packet in _packets(data, notes):
            # One packet of each other kind shows its fields.
            if due.get(name := packet.get_type(), True):
                due[name] = due.get(name) or picker.mentions(name)
                yield _message(packet, time)


def _message(packet: Any, time: int) -> Message:
    values: dict[str, float] = {}
    for field in packet.get_fieldnames():
        if isinstance(value := getattr(packet, field), list):
            values |= {f"{field}[{i}]": element for i, element in enumerate(value)}
        elif isinstance(value, int | float):
            values[field] = value
    keys = {"system": packet.get_srcSystem(), "component": packet.get_srcComponent()}
    for field in filter(None, [packet.instance_field, "param_id" * hasattr(packet, "param_id")]):
        keys[field] = getattr(packet, field)
    return Message(packet.get_type(), time, values, {by: key_of(by, k) for by, k in keys.items()})


def _packets(data: mmap.mmap, notes: Notes) -> Iterator[tuple[int, Any]]:
    """Those whose checksums hold, with their times. Each is checked, since its name may be hit."""
    from pymavlink.dialects.v20 import all as dialect

    link, unknown = dialect.MAVLink(None), Counter[int]()
    at = sound = gaps = 0
    while found := _RECORD.search(data, at):
        start, end = found.start(), _end(data, found.start())
        at = start + 1
        try:
            packet = link.decode(bytearray(data[start + STAMP : end]))
        except (dialect.MAVError, ValueError):
            continue
        if isinstance(packet, dialect.MAVLink_unknown):
            # It has no known checksum, so only its neighbours vouch for it.
            if start != sound or not (end == len(data) or _RECORD.match(data, end)):
                continue
            header = data[start + STAMP : end]
            unknown[header[5] if header[0] == 0xFE else int.from_bytes(header[7:10], "little")] += 1
        else:
            yield 1000 * int.from_bytes(data[start : start + STAMP], "big"), packet
        gaps += start != sound
        at = sound = end
    if gaps:
        notes.doubt(f"the log is damaged in {counted(gaps, 'place')}; the rest was read")
    if sound != len(data):
        notes.doubt(CUT_SHORT)
    if unknown:
        notes.remark(
            f"skipped {counted(unknown.total(), 'packet')} of no known dialect, with the message "
            f"id {listed(list(map(str, unknown)))}"
        )


def _end(data: bytes | mmap.mmap, start: int) -> int:
    """Where a record ends. Version 2 has a longer header, and may have a signature."""
    magic, length, flags = data[start + STAMP : start + STAMP + 3].ljust(3, b"\0")
    return start + STAMP + length + (8 if magic == 0xFE else 12 + 13 * (flags & 1))
