"""Turn logs as they were recorded into one wide CSV log.

LOG is a PX4 or ArduPilot log, MAVLink telemetry, NMEA, a ROS bag or a CSV table. Several are merged
by time. The map gives each column as an expression in the fields that `pysecest inspect` lists:

    [columns]
    "gyro2.x" = "IMU2.GyrX"
    gps = "vehicle_gps_position.alt / 1000"
"""

import argparse
import math

from .._base.errors import InputError
from .._base.files import STANDARD_OUTPUT, atomic_write, check_outputs
from .._base.progress import progress_bar
from .._base.wording import counted
from .._logs.recorded import csv_lines, read_map
from .logs import add_log_arguments, log_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser, needs_map=True)
    parser.add_argument(
        "-o", "--output", metavar="LOG.csv", required=True, help="the log, or - for standard output"
    )
    for flag, default, side in (("--start", -math.inf, "before"), ("--stop", math.inf, "after")):
        parser.add_argument(
            flag, metavar="SECONDS", type=float, default=default, help=f"leave out what is {side}"
        )
    parser.add_argument("-q", "--quiet", action="store_true", help="no summary or progress bar")


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, sources=log_files(args))
    if not args.start <= args.stop:
        raise InputError("--start must not be after --stop")
    chart, rows = read_map(args.map), 0
    with (
        atomic_write(args.output) as file,
        progress_bar("converting", None, "rows", not args.quiet) as progress,
    ):
        lines = csv_lines(args.logs, chart, progress, start=args.start, stop=args.stop)
        file.write(next(lines))
        for line in lines:
            file.write(line)
            rows += 1
    if not args.quiet and args.output not in STANDARD_OUTPUT:
        print(f"{args.output}: {rows:,} rows of {counted(len(chart.columns), 'column')}")
