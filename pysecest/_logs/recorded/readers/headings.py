"""Find the header of a table, and its time column, without knowing a model."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...._base.errors import LogError
from ...._base.text import quoted, readings
from ...._base.wording import listed
from ...header import COMMENT, DELIMITERS, SECONDS, Header, Names, folded, records, split, unit_of
from .batch import Layout

# The usual names of a time column, best first.
_USUAL = ("time", "timestamp", "datetime", "stamp", "t", "date")
_TIME = re.compile(
    r"[%#_ ]*(time[ _]?stamp|date[ _/]?time|time|stamp|date|t(?![a-z]))[ _]?(s|sec|ms|us|μs|ns)?"
    r"( ?[(\[].*)?"
)
_WORD = re.compile(r"\s*[^\W\d]|.*[^\W\d]{4}")


class _Line(NamedTuple):
    number: int
    delimiter: str
    cells: list[str]


def find_header(lines: list[str], layout: Layout) -> Header:
    """The likeliest of `lines` that has a time column. Its columns are time, then all others."""
    candidates = list(_candidates(lines, layout))
    for number, delimiter, cells in candidates:
        if clock := _time_columns(cells, layout) if layout.timed else [0]:
            *date, time = clock
            others = [j for j, cell in enumerate(cells) if j not in clock and cell.strip()]
            unit = _unit(cells[time], number, layout) if layout.timed else "s"
            return Header(number, delimiter, cells, False, [time, *others], unit, date)
    if not candidates:
        raise LogError(
            "no header found; a table starts with a row of names, or a map gives them as `header`"
        )
    name = listed(list(map(quoted, layout.column))) or "of times"
    names = listed([quoted(cell.strip()) for cell in candidates[0].cells], 12)
    raise LogError(f"there is no column {name} among {names}; a map's [time] names the `column`")


def id_column(header: Header, layout: Layout) -> int | None:
    """The column that the map names, or that of a long log."""
    if not layout.id:
        sensor, value = Names(["sensor", "value"]).columns(header.cells)
        return sensor[0] if sensor and value else None
    if (place := _only(layout.id, header.cells)) is None:
        names = listed([quoted(cell.strip()) for cell in header.cells], 12)
        raise LogError(f"there is no column {quoted(layout.id)} for the id among {names}")
    return place


def _candidates(lines: list[str], layout: Layout) -> Iterator[_Line]:
    """Possible headers. Those as wide as the rows below them come first."""
    numbered = list(records(lines))
    if not numbered:
        raise LogError("the file is empty")
    ranked: list[tuple[tuple[int, ...], _Line]] = []
    for delimiter in DELIMITERS:
        rows = [_Line(n, delimiter, split(text, delimiter)) for n, text in numbered]
        comment = [text.startswith(COMMENT) for _, text in numbered]
        widths = [0 if skip else len(row.cells) for row, skip in zip(rows, comment, strict=True)]
        if layout.header:
            if share := widths.count(len(layout.header)):
                ranked.append(((share,), _Line(0, delimiter, list(layout.header))))
            continue
        for i, row in enumerate(rows):
            if len(row.cells) > 1 and any(map(_WORD.match, row.cells)):
                usual = Counter(filter(None, widths[i + 1 :])).most_common(1)
                fits = bool(usual) and usual[0][0] == len(row.cells)
                ranked.append(((fits, delimiter != " ", not comment[i], -i), row))
    if layout.header and not ranked:
        raise LogError(f"the map's header has {len(layout.header)} names, but no row is that wide")
    return (row for _, row in sorted(ranked, key=lambda item: item[0], reverse=True))


def _time_columns(cells: Sequence[str], layout: Layout) -> list[int]:
    """The time column, after any that hold its date."""
    if layout.column:
        found = [j for name in layout.column if (j := _only(name, cells)) is not None]
        if len(found) > 2 and not layout.pattern:
            raise LogError("a time in more than two columns needs a `format` in the map")
        if len(found) != 1 or len(layout.column) != 1:
            return found if len(found) == len(layout.column) else []
    else:
        ranks = [
            (_USUAL.index(re.sub("[ _/]", "", match[1])), j)
            for j, cell in enumerate(cells)
            # A capital T is a temperature.
            if (match := _heading(cell)) and not (match[1] == "t" and "T" in cell)
        ]
        found = [min(ranks)[1]] if ranks else []
    date = _only("date", cells) if found else None
    return found if date is None or date in found else [date, *found]


def _heading(cell: str) -> re.Match[str] | None:
    return _TIME.fullmatch(folded(next(readings(cell[:100]))))


def _only(name: str, cells: Sequence[str]) -> int | None:
    if len(found := Names([name]).columns(cells)[0]) > 1:
        raise LogError(f"columns {found[0] + 1} and {found[1] + 1} are both headed {name!r}")
    return found[0] if found else None


def _unit(heading: str, line: int, layout: Layout) -> str:
    own = (match[2] or "") if (match := _heading(heading)) else ""
    # Other brackets, as in Time (hh:mm), are no obstacle once the map has spoken.
    with contextlib.suppress(*[LogError] * bool(layout.unit or layout.pattern)):
        own = unit_of(heading, line) or own
    if layout.unit and own not in ("", "utc") and SECONDS[own] != SECONDS[layout.unit]:
        raise LogError(f"the map's time is in {layout.unit}, but the column is {quoted(heading)}")
    return layout.unit or own
