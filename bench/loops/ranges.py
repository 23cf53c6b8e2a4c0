"""What is known about a C value, and arithmetic on it. Overflow is taken not to happen."""

import math
import operator
from dataclasses import dataclass


@dataclass(frozen=True)
class Range:
    """An integer, or any of those that a pointer leads to."""

    low: float = -math.inf
    high: float = math.inf
    pointer: bool = False


@dataclass(frozen=True)
class Record:
    """A ``pse_<struct>``, or a pointer to one, with those of its members that are known."""

    struct: str
    members: tuple[tuple[str, "Value"], ...] = ()


Value = Range | Record
ANY, ZERO, ONE, EITHER = Range(), Range(0, 0), Range(1, 1), Range(0, 1)


def number(value: Value) -> Range:
    return value if isinstance(value, Range) and not value.pointer else ANY


def join(a: Value, b: Value) -> Value:
    """What holds for both."""
    if isinstance(a, Range) and isinstance(b, Range) and a.pointer == b.pointer:
        return Range(min(a.low, b.low), max(a.high, b.high), a.pointer)
    if isinstance(a, Record) and isinstance(b, Record) and a.struct == b.struct:
        others = dict(b.members)
        return Record(a.struct, tuple((k, join(v, others[k])) for k, v in a.members if k in others))
    return ANY


def truth(value: Value) -> Range:
    a = number(value)
    return ZERO if a == ZERO else ONE if a.low > 0 or a.high < 0 else EITHER


def binary(op: str, left: Value, right: Value) -> Value:
    if op in "+-" and (isinstance(left, Record) or left.pointer):
        return left if right == number(right) else ANY
    a, b = number(left), number(right)
    if op == "+":
        return Range(a.low + b.low, a.high + b.high)
    if op == "-":
        return Range(a.low - b.high, a.high - b.low)
    if op == "*":
        corners = [x * y if x and y else 0 for x in (a.low, a.high) for y in (b.low, b.high)]
        return Range(min(corners), max(corners))
    if op == "/" and a.low >= 0 and b.low >= 1 and a.high < math.inf:
        return Range(a.low // b.high, a.high // b.low)
    if op == "%" and b.low >= 1:
        return Range(0 if a.low >= 0 else 1 - b.high, b.high - 1)
    if op in ("==", "!="):
        same = ONE if a.low == a.high == b.low == b.high else EITHER
        same = ZERO if a.high < b.low or b.high < a.low else same
        return same if op == "==" else binary("-", ONE, same)
    if op in ("<", "<=", ">", ">="):
        less, more = (a, b) if op[0] == "<" else (b, a)
        holds = operator.le if op.endswith("=") else operator.lt
        return ONE if holds(less.high, more.low) else EITHER if holds(less.low, more.high) else ZERO
    return ANY
