"""Read a map: where each column of a log comes from, and how its files keep time."""

import os
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._base.errors import InputError, LogError, ModelError, PysecestWarning, unknown
from ..._base.files import PathLike
from ..._base.text import quoted
from ..._base.wording import listed
from ..._model.expressions import Expression, Name, constant, parse
from ..._model.reader import document_of, read_text
from ..header import SECONDS, folded
from ..packed import SUFFIXES
from .functions import ARITIES
from .readers.batch import Layout

MapSource = PathLike | Mapping[str, Any]

_LAYOUT = ("time", "clocks", "id", "header", "definitions", "multipliers")
_TOP = ("columns", "origin", "start", "files", *_LAYOUT)
_TIME = ("column", "unit", "format", "offset")


@dataclass(frozen=True)
class Map:
    """A validated map. Without arguments, the map of a log that needs none.

    Attributes
    ----------
    columns
        None stands for a column that stays empty.
    implied
        Columns that are just the log's field of the same name, and whether it must be there.
    unused
        Columns that were given, but that the model does not read.
    start
        The log begins once each of these columns in turn has had a sample.
    """

    label: str = ""
    columns: Mapping[str, Expression | None] = field(default_factory=dict)
    origin: tuple[float, ...] | None = None
    layout: Layout = field(default_factory=Layout)
    files: Mapping[str, Layout] = field(default_factory=dict)
    implied: Mapping[str, bool] = field(default_factory=dict)
    unused: Sequence[str] = ()
    start: Sequence[str] = ()

    def layouts(self, paths: Sequence[PathLike]) -> list[Layout]:
        """Each file's layout. ``[files]`` names a file with or without its extension."""
        names = [(Path(path).name, stem(path)) for path in paths]
        for key in self.files:
            if not any(key in both for both in names):
                self.warn(f"[files] has {quoted(key)}, but no log has that name")
        return [self.files.get(name) or self.files.get(bare, self.layout) for name, bare in names]

    def fitted_to(self, required: Sequence[str], optional: Sequence[str]) -> "Map":
        """The map of just the columns that a model reads."""
        names = (*required, *optional)
        implied = {name: name in required for name in names if name not in self.columns}
        columns = {n: self.columns.get(n, Expression(Name(n), n, n)) for n in names}
        if unused := [name for name in self.columns if name not in columns]:
            self.warn(f"the model has no {listed(list(map(quoted, unused)))}; left out")
        return replace(self, columns=columns, implied=implied, unused=unused)

    def warn(self, message: str) -> None:
        """Warn about the map."""
        warnings.warn(f"{self.label}: {message}", PysecestWarning, stacklevel=2)


def stem(path: PathLike) -> str:
    """A file's name without its extension, which may stand before any of its fields."""
    name = Path(path)
    return Path(name.stem).stem if name.suffix in SUFFIXES else name.stem


def read_map(source: MapSource | None) -> Map:
    """The map in a TOML file, or in a dictionary with the same keys.

    Raises
    ------
    LogError
        With the file, the key and the cause.
    """
    if source is None:
        return Map()
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"map must be a path or a dictionary, not {type(source).__name__}")
    label = "the map" if isinstance(source, Mapping) else os.fspath(source)
    try:
        if isinstance(source, Mapping):
            return _map(label, source, Path())
        return _map(label, document_of(read_text(source)), Path(source).parent)
    except ModelError as error:
        raise LogError(f"{label}: {str(error).removeprefix(f'{label}: ')}") from None


def _map(label: str, document: Mapping[str, Any], folder: Path) -> Map:
    if not document:
        raise ModelError("it is empty; a map starts with [columns]")
    top = _table("the top level", document, _TOP)
    columns: dict[str, Expression | None] = {}
    for name, text in _flattened(_table("[columns]", top.get("columns", {}))):
        if name in columns:
            raise ModelError(f"[columns] has {quoted(name)} twice")
        if not name.strip() or not name.isprintable():
            raise ModelError(f"[columns]: {quoted(name)} cannot be a column's name")
        if folded(name) == "time" or _is_misplaced(name, text):
            raise ModelError(f"[columns]: {name} is not a column; see the keys of a map")
        columns[name] = None if text == "" else parse(text, f"columns.{name}", None, ARITIES)
    layout = _layout("", top, Layout(), folder)
    files = {
        name: _layout(f"files.{name}.", _table(f"[files.{name}]", table, _LAYOUT), layout, folder)
        for name, table in _table("[files]", top.get("files", {})).items()
    }
    for name in (start := _texts("start", top.get("start", ()))):
        if not columns.get(name):
            raise ModelError(
                f"start: {unknown('column', name, list(filter(columns.get, columns)))}"
            )
    return Map(label, columns, _origin(top.get("origin")), layout, files, start=start)


