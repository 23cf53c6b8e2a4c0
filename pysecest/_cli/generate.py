"""Write the estimator as C sources for firmware.

The folder gets a header, a source file, a build file and a self-test. A file that pysecest did not
write, or that has been edited since, is never replaced.
"""

import argparse

from .._base.errors import DesignError
from .._base.wording import listed
from .._export.generate import loss_text
from .._export.rounding import MAX_LOSS
from .._export.sources import LAYOUTS
from .common import add_design_arguments, design_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder to fill")
    parser.add_argument(
        "--layout",
        choices=LAYOUTS,
        default="cmake",
        help="arduino is a library for the Arduino IDE and PlatformIO; default: cmake",
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help=f"write float32 even if it loses over {100 * MAX_LOSS:g}%% of a standard deviation",
    )


def run(args: argparse.Namespace) -> None:
    design = design_from(args)
    try:
        result = design.generate(args.output, args.precision, layout=args.layout, force=args.force)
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
