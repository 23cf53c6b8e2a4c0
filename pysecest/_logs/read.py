"""Open a log, and join the stages of reading it."""

import contextlib
import gzip
import os
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from .._base.errors import LogError, PysecestWarning
from .._base.files import PathLike
from .._base.text import decoded
from .._model.model import Model, require_model
from .clocks import clock_for
from .log import Log, joined
from .notes import Notes
from .order import in_order, unwrapped, without_wild
from .rows import Parser, quantum
from .steps import Stepper
from .table import lines_of

_GZIP = b"\x1f\x8b"


def read_log(path: PathLike, model: Model) -> Log:
    """Read a wide or long CSV log into memory.

    Raises
    ------
    LogError
        With the file, the line and the cause.

    Warns
    -----
    PysecestWarning
        For each kind of row that was moved or set aside, with line numbers.
    """
    require_model(model)
    return joined(list(stream_log(path, model)))


def stream_log(
    path: PathLike, model: Model, progress: Callable[[int], None] | None = None
) -> Iterator[Log]:
    """`read_log` in pieces of bounded size.

    `progress` is told how many bytes of a file have been read, or how many steps of a pipe.
    """
    notes, steps = Notes(), 0
    try:
        with _open(path) as raw, decoded(_unzipped(raw)) as text:
            for piece in _pieces(lines_of(text, notes), model, notes):
                steps += len(piece)
                yield piece
                if progress:
                    progress(raw.tell() if os.path.isfile(path) else steps)
        if not steps:
            raise notes.error("there are no rows to read")
    except (OSError, EOFError, zlib.error, UnicodeError, LogError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LogError(f"{path}: {notes.explain(cause)}") from None
    for message in notes.messages():
        warnings.warn(f"{path}: {message}", PysecestWarning, stacklevel=3)


def _open(path: PathLike) -> contextlib.AbstractContextManager[Any]:
    if path == "-":
        return open(sys.stdin.fileno(), "rb", closefd=False)
    return open(os.fspath(path), "rb")


def _unzipped(raw: Any) -> Any:
    return gzip.open(raw) if raw.peek(2)[:2] == _GZIP else raw


def _pieces(lines: Iterator[str], model: Model, notes: Notes) -> Iterator[Log]:
    parser = Parser(lines, model, notes)
    rows = unwrapped(parser, lambda: parser.times.periods(model.tick), quantum(model), notes)
    rows = in_order(without_wild(rows, notes), notes)
    return Stepper(model, clock_for(model, notes), notes).pieces(rows)
