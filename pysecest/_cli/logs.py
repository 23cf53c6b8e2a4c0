"""The arguments of the commands that read logs."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._logs import Log, stream_log
from .._logs.log import joined
from .._model.model import Model


def add_log_arguments(parser: argparse.ArgumentParser, *, needs_map: bool = False) -> None:
    """LOG... and --map."""
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a log, or - for standard input")
    parser.add_argument(
        "--map",
        metavar="MAP.toml",
        required=needs_map,
        help="where each column comes from, as an expression in the log's fields",
    )


def log_files(args: argparse.Namespace) -> list[str]:
    """The files that an output must not replace. A ROS 2 bag is a folder of them."""
    inside = [
        str(file) for path in args.logs if Path(path).is_dir() for file in Path(path).glob("*")
    ]
    return [*args.logs, *inside, *filter(None, [args.map])]


def runs_from(args: argparse.Namespace, model: Model) -> list[Iterator[Log]]:
    """The pieces of each run. With a map the logs make one run; without, each is one."""
    runs = [args.logs] if args.map else args.logs
    return [stream_log(paths, model, map=args.map) for paths in runs]


def start_of(stream: Iterator[Log], most: int) -> Log:
    """A little more of a log than so many steps. The rest is only checked."""
    pieces, steps = [], 0
    for piece in stream:
        if steps <= most:
            pieces.append(piece)
        steps += len(piece)
    return joined(pieces)
