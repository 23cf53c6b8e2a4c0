"""Readings, inputs and extras as callers pass them, checked and put in the model's order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError, unknown
from .._base.labelled import by_name, floats, is_series, is_table, labels_of
from .._base.linalg import Array
from .._base.validate import shape_text
from .._model import plant
from .._model.model import Model


def checked_vector(
    item: str, value: Any, names: tuple[str, ...], also: Sequence[str] = ()
) -> Array:
    """An entry for each name, from a list, row, column, series or dictionary; NaN for a gap."""
    entries = by_name(item, value, names, also=also)
    v = floats(item, _plain(value) if entries is None else entries)
    if v.size != len(names) or v.squeeze().ndim > 1:
        raise InputError(
            f"{item} must have {len(names)} entries ({', '.join(names)}), "
            f"but is {shape_text(v.shape)}"
        )
    return v.ravel()


def checked_table(item: str, value: Any, names: tuple[str, ...]) -> Array:
    """Floats with a row per step and a column per name."""
    if isinstance(value, list | tuple):
        M = floats(item, [_row(item, row, names) for row in value] if _any_odd(value) else value)
    elif (columns := by_name(item, value, names) if _has_columns(value) else None) is not None:
        M = _stacked(item, columns, 0 if isinstance(value, Mapping) else len(value))
    else:
        M = floats(item, _plain(value))
    if M.ndim == 1 and len(names) == 1:
        M = M[:, None]
    if M.ndim != 2 or M.shape[1] != len(names):
        raise InputError(
            f"{item} must have a row per step and {len(names)} columns ({', '.join(names)}), "
            f"but is {shape_text(M.shape)}"
        )
    return M


def _has_columns(value: Any) -> bool:
    return is_table(value) or isinstance(value, Mapping)


def _plain(value: Any) -> Any:
    """Records as rows."""
    return value.tolist() if isinstance(value, np.ndarray | np.void) and is_table(value) else value


def _any_odd(rows: Sequence[Any]) -> bool:
    """Whether some row is absent, or has names."""
    return any(
        row is None or isinstance(row, Mapping) or is_series(row)
        for row in {type(row): row for row in rows}.values()
    )


def _row(item: str, row: Any, names: tuple[str, ...]) -> Array:
    return np.full(len(names), np.nan) if row is None else checked_vector(item, row, names)


def _stacked(item: str, columns: list[Any], rows: int) -> Array:
    given = {j: floats(item, column) for j, column in enumerate(columns) if column is not None}
    rows = max([rows, *map(len, given.values())])
    table = np.full((rows, len(columns)), np.nan)
    for j, column in given.items():
        if column.shape != (rows,):
            raise InputError(f"{item} must hold real numbers, in columns of equal length")
        table[:, j] = column
    return table


def gathered(readings: Any, extras: Any, names: Sequence[str]) -> Any:
    """`extras` as a dictionary, with those of `names` that a table of readings brings along."""
    if extras is not None and not isinstance(extras, Mapping) and (labels := labels_of(extras)):
        extras = dict(zip(labels, by_name("extras", extras, list(labels)), strict=True))
    if names and not isinstance(readings, Mapping) and isinstance(extras, Mapping | None):
        labels = labels_of(readings) or {}
        if along := [name for name in names if name in labels]:
            return dict(zip(along, by_name("y", readings, along), strict=True)) | dict(extras or {})
    return extras


def with_extras(
    readings: Array, names: tuple[str, ...], extras: Mapping[str, ArrayLike] | None
) -> Array:
    """Rows of `readings`, widened to all of `names`; NaN where `extras` gives nothing."""
    rows, first = readings.shape
    if extras is not None and not isinstance(extras, Mapping):
        raise InputError(f"extras must be a dictionary by name, not {type(extras).__name__}")
    if len(names) == first and not extras:
        return readings
    table = np.full((rows, len(names)), np.nan)
    table[:, :first] = readings
    for name, given in (extras or {}).items():
        if name not in names[first:]:
            raise InputError(f"extras: {unknown('name', name, names[first:])}")
        values = floats(f"extras: {name}", given).ravel()
        if values.size not in (1, rows):
            raise InputError(f"extras: {name} has {values.size} entries, but y has {rows} rows")
        table[:, names.index(name)] = values
    return table


def checked_inputs_now(model: Model, table: Array) -> None:
    """Inputs are trusted, so those among the extras may be absent but not wild."""
    for j in range(len(model._layout.row_owner), len(model._layout.row)):
        if (
            model._layout.row[j] in model._layout.given_inputs
            and (np.abs(table[:, j]) > plant.STATE_LIMIT).any()
        ):
            raise InputError(f"extras: {model._layout.row[j]} is an input, so it must be finite")


def checked_inputs(model: Model, u: ArrayLike | None, rows: int) -> Array:
    """A row of finite inputs for each of `rows` steps. Those that sources supply are ignored."""
    names = model.inputs
    if u is None:
        if given := model._layout.given_inputs:
            raise InputError(f"u is missing; the model has inputs: {', '.join(given)}")
        return np.zeros((rows, len(names)))
    inputs = checked_table("u", u, names)
    inputs = np.where(model._layout.supplied, 0.0, inputs) if model.input_sources else inputs
    if len(inputs) != rows:
        raise InputError(f"u has {len(inputs)} rows, but y has {rows}")
    if not np.isfinite(inputs).all():
        k, j = np.argwhere(~np.isfinite(inputs))[0]
        raise InputError(f"u: {names[j]} is {inputs[k, j]} in row {k}; inputs must be finite")
    return inputs
