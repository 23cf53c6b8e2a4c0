"""Estimate the state along a log.

LOG is a CSV file, wide (time, then a column for each channel and input) or long (time, sensor,
value). With --map it may also be a PX4 ULog, an ArduPilot DataFlash log, a ROS bag or any CSV
table. Several are merged by time. The output has a row for each distinct time: time, the states,
status and suspects.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from .._base.errors import InputError, PysecestWarning, unknown
from .._base.files import STANDARD_OUTPUT, atomic_write, check_outputs
from .._base.progress import progress_bar
from .._base.wording import listed
from .._logs import EstimateWriter, stream_log
from .._logs.read import size_of
from .._methods.base import BACKENDS
from .._model.model import Model
from .._tools.plots.canvas import require_canvas
from .._tools.plots.estimates import Sketch, plot_estimates
from .common import add_design_arguments, design_from
from .logs import add_log_arguments, log_files
from .tally import Tally


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    add_log_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT.csv",
        required=True,
        help="the estimates, or - for standard output",
    )
    parser.add_argument("--backend", choices=BACKENDS, help="default: c")
    parser.add_argument(
        "--bounds", action="store_true", help="add each state's guaranteed error bound"
    )
    parser.add_argument(
        "--details", action="store_true", help="add deviations, the sensors' scores and the levels"
    )
    parser.add_argument(
        "--health",
        action="store_true",
        help="add sensor states, reasons, the alarm, resets and each state's validity",
    )
    parser.add_argument("--plot", metavar="PICTURE", help="draw the run, as .png, .svg or .pdf")
    parser.add_argument(
        "--states", metavar="STATE", nargs="+", help="those to draw; default: the first six"
    )
    parser.add_argument(
        "--plane", metavar=("ACROSS", "UP"), nargs=2, help="add a map: one state against another"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="no summary or progress bar")


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, args.plot, sources=(args.model, *log_files(args)))
    design = design_from(args)
    estimator = design.estimator(args.backend, args.precision)
    tally, sketch = Tally(design.model), _sketch(args, design.model)
    no_bound = design._no_bound()
    if args.bounds and no_bound:
        raise InputError(f"--bounds: {no_bound}")
    if args.health and no_bound and np.isfinite(design.model.alert_limit).any():
        message = f"no state with an alert_limit is ever valid, since {no_bound}"
        warnings.warn(message, PysecestWarning, stacklevel=1)
    bound = args.bounds or (sketch is not None and not no_bound)
    size = size_of(args.logs, args.map)
    with (
        atomic_write(args.output) as file,
        progress_bar("estimating", size, "B" if size else "rows", not args.quiet) as progress,
    ):
        writer = EstimateWriter(
            file, design.model, bounds=args.bounds, details=args.details, health=args.health
        )
        for log in stream_log(args.logs, design.model, progress, map=args.map):
            estimates = estimator.run(log.y, log.u, dt=log.dt, bound=bound, extras=log.extras)
            writer.write(log.time, estimates, log.listed)
            tally.add(log, estimates)
            if sketch:
                sketch.add(log, estimates)
        if sketch:
            logs = listed([Path(path).name for path in args.logs], 3)
            title = f"{design.model.name}: {design.method} on {logs}"
            plot_estimates(args.plot, title, sketch, args.states, args.plane)
    if not args.quiet and args.output not in STANDARD_OUTPUT:
        print(f"{args.output}: {tally}")
    if (advice := tally.advice(args.model)) and not args.quiet:
        warnings.warn(advice, PysecestWarning, stacklevel=1)


def _sketch(args: argparse.Namespace, model: Model) -> Sketch | None:
    if not args.plot:
        if args.states or args.plane:
            raise InputError(f"--{'states' if args.states else 'plane'} chooses what --plot draws")
        return None
    require_canvas(args.plot)
    for flag, states in (("--states", args.states), ("--plane", args.plane)):
        for state in set(states or ()) - set(model.states):
            raise InputError(f"{flag}: {unknown('state', state, model.states)}")
    return Sketch(model)
