"""What is known of a 32-bit integer: its value, or a sum of unknowns that each have a range."""

import itertools
from typing import NamedTuple

LOWEST, HIGHEST = -(2**31), 2**31 - 1
# A longer sum becomes one unknown, which keeps its range.
MAX_TERMS = 4

_names = itertools.count()


class Sum(NamedTuple):
    """`constant` plus each unknown times its factor, modulo 2³². An unknown is (name, low, high).

    Two sums with the same terms differ by a known amount, and that is how a loop over an unknown
    address is seen to end.
    """

    constant: int
    terms: tuple[tuple[tuple[int, int, int], int], ...]
    low: int
    high: int


Value = int | Sum


def signed(number: int) -> int:
    return (number - LOWEST) % 2**32 + LOWEST


def unknown(low: int = LOWEST, high: int = HIGHEST) -> Value:
    """A value that is related to no other."""
    if low < LOWEST or high > HIGHEST:
        low, high = LOWEST, HIGHEST
    return low if low == high else Sum(0, (((next(_names), low, high), 1),), low, high)


def extent(value: Value) -> tuple[int, int]:
    """The least and the most that it is, read as signed."""
    if isinstance(value, int):
        return value, value
    wraps = value.low < LOWEST or value.high > HIGHEST
    return (LOWEST, HIGHEST) if wraps else (value.low, value.high)


def unsigned_extent(value: Value) -> tuple[int, int]:
    low, high = extent(value)
    return (0, 2**32 - 1) if low < 0 <= high else (low % 2**32, high % 2**32)


def add(a: Value, b: Value) -> Value:
    if isinstance(b, int):
        if isinstance(a, int):
            return signed(a + b)
        return Sum(a.constant + b, a.terms, a.low + b, a.high + b)
    if isinstance(a, int):
        return add(b, a)
    factors = dict(a.terms)
    for name, factor in b.terms:
        factors[name] = factors.get(name, 0) + factor
    terms = tuple(sorted(term for term in factors.items() if term[1]))
    low = high = constant = a.constant + b.constant
    for (_, least, most), factor in terms:
        low += factor * (least if factor > 0 else most)
        high += factor * (most if factor > 0 else least)
    if not terms:
        return signed(constant)
    return Sum(constant, terms, low, high) if len(terms) <= MAX_TERMS else unknown(low, high)


def subtract(a: Value, b: Value) -> Value:
    return add(a, multiply(b, -1))


def multiply(a: Value, b: Value) -> Value:
    if isinstance(b, int):
        if isinstance(a, int):
            return signed(a * b)
        low, high = sorted((a.low * b, a.high * b))
        terms = tuple((name, factor * b) for name, factor in a.terms)
        return Sum(a.constant * b, terms, low, high) if b else 0
    if isinstance(a, int):
        return multiply(b, a)
    corners = [x * y for x in extent(a) for y in extent(b)]
    return unknown(min(corners), max(corners))


def divide(a: Value, b: Value) -> Value:
    """Towards zero."""
    if extent(b)[0] <= 0:
        return unknown()
    corners = [abs(x) // y * (1 if x > 0 else -1) for x in extent(a) for y in extent(b)]
    return unknown(min(corners), max(corners))


def shift(kind: str, a: Value, by: Value) -> Value:
    """By ``lsl``, ``lsr`` or ``asr``; the result of any other kind is unknown."""
    if not isinstance(by, int) or kind not in ("lsl", "lsr", "asr"):
        return unknown()
    by &= 0xFF
    if kind == "lsl" or by == 0:
        return multiply(a, signed(1 << by))
    low, high = extent(a) if kind == "asr" else unsigned_extent(a)
    return unknown(low >> by, high >> by)


def both(a: Value, b: Value) -> Value:
    """Bitwise and."""
    if isinstance(a, int) and isinstance(b, int):
        return a & b
    if isinstance(b, int) and b < 0 and -b & (-b - 1) == 0:  # it rounds down
        return unknown(extent(a)[0] & b, extent(a)[1] & b)
    limits = [high for low, high in map(extent, (a, b)) if low >= 0]
    return unknown(0, min(limits)) if limits else unknown()


def either(a: Value, b: Value, exclusive: bool = False) -> Value:
    """Bitwise or."""
    if isinstance(a, int) and isinstance(b, int):
        return a ^ b if exclusive else a | b
    lows, highs = zip(extent(a), extent(b), strict=True)
    if min(lows) < 0:
        return unknown()
    return unknown(0 if exclusive else max(lows), 2 ** max(highs).bit_length() - 1)


def invert(a: Value) -> Value:
    return subtract(-1, a)


def narrow(a: Value, bits: int, is_signed: bool) -> Value:
    """Its lowest bits, extended again."""
    least = -(2 ** (bits - 1)) if is_signed else 0
    most = least + 2**bits - 1
    if isinstance(a, int):
        return signed((a - least) % 2**bits + least)
    return a if least <= a.low and a.high <= most else unknown(least, most)


def differ(a: Value, b: Value) -> bool:
    """Whether they are a known amount apart."""
    if isinstance(a, int) or isinstance(b, int):
        return isinstance(a, int) and isinstance(b, int) and a != b
    return a.terms == b.terms and a.constant != b.constant


def replaced(value: Value, old: Sum, new: Value) -> Value:
    """`value` with `new` in the place of `old`, if it holds a whole multiple of that."""
    if isinstance(value, int) or (len(value.terms) == 1 and value.terms[0][0] != old.terms[0][0]):
        return value
    (name, factor), factors = old.terms[0], dict(value.terms)
    times = factors.get(name, 0) // factor
    if not times or any(factors.get(each) != times * f for each, f in old.terms):
        return value
    return add(subtract(value, multiply(old, times)), multiply(new, times))


def hull(a: Value, b: Value, made: dict[object, Value]) -> Value:
    """A value that may be either. Pairs that differ alike share an unknown, by way of `made`."""
    if a is b or a == b:
        return a
    (a_low, a_high), (b_low, b_high) = extent(a), extent(b)
    low, high = min(a_low, b_low), max(a_high, b_high)
    (a_base, a_terms), (b_base, b_terms) = (
        (x, ()) if isinstance(x, int) else x[:2] for x in (a, b)
    )
    key = a_terms, b_terms, b_base - a_base
    if key not in made:
        made[key] = subtract(unknown(low, high), a_base)
    return add(made[key], a_base)
