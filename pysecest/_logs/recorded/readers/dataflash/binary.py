"""Find the records of a binary DataFlash log."""

import array
import functools
import mmap
from collections.abc import Iterator
from typing import Any

from ....._base.files import PathLike
from ....notes import Notes
from ..batch import Batch, Layout, Picker
from ..messages import CUT_SHORT, DAMAGED, Message, mapped
from .schema import HEAD, Schema, batches_of

# A log on a flash chip is padded to a page of up to this many bytes.
PAGE = 528


def matches(start: bytes) -> bool:
    """Whether a file that starts so is such a log."""
    return start.startswith(HEAD)


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """Damage costs only the records that it touches."""
    return batches_of(functools.partial(_messages, path, notes), layout, picker, notes)


def _messages(path: PathLike, notes: Notes, schema: Schema) -> Iterator[Message]:
    from pymavlink.DFReader import DFMessage

    with mapped(path, notes) as data:
        for kind, start in _records(data, schema, notes):
            if not schema.is_due(kind.name):
                continue
            try:
                elements = list(kind.unpacker.unpack_from(data, start))
                for j in kind.a_indexes:
                    elements[j] = array.array("h", elements[j])
                record = DFMessage(kind, elements, True, None)
                cells = {f: record.__getattr__(f) for f in kind.columns[: len(elements)]}
                message = schema.message(kind, cells)
            except Exception:  # pymavlink raises the base class for an unknown type of field
                notes.doubt(DAMAGED)
                continue
            if message:
                yield message


def _records(data: mmap.mmap, schema: Schema, notes: Notes) -> Iterator[tuple[Any, int]]:
    """Each record's format, and where its fields start."""
    at, size, searching = 0, len(data), False
    while at < size:
        head = data[at : at + 3]
        kind = schema.numbered.get(head[2]) if len(head) == 3 and head[:2] == HEAD else None
        end = at + kind.len if kind and kind.len == 3 + kind.unpacker.size else size + 1
        # After damage, two bytes alone could be chance.
        if end <= size and (not searching or HEAD.startswith(data[end : end + 2])):
            yield kind, at + 3
            at, searching = end, False
            continue
        following = data.find(HEAD, at + 1)
        if following < 0 and size - at <= PAGE:
            if head.startswith(HEAD[:1]):
                notes.doubt(CUT_SHORT)
            elif data[at:].strip(b"\0\xff"):
                notes.doubt(f"the last {size - at} bytes are no record; skipped")
            return
        notes.doubt(DAMAGED)
        at, searching = size if following < 0 else following, True
