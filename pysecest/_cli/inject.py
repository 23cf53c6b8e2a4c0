"""Put an attack, an outage or an input's fault into a recorded log.

The output is a wide CSV log with the model's columns, for `run`, `report` and `compare`. Times are
seconds on the log's own clock. For example:

    --attack bias:20@gnss --start 30             20 deviations on each of a sensor's channels
    --attack bias:50m@gnss.north --start 30      50 m on one channel, if the model has its unit
    --attack ramp:0.5units/s@baro                in whatever the channel is measured in
    --attack outage@gnss --start 30 --stop 45    no samples for 15 s
    --attack bias:3units@az                      a fault of an input
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np

from .._base.errors import InputError
from .._base.files import STANDARD_OUTPUT, check_outputs
from .._base.progress import stopwatch
from .._logs import Log, read_log
from .._model.angles import wrapped
from .._model.reader import load
from .._simulation.injection import Injected, injected
from .attacks import add_attack_argument, add_span_arguments, parsed, timed
from .common import add_model_argument, whole
from .logs import add_log_arguments, log_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    add_log_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="OUT.csv", required=True, help="the log, or - for standard output"
    )
    add_attack_argument(parser, "Several act together")
    add_span_arguments(parser, "SECONDS", ", on the log's clock")
    parser.add_argument(
        "--seed", type=whole(0), default=0, help="for noise, and unnamed liars; default: 0"
    )


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, sources=(args.model, *log_files(args)))
    if not args.attack:
        raise InputError("name an --attack, such as bias:20@SENSOR (see pysecest inject --help)")
    with stopwatch("injecting"):
        log = read_log(args.logs, load(args.model), map=args.map)
        attacks = timed(parsed(itertools.chain(*args.attack), log), args, log)
        result = injected(log, attacks, args.seed)
        result.log.save(args.output)
    if args.output not in STANDARD_OUTPUT:
        print(f"{args.output}: {len(result.log):,} rows", *_changes(log, result), sep="\n  ")


def _changes(log: Log, result: Injected) -> Iterator[str]:
    """A line for each channel and input under attack."""
    model, false = log.model, result.log
    y, u = false.y[result.steps], false.u[result.steps]
    added = np.sum(~np.isnan(false.y[~result.steps]), axis=0)
    with np.errstate(invalid="ignore"):
        # A row's input is the next step's.
        change = np.c_[wrapped(y - log.y, model._channel_wrap), np.roll(u - log.u, -1, axis=0)]
    hit = np.c_[result.channels & ~np.isnan(log.y), result.inputs]
    for j in np.flatnonzero(hit.any(axis=0)):
        name, sizes = (*model.channels, *model.inputs)[j], np.abs(change[hit[:, j], j])
        first, last = log.time[hit[:, j]][[0, -1]]
        lost, unit = np.isnan(sizes), model._unit_of(name)
        facts = [f"{lost.sum():,} samples removed"] * bool(lost.any())
        if not lost.all():
            facts.append(f"changed by up to {sizes[~lost].max():.4g} {unit}".strip())
        if j < len(added) and added[j]:
            facts.append(f"{added[j]:,} samples with forged stamps")
        yield f"{name}: from {first:.13g} to {last:.13g} s, {', '.join(facts)}"
