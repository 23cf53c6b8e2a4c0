"""Programs as the numbers that the extension evaluates: see csrc/core/program.h."""

import itertools
from collections.abc import Sequence
from typing import Any

from .operations import OPERATIONS
from .program import LOADED, RESULTS, Program

OPCODES = (*OPERATIONS, *LOADED, *RESULTS)


def tables(programs: Sequence[Program]) -> dict[str, Any]:
    """The tape of ``pse_program_tables``. The numbers of all programs come first among the
    registers, and the rest are shared."""
    numbers = list(dict.fromkeys(number for program in programs for number in program.numbers))
    place = {number: k for k, number in enumerate(numbers)}
    tape: list[int] = []
    starts = {}
    for program in dict.fromkeys(programs):
        starts[program] = len(tape)
        tape += _tape(program, place)
    return {
        "constants": len(numbers),
        "registers": len(numbers) + max((len(p.loads) + len(p.steps) for p in programs), default=0),
        "start": [starts[program] for program in programs],
        "tape": tape,
        "numbers": numbers,
    }


def _tape(program: Program, numbers: dict[float, int]) -> list[int]:
    """Steps are sorted by their depth and their operation, so that long runs need no dispatch."""
    first = len(program.numbers) + len(program.loads)
    depth = [0] * first
    for _, on in program.steps:
        depth.append(1 + max(depth[k] for k in on))
    order = sorted(range(first, len(depth)), key=lambda k: (depth[k], program.steps[k - first][0]))
    loads = sorted(range(len(program.numbers), first), key=lambda k: program.loads[k - first])
    moved = {k: numbers[number] for k, number in enumerate(program.numbers)}
    moved |= {k: place for place, k in enumerate(loads + order, len(numbers))}

    entries = [(LOADED[array], index, 0) for array, index in sorted(program.loads)]
    for operation, on in (program.steps[k - first] for k in order):
        entries.append((operation, moved[on[0]], moved[on[-1]]))
    entries += [(RESULTS[array], moved[k], index) for array, index, k in program.stores]
    tape = []
    for operation, run in itertools.groupby(entries, key=lambda entry: entry[0]):
        operands = [operand for _, *pair in run for operand in pair]
        tape += [len(operands) // 2, OPCODES.index(operation), *operands]
    return [*tape, 0]
