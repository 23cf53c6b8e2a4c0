"""What each Thumb instruction does to the integers (Armv7-M Architecture Reference Manual, A7)."""

import functools
import re
from collections.abc import Callable
from typing import Any

from capstone import arm_const as arm

from ..._base.errors import ToolchainError
from ..decode import CORE, Instruction
from . import values as v
from .state import SP, Flags, Flash, State
from .values import Value

Effect = Callable[[State], None]
Reader = Callable[[State], Value]

_SHIFTS = {arm.ARM_SFT_LSL: "lsl", arm.ARM_SFT_LSR: "lsr", arm.ARM_SFT_ASR: "asr"}
_TRANSFER = re.compile(r"(ldr|str)(s?)([bhd]?)$")
_MULTIPLE = re.compile(r"(v?)(push|pop|ldm|stm)(ia|db)?$")
# The bits of a float32's, and a place after all registers for the last floating-point comparison.
_INFINITY, _COMPARISON = 0x7F80_0000, 48

# Each takes the last so many operands, and writes the first.
_RESULTS: dict[str, tuple[int, Callable[..., Value]]] = {
    **dict.fromkeys(("mov", "movw"), (1, lambda a: a)),
    **dict.fromkeys(("add", "addw"), (2, v.add)),
    **dict.fromkeys(("sub", "subw"), (2, v.subtract)),
    **{kind: (2, functools.partial(v.shift, kind)) for kind in _SHIFTS.values()},
    "mvn": (1, v.invert),
    "movt": (2, lambda a, b: v.add(v.narrow(a, 16, False), v.multiply(b, 2**16))),
    "rsb": (2, lambda a, b: v.subtract(b, a)),
    "mul": (2, v.multiply),
    "mla": (3, lambda a, b, c: v.add(c, v.multiply(a, b))),
    "mls": (3, lambda a, b, c: v.subtract(c, v.multiply(a, b))),
    "smulbb": (2, lambda a, b: v.multiply(v.narrow(a, 16, True), v.narrow(b, 16, True))),
    "smlabb": (3, lambda a, b, c: v.add(c, _RESULTS["smulbb"][1](a, b))),
    "sdiv": (2, v.divide),
    "udiv": (2, lambda a, b: v.divide(a, b) if v.extent(a)[0] >= 0 else v.unknown()),
    "and": (2, v.both),
    "bic": (2, lambda a, b: v.both(a, v.invert(b))),
    "orr": (2, v.either),
    "orn": (2, lambda a, b: v.either(a, v.invert(b))),
    "eor": (2, lambda a, b: v.either(a, b, exclusive=True)),
    "clz": (1, lambda a: v.unknown(*(32 - x.bit_length() for x in v.unsigned_extent(a)[::-1]))),
    "ubfx": (3, lambda a, low, bits: v.narrow(v.shift("lsr", a, low), bits, False)),
    "sbfx": (3, lambda a, low, bits: v.narrow(v.shift("asr", a, low), bits, True)),
    "uxtb": (1, lambda a: v.narrow(a, 8, False)),
    "uxth": (1, lambda a: v.narrow(a, 16, False)),
    "sxtb": (1, lambda a: v.narrow(a, 8, True)),
    "sxth": (1, lambda a: v.narrow(a, 16, True)),
    "uxtab": (2, lambda a, b: v.add(a, v.narrow(b, 8, False))),
    "sxtab": (2, lambda a, b: v.add(a, v.narrow(b, 8, True))),
    "sxtah": (2, lambda a, b: v.add(a, v.narrow(b, 16, True))),
}
# These only set the flags, as the others do.
_TESTS = {"cmp": "sub", "cmn": "add", "tst": "and", "teq": "eor"}


