"""The arguments with which `report` and `compare` take a reference."""

import argparse

from .._base.errors import InputError
from .._model.model import Model
from .._tools.reference_log import ReferenceLog, read_reference
from .logs import log_files


def add_reference_arguments(parser: argparse.ArgumentParser) -> None:
    """--reference and --reference-map."""
    parser.add_argument(
        "--reference",
        metavar="LOG",
        help="the truth or another estimate, in columns named <state> or true.<state>",
    )
    parser.add_argument(
        "--reference-map",
        metavar="MAP.toml",
        help="where each state is in the reference, if that has other names",
    )


def reference_files(args: argparse.Namespace) -> list[str]:
    """The files that an output must not replace."""
    logs = [args.reference] if args.reference else []
    return log_files(argparse.Namespace(logs=logs, map=args.reference_map))


def reference_from(args: argparse.Namespace, model: Model) -> ReferenceLog | None:
    """The reference that the arguments name, if any."""
    if args.reference_map and not args.reference:
        raise InputError("--reference-map needs a --reference, which may be the LOG itself")
    return read_reference(args.reference, model, args.reference_map) if args.reference else None
