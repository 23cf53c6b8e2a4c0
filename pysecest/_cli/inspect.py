"""List a log's fields, with their rates and ranges.

LOG is a PX4 or ArduPilot log, MAVLink telemetry, NMEA, a ROS bag or a CSV table. Each field is
spelled as a map must spell it.
"""

import argparse

from .._base.progress import progress_bar
from .._logs.recorded import read_map, survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a log, or - for standard input")
    parser.add_argument("--map", metavar="MAP.toml", help="for its time, ids and definitions")
    parser.add_argument(
        "--only", metavar="TEXT", nargs="+", help="just the fields with any of these in their names"
    )


def run(args: argparse.Namespace) -> None:
    layouts = read_map(args.map).layouts(args.logs)
    for i, (path, layout) in enumerate(zip(args.logs, layouts, strict=True)):
        with progress_bar("reading", None, "rows") as progress:
            text = survey(path, layout, args.only or (), progress)
        print("\n" * (i > 0) + text)
