"""The arguments that describe attacks, for `simulate` and `compare`."""

import argparse
import dataclasses
from collections.abc import Iterable

from .._base.errors import InputError
from .._simulation import Attack
from .._simulation.attacks import KINDS
from .common import whole


def add_attack_arguments(parser: argparse.ArgumentParser, repeated: str) -> None:
    """--attack, --start, --stop and --steps. `repeated` says what a second --attack does."""
    parser.add_argument(
        "--attack",
        metavar="KIND[:SIZE][@SENSORS]",
        action="append",
        nargs="+",
        default=[],
        help=f"none, {', '.join(KINDS)}; for example bias:20@gps1,gps2. {repeated}",
    )
    parser.add_argument(
        "--start", type=whole(0), metavar="STEP", help="of the attacks; default: a tenth of the run"
    )
    parser.add_argument("--stop", type=whole(1), metavar="STEP", help="default: the end")
    parser.add_argument(
        "--steps", type=whole(1), help="default: 1000, or fewer if the plant diverges"
    )


def parsed(words: Iterable[str]) -> list[Attack]:
    """The attacks that the words of --attack describe."""
    return [_attack(word) for word in words if word != "none"]


def timed(attacks: Iterable[Attack], args: argparse.Namespace) -> list[Attack]:
    """The attacks, with --start and --stop."""
    return [dataclasses.replace(a, start=args.start, stop=args.stop) for a in attacks]


def _attack(word: str) -> Attack:
    head, at, sensors = word.partition("@")
    kind, colon, size = head.partition(":")
    try:
        number = float(size) if colon else None
    except ValueError:
        raise InputError(f"--attack {word}: the size {size!r} is not a number") from None
    return Attack(kind, number, sensors=sensors.split(",") if at else None)
