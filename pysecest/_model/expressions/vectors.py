"""Vectors in a model's expressions. Each is written out entry by entry, so programs have none."""

import functools
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from ..._base.errors import ModelError
from .expression import Expression
from .parser import parse
from .tree import ENTRY, VECTOR, Call, Name, Node, Number, call, fold
from .vector_functions import VECTOR_FUNCTIONS

_ARITIES = {name: len(function.takes) for name, function in VECTOR_FUNCTIONS.items()}
_INDEXED = re.compile(r"(.+)\[([0-9]{1,9})\]")


def parse_with_vectors(source: object, key: str) -> Expression:
    """As `parse`, for an expression of a model."""
    return parse(source, key, functions=_ARITIES, vectors=True)


def bound(expression: Expression, known: Collection[str]) -> Expression:
    """With only `known` names. ``v[0]`` is an entry of ``v``, unless it is a name itself."""

    def meaning(leaf: Name) -> Node:
        if leaf.name not in known and (found := _INDEXED.fullmatch(leaf.name)):
            stem, index = found.groups()
            return call(ENTRY, Name(stem, leaf.at), Number(int(index))) if stem in known else leaf
        return leaf

    try:
        result = replace(expression, tree=fold(expression.tree, Number, meaning, call))
    except ArithmeticError as problem:
        raise ModelError(f"{expression.key}: {problem}") from None
    result.check_names(sorted(known))
    return result


def written_out(expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
    """Without definitions or functions of vectors: a number, or a vector of numbers."""
    try:
        return expression.substitute(definitions, _apply)
    except _ShapeError as problem:
        raise ModelError(f"{expression.key}: {problem}") from None


def require_number(expression: Expression) -> Expression:
    """Refuse a vector that has been written out."""
    if entries := _entries(expression.tree):
        raise ModelError(
            f"{expression.key} must be a number, but is a vector of {len(entries)}; "
            "choose an entry, as in v[0] or euler(q)[2]"
        )
    return expression


class _ShapeError(Exception):
    """A number stands where a vector should, or the reverse."""


def _entries(node: Node) -> tuple[Node, ...]:
    """A number has none."""
    return node.arguments if isinstance(node, Call) and node.operation == VECTOR else ()


def _shape(length: int) -> str:
    return f"a vector of {length}" if length else "a number"


def _apply(operation: str, *arguments: Node) -> Node:
    """`call`, for arguments that are written out."""
    lengths = [len(_entries(argument)) for argument in arguments]
    if operation == ENTRY:
        return _entry(*arguments)
    if operation in VECTOR_FUNCTIONS:
        return _function(operation, arguments)
    if not any(lengths):
        return call(operation, *arguments)
    if operation == VECTOR:
        raise _ShapeError("the entries of a vector must be numbers")
    count = max(lengths)
    scales = (operation == "*" and not all(lengths)) or (operation == "/" and not lengths[1])
    if not (scales or (operation in ("+", "-", "neg") and min(lengths) == count)):
        raise _ShapeError(f"{operation} cannot take {' and '.join(map(_shape, lengths))}")
    columns = [_entries(argument) or (argument,) * count for argument in arguments]
    return call(VECTOR, *(call(operation, *row) for row in zip(*columns, strict=True)))


def _entry(vector: Node, index: Node) -> Node:
    assert isinstance(index, Number)
    entries, i = _entries(vector), int(index.value)
    if i >= len(entries):
        hint = "; the first is [0]" * (0 < len(entries) == i)
        raise _ShapeError(f"{_shape(len(entries))} has no entry [{i}]{hint}")
    return entries[i]


def _function(name: str, arguments: tuple[Node, ...]) -> Node:
    function, values = VECTOR_FUNCTIONS[name], dict[str, Node]()
    for k, (names, argument) in enumerate(zip(function.takes, arguments, strict=True), 1):
        if len(entries := _entries(argument)) != len(names):
            wanted, found = _shape(len(names)), _shape(len(entries))
            raise _ShapeError(f"argument {k} of {name} must be {wanted}, but is {found}")
        values.update(zip(names, entries, strict=True))

    def worked_out(text: str) -> Node:
        return fold(_formula(text), Number, lambda leaf: values[leaf.name], call)

    for step, text in function.steps.items():
        values[step] = worked_out(text)
    return call(VECTOR, *map(worked_out, function.gives))


@functools.cache
def _formula(text: str) -> Node:
    return parse(text, text).tree
