"""From text to a tree, with Python's precedence.

::

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom ["**" signed]
    atom    = number | "pi" | name | word "(" sum {"," sum} ")" | "(" sum ")"
    name    = part {"." part}
    part    = (word | "`" any text "`") {"[" digits "]"}

With vectors, an atom may also be ``"[" sum {"," sum} "]"``, and ``"[" digits "]"`` may follow it.
"""

import math
import numbers
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ..._base.errors import ModelError, unknown
from ..._base.text import quoted
from ..._base.wording import counted
from .expression import Expression, error_at
from .tree import ENTRY, FUNCTIONS, MAX_DEPTH, VECTOR, Name, Node, Number, call

MAX_LENGTH = 10_000

_PART = r"(?:[^\W\d]\w*|`[^`]+`)(?:\[[0-9]+\])*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_PART}(?:\.{_PART})*)"
    r"|(?P<sign>\*\*|\S)"
)
# How tightly each operator holds what is on its left, and what is on its right.
_BINDING = {"+": (1, 2), "-": (1, 2), "*": (3, 4), "/": (3, 4), "**": (6, 5)}
_SIGNED = 5
_HINTS = {
    "^": "a power is written **",
    "`": "backticks come in pairs, around a name",
    "[": "an index is a whole number straight after a name, as in q[0]",
    "\N{MINUS SIGN}": "write - for a minus",
}


def parse(
    source: object,
    key: str,
    known: Collection[str] | None = None,
    functions: Mapping[str, int] | None = None,
    vectors: bool = False,
) -> Expression:
    """Parse an expression, or take a number as one.

    Parameters
    ----------
    source
        The text or the number.
    key
        Where it was written, such as ``plant.f[2]``. Every error starts with it.
    known
        The names that it may use. By default, any.
    functions
        Functions beyond the grammar's own, and how many arguments each takes.
    vectors
        Whether it may have vectors, and take their entries.

    Raises
    ------
    ModelError
        If it is outside the grammar or its limits, or a constant part is not finite.
    """
    if isinstance(source, bool) or not isinstance(source, str | numbers.Real):
        raise ModelError(f"{key}: expected a number or an expression, not {type(source).__name__}")
    if not isinstance(source, str):
        if not math.isfinite(value := _float(source)):
            raise ModelError(f"{key}: must be finite")
        return Expression(Number(value), repr(value), key)
    if len(source) > MAX_LENGTH:
        raise ModelError(f"{key}: an expression has at most {MAX_LENGTH:,} characters")
    arities = {name: function.nin for name, function in FUNCTIONS.items()} | dict(functions or {})
    expression = Expression(_Parser(source, key, arities, vectors).whole(), source, key)
    if known is not None:
        expression.check_names(known)
    return expression


def constant(source: object, key: str) -> float:
    """The value of a number, or of an expression without names such as ``2*pi``."""
    expression = parse(source, key, known={"pi"})
    return float(expression.evaluate({"pi": math.pi}))


def spelling(name: str) -> str:
    """A name as an expression must write it: in backticks, unless it is plain."""
    token = _TOKEN.fullmatch(name)
    return name if token and token.lastgroup == "name" and name != "pi" else f"`{name}`"


def _float(number: numbers.Real) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


class _Token(NamedTuple):
    kind: str | None
    text: str
    at: int


class _Parser:
    """Precedence climbing, with one token of look-ahead."""

    def __init__(self, text: str, key: str, arities: Mapping[str, int], vectors: bool) -> None:
        self._text, self._key, self._arities, self._vectors = text, key, arities, vectors
        self._tokens: Iterator[_Token] = (
            _Token(match.lastgroup, match[0], match.start()) for match in _TOKEN.finditer(text)
        )
        self._next = self._end = _Token("end", "", len(text))
        self._take()

    def whole(self) -> Node:
        tree = self._operand(0, 0)
        if self._next is not self._end:
            raise self._unexpected(self._next, "an operator")
        return tree

    def _operand(self, binding: int, depth: int) -> Node:
        """An atom, and all that follows it and is held at least as tightly as `binding`."""
        if depth > MAX_DEPTH:
            raise self._error(self._next, f"more than {MAX_DEPTH} operations, one upon another")
        left = self._atom(depth + 1)
        if self._vectors and self._next.text == "[":
            left = self._entry(left)
        while self._next.text in _BINDING and _BINDING[self._next.text][0] >= binding:
            operator = self._take()
            right = self._operand(_BINDING[operator.text][1], depth + 1)
            left = self._call(operator, operator.text, left, right)
        return left

    def _atom(self, depth: int) -> Node:
        token = self._take()
        if token.kind == "number":
            if math.isinf(value := float(token.text)):
                raise self._error(token, "the number is too large")
            return Number(value)
        if token.kind == "name" and self._next.text == "(":
            return self._function(token, depth)
        if token.text == "pi":
            return Number(math.pi)
        if token.kind == "name":
            return Name(token.text.replace("`", ""), token.at)
        if token.text in ("+", "-"):
            operand = self._operand(_SIGNED, depth)
            return operand if token.text == "+" else self._call(token, "neg", operand)
        if self._vectors and token.text == "[":
            return self._vector(token, depth)
        if token.text != "(":
            raise self._unexpected(token, "a number, a name or '('")
        inner = self._operand(0, depth)
        self._close()
        return inner

    def _function(self, name: _Token, depth: int) -> Node:
        if name.text not in self._arities:
            raise self._error(name, unknown("function", name.text[:40], self._arities))
        arguments: list[Node] = []
        while not arguments or self._next.text == ",":
            self._take()
            arguments.append(self._operand(0, depth))
        self._close()
        if len(arguments) != self._arities[name.text]:
            takes = counted(self._arities[name.text], "argument")
            raise self._error(name, f"{name.text} takes {takes}, not {len(arguments)}")
        return self._call(name, name.text, *arguments)

    def _vector(self, opening: _Token, depth: int) -> Node:
        entries = [self._operand(0, depth)]
        while self._next.text == ",":
            self._take()
            entries.append(self._operand(0, depth))
        self._close("]")
        return self._call(opening, VECTOR, *entries)

    def _entry(self, vector: Node) -> Node:
        opening, index, closing = self._take(), self._take(), self._take()
        if not (re.fullmatch("[0-9]{1,9}", index.text) and closing.text == "]"):
            raise self._error(opening, "an index is a whole number, as in v[0]")
        return self._call(opening, ENTRY, vector, Number(int(index.text)))

    def _close(self, bracket: str = ")") -> None:
        if (token := self._take()).text != bracket:
            raise self._unexpected(token, f"an operator or '{bracket}'")

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens, self._end)
        return token

    def _call(self, token: _Token, operation: str, *arguments: Node) -> Node:
        try:
            return call(operation, *arguments)
        except ArithmeticError as problem:
            raise self._error(token, str(problem)) from None

    def _unexpected(self, token: _Token, expected: str) -> ModelError:
        found = "the end" if token is self._end else quoted(token.text)
        return self._error(token, _HINTS.get(token.text, f"expected {expected}, found {found}"))

    def _error(self, token: _Token, problem: str) -> ModelError:
        return error_at(self._key, self._text, token.at, problem)
