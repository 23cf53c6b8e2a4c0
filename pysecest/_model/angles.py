"""Quantities that repeat after a period, such as headings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .._base.linalg import Array, frozen
from .expressions import constant

# A share of a turn that counts as rounding in a model's numbers.
_ROUNDING = 1e-6


def periods(item: str, value: Any, count: int) -> Array:
    """`count` periods from numbers or expressions, of which one stands for all; 0 means none."""
    if isinstance(value, str):
        value = constant(value, item)
    elif isinstance(value, list | tuple):
        value = [
            constant(entry, f"{item}[{i}]") if isinstance(entry, str) else entry
            for i, entry in enumerate(value)
        ]
    found = valid.vector(item, value, count, broadcast=True)
    if found.min() < 0:
        raise ModelError(f"{item} is a period, so it cannot be {found.min():g}")
    return found


def state_periods(value: Any, states: Sequence[str]) -> Array:
    """Each state's period, from a table by name or from a list."""
    if value is None:
        return frozen(np.zeros(len(states)))
    if isinstance(value, list | tuple | np.ndarray):
        return periods("wrap", value, len(states))
    if not isinstance(value, Mapping):
        raise ModelError(f'wrap must name its states, as in {{ yaw = "2*pi" }}, not {value!r}')
    for name in value:
        if name not in states:
            raise ModelError(f"wrap: {unknown('state', name, states)}")
    return frozen([periods(f"wrap.{name}", value.get(name, 0), 1)[0] for name in states])


def wrapped(value: Array, period: Array) -> Array:
    """`value` within half a period of zero, or unchanged if that is 0 or it is not finite."""
    if not period.any():
        return value
    with np.errstate(invalid="ignore"):
        turns = np.rint(value / np.where(period > 0, period, np.inf))
    return value - period * np.where(np.isfinite(turns), turns, 0)


def feels_a_turn(M: Array, columns: Array, rows: Array) -> tuple[int, int] | None:
    """A row of ``M x`` that a whole turn of some ``x[j]`` changes, and that j.

    `columns` and `rows` are the periods of ``x`` and of ``M x``. `M` may be a sequence.
    """
    change = M * columns
    wrong = np.abs(wrapped(change, rows[:, None])) > _ROUNDING * np.abs(change)
    found = np.argwhere(wrong)
    return (int(found[0, -2]), int(found[0, -1])) if len(found) else None
