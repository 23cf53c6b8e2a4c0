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
from .functions import ARITIES
from .readers.batch import Layout

MapSource = PathLike | Mapping[str, Any]

_LAYOUT = ("time", "id", "header")
_TOP = ("columns", "origin", "files", *_LAYOUT)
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
    """

    label: str = ""
    columns: Mapping[str, Expression | None] = field(default_factory=dict)
    origin: tuple[float, ...] | None = None
    layout: Layout = field(default_factory=Layout)
    files: Mapping[str, Layout] = field(default_factory=dict)
    implied: Mapping[str, bool] = field(default_factory=dict)
    unused: Sequence[str] = ()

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
    return Path(Path(path).name.removesuffix(".gz")).stem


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
        return _map(
            label, source if isinstance(source, Mapping) else document_of(read_text(source))
        )
    except ModelError as error:
        raise LogError(f"{label}: {str(error).removeprefix(f'{label}: ')}") from None


def _map(label: str, document: Mapping[str, Any]) -> Map:
    if not document:
        raise ModelError("it is empty; a map starts with [columns]")
    top = _table("the top level", document, _TOP)
    columns: dict[str, Expression | None] = {}
    for name, text in _flattened(_table("[columns]", top.get("columns", {}))):
        if name in columns:
            raise ModelError(f"[columns] has {quoted(name)} twice")
        if not name.strip() or not name.isprintable():
            raise ModelError(f"[columns]: {quoted(name)} cannot be a column's name")
        if folded(name) == "time" or (name in _TOP and not isinstance(text, str | int | float)):
            raise ModelError(f"[columns]: {name} is not a column; see the keys of a map")
        columns[name] = None if text == "" else parse(text, f"columns.{name}", None, ARITIES)
    layout = _layout("", top, Layout())
    files = {
        name: _layout(f"files.{name}.", _table(f"[files.{name}]", table, _LAYOUT), layout)
        for name, table in _table("[files]", top.get("files", {})).items()
    }
    return Map(label, columns, _origin(top.get("origin")), layout, files)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML takes an unquoted gyro.x for a table."""
    if prefix.count(".") > 8:
        raise ModelError(f"[columns]: {quoted(prefix)} has too many parts")
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _layout(place: str, table: Mapping[str, Any], layout: Layout) -> Layout:
    time = _table(f"[{place}time]", table.get("time", {}), _TIME)
    unit = folded(_text(f"{place}time.unit", time.get("unit", layout.unit)))
    if unit not in SECONDS:
        raise ModelError(f"{place}time.unit is {quoted(unit)}; use s, ms, us, ns, min or h")
    offset = constant(time.get("offset", layout.offset), f"{place}time.offset")
    if abs(offset) > 4e9:
        raise ModelError(f"{place}time.offset is {offset:g}, but it is in seconds")
    return Layout(
        column=_texts(f"{place}time.column", time.get("column", layout.column)),
        unit=unit,
        pattern=_text(f"{place}time.format", time.get("format", layout.pattern)),
        offset=offset,
        id=_text(f"{place}id", table.get("id", layout.id)),
        header=_texts(f"{place}header", table.get("header", layout.header)),
    )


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
