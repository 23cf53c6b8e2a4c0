"""An estimate of cycles from the instructions that run, for memory without wait states.

The figures are from Arm's technical reference manuals for the M0 and the M4. Arm publishes none for
the M7, which can issue two instructions at once; it is taken to issue one.
"""

import re
from collections import Counter
from typing import NamedTuple

from .decode import Code, Instruction


class Timing(NamedTuple):
    """The cycles of each kind of instruction. Any other takes one."""

    memory: int  # a load or a store; each further register takes one more
    refill: int  # added by a jump that is taken
    divide: int  # of integers, at worst
    multiply_add: int  # of floats
    root: int  # or a division, in float32; twice as many in float64


TIMINGS = {
    "cortex-m0": Timing(memory=2, refill=2, divide=1, multiply_add=1, root=1),
    "cortex-m4": Timing(memory=2, refill=2, divide=12, multiply_add=3, root=14),
    "cortex-m7": Timing(memory=1, refill=1, divide=12, multiply_add=3, root=16),
}


def prices(code: Code, core: str) -> dict[int, int]:
    """The cycles of the instruction at each address, if it does not jump."""
    return {each.address: _price(each, TIMINGS[core]) for each in code}


def along(code: Code, core: str, executions: Counter[int]) -> int:
    """The cycles of a path, if every jump on it is taken."""
    timing = TIMINGS[core]
    steps = ((code.at(address), count) for address, count in executions.items())
    return sum(
        count * (_price(each, timing) + timing.refill * each.leaves) for each, count in steps
    )


def _price(instruction: Instruction, timing: Timing) -> int:
    name = instruction.name
    if several := re.match(r"v?(push|pop|ldm|stm)|(ldrd|strd)", name):
        return timing.memory - 1 + len(instruction.operands) - (several[1] not in ("push", "pop"))
    if re.match(r"v?(ldr|str)|tb[bh]", name):
        return timing.memory
    if name in ("vdiv", "vsqrt"):
        return timing.root * (2 if ".f64" in instruction.text else 1)
    if re.fullmatch(r"v(n?ml|fn?m)[as]", name):
        return timing.multiply_add
    return timing.divide if name in ("sdiv", "udiv") else 1
