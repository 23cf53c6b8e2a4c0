"""Write a simulated log, honest or under attack.

The log is in the wide form that `run` and `fit` read, with the truth in columns true.<state>.
A plant with inputs is driven by an LQR.
"""

import argparse
import itertools

from .._base.errors import InputError
from .._base.files import STANDARD_OUTPUT, check_outputs
from .._methods import DEFAULT, METHODS
from .._model.reader import load
from .._simulation import simulate
from .attacks import add_attack_arguments, parsed, timed
from .common import add_method_options, add_model_argument, design_from, options_from, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument(
        "-o", "--output", metavar="LOG.csv", required=True, help="the log, or - for standard output"
    )
    add_attack_arguments(parser, "Several act together")
    parser.add_argument("--seed", type=whole(0), default=0, help="default: 0")
    parser.add_argument(
        "--feedback",
        choices=("state", "estimate", "none"),
        default="state",
        help="what the controller sees; none is the open loop; default: state",
    )
    parser.add_argument(
        "--method", choices=METHODS, help=f"of the estimate in the loop; default: {DEFAULT}"
    )
    parser.add_argument(
        "--missing",
        type=float,
        metavar="SHARE",
        help="of samples lost at random; default: 0, or 0.4 with time stamps",
    )
    parser.add_argument(
        "--interval", type=float, metavar="SECONDS", help="mean between stamps; default: 0.03"
    )
    add_method_options(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, sources=[args.model])
    if not args.attack and (args.start, args.stop) != (None, None):
        raise InputError("--start and --stop need an --attack; --steps sets the run's length")
    model, feedback = load(args.model), args.feedback
    if feedback == "estimate":
        args.method = args.method or DEFAULT
        feedback = design_from(args, model)
    elif args.method or any(options_from(args, *METHODS).values()):
        raise InputError("a method and its options need --feedback estimate")
    result = simulate(
        model,
        args.steps,
        attacks=timed(parsed(itertools.chain(*args.attack)), args),
        seed=args.seed,
        feedback=feedback,
        missing=args.missing,
        interval=args.interval,
    )
    result.save(args.output)
    if args.output not in STANDARD_OUTPUT:
        print(f"{args.output}: {len(result):,} steps over {result.time[-1]:g} s")
        for sensor, attacked in zip(model.sensors, result.attacked.T, strict=True):
            if attacked.any():
                first, last = result.time[attacked][[0, -1]]
                print(f"  {sensor.name}: attacked from {first:g} to {last:g} s")
