"""The arguments that `simulate`, `inject`, `compare` and `search` share."""

import argparse
import contextlib
import dataclasses
import importlib.util
import math
import re
import shlex
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

from .._base.errors import InputError, ToolchainError, unknown
from .._base.wording import listed
from .._logs import Log
from .._simulation import Attack
from .._simulation.attacks import KEYWORDS, KINDS
from .._simulation.injection import step_at, steps_in
from .common import whole

# A size, and the unit that may follow it.
_SIZE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?([^\d\s.,+-].*)")


def add_attack_arguments(parser: argparse.ArgumentParser, repeated: str) -> None:
    """--attack, --start, --stop and --steps. `repeated` says what a second --attack does."""
    add_attack_argument(parser, repeated)
    add_span_arguments(parser, "STEP", "")
    add_steps_argument(parser)


def add_attack_argument(parser: argparse.ArgumentParser, repeated: str) -> None:
    """--attack."""
    parser.add_argument(
        "--attack",
        metavar="KIND[:SIZE][@SENSORS]",
        action="append",
        nargs="+",
        default=[],
        help=f"none, {', '.join(KINDS)}, outage; for example bias:20@gps1,gps2 in deviations, "
        "or bias:50m@gps.north in a channel's own unit. Words such as "
        f"rise=50 set the {listed(KEYWORDS)} of the attack before them. {repeated}",
    )


def add_span_arguments(parser: argparse.ArgumentParser, metavar: str, meaning: str) -> None:
    """--start and --stop. They stay text until `timed` knows what they count."""
    parser.add_argument(
        "--start", metavar=metavar, help=f"of the attacks{meaning}; default: a tenth of the way in"
    )
    parser.add_argument("--stop", metavar=metavar, help="default: the end")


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


def parsed(words: Iterable[str], log: Log | None = None) -> list[Attack]:
    """The attacks that the words of --attack describe, for a simulation or for a log."""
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
            attacks[-1] = dataclasses.replace(attacks[-1], **{key: _setting(key, value, log)})
    return attacks


def spelled(attacks: Iterable[Attack]) -> str:
    """The words that `parsed` reads, quoted for a shell."""
    return shlex.join(word for attack in attacks for word in attack._words())


def timed(
    attacks: Iterable[Attack], args: argparse.Namespace, log: Log | None = None
) -> list[Attack]:
    """The attacks, with --start and --stop where they have none of their own."""
    steps = span(args, log)
    return [attack._within(*steps) for attack in attacks]


def span(args: argparse.Namespace, log: Log | None) -> tuple[int | None, int | None]:
    """The steps that --start and --stop name."""
    start, stop = (
        None if text is None else _step(f"--{key} ", key, text, log)
        for key, text in (("start", args.start), ("stop", args.stop))
    )
    return start, stop


def _setting(key: str, text: str, log: Log | None) -> Any:
    if key in ("state", "victims"):
        return text if key == "state" else text.split(",")
    return _step(f"--attack {key}=", key, text, log)


def _step(flag: str, key: str, text: str, log: Log | None) -> int:
    """A step, or a number of them. On a log, moments are seconds, and durations may be."""
    moment = key in ("start", "stop")
    if log is None or not (moment or text.endswith("s")):
        if not text.isdecimal() or len(text) > 18:
            raise InputError(f"{flag}{text}: {text!r} is not a number of steps")
        return int(text)
    try:
        seconds = float(text.removesuffix("s"))
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(f"{flag}{text}: {text!r} is not a number of seconds")
    return step_at(log, key, seconds) if moment else steps_in(log, seconds)


def _attack(word: str) -> Attack:
    head, at, sensors = word.partition("@")
    kind, colon, size = head.partition(":")
    try:
        number, unit = float(size) if colon else None, None
    except ValueError:
        if not (parts := _SIZE.fullmatch(size)):
            raise InputError(f"--attack {word}: the size {size!r} is not a number") from None
        number, unit = float(parts[1]), parts[2]
    kind = "dropout" if kind == "outage" else kind
    return Attack(kind, number, sensors=sensors.split(",") if at else None, unit=unit)