def effect(instruction: Instruction, flash: Flash) -> Effect | None:
    """None if it changes no integer. Where it goes next is not part of this."""
    name, operands = instruction.name, instruction.operands
    if name in ("nop", "it", "b", "bl", "bx", "cbz", "cbnz", "tbb", "tbh"):
        return None
    if transfer := _TRANSFER.match(name):
        size = {"b": 1, "h": 2}.get(transfer[3], 4)
        return _transfer(instruction, flash, transfer[1] == "ldr", size, bool(transfer[2]))
    if name in ("vldr", "vstr"):
        return _transfer(instruction, flash, name == "vldr", 4, False)
    if multiple := _MULTIPLE.match(name):
        return _multiple(instruction, flash, multiple[2], multiple[3] == "db")
    if any(operand.type == arm.ARM_OP_MEM for operand in operands):
        raise ToolchainError(f"the instruction {instruction.text} is not one that is understood")
    if name == "adr":
        return _assign(operands[0], lambda s: instruction.base + operands[1].imm)
    if name in ("smull", "umull"):
        return _long_product(instruction)
    if name in _RESULTS or name in _TESTS:
        return _arithmetic(instruction)
    if name == "vmov" and len(operands) == 2 and len(_places(operands[0])) == 1:
        return _move(*operands)
    if name in ("vcmp", "vcmpe"):
        return _compare(operands)
    if name in ("vmrs", "fmstat") and "apsr" in instruction.text.lower():
        return _take_comparison
    return _clobber(instruction)


def core_register(operand: Any) -> int:
    return CORE[operand.reg]


def reader(instruction: Instruction, operand: Any) -> Reader:
    """The value of an immediate or a register; for an address, that of its index."""
    if operand.type == arm.ARM_OP_IMM:
        constant = v.signed(operand.imm)
        return lambda s: constant
    indexed = operand.type == arm.ARM_OP_MEM
    k = CORE[operand.mem.index if indexed else operand.reg]
    if k == 15:
        return lambda s: instruction.base
    if operand.shift.type:
        kind, by = _SHIFTS.get(operand.shift.type, "other"), operand.shift.value
        return lambda s: v.shift(kind, s.registers[k], by)
    return lambda s: s.registers[k]


def _places(operand: Any) -> list[int]:
    """The words of a register: those of the core from 0, and the floating-point ones from 16."""
    if operand.type != arm.ARM_OP_REG:
        return []
    if arm.ARM_REG_S0 <= operand.reg <= arm.ARM_REG_S31:
        return [16 + operand.reg - arm.ARM_REG_S0]
    if arm.ARM_REG_D0 <= operand.reg <= arm.ARM_REG_D31:
        return [16 + 2 * (operand.reg - arm.ARM_REG_D0) + half for half in (0, 1)]
    return [CORE[operand.reg]] if operand.reg in CORE else []


def _get(s: State, place: int) -> Value | None:
    return s.registers[place] if place < 16 else s.parked.get(place)


def _set(s: State, place: int, value: Value | None) -> None:
    if place < 16:
        s.registers[place] = v.unknown() if value is None else value
    elif value is None:
        s.parked.pop(place, None)
    else:
        s.parked[place] = value


def _assign(operand: Any, value: Callable[[State], Value | None]) -> Effect:
    (place,) = _places(operand)
    return lambda s: _set(s, place, value(s))


def _move(to: Any, source: Any) -> Effect:
    places = _places(source)
    return _assign(to, lambda s: _get(s, places[0]) if places else None)


def _compare(operands: list[Any]) -> Effect:
    """Only the sign of a float32 constant is known, which is how code skips a table's zeros."""
    places, with_zero = _places(operands[0]), not _places(operands[1])

    def apply(s: State) -> None:
        bits = _get(s, places[0]) if with_zero and len(places) == 1 else None
        size = bits & v.HIGHEST if isinstance(bits, int) else _INFINITY + 1
        sign = None if size > _INFINITY else (size > 0) * (1 if bits == size else -1)
        _set(s, _COMPARISON, sign)

    return apply


def _take_comparison(s: State) -> None:
    sign = s.parked.pop(_COMPARISON, None)
    s.flags = Flags(sign, 0, False) if isinstance(sign, int) else None


