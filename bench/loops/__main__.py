"""The most times that each loop of the generated C can repeat, function by function."""

import argparse
import math
import sys

import pysecest
from pysecest._cli.common import add_design_arguments, design_from

from ..common import models, print_table
from .analysis import bounds
from .program import LOOPS, Program, walk


def by_function(program: Program) -> dict[str, str]:
    """The bounds of each function's loops, in the order of its text; a dash if out of reach."""
    found, rows = bounds(program), {}
    for name, function in program.functions.items():
        loops = [found.get(node) for node in walk(function) if isinstance(node, LOOPS)]
        if any(loops):
            words = ["-" if not b else "unknown" if b == math.inf else f"{b:.0f}" for b in loops]
            rows[name] = ", ".join(words)
    return rows


def main() -> None:
    if sys.argv[1:]:
        parser = argparse.ArgumentParser(prog="python -m bench.loops", description=__doc__)
        add_design_arguments(parser)
        args = parser.parse_args()
        programs = [Program(design_from(args), args.precision)]
    else:
        programs = [Program(pysecest.design(model)) for model in models("pendulum", "quadrotor")]
    columns = {program.library.model.name: by_function(program) for program in programs}
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [[f"`{name}`", *(column.get(name, "") for column in columns.values())] for name in names]
    print_table(["Function: its loops in order, with - for one that never runs", *columns], rows)


if __name__ == "__main__":
    main()
