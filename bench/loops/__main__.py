"""The most times that each loop of the generated C can repeat, function by function."""

import argparse
import math

from pysecest._cli.common import add_design_arguments, design_from

from ..common import print_table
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
    parser = argparse.ArgumentParser(prog="python -m bench.loops", description=__doc__)
    add_design_arguments(parser)
    args = parser.parse_args()
    found = by_function(Program(design_from(args), args.precision))
    head = ["Function", "Its loops in order, with - for one that never runs"]
    print_table(head, [[f"`{name}`", loops] for name, loops in found.items()])


if __name__ == "__main__":
    main()
