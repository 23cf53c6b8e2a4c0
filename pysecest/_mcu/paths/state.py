"""The processor at one point of some paths: what they agree on, and the longest of them."""

import functools
import math
from typing import Any, NamedTuple

from .values import (
    Value,
    differ,
    extent,
    hull,
    narrow,
    replaced,
    signed,
    subtract,
    unknown,
    unsigned_extent,
)

SP = 13
# Above all else, so that no range of other addresses takes it in.
STACK_TOP, STACK_BYTES = 0x7000_0000, 0x10_0000
# A load from up to this many places of a table gives the range of what they hold.
MAX_PLACES = 4096

_PAIRS = ("eq ne", "mi pl", "lt ge", "gt le", "lo hs", "hi ls", "vs vc")
OPPOSITE = {a: b for pair in map(str.split, _PAIRS) for a, b in (pair, pair[::-1])}


class Flags(NamedTuple):
    """Those of ``a − b``. Unless `whole`, only the zero and the sign are known to be."""

    a: Value
    b: Value
    whole: bool


class Flash(NamedTuple):
    """The constants."""

    start: int
    data: bytes

    def load(self, address: Value, size: int, is_signed: bool) -> Value | None:
        """None if the address may be elsewhere."""
        low, high = (end - self.start for end in extent(address))
        if low < 0 or high + size > len(self.data):
            return None
        stride = 1 if isinstance(address, int) else math.gcd(*(f for _, f in address.terms))
        if (high - low) // stride > MAX_PLACES:
            return None
        found = [
            signed(int.from_bytes(self.data[at : at + size], "little", signed=is_signed))
            for at in range(low, high + 1, stride)
        ]
        return unknown(min(found), max(found))


class State:
    """Registers, and words of the stack. Any other RAM holds anything, at every load.

    Attributes
    ----------
    parked
        The integers that the compiler keeps in floating-point registers.
    length, trail
        The instructions of the longest path, and its blocks as a linked list.
    laps
        The tests of counted loops that this path has passed in the present function.
    """

    __slots__ = ("flags", "laps", "length", "parked", "registers", "stack", "trail")

    def __init__(self, registers: list[Value]) -> None:
        self.registers = registers
        self.parked: dict[int, Value] = {}
        self.stack: dict[int, Value] = {}
        self.flags: Flags | None = None
        self.length = self.laps = 0
        self.trail: Any = None

    def copy(self) -> "State":
        twin = State(self.registers[:])
        twin.parked, twin.stack, twin.flags = self.parked.copy(), self.stack.copy(), self.flags
        twin.length, twin.trail, twin.laps = self.length, self.trail, self.laps
        return twin

    def merge(self, other: "State") -> None:
        """Take in other paths to the same point."""
        made: dict[object, Value] = {}

        def common(ours: dict[int, Value], theirs: dict[int, Value]) -> dict[int, Value]:
            if ours == theirs:
                return ours
            return {k: hull(v, theirs[k], made) for k, v in ours.items() if k in theirs}

        pairs = zip(self.registers, other.registers, strict=True)
        self.registers = [a if a is b else hull(a, b, made) for a, b in pairs]
        self.parked, self.stack = common(self.parked, other.parked), common(self.stack, other.stack)
        if self.flags != other.flags:
            self.flags = None
        if other.length > self.length:
            self.length, self.trail, self.laps = other.length, other.trail, other.laps

    def is_abreast(self, other: "State", live: list[int]) -> bool:
        """Whether merging would keep the count of a loop, in any of these registers."""
        pairs = ((self.registers[k], other.registers[k]) for k in live)
        return self.laps == other.laps or not any(differ(a, b) for a, b in pairs)

    def load(self, flash: Flash, address: Value, size: int, is_signed: bool) -> Value:
        if isinstance(address, int) and address >= STACK_TOP - STACK_BYTES:
            found = None if address % 4 else self.stack.get(address)
        else:
            found = flash.load(address, size, is_signed)
        value = unknown() if found is None else found
        return value if size == 4 else narrow(value, 8 * size, is_signed)

    def peek(self, flash: Flash, address: Value) -> Value | None:
        """A word, if it is a constant or was put on the stack."""
        if not isinstance(address, int):
            return None
        return self.stack[address] if address in self.stack else flash.load(address, 4, True)

    def store(self, address: Value, size: int, value: Value | None) -> None:
        """An address that may be anything is taken to stay in the object that it starts from."""
        low, high = extent(address)
        if high < STACK_TOP - STACK_BYTES:
            return
        if isinstance(address, int):
            self.stack.pop((address + size - 1) & ~3, None)
            self.stack.pop(address & ~3, None)
            if size == 4 and not address % 4 and value is not None:
                self.stack[address] = value
        elif low >= 0 or STACK_TOP - STACK_BYTES <= address.constant <= STACK_TOP:
            self.stack = {at: v for at, v in self.stack.items() if not low - 4 < at < high + size}

    def split(self, condition: str, flags: Flags | None) -> tuple["State | None", "State | None"]:
        """The states in which a condition holds and in which it does not. This becomes one."""
        yes, no = (_ranges(each, flags) for each in (condition, OPPOSITE[condition]))
        if yes is None or no is None:
            return (None, self) if yes is None else (self, None)
        return self.copy()._assume(yes), self._assume(no)

    def _assume(self, ranges: list[tuple[Value, int, int]]) -> "State":
        for old, low, high in ranges:
            if isinstance(old, int) or (low, high) == extent(old):
                continue
            narrower = functools.partial(replaced, old=old, new=unknown(low, high))
            self.registers = list(map(narrower, self.registers))
            self.stack = {at: narrower(value) for at, value in self.stack.items()}
            self.parked = {at: narrower(value) for at, value in self.parked.items()}
            if self.flags:
                self.flags = Flags(narrower(self.flags.a), narrower(self.flags.b), self.flags.whole)
        return self