def _is_misplaced(name: str, value: Any) -> bool:
    """TOML puts a key of the top level into the table above it."""
    return name in _TOP and (isinstance(value, bool) or not isinstance(value, str | int | float))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML takes an unquoted gyro.x for a table."""
    if prefix.count(".") > 8:
        raise ModelError(f"[columns]: {quoted(prefix)} has too many parts")
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _layout(place: str, table: Mapping[str, Any], layout: Layout, folder: Path) -> Layout:
    """What `table` leaves out stays as in `layout`. Its paths start from `folder`."""
    multipliers = table.get("multipliers", layout.multipliers)
    if not isinstance(multipliers, bool | None):
        raise ModelError(f"{place}multipliers must be true or false")
    definitions = layout.definitions
    if "definitions" in table:
        definitions = _paths(f"{place}definitions", table["definitions"], folder)
    layout = replace(
        _timed(f"{place}time", _table(f"[{place}time]", table.get("time", {}), _TIME), layout),
        id=_text(f"{place}id", table.get("id", layout.id)),
        header=_texts(f"{place}header", table.get("header", layout.header)),
        definitions=definitions,
        multipliers=multipliers,
    )
    clocks = layout.clocks
    if "clocks" in table:
        clocks = _clocks(f"{place}clocks", table["clocks"], layout)
    # Each clock reads the same file, whose other keys may have changed since it was given.
    shared = {key: getattr(layout, key) for key in ("id", "header", "definitions", "multipliers")}
    return replace(layout, clocks=tuple(replace(clock, **shared) for clock in clocks))


def _timed(place: str, time: Mapping[str, Any], layout: Layout) -> Layout:
    unit = folded(_text(f"{place}.unit", time.get("unit", layout.unit)))
    if unit not in SECONDS:
        raise ModelError(f"{place}.unit is {quoted(unit)}; use s, ms, us, ns, min or h")
    offset = constant(time.get("offset", layout.offset), f"{place}.offset")
    if abs(offset) > 4e9:
        raise ModelError(f"{place}.offset is {offset:g}, but it is in seconds")
    return replace(
        layout,
        column=_texts(f"{place}.column", time.get("column", layout.column)),
        unit=unit,
        pattern=_text(f"{place}.format", time.get("format", layout.pattern)),
        offset=offset,
    )


def _clocks(place: str, tables: Any, layout: Layout) -> tuple[Layout, ...]:
    """A clock without a column is the file's own, with another offset."""
    if not isinstance(tables, list | tuple):
        raise ModelError(f"{place} must be a list of tables, each headed [[{place}]]")
    clocks = []
    for i, table in enumerate(tables):
        key = f"{place}[{i}]"
        _table(key, table, (*_TIME, "fields"))
        if not (fields := _texts(f"{key}.fields", table.get("fields", ()))):
            raise ModelError(f"{key} needs `fields`: the names of those that keep this time")
        base = Layout() if "column" in table else replace(layout, clocks=())
        clocks.append(replace(_timed(key, table, base), fields=fields))
    return tuple(clocks)


def _paths(key: str, value: Any, folder: Path) -> tuple[Path, ...]:
    given = value if isinstance(value, list | tuple) else [value]
    names = [each if isinstance(each, os.PathLike) else _text(key, each) for each in given]
    paths = tuple(folder / os.path.expanduser(name) for name in names)
    for path in paths:
        if not os.path.exists(path):
            raise ModelError(f"{key}: there is no file or folder {os.fspath(path)!r}")
    return paths


def _origin(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, list | tuple) and len(value) == 3:
        origin = tuple(constant(number, "origin") for number in value)
        if abs(origin[0]) <= 90 and abs(origin[1]) <= 360:
            return origin
    raise ModelError("origin must be [latitude, longitude, height], in degrees and metres")


def _table(place: str, value: Any, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ModelError(f"{place} must be a table")
    for key in value:
        if keys is not None and key not in keys:
            raise ModelError(f"{place}: {unknown('key', key, keys)}")
    return value


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{key} must be text in quotes")
    return value


def _texts(key: str, value: Any) -> tuple[str, ...]:
    return tuple(_text(key, v) for v in (value if isinstance(value, list | tuple) else [value]))
