"""The arguments that `simulate`, `compare` and `search` share."""

import argparse
import contextlib
import dataclasses
import importlib.util
import shlex
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

from .._base.errors import InputError, ToolchainError, unknown
from .._base.wording import listed
from .._simulation import Attack
from .._simulation.attacks import KEYWORDS, KINDS
from .common import whole


def add_attack_arguments(parser: argparse.ArgumentParser, repeated: str) -> None:
    """--attack, --start, --stop and --steps. `repeated` says what a second --attack does."""
    parser.add_argument(
        "--attack",
        metavar="KIND[:SIZE][@SENSORS]",
        action="append",
        nargs="+",
        default=[],
        help=f"none, {', '.join(KINDS)}; for example bias:20@gps1,gps2. Words such as "
        f"rise=50 set the {listed(KEYWORDS)} of the attack before them. {repeated}",
    )
    parser.add_argument(
        "--start", type=whole(0), metavar="STEP", help="of the attacks; default: a tenth of the run"
    )
    parser.add_argument("--stop", type=whole(1), metavar="STEP", help="default: the end")
    add_steps_argument(parser)


def add_steps_argument(parser: argparse.ArgumentParser) -> None:
    """--steps."""
    parser.add_argument(
        "--steps", type=whole(1), help="default: 1000, or fewer if the plant diverges"
    )


def add_dask_argument(parser: argparse.ArgumentParser) -> None:
    """--dask."""
    parser.add_argument("--dask", metavar="ADDRESS", help="a scheduler; default: the local cores")


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """The executor that --dask names."""
    if address is None:
        yield None
        return
    if importlib.util.find_spec("distributed") is None:
        raise ToolchainError("--dask needs Dask: pip install 'pysecest[dask]'")
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ToolchainError(f"--dask {address}: {error}") from None
    with client:
        yield client.get_executor()


def parsed(words: Iterable[str]) -> list[Attack]:
    """The attacks that the words of --attack describe."""
    attacks: list[Attack] = []
    for word in words:
        key, equals, value = word.partition("=")
        if not equals or "@" in key:
            attacks += [] if word == "none" else [_attack(word)]
        elif key not in KEYWORDS:
            raise InputError(f"--attack {word}: {unknown('setting', key, KEYWORDS)}")
        elif not attacks:
            raise InputError(f"--attack {word}: a setting must follow the attack that it is for")
        else:
            attacks[-1] = dataclasses.replace(attacks[-1], **{key: _setting(key, value)})
    return attacks


def spelled(attacks: Iterable[Attack]) -> str:
    """The words that `parsed` reads, quoted for a shell."""
    return shlex.join(word for attack in attacks for word in attack._words())


def timed(attacks: Iterable[Attack], args: argparse.Namespace) -> list[Attack]:
    """The attacks, with --start and --stop where they have none of their own."""
    return [
        dataclasses.replace(
            attack,
            start=args.start if attack.start is None else attack.start,
            stop=args.stop if attack.stop is None else attack.stop,
        )
        for attack in attacks
    ]


def _setting(key: str, text: str) -> Any:
    if key in ("state", "victims"):
        return text if key == "state" else text.split(",")
    if not text.isdecimal() or len(text) > 18:
        raise InputError(f"--attack {key}={text}: {text!r} is not a number of steps")
    return int(text)


def _attack(word: str) -> Attack:
    head, at, sensors = word.partition("@")
    kind, colon, size = head.partition(":")
    try:
        number = float(size) if colon else None
    except ValueError:
        raise InputError(f"--attack {word}: the size {size!r} is not a number") from None
    return Attack(kind, number, sensors=sensors.split(",") if at else None)
