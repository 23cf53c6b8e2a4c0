"""A model's programs as C functions, with the same operations in the same order as on the tape."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.errors import DesignError
from .._model.model import Model
from .._model.programs import ARGUMENTS, LOADED, RESULTS, Program
from . import ctext


class Function(NamedTuple):
    """The statements of a program, and its places among the model's."""

    places: list[int]
    lines: list[str]


def functions(programs: Sequence[Program | None], precision: str) -> list[Function]:
    """One for each program that differs from the others."""
    places = defaultdict(list)
    for k, program in enumerate(programs):
        if program is not None:
            places[program].append(k)
    return [Function(own, _lines(program, precision)) for program, own in places.items()]


def derived(model: Model, precision: str) -> dict[str, list[str]]:
    """The statements of each program that follows an estimate, and of any that starts one."""
    found = model._derived
    named = {"outputs": found.values, "covariances": found.covariances, "bounds": found.bounds}
    named |= {"alignment": model._alignment.program} if model._alignment else {}
    return {name: _lines(program, precision) for name, program in named.items()}


def _lines(program: Program, precision: str) -> list[str]:
    with np.errstate(over="ignore"):
        numbers = np.array(program.numbers, precision)
    if not np.isfinite(numbers).all():
        raise DesignError(f"a number in the expressions does not fit {precision}")
    names = [*map(ctext.number, numbers), *(f"{LOADED[a]}[{i}]" for a, i in program.loads)]
    stores = defaultdict(list)
    for array, index, k in program.stores:
        stores[k].append(f"{RESULTS[array]}[{index}]")
    unused = [name for name in ARGUMENTS if not program.reads(name)]
    unused += sorted({*RESULTS} - {RESULTS[array] for array, _, _ in program.stores})
    lines = [f"(void){name};" for name in unused]
    lines += [f"{place} = {name};" for k, name in enumerate(names) for place in stores[k]]
    for i, (operation, on) in enumerate(program.steps):
        lines.append(f"const pse_real t{i} = {_spelled(operation, [names[k] for k in on])};")
        lines += [f"{place} = t{i};" for place in stores[len(names)]]
        names.append(f"t{i}")
    return lines


def _spelled(operation: str, operands: list[str]) -> str:
    if operation == "neg":
        return f"-{operands[0]}"
    if operation in ("+", "-", "*"):
        return f" {operation} ".join(operands)
    return f"pse_{operation}({', '.join(operands)})"
