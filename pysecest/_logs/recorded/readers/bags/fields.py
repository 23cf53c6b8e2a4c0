"""Take a ROS message apart into its numbers, and the keys that say what they are about."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..messages import key_of

# Longer arrays are images and point clouds.
MAX_ELEMENTS = 4096
FRAME = "header.frame_id"

# Fields that name a message, best first; and those that name the entries of the arrays beside them.
_NAMES = ("child_frame_id", "name", "key", "id")
_LISTS = ("name", "names", "joint_names", "ids")


class Fields:
    """A message's contents.

    Attributes
    ----------
    values
        Each number under its name, such as ``pose.covariance[7]``.
    places
        The key of each element of a keyed array, under its name such as ``transforms[0]``.
    elements
        The array's name, the key and the contents of each of those.
    """

    def __init__(self, message: Any) -> None:
        self.values: dict[str, float] = {}
        self.places: dict[str, str] = {}
        self.elements: list[tuple[str, str, Any]] = []
        self._add(message, "")

    def _add(self, value: Any, name: str, names: Sequence[str] = ()) -> None:
        if isinstance(value, int | float):
            self.values[name] = value
        elif isinstance(value, np.ndarray | list):
            if 0 < len(value) <= MAX_ELEMENTS:
                self._add_array(value if isinstance(value, list) else value.tolist(), name, names)
        elif dataclasses.is_dataclass(value):
            parts = vars(value)
            listing, names = _listing(parts)
            for field, part in parts.items():
                self._add(part, f"{name}.{field}" if name else field, names * (field != listing))

    def _add_array(self, array: list[Any], name: str, names: Sequence[str]) -> None:
        if isinstance(array[0], str):
            return
        if isinstance(array[0], int | float) and len(names) != len(array):
            self.values.update(zip(_indexed(name, len(array)), array, strict=True))
            return
        keys = names if len(names) == len(array) else _own_keys(array)
        for i, element in enumerate(array):
            if keys and keys[i]:
                self.places[f"{name}[{i}]"] = keys[i]
                self.elements.append((name, keys[i], element))
        kept = len(self.elements)
        for i, element in enumerate(array):
            self._add(element, f"{name}[{i}]")
        # What is keyed inside a keyed element is reached through that element's key.
        del self.elements[kept if any(keys) else len(self.elements) :]


@functools.lru_cache(maxsize=256)
def _indexed(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(count))


def keys_of(message: Any) -> dict[str, str]:
    """By field, whatever may say which of several things a message is about."""
    parts = vars(message) if dataclasses.is_dataclass(message) else {}
    names = (*_NAMES, *(name for name in parts if name.endswith("_id")))
    keys = {
        name: key_of(name, parts[name]) for name in names if type(parts.get(name)) in (str, int)
    }
    if isinstance(frame := getattr(parts.get("header"), "frame_id", None), str):
        keys[FRAME] = key_of(FRAME, frame)
    # A frame that two fields name is one key.
    return {
        by: key * (key not in list(keys.values())[:i]) for i, (by, key) in enumerate(keys.items())
    }


def _listing(parts: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The field that lists names or ids, as a ``JointState`` has, and its keys."""
    for field in filter(parts.__contains__, _LISTS):
        names = parts[field]
        if isinstance(names, np.ndarray) and field == "ids" and names.dtype.kind in "iu":
            return field, [key_of("id", number) for number in names[:MAX_ELEMENTS].tolist()]
        if isinstance(names, list) and names and isinstance(names[0], str):
            return field, [key_of(field, name) for name in names[:MAX_ELEMENTS]]
    return "", []


def _own_keys(array: list[Any]) -> list[str]:
    """By the first field that tells the elements apart. The poses of a path share their frame."""
    if not dataclasses.is_dataclass(array[0]) or not keys_of(array[0]):
        return []
    keys = list(map(keys_of, array))
    columns = {by: [each[by] for each in keys] for by in keys[0]}
    for by, column in columns.items():
        if any(column) and (len(set(column)) == len(column) or by == _NAMES[0]):
            return column
    return []