def _ranges(condition: str, flags: Flags | None) -> list[tuple[Value, int, int]] | None:
    """What a condition implies of the ranges of the operands; None if it cannot hold."""
    if flags is None or condition in ("vs", "vc"):
        return []
    a, b, whole = flags
    low, high = extent(subtract(a, b))
    if condition in ("mi", "pl"):
        return [] if (low < 0 if condition == "mi" else high >= 0) else None
    if condition == "eq":
        least, most = max(extent(a)[0], extent(b)[0]), min(extent(a)[1], extent(b)[1])
        possible = low <= 0 <= high and least <= most
        return [(x, least, most) for x in (a, b) if least == most] if possible else None
    if condition == "ne":
        a, b = (b, a) if isinstance(a, int) else (a, b)
        least, most = extent(a)
        return None if low == high == 0 else [(a, least + (least == b), most - (most == b))]
    if not whole:
        return []
    if condition in ("gt", "ge", "hi", "hs"):
        a, b, low = b, a, -high
    strict, is_signed = condition in ("lt", "gt", "lo", "hi"), condition[0] == "g"
    is_signed |= condition in ("lt", "le")
    (a_low, a_high), (b_low, b_high) = map(extent if is_signed else unsigned_extent, (a, b))
    # The difference is the true one only where neither side is near wrapping.
    exact = max(a_high, b_high) - min(a_low, b_low) < 2**31
    if a_low + strict > b_high or (exact and low + strict > 0):
        return None
    found = (a, a_low, min(a_high, b_high - strict)), (b, max(b_low, a_low + strict), b_high)
    # An unsigned range may take in more than the signed one does.
    both = [(x, max(lo, extent(x)[0]), min(hi, extent(x)[1])) for x, lo, hi in found if hi < 2**31]
    return both if all(lo <= hi for _, lo, hi in both) else None
