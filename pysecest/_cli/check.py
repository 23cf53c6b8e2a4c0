"""Say how many lying sensors a model survives, why, and which methods fit it.

If no estimator could survive the model's max_attacked, it prints the analysis and exits with 2.
"""

import argparse

from .._base.errors import DesignError, InputError
from .._base.progress import stopwatch
from .._logs import stream_log
from .._methods import METHODS
from .._model.reader import load
from .._tools.check import check
from .._tools.geometry import max_steps
from .._tools.report import analysis_lines
from .common import add_method_options, add_model_argument, options_from
from .logs import start_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument(
        "--along",
        metavar="LOG",
        nargs="+",
        help="look for weak geometry along this run; a nonlinear model has a simulated one",
    )
    parser.add_argument("--map", metavar="MAP.toml", help="where the log's columns come from")
    add_method_options(parser)


def run(args: argparse.Namespace) -> None:
    options, model = options_from(args, *METHODS), load(args.model)
    if args.map and not args.along:
        raise InputError("--map is for the logs after --along")
    along = None
    if args.along:
        along = start_of(stream_log(args.along, model, map=args.map), max_steps(model))
    try:
        with stopwatch("checking"):
            text = str(check(model, options, along=along))
        print(text)
    except DesignError as error:
        print("\n".join(analysis_lines(model)), flush=True)
        raise DesignError(f"{args.model}: {error}") from None
