"""Values that carry names or units of their own: pandas' tables, and time differences.

pandas is optional and is never imported here. Whoever holds one of its objects has imported it.
"""

import datetime
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .errors import InputError, PysecestWarning, unknown
from .linalg import Array
from .wording import listed

DURATION = (datetime.timedelta, np.timedelta64)
_DATE = (datetime.date, np.datetime64)
# In place of the key of a name that a table has more than once.
_TWICE = object()


def seconds(value: Any) -> Any:
    """A time difference as seconds. Anything else is left for its own check."""
    if isinstance(value, datetime.timedelta) and hasattr(value, "to_timedelta64"):
        value = value.to_timedelta64()  # pandas' own, which has nanoseconds
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    # Months and years have no fixed length.
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] not in ("M", "Y"):
        return float(value / np.timedelta64(1, "s"))
    return value


def floats(item: str, value: Any, *, durations: bool = False) -> Array:
    """Contiguous, with NaN for whatever marks a gap. With `durations`, those count in seconds."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "m" and durations:
            raw = raw / np.timedelta64(1, "s")
        elif raw.dtype.kind in "mMO":
            raw = np.reshape([_number(item, each, durations) for each in raw.flat], raw.shape)
        if raw.dtype.kind == "c":
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            raw = np.where(np.ma.getmaskarray(value), np.nan, raw)
        return np.ascontiguousarray(raw, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{item} must hold real numbers, in rows of equal length") from None


def _number(item: str, value: Any, durations: bool) -> float:
    pandas = sys.modules.get("pandas")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return np.nan
    value = seconds(value) if durations else value
    if isinstance(value, _DATE + DURATION):
        wanted = "seconds or time differences" if durations else "real numbers"
        raise InputError(f"{item} must hold {wanted}, not {value!r}")
    if isinstance(value, np.complexfloating):
        raise TypeError
    return float(value)


def is_table(value: Any) -> bool:
    """Whether it has a column for each name: a data frame, or an array of records."""
    return hasattr(value, "columns") or bool(getattr(getattr(value, "dtype", None), "names", None))


def is_series(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return bool(pandas and isinstance(value, pandas.Series))


def labels_of(value: Any) -> dict[str, Any] | None:
    """The key of each name in a table, series or dictionary; None if it has no names.

    A column of several levels, such as ``("gps", "x")``, is named ``gps.x``.
    """
    if (keys := _keys(value)) is None:
        return None
    found: dict[str, Any] = {}
    for key in keys:
        if isinstance(key, str | tuple):
            name = key if isinstance(key, str) else ".".join(filter(None, map(str, key)))
            found[name] = _TWICE if name in found else key
    return found if found or isinstance(value, Mapping) else None


def _keys(value: Any) -> list[Any] | None:
    if type(value) is list or (type(value) is np.ndarray and not value.dtype.names):
        return None
    if isinstance(value, Mapping) or is_series(value):
        return list(value.keys())
    if is_table(value):
        return list(value.columns if hasattr(value, "columns") else value.dtype.names)
    return None


def by_name(item: str, value: Any, names: Sequence[str], *, also: Sequence[str] = ()) -> Any:
    """The entries of `value` for `names`, or for their other spellings `also`, as a list.

    None if it goes by position. A dictionary may leave names out, and they get None.
    """
    if not names or (labels := labels_of(value)) is None:
        return None
    others = zip(names, also or names, strict=True)
    chosen = [_match(labels, name) or _match(labels, other) for name, other in others]
    if isinstance(value, Mapping):
        for stray in [key for key in value if key not in {labels[c] for c in chosen if c}]:
            raise InputError(f"{item}: {unknown('name', stray, names)}")
    elif len(_keys(value) or ()) == len(names) and not _is_one_each(labels, chosen):
        return _partly_by_position(item, value, names, [c and labels[c] for c in chosen])
    elif absent := [name for name, label in zip(names, chosen, strict=True) if not label]:
        raise InputError(f"{item} has no {listed(absent)}; it has {listed(list(labels), 12)}")
    for label in filter(None, chosen):
        if labels[label] is _TWICE:
            raise InputError(f"{item} has {label!r} twice")
        if chosen.count(label) > 1:
            raise InputError(f"{item}: {label!r} could be either of two of {listed(names)}")
    return [value[labels[label]] if label else None for label in chosen]


def _is_one_each(labels: dict[str, Any], chosen: list[str | None]) -> bool:
    return len(set(chosen)) == len(chosen) and all(c and labels[c] is not _TWICE for c in chosen)


def _partly_by_position(item: str, value: Any, names: Sequence[str], found: list[Any]) -> Any:
    """As `by_name`. The names without a key in `found` take the other entries, in their order."""
    keys = _keys(value) or []
    found = [key if keys.count(key) == found.count(key) == 1 else None for key in found]
    if len(set(keys)) < len(keys) or not any(found):
        finding, entries = "it was read by position", None
    else:
        spare = [key for key in keys if key not in found]
        guessed = [name for name, key in zip(names, found, strict=True) if key is None]
        pairs = [f"{key} for {name}" for key, name in zip(spare, guessed, strict=True)]
        finding = f"by position, it gives {listed(pairs)}"
        entries = [value[spare.pop(0) if key is None else key] for key in found]
    warnings.warn(
        f"{item} has the names {listed(list(map(str, keys)))}, and the model has {listed(names)}; "
        f"{finding}",
        PysecestWarning,
        stacklevel=3,
    )
    return entries


def _match(labels: dict[str, Any], name: str) -> str | None:
    """The name itself, or else the only label that differs from it in case or stray spaces."""
    if name in labels:
        return name
    near = [label for label in labels if label.strip().casefold() == name.casefold()]
    return near[0] if len(near) == 1 else None


def in_order(value: Any, *axes: Sequence[str] | None) -> Any:
    """A series or data frame with each axis in the order of its names, if it has just those."""
    if not hasattr(value, "axes") or not hasattr(value, "reindex"):
        return value
    for axis, (labels, names) in enumerate(zip(value.axes, axes, strict=False)):
        if names and len(labels) == len(names) and set(labels) == set(names):
            value = value.reindex(list(names), axis=axis)
    return value
