"""Arguments that several commands share."""

import argparse
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from .._base.errors import DesignError, InputError
from .._base.progress import stopwatch
from .._export.sources import GOALS
from .._methods import DEFAULT, METHODS, design
from .._methods.base import Design, Option
from .._model.model import Model
from .._model.reader import load
from .._runtime.native.sources import REAL


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    """MODEL."""
    parser.add_argument("model", metavar="MODEL", help="the model file")


def add_design_arguments(parser: argparse.ArgumentParser) -> None:
    """MODEL, --method, --precision, and every method's options."""
    add_model_argument(parser)
    parser.add_argument("--method", choices=METHODS, default=DEFAULT, help=f"default: {DEFAULT}")
    parser.add_argument("--precision", choices=REAL, default="float64", help="default: float64")
    add_method_options(parser)


def add_optimise_argument(parser: argparse.ArgumentParser) -> None:
    """--optimise."""
    parser.add_argument(
        "--optimise",
        choices=GOALS,
        default="speed",
        help="size takes less flash and more time, for the same results; default: speed",
    )


def add_method_options(parser: argparse.ArgumentParser) -> None:
    """A flag for each option of any method."""
    group = parser.add_argument_group("options of the methods")
    for name, owners in _options().items():
        texts = defaultdict(list)
        for method, option in owners.items():
            texts[option.help].append(method)
        choices = dict.fromkeys(c for option in owners.values() for c in option.choices or ())
        group.add_argument(
            _flag(name),
            dest=f"option_{name}",
            metavar=f"{{{','.join(choices)}}}" if choices else name.upper(),
            help="; ".join(f"{', '.join(m)}: {text}" for text, m in texts.items()).replace(
                "%", "%%"
            ),
        )


def options_from(args: argparse.Namespace, *methods: str) -> dict[str, dict[str, Any]]:
    """The options that the flags give to each of `methods`. Every flag must serve one of them."""
    found: dict[str, dict[str, Any]] = {method: {} for method in methods}
    for name, owners in _options().items():
        if (text := getattr(args, f"option_{name}")) is None:
            continue
        if not owners.keys() & found.keys():
            raise InputError(
                f"{_flag(name)} is an option of {', '.join(owners)}, not of {', '.join(methods)}"
            )
        for method in owners.keys() & found.keys():
            try:
                found[method][name] = owners[method].parse(text)
            except ValueError:
                raise InputError(f"{_flag(name)} cannot be {text!r}") from None
    return found


def design_from(args: argparse.Namespace, model: Model | None = None) -> Design:
    """The design that the arguments of `add_design_arguments` ask for."""
    options = options_from(args, args.method)[args.method]
    try:
        with stopwatch("designing", enabled=not getattr(args, "quiet", False)):
            return design(model or load(args.model), args.method, **options)
    except DesignError as error:
        raise DesignError(f"{args.model}: {error}") from None


def whole(least: int) -> Callable[[str], int]:
    """An argument type: a whole number from `least` up."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return parse


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _options() -> dict[str, dict[str, Option]]:
    """For each option's name, the methods that have it."""
    owners: dict[str, dict[str, Option]] = defaultdict(dict)
    for method, kind in METHODS.items():
        for option in kind._options:
            owners[option.name][method] = option
    return owners
