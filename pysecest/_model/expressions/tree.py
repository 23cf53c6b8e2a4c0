"""The three kinds of node in an expression, and the limits that every tree keeps."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

# They keep every walk of a tree, and symbolic work on it, quick and clear of Python's stack limit.
MAX_SIZE, MAX_DEPTH, MAX_EXPONENT = 10_000, 100, 64

OPERATORS: Mapping[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
}
FUNCTIONS: Mapping[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "hypot": np.hypot,
    "tanh": np.tanh,
    "abs": np.absolute,
}
OPERATIONS = {**OPERATORS, **FUNCTIONS}
# The calls that ``[a, b, c]`` and ``v[0]`` stand for, until `vectors` has written them out.
VECTOR, ENTRY = "[,]", "[]"


@dataclass(frozen=True, slots=True)
class Number:
    """A finite constant. Any part of an expression that has no name in it becomes one."""

    value: float


@dataclass(frozen=True, slots=True)
class Name:
    """A variable or a log's field, without its backticks. `at` is its offset in the text."""

    name: str
    at: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or a function, and its arguments. `call` makes one.

    Attributes
    ----------
    size, depth
        The nodes in this tree, and in its longest branch.
    exponent
        The highest power that it raises a name to, with powers of powers multiplied out.
    """

    operation: str
    arguments: tuple["Node", ...]
    size: int = field(compare=False, repr=False)
    depth: int = field(compare=False, repr=False)
    exponent: float = field(compare=False, repr=False)


Node = Number | Name | Call
T = TypeVar("T")


def call(operation: str, *arguments: Node) -> Node:
    """Apply an operation, at once if all its arguments are numbers.

    Raises
    ------
    ArithmeticError
        If the result is not finite, or the tree passes a limit.
    """
    values = [node.value for node in arguments if isinstance(node, Number)]
    if operation in OPERATIONS and len(values) == len(arguments):
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[operation](*values))
        if not math.isfinite(value):
            shown = [f"{value:g}" for value in values]
            infix, prefix = f" {operation} ".join(shown), f"{operation}({', '.join(shown)})"
            raise ArithmeticError(f"{infix if operation in OPERATORS else prefix} is not finite")
        return Number(value)
    if operation == "/" and arguments[1] == Number(0):
        raise ArithmeticError("division by zero")
    calls = [node for node in arguments if isinstance(node, Call)]
    size = 1 + len(arguments) + sum(node.size - 1 for node in calls)
    depth = 1 + max((node.depth for node in calls), default=1)
    exponent = max((node.exponent for node in calls), default=1.0)
    if operation == "**" and isinstance(arguments[1], Number):
        exponent *= max(abs(arguments[1].value), 1)
    if size > MAX_SIZE:
        raise ArithmeticError(f"more than {MAX_SIZE:,} terms")
    if depth > MAX_DEPTH:
        raise ArithmeticError(f"more than {MAX_DEPTH} operations, one upon another")
    if exponent > MAX_EXPONENT:
        raise ArithmeticError(f"a power of {exponent:g}, where the most is {MAX_EXPONENT}")
    return Call(operation, arguments, size, depth, exponent)


def fold(
    node: Node, number: Callable[[float], T], name: Callable[[Name], T], apply: Callable[..., T]
) -> T:
    """Turn a tree into something else from its leaves up, by ``apply(operation, *arguments)``."""
    if isinstance(node, Number):
        return number(node.value)
    if isinstance(node, Name):
        return name(node)
    return apply(node.operation, *[fold(each, number, name, apply) for each in node.arguments])
