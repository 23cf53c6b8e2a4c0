"""Search for the worst attack on a model, within a time limit.

One set of max_attacked sensors lies. It prints which, the damage, whether the method noticed, and
whether any certified step passed its bound. The log is that of `simulate`.
"""

import argparse
import math
import sys

from .._base.files import STANDARD_OUTPUT, check_outputs
from .._base.progress import progress_bar
from .._tools.search import AIMS, worst_attack
from .attacks import add_dask_argument, add_steps_argument, cluster, spelled
from .common import add_design_arguments, design_from, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    parser.add_argument("-o", "--output", metavar="LOG.csv", help="write the attacked log")
    parser.add_argument("--seconds", type=float, default=30.0, help="the time limit; default: 30")
    parser.add_argument(
        "--tries",
        type=whole(1),
        metavar="COUNT",
        help="end after this many, for a repeatable result",
    )
    parser.add_argument(
        "--aim",
        choices=AIMS,
        default="error",
        help="raise the mean squared error, or the error as a share of its bound; default: error",
    )
    add_steps_argument(parser)
    parser.add_argument("--seed", type=whole(0), default=0, help="default: 0")
    add_dask_argument(parser)
    parser.add_argument(
        "--batch",
        type=whole(1),
        metavar="COUNT",
        help="attacks tried side by side; default: 16, or two for each local core",
    )


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, sources=[args.model])
    design = design_from(args)
    total = math.ceil(args.seconds) if math.isfinite(args.seconds) else None
    with cluster(args.dask) as executor, progress_bar("searching", total, "s") as progress:
        found = worst_attack(
            design,
            args.seconds,
            aim=args.aim,
            tries=args.tries,
            steps=args.steps,
            seed=args.seed,
            precision=args.precision,
            executor=executor,
            batch=args.batch,
            progress=progress,
        )
    again = f"--steps {len(found.run)} --seed {args.seed} --attack {spelled(found.attacks)}"
    stream = sys.stderr if args.output in STANDARD_OUTPUT else sys.stdout
    print(f"{found}\n\nTo repeat it, give simulate: {again}", file=stream)
    if args.output:
        found.run.save(args.output)
