"""Open a log, and join the stages of reading it."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._base.errors import InputError
from .._base.files import PathLike
from .._base.wording import listed
from .._model.model import Model, require_model
from .clocks import clock_for
from .header import columns_of
from .log import Log, joined
from .notes import Notes
from .order import Unwrapper, in_order, without_wild
from .recorded import CSV, MapSource, csv_lines, format_of, read_map
from .rows import Parser, quantum
from .steps import Stepper
from .table import opened

Paths = PathLike | Sequence[PathLike]


def read_log(path: Paths, model: Model, *, map: MapSource | None = None) -> Log:
    """Read a log into memory.

    Parameters
    ----------
    path
        A CSV file, a PX4 or ArduPilot log, MAVLink telemetry, NMEA or a ROS bag; or a list of
        them, which are merged by time.
    map
        Where each of the model's columns comes from: a TOML file, or a dictionary with its keys. A
        log whose names are the model's needs none.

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
    return joined(list(stream_log(path, model, map=map)))


def stream_log(
    path: Paths,
    model: Model,
    progress: Callable[[int], None] | None = None,
    *,
    map: MapSource | None = None,
) -> Iterator[Log]:
    """`read_log` in pieces of bounded size.

    `progress` is told how many of `size_of` bytes have been read, or else how many rows.
    """
    paths, notes, steps = _paths(path), Notes(), 0
    if not _is_plain(paths, map):
        chart = read_map(map).fitted_to(*columns_of(model))
        with notes.reported(f"{listed(paths)}, as converted"):
            yield from _pieces(csv_lines(paths, chart, progress, heading="time (s)"), model, notes)
        return
    with notes.reported(paths[0]), opened(paths[0], notes) as (lines, file):
        for piece in _pieces(lines, model, notes):
            steps += len(piece)
            yield piece
            if progress:
                progress(file.tell() if os.path.isfile(paths[0]) else steps)


def size_of(paths: Sequence[PathLike], map: MapSource | None) -> int | None:
    """The bytes in a log that is read straight through."""
    return os.path.getsize(paths[0]) if _is_plain(paths, map) and os.path.isfile(paths[0]) else None


def _paths(path: Paths) -> list[str]:
    paths: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | bytes | os.PathLike) for each in paths):
        raise InputError("a log is a file's path, or a list of one or more")
    return [os.fsdecode(each) for each in paths]


def _is_plain(paths: Sequence[PathLike], map: MapSource | None) -> bool:
    return map is None and len(paths) == 1 and format_of(paths[0]) is CSV


def _pieces(lines: Iterator[str], model: Model, notes: Notes) -> Iterator[Log]:
    parser = Parser(lines, model, notes)
    unwrap = Unwrapper(lambda: parser.times.periods(model.tick), quantum(model), notes)
    rows = in_order(without_wild((unwrap(rows) for rows in parser if rows), notes), notes)
    pieces = Stepper(model, clock_for(model, notes), notes).pieces(rows)
    if (first := next(pieces, None)) is None:
        raise notes.error("there are no rows to read")
    yield first
    yield from pieces
