"""What a program is made of. Outside its domain, each operation takes the nearest value that it
has, and a division by zero gives zero: so a range has no slope at its anchor, rather than NaN.
`guards` tells when such a rule is used."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_TINY = np.finfo(float).tiny


def _divide(a: Any, b: Any) -> Any:
    return a / (b + (b == 0)) * (b != 0)


def _power(a: Any, b: Any) -> Any:
    return np.power(np.maximum(a, 0) + (a <= 0), b) * ((a > 0) | (b == 0))


# In the order of the opcodes in csrc/core/program.h. Those past "*" are pse_<name> in C.
BINARY: Mapping[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "divide": _divide,
    "power": _power,
    "hypot": np.hypot,
    "atan2": lambda a, b: np.arctan2(a + 0.0, b + 0.0),  # without signed zeros
    "when": lambda condition, a: np.where(condition != 0, a, 0.0),
    "within": lambda a, b: 1.0 * (a <= b),
}
UNARY: Mapping[str, Callable[..., Any]] = {
    "neg": operator.neg,
    "abs": abs,
    "root": lambda a: np.sqrt(np.maximum(a, 0)),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": lambda a: np.arcsin(np.clip(a, -1, 1)),
    "acos": lambda a: np.arccos(np.clip(a, -1, 1)),
    "atan": np.arctan,
    "exp": np.exp,
    "log": lambda a: np.log(np.maximum(a, _TINY)),
    "tanh": np.tanh,
    "roundoff": lambda a: np.finfo(float).eps / 2 * a,
}
OPERATIONS = {**BINARY, **UNARY}
# The grammar's word for an operation, where that differs.
WRITTEN = {"divide": "/", "power": "**", "root": "sqrt"}
