"""Noise levels, offsets and delays that are written as expressions in the defined names."""

from collections.abc import Mapping
from typing import Any

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .equations import Source, constants, sources
from .expressions.symbolic import is_symbolic, name_of

# By key: one expression for all entries, or one for each.
Formulas = dict[str, tuple[Source, ...]]


def among(at: str, **given: Any) -> Formulas:
    """Those of some arguments that have any expression in them. `at` begins any error."""
    for key, value in given.items():
        if isinstance(value, list | tuple) and any(
            isinstance(row, list | tuple) and has_text(row) for row in value
        ):
            raise ModelError(f"{at}{key} must hold real numbers only, unless it is just a list")
    return {key: sources(at + key, value) for key, value in given.items() if has_text(value)}


def evaluated(at: str, formulas: Formulas, define: Mapping[str, Source]) -> dict[str, Any]:
    """The number or the list that each stands for."""
    values = {key: constants(at + key, each, define) for key, each in formulas.items()}
    return {key: each[0] if len(each) == 1 else each for key, each in values.items()}


def as_given(formulas: Formulas) -> dict[str, Any]:
    """As a constructor takes them, and as a file holds them."""
    return {key: each[0] if len(each) == 1 else list(each) for key, each in formulas.items()}


def tunable(given: Any, define: Mapping[str, Source]) -> tuple[str, ...]:
    """The names that may be set at run time."""
    listed = isinstance(given, list | tuple)
    names = valid.labels("tunable", [*map(name_of, given)] if listed else given)
    for name in names:
        if name not in define:
            raise ModelError(f"tunable: {unknown('defined name', name, define)}")
    return names


def has_text(value: Any) -> bool:
    """Whether it is an expression, or a list with any."""
    entries = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(entry, str) or is_symbolic(entry) for entry in entries)
