"""Draft an inertial navigation model, and its map, from a flight log.

LOG is a PX4 ULog, an ArduPilot DataFlash log or a ROS bag. The IMU becomes the model's input, and
every receiver, barometer, compass, range finder, flow sensor and vision system a sensor. Noise,
delays and lever arms come from the log's parameters and data. Then:

    pysecest run DIR/model.toml LOG --map DIR/map.toml -o out.csv
"""

import argparse
import contextlib
import os
import shlex
from pathlib import Path

from .._base.errors import InputError
from .._base.files import atomic_write, check_outputs, make_folder
from .._base.progress import progress_bar
from .._base.signals import uninterrupted
from .._tools.navigation import draft


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="the log, as it was recorded")
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        required=True,
        help="the folder for model.toml and map.toml",
    )
    parser.add_argument("--force", action="store_true", help="replace those files if they exist")


def run(args: argparse.Namespace) -> None:
    folder = Path(args.output)
    model, chart = paths = [str(folder / name) for name in ("model.toml", "map.toml")]
    if (taken := list(filter(os.path.lexists, paths))) and not args.force:
        raise InputError(f"{taken[0]} exists; name another folder, or replace it with --force")
    with progress_bar("reading", None, "rows") as progress:
        found = draft(args.log, progress)
    make_folder(folder)
    check_outputs(*paths, sources=[args.log])
    # Neither file takes its place until both have been written out.
    with contextlib.ExitStack() as stack:
        for path, text in ((model, found.model), (chart, found.map)):
            file = stack.enter_context(atomic_write(path))
            file.write(text)
            file.flush()
        with uninterrupted():
            stack.close()
    command = shlex.join(["pysecest", "run", model, args.log, "--map", chart, "-o", "out.csv"])
    print(f"{args.log}:\n{found}\n\nWrote {model} and {chart}. To estimate:\n  {command}")