def _clobber(instruction: Instruction) -> Effect | None:
    """Of any other instruction, it is only known what it may write."""
    name, operands = instruction.name, instruction.operands
    pairs = name in ("smlal", "umlal", "umaal") or (name == "vmov" and len(operands) > 2)
    places = [place for operand in operands[: 1 + pairs] for place in _places(operand)]
    sets_flags = instruction.sets_flags or name == "msr"

    def apply(s: State) -> None:
        for place in places:
            _set(s, place, None)
        if sets_flags:
            s.flags = None

    return apply if places or sets_flags else None


def _arithmetic(instruction: Instruction) -> Effect:
    name, operands = _TESTS.get(instruction.name, instruction.name), instruction.operands
    count, compute = _RESULTS[name]
    if name in _SHIFTS.values() and operands[-1].shift.type:  # the amount is part of the operand
        count, compute = _RESULTS["mov"]
    readers = [reader(instruction, operand) for operand in operands[-count:]]
    place = None if instruction.name in _TESTS else core_register(operands[0])
    sets_flags = instruction.sets_flags or place is None

    def apply(s: State) -> None:
        arguments = [read(s) for read in readers]
        result = compute(*arguments)
        if place is not None:
            s.registers[place] = result
        if not sets_flags:
            return
        if name == "sub":
            s.flags = Flags(arguments[0], arguments[1], True)
        elif name == "add" and isinstance(arguments[1], int) and arguments[1] not in (0, v.LOWEST):
            s.flags = Flags(arguments[0], -arguments[1], True)
        else:
            s.flags = Flags(result, 0, False)

    return apply


def _long_product(instruction: Instruction) -> Effect:
    """Compilers divide by a constant this way."""
    low, high, a, b = map(core_register, instruction.operands)
    extent = v.extent if instruction.name == "smull" else v.unsigned_extent

    def apply(s: State) -> None:
        corners = [x * y >> 32 for x in extent(s.registers[a]) for y in extent(s.registers[b])]
        s.registers[low] = v.multiply(s.registers[a], s.registers[b])
        s.registers[high] = v.unknown(min(corners), max(corners))

    return apply


def _mover(flash: Flash, loads: bool, size: int, is_signed: bool) -> Callable[..., None]:
    def move(s: State, place: int, address: Value) -> None:
        if not loads:
            s.store(address, size, _get(s, place))
        elif place < 16:
            s.registers[place] = s.load(flash, address, size, is_signed)
        else:
            _set(s, place, s.peek(flash, address))

    return move


def _transfer(
    instruction: Instruction, flash: Flash, loads: bool, size: int, is_signed: bool
) -> Effect:
    operands = instruction.operands
    at = next(k for k, operand in enumerate(operands) if operand.type == arm.ARM_OP_MEM)
    places = [place for operand in operands[:at] for place in _places(operand)]
    base, offset = CORE[operands[at].mem.base], operands[at].mem.disp
    index = reader(instruction, operands[at]) if operands[at].mem.index else None
    after = instruction.post_index
    move, moves_base = _mover(flash, loads, size, is_signed), "!" in instruction.text or after

    def apply(s: State) -> None:
        start = instruction.base if base == 15 else s.registers[base]
        address = start if after else v.add(start, index(s) if index else offset)
        for k, place in enumerate(places):
            move(s, place, v.add(address, 4 * k) if k else address)
        if moves_base:
            s.registers[base] = v.add(address, after)

    return apply


def _multiple(instruction: Instruction, flash: Flash, verb: str, descends: bool) -> Effect:
    operands, stacks = instruction.operands, verb in ("push", "pop")
    base = SP if stacks else core_register(operands[0])
    places = [place for operand in operands[not stacks :] for place in _places(operand)]
    change = 4 * len(places) * (-1 if descends or verb == "push" else 1)
    move, moves_base = _mover(flash, verb in ("pop", "ldm"), 4, False), "!" in instruction.text

    def apply(s: State) -> None:
        start = s.registers[base]
        for k, place in enumerate(places):
            move(s, place, v.add(start, min(change, 0) + 4 * k))
        if stacks or moves_base:
            s.registers[base] = v.add(start, change)

    return apply
