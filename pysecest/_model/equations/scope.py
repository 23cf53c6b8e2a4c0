"""Expressions as users give them, and the definitions that they may use."""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import validate as valid
from ..._base.errors import ModelError
from ..expressions import Expression
from ..expressions.symbolic import is_symbolic, name_of, text_of
from ..expressions.vectors import bound, parse_with_vectors, require_number, written_out

# An expression as a model keeps it, and as a file holds it.
Source = str | float

MAX_DEFINITIONS = 1000


def source(key: str, value: Any) -> Source:
    """Text, a number or a SymPy expression, which is within the grammar."""
    value = text_of(value, key) if is_symbolic(value) else value
    parse_with_vectors(value, key)
    return str(value) if isinstance(value, str) else float(value)


def sources(key: str, value: Any) -> tuple[Source, ...]:
    """One expression, or a list or a vector of them."""
    if is_symbolic(value) and getattr(value, "is_Matrix", False):
        if min(value.shape) > 1:
            raise ModelError(f"{key} must be a list, but is {valid.shape_text(value.shape)}")
        value = list(value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return (source(key, value),)
    if not value:
        raise ModelError(f"{key} is empty")
    return tuple(source(key_of(key, i, value), entry) for i, entry in enumerate(value))


def key_of(key: str, i: int, among: Sequence[Any]) -> str:
    """Where one of a list of expressions stands."""
    return f"{key}[{i}]" if len(among) > 1 else key


def definitions(key: str, table: Any) -> dict[str, Source]:
    """Named numbers and expressions."""
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise ModelError(f"{key} must be a table of names, as in {{ g = 9.81 }}, not {table!r}")
    valid.whole(f"{key}: the number of names", len(table), 0, MAX_DEFINITIONS)
    names = valid.labels(key, map(name_of, table))
    for name, value in zip(names, table.values(), strict=True):
        if isinstance(value, list | tuple):
            raise ModelError(
                f"{key}.{name}: expected a number or an expression, not a list; "
                'a vector is text, as in "[1, 0, 0]"'
            )
    return {
        name: source(f"{key}.{name}", value)
        for name, value in zip(names, table.values(), strict=True)
    }


def parsed(key: str, table: Mapping[str, Source]) -> dict[str, Expression]:
    """A table of `definitions`, each of which knows where it was written."""
    return {name: parse_with_vectors(value, f"{key}.{name}") for name, value in table.items()}


def constants(key: str, given: Sequence[Source], define: Mapping[str, Source]) -> list[float]:
    """The values of expressions that use nothing but definitions."""
    scope = Scope((), parsed("define", define))
    resolved = (scope.resolve(value, key_of(key, i, given)) for i, value in enumerate(given))
    return [float(expression.evaluate({})) for expression in resolved]


class Scope:
    """Writes expressions out in some variables alone."""

    def __init__(self, variables: Collection[str], defined: Mapping[str, Expression]) -> None:
        self._known, self._defined = {*variables, *defined}, dict(defined)
        self._done: dict[str, Expression] = {}
        for name, definition in defined.items():
            if name in variables or name == "pi":
                raise ModelError(f"{definition.key}: {name!r} already has another meaning")

    def resolve(self, value: Source, key: str) -> Expression:
        """A number's expression without definitions. Only those that it uses need make sense."""
        expression = bound(parse_with_vectors(value, key), self._known)
        for name in self._order(expression):
            self._done[name] = written_out(self._defined[name], self._done)
        return require_number(written_out(expression, self._done))

    def _order(self, expression: Expression) -> list[str]:
        """The definitions still to be written out, each after those that it uses."""
        uses: dict[str, list[str]] = {}
        waiting = self._open(expression)
        while waiting:
            if (name := waiting.pop()) not in uses:
                self._defined[name] = bound(self._defined[name], self._known)
                uses[name] = self._open(self._defined[name])
                waiting += uses[name]
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            problem = f"it is defined by itself ({' uses '.join(circle)})"
            raise self._defined[circle[0]].error(circle[1], problem) from None

    def _open(self, expression: Expression) -> list[str]:
        return [n for n in expression.names if n in self._defined and n not in self._done]
