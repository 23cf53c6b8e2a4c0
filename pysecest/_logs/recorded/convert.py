"""From recorded files and a map to the lines of a wide CSV log."""

import csv
import difflib
import io
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from ..._base.text import quoted
from ..._base.wording import listed
from ..notes import Notes, PlacedError
from ..write import as_text, write_numbers
from .columns import Columns
from .fields import Wanted, nearest
from .maps import Map, stem
from .merge import merged
from .positions import latitudes
from .readers import batches, format_of
from .spool import Track

# Bytes of samples that stay in memory, before the spool moves to disk.
IN_MEMORY = 2**24


def csv_lines(
    paths: Sequence[str],
    chart: Map,
    progress: Callable[[int], None] | None = None,
    *,
    heading: str = "time",
    start: float = -math.inf,
    stop: float = math.inf,
) -> Iterator[str]:
    """The header, and then the rows from `start` to `stop` seconds.

    `progress` is told how many rows have been decoded or written.
    """
    done = 0

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        if progress:
            progress(done)

    fields = list(dict.fromkeys(n for e in chart.columns.values() if e for n in e.names))
    if not fields:
        raise PlacedError(f"{chart.label}: [columns] names no field; `pysecest inspect` lists them")
    located = [fields.index(name) for e in chart.columns.values() if e for name in latitudes(e)]
    fixes = {j: len(fields) + k for k, j in enumerate(dict.fromkeys(located))}
    names = [*fields, *(fields[j] for j in fixes)]
    with tempfile.SpooledTemporaryFile(IN_MEMORY) as spool:
        tracks, known, doubts = _decode(paths, chart, fields, fixes, spool, advance)
        found = {names[j] for track in tracks for j in track.places}
        try:
            chart = _without_absent(chart, found, known, listed(paths))
        except PlacedError as error:
            raise PlacedError("; ".join([str(error), *doubts[:3]])) from None
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow([heading, *map(as_text, chart.columns)])
        yield header.getvalue()

        columns, written = Columns(chart, fields, fixes), 0
        varies = [bool(expression and expression.names) for expression in chart.columns.values()]
        awaited = [list(chart.columns).index(n) for n in chart.start if n in chart.columns]
        for block in merged(tracks, names):
            table, seconds = columns.table(block), block.time / 1e9
            keep = ~np.isnan(table[:, varies]).all(axis=1) & (start <= seconds) & (seconds <= stop)
            first = 0
            while awaited and (heard := ~np.isnan(table[first:, awaited[0]])).any():
                first, awaited = first + int(heard.argmax()), awaited[1:]
            keep[: len(keep) if awaited else first] = False
            write_numbers(text := io.StringIO(), table[keep])
            rows = zip(block.time[keep].tolist(), text.getvalue().splitlines(), strict=True)
            yield from (f"{_seconds(time)},{cells}\n" for time, cells in rows)
            written += int(keep.sum())
            advance(len(keep))
    columns.finish()
    if awaited:
        name = quoted(list(chart.columns)[awaited[0]])
        raise PlacedError(f"{listed(paths)}: the map's start waits in vain for {name}")
    if not written:
        window = " in that time" * (math.isfinite(start) or math.isfinite(stop))
        raise PlacedError(f"{listed(paths)}: no column has a sample{window}")
    empty = [n for n, e in chart.columns.items() if e and not columns.samples[n]]
    if empty := [name for name in empty if name not in chart.implied]:
        chart.warn(f"no samples for {listed(empty)}")


def _decode(
    paths: Sequence[str],
    chart: Map,
    fields: Sequence[str],
    fixes: Mapping[int, int],
    spool: IO[bytes],
    advance: Callable[[int], None],
) -> tuple[list[Track], list[str], list[str]]:
    """The tracks that hold any of `fields`, all the fields seen, and why some may be missing."""
    tracks: dict[tuple[object, ...], Track] = {}
    known: dict[str, None] = {}
    doubts: list[str] = []
    for i, (path, layout) in enumerate(zip(paths, chart.layouts(paths), strict=True)):
        if os.path.realpath(path) in map(os.path.realpath, paths[:i]):
            raise PlacedError(f"{path}: the log is given twice")
        notes, wanted, before = Notes(), Wanted(fields, stem(path), fixes), len(tracks)
        with notes.reported(path):
            kind = format_of(path, layout)
            for batch in batches(path, kind, layout, wanted, notes):
                places, values = wanted.values(batch)
                if (key := (i, batch.topic, *places)) not in tracks:
                    own = Notes(kind.row.format(topic=batch.topic))
                    tracks[key] = Track(spool, path, batch.topic, places, own, kind.unordered)
                tracks[key].append(batch.number, batch.time, values)
                advance(len(values))
            if len(tracks) == before and len(paths) > 1:
                notes.remark("none of its fields is used")
        known |= wanted.known
        doubts += notes.doubts
    return list(tracks.values()), list(known), doubts


def _without_absent(chart: Map, found: set[str], known: Sequence[str], logs: str) -> Map:
    """Leave out the optional columns that the logs lack, and refuse any other missing field."""
    columns = dict(chart.columns)
    for column, expression in chart.columns.items():
        for name in expression.names if expression else ():
            if name in found:
                continue
            if expression and column not in chart.implied:
                problem = f"there is no field {quoted(name)} in {logs}; {nearest(name, known)}"
                raise PlacedError(f"{chart.label}: {expression.error(name, problem)}")
            if chart.implied[column]:
                raise PlacedError(_unmapped(chart, column, logs))
            del columns[column]
    return replace(chart, columns=columns)


def _unmapped(chart: Map, column: str, logs: str) -> str:
    if not chart.label:
        return (
            f"{logs}: there is no field {column!r}; `pysecest inspect` lists the fields, and a map "
            "(--map) says which are the model's"
        )
    close = difflib.get_close_matches(column, chart.unused, n=1)
    hint = f"should {quoted(close[0])} be that?" if close else 'a sensor that was off needs ""'
    return f"{chart.label}: [columns] lacks {column!r}; {hint}"


def _seconds(nanoseconds: int) -> str:
    whole, fraction = divmod(abs(nanoseconds), 10**9)
    return f"{'-' * (nanoseconds < 0)}{whole}.{f'{fraction:09}'.rstrip('0') or 0}"
