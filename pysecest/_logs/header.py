"""Find a log's header, and work out from it how the file is laid out."""

import csv
import difflib
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from .._base.errors import LogError
from .._base.text import quoted, readings
from .._base.wording import listed
from .._model.model import Model

# The header must be among the first so many lines.
SEARCHED = 200
COMMENT = ("#", "%")

DELIMITERS = ",;\t| "
_LONG = ("time", "sensor", "value")
_WITH_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]")
SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds", "utc"), "1"),
    "ms": "1e-3",
    "us": "1e-6",
    "μs": "1e-6",
    "ns": "1e-9",
    "min": "60",
    "h": "3600",
}


def folded(name: str) -> str:
    """A name without its letter case, stray spaces, invisible marks or a spreadsheet's guard."""
    name = unicodedata.normalize("NFKC", name).casefold()
    visible = "".join(c for c in name if c.isprintable() or c.isspace())
    return " ".join(visible.split()).strip("'\"")


class Names:
    """Recognises known names in cells: exactly if it can, and else loosely."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._exact = {name: i for i, name in enumerate(self.names)}
        self._loose: dict[str, list[int]] = defaultdict(list)
        for i, name in enumerate(self.names):
            self._loose[folded(name)].append(i)

    def find(self, cell: str) -> tuple[int, list[int]]:
        """How loosely `cell` matches, from 0 up, and the places of the names that it matches."""
        if cell.strip() in self._exact:
            return 0, [self._exact[cell.strip()]]
        spellings = [folded(text) for text in readings(cell[:1000])]
        bare = [match[1] for text in spellings if (match := _WITH_UNIT.fullmatch(text))]
        for looseness, texts in enumerate((spellings, bare), 1):
            if found := {i for text in texts for i in self._loose.get(text, ())}:
                return looseness, sorted(found)
        return 3, []

    def columns(self, cells: Sequence[str]) -> list[list[int]]:
        """For each name, the columns that match it best."""
        ranked: list[dict[int, list[int]]] = [defaultdict(list) for _ in self.names]
        for column, cell in enumerate(cells):
            looseness, places = self.find(cell)
            for i in places:
                ranked[i][looseness].append(column)
        return [found[min(found)] if found else [] for found in ranked]


class Header(NamedTuple):
    """`columns` are those of time, sensor and value if `long`; else of time, channels, inputs."""

    line: int
    delimiter: str
    cells: list[str]
    long: bool
    columns: list[int]
    unit: str  # of the time column; empty if the header gives none
    date: Sequence[int] = ()  # the columns that go before the time column to make a date
    extras: Sequence[str] = ()  # those of the model's that it has; their columns come last

    @property
    def seconds(self) -> Decimal:
        return Decimal(SECONDS[self.unit])


class _Candidate(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    names: tuple[str, ...]
    columns: list[list[int]]


def columns_of(model: Model) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns that a model needs in a log, and those that it reads if they are there."""
    return (*model.channels, *model._layout.given_inputs), tuple(model._layout.extras)


def find_header(lines: list[str], model: Model) -> Header:
    """The first of `lines` that names all the columns of a wide or a long log."""
    layouts = Names(("time", *columns_of(model)[0])), Names(_LONG)
    numbered = list(records(lines))
    if not numbered:
        raise LogError("the file is empty")
    near: list[_Candidate] = []
    # NumPy and MATLAB write the header as a comment, but a plain one comes first.
    for number, line in sorted(numbered, key=lambda item: item[1].startswith(COMMENT)):
        for delimiter in (d for d in DELIMITERS if d in line or d == ","):
            cells = split(line, delimiter)
            for names in layouts:
                found = _Candidate(number, delimiter, cells, names.names, names.columns(cells))
                if all(found.columns) and names is layouts[1]:
                    return _header(found, long=True)
                if all(found.columns):
                    return _with_extras(found, model)
                near = [max([*near, found], key=_likeness)]
    raise LogError(_complaint(near[0], model))


def records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each line, joined to the next few if a quoted cell spans them, and its last line's number."""
    for i, line in enumerate(lines):
        spans = enumerate(itertools.accumulate(lines[i : i + 20]), i + 1)
        if line.strip():
            yield next(((n, text) for n, text in spans if text.count('"') % 2 == 0), (i + 1, line))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be a header."""
    line = line.lstrip("".join(COMMENT)).rstrip("\r\n")
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _likeness(candidate: _Candidate) -> tuple[int, bool]:
    return sum(map(bool, candidate.columns)), candidate.delimiter != " "


def _with_extras(found: _Candidate, model: Model) -> Header:
    """A wide log's header, with whichever of the optional columns it has."""
    names = Names((*found.names, *model._layout.extras))
    columns = zip(model._layout.extras, names.columns(found.cells)[len(found.names) :], strict=True)
    extras = {name: places for name, places in columns if places}
    found = found._replace(
        names=(*found.names, *extras), columns=[*found.columns, *extras.values()]
    )
    return _header(found, long=False)._replace(extras=tuple(extras))


def _header(found: _Candidate, long: bool) -> Header:
    owners: dict[int, str] = {}
    for name, (column, *others) in zip(found.names, found.columns, strict=True):
        if others:
            raise LogError(
                f"line {found.line}: columns {column + 1} and {others[0] + 1} are both "
                f"headed {name!r}; rename or remove one"
            )
        if owners.setdefault(column, name) != name:
            raise LogError(
                f"line {found.line}: {quoted(found.cells[column])} could be {owners[column]!r} "
                f"or {name!r}; spell it as the model does, in UTF-8"
            )
    columns = list(owners)
    unit = unit_of(found.cells[columns[0]], found.line)
    date = [j for j in Names(["date"]).columns(found.cells)[0] if j not in owners][:1]
    return Header(found.line, found.delimiter, found.cells, long, columns, unit, date)


def unit_of(heading: str, line: int) -> str:
    """The unit in brackets after a time column's name, if there is one."""
    match = _WITH_UNIT.fullmatch(folded(next(readings(heading))))
    unit = match[2].strip() if match else ""
    if unit not in SECONDS:
        raise LogError(
            f"line {line}: time is in {quoted(unit)}; the units known are s, ms, us, ns, min and h"
        )
    return unit


def _complaint(best: _Candidate, model: Model) -> str:
    missing = [name for name, columns in zip(best.names, best.columns, strict=True) if not columns]
    if len(missing) == len(best.names):
        return (
            f"no header found; a log starts with a row of names, either "
            f"{listed(['time', *columns_of(model)[0]])}, or {listed(_LONG)}"
        )
    used = {column for columns in best.columns for column in columns}
    spare = [cell.strip() for i, cell in enumerate(best.cells) if i not in used and cell.strip()]
    message = f"line {best.line}: no column for {listed(missing)}"
    if nearest := difflib.get_close_matches(missing[0], [cell[:100] for cell in spare[:500]], n=1):
        return f"{message}; should {quoted(nearest[0])} be {missing[0]!r}?"
    if spare:
        return f"{message}; the columns not recognised are {listed(list(map(quoted, spare)))}"
    return message + "; a sensor that was off needs an empty one" * (missing[0] in model.channels)
