"""SymPy's objects in the grammar's words, and the derivative of each of its functions.

SymPy is slow to import, so only the functions that need it do.
"""

import functools
import sys
from typing import Any

from ..._base.errors import ModelError, unknown
from ..._base.text import quoted
from .parser import MAX_LENGTH, parse
from .tree import FUNCTIONS, MAX_DEPTH, Node

_SPELLINGS = {"Abs": "abs"}


def is_symbolic(value: object) -> bool:
    """Whether it is a SymPy expression or matrix."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


def name_of(value: Any) -> Any:
    """A symbol's name. Anything else is left as it is."""
    return value.name if is_symbolic(value) and getattr(value, "is_Symbol", False) else value


def spelled(name: str) -> str:
    """A name as an expression has it."""
    return name if name.isidentifier() else f"`{name}`"


def text_of(value: Any, key: str, depth: int = 0) -> str:
    """A SymPy expression as text that `parse` takes."""
    if depth > MAX_DEPTH:
        raise ModelError(f"{key}: more than {MAX_DEPTH} operations, one upon another")
    if getattr(value, "is_Symbol", False):
        return spelled(value.name)
    if getattr(value, "is_number", False):
        return _number(value, key)
    kind = type(value).__name__
    kind = _SPELLINGS.get(kind, kind)
    if kind not in ("Add", "Mul", "Pow", "sign", *FUNCTIONS):
        raise ModelError(f"{key}: {unknown('function', kind, FUNCTIONS)}")
    text = _joined(value, kind, functools.partial(text_of, key=key, depth=depth + 1))
    if len(text) > MAX_LENGTH:
        raise ModelError(f"{key}: an expression has at most {MAX_LENGTH:,} characters")
    return text


def _number(value: Any, key: str) -> str:
    if not (value.is_real and value.is_finite):
        raise ModelError(f"{key}: {quoted(str(value))} is not a finite real number")
    return "pi" if type(value).__name__ == "Pi" else repr(float(value)).removesuffix(".0")


def _joined(value: Any, kind: str, text: Any) -> str:
    def factor(part: Any) -> str:
        bare = part.is_Symbol or part.is_Function or (part.is_number and part.is_nonnegative)
        return text(part) if bare else f"({text(part)})"

    if kind == "Add":
        return " + ".join(map(text, value.args)).replace(" + -1*", " - ")
    if kind == "Pow" and float(value.exp if value.exp.is_number else 0) == 0.5:
        return f"sqrt({text(value.base)})"
    if kind == "Pow":
        return f"{factor(value.base)}**{factor(value.exp)}"
    if kind == "Mul":
        return "*".join(factor(part) if part.is_Add else text(part) for part in value.args)
    if kind == "sign":
        return f"({factor(value.args[0])}/abs({text(value.args[0])}))"
    return f"{kind}({', '.join(map(text, value.args))})"


@functools.cache
def partials(operation: str) -> tuple[Node, ...]:
    """The derivatives of ``r = operation(a, b)`` by each argument, in a, b and r."""
    import sympy

    a, b, r = sympy.symbols("a b r", real=True)
    written = {"/": a / b, "**": a**b, "hypot": sympy.sqrt(a**2 + b**2), "abs": abs(a)}
    arguments = (a, b)[: FUNCTIONS[operation].nin if operation in FUNCTIONS else 2]
    value = written[operation] if operation in written else getattr(sympy, operation)(*arguments)
    derivatives = (value.diff(argument).subs(value, r) for argument in arguments)
    return tuple(parse(text_of(each, operation), operation).tree for each in derivatives)
