"""Write the estimator as C sources for firmware.

The folder gets a header, a source file, a build file and a self-test. A file that pysecest did not
write, or that has been edited since, is never replaced.
"""

import argparse

from .._base.errors import DesignError, ToolchainError
from .._base.progress import stopwatch
from .._base.wording import listed
from .._export.generate import loss_text
from .._export.rounding import MAX_LOSS
from .._export.sources import LAYOUTS
from .._mcu import toolchain
from .._methods.base import Design
from .common import add_design_arguments, add_optimise_argument, design_from

USUAL_CORE = "cortex-m4"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder to fill")
    parser.add_argument(
        "--layout",
        choices=LAYOUTS,
        default="cmake",
        help="arduino is a library for the Arduino IDE and PlatformIO; default: cmake",
    )
    add_optimise_argument(parser)
    parser.add_argument(
        "--target",
        choices=(*toolchain.CORES, "none"),
        help="the core for which the header states the most instructions that each call takes; "
        f"default: {USUAL_CORE} for float32 if the mcu extra is installed, and otherwise none",
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help=f"write float32 even if it loses over {100 * MAX_LOSS:g}%% of a standard deviation",
    )


def run(args: argparse.Namespace) -> None:
    design = design_from(args)
    target = args.target or _default_target(design, args.precision)
    options = {"layout": args.layout, "force": args.force, "optimise": args.optimise}
    try:
        with stopwatch("generating"):
            result = design.generate(
                args.output, args.precision, target=None if target == "none" else target, **options
            )
    except DesignError as error:
        raise DesignError(f"{args.model}: {error}") from None
    print(f"{design.model.name}: {design.method}, {args.precision}")
    for path in result.files:
        print(f"  {path}")
    loss = result.float32_loss
    print("this design has no float32 form" if loss is None else loss_text(loss))
    if result.float32_range:
        reach = [f"{state} ±{distance:.2g}" for state, distance in result.float32_range.items()]
        print(f"and stays within that as far out as {listed(reach)}")
    if result.ceilings:
        most = [f"{count:,} for {call}" for call, count in result.ceilings.items()]
        print(f"on a {target}, the most instructions are {listed(most)}")
    elif target != "none":
        print(f"no ceiling was found on a {target}; the header says why")


def _default_target(design: Design, precision: str) -> str:
    if precision != "float32" or design._extras(precision).cmake:
        return "none"
    try:
        toolchain.require_extra(USUAL_CORE, "capstone")
        toolchain.compiler()
    except ToolchainError:
        return "none"
    return USUAL_CORE
