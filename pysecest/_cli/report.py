"""Explain what happened in a log, on one HTML page.

The page says which sensor was wrong, when, by how much, what that did to the estimate and how sure
that is. Below come plots that zoom together. It is one file, and opens without a network.
"""

import argparse
from pathlib import Path

from .._base.files import STANDARD_OUTPUT, check_outputs
from .._base.progress import progress_bar
from .._base.wording import listed
from .._logs import stream_log
from .._logs.read import size_of
from .._tools.page import require_plotly, write_report
from .common import add_design_arguments, design_from
from .logs import add_log_arguments, log_files
from .reference import add_reference_arguments, reference_files, reference_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    add_log_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="OUT.html", required=True, help="or - for standard output"
    )
    add_reference_arguments(parser)
    parser.add_argument(
        "--states", metavar="STATE", nargs="+", help="those to show first; default: the first six"
    )
    parser.add_argument(
        "--plane",
        metavar=("ACROSS", "UP"),
        nargs=2,
        help="the states of the map; default: east and north, or x and y",
    )
    parser.add_argument(
        "--start", type=float, metavar="SECONDS", help="of the page, on the log's clock"
    )
    parser.add_argument("--stop", type=float, metavar="SECONDS", help="default: the end")
    parser.add_argument("-q", "--quiet", action="store_true", help="no findings or progress bar")


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, sources=(args.model, *log_files(args), *reference_files(args)))
    require_plotly()
    design = design_from(args)
    model, size = design.model, size_of(args.logs, args.map)
    logs = listed([Path(path).name for path in args.logs], 3)
    with progress_bar("estimating", size, "B" if size else "rows", not args.quiet) as progress:
        said = write_report(
            design,
            stream_log(args.logs, model, progress, map=args.map),
            args.output,
            reference=reference_from(args, model),
            states=args.states,
            plane=args.plane,
            start=args.start,
            stop=args.stop,
            precision=args.precision,
            title=f"{model.name}: {design.method} on {logs}",
        )
    if not args.quiet and args.output not in STANDARD_OUTPUT:
        print(f"{args.output}:", "\n  ".join(said))
