"""Read a DataFlash log that a ground station has written out as text, a record on each line."""

import functools
import re
from collections.abc import Iterator
from typing import Any

from ....._base.files import PathLike
from ....notes import Notes
from ....table import opened, text_of
from ..batch import Batch, Layout, Picker
from ..messages import Message
from .schema import Schema, batches_of

_FORMAT = re.compile(r"(?:^|[\r\n]) *FMT *, *\d+ *, *\d+ *, *\w+ *, *[A-Za-z]+ *,")
_TEXTS, _MODE, _ARRAY = "nNZ", "M", "a"


def matches(start: bytes) -> bool:
    """Whether a file that starts so is such a log."""
    return bool(_FORMAT.search(text_of(start)))


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """The numbers have their format's scale already."""
    return batches_of(functools.partial(_messages, path, notes), layout, picker, notes)


def _messages(path: PathLike, notes: Notes, schema: Schema) -> Iterator[Message]:
    separator = ""
    with opened(path, notes) as (lines, _):
        for number, line in enumerate(lines, 1):
            name = line.partition(",")[0].strip().lstrip("\ufeff")
            # Commas without spaces may then be decimal marks.
            separator = separator or (", " if line.startswith("FMT, ") else "," * (name == "FMT"))
            try:
                if separator and line.strip("\0\x1a \t\r\n") and schema.is_due(name):
                    kind = schema.named[name]
                    if message := schema.message(kind, _cells(kind, line, separator)):
                        yield message
                elif separator and name and name not in schema.named:
                    raise KeyError(name)
            except Exception:  # pymavlink raises the base class for an unknown type of field
                notes.add("no record that the log's FMT lines describe; skipped", [number])


def _cells(kind: Any, line: str, separator: str) -> dict[str, Any]:
    """Only text that comes last may hold the separator."""
    count = len(kind.format)
    cells = line.rstrip("\r\n").split(separator, count if kind.format[-1] in _TEXTS else -1)[1:]
    values = [_value(cell.strip(), letter) for cell, letter in zip(cells, kind.format, strict=True)]
    return dict(zip(kind.columns, values, strict=False))


def _value(cell: str, letter: str) -> Any:
    if letter in _TEXTS or (letter == _MODE and not cell.isdecimal()):
        return cell
    if letter == _ARRAY:
        return [int(number) for number in re.findall(r"-?\d+", cell)]
    try:
        return int(cell) if len(cell) < 19 else float(cell)
    except ValueError:
        return float(cell.replace(",", ".").replace("∞", "inf"))
