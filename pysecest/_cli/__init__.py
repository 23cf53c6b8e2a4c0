"""The command line.

A command is a module here, with a docstring for its help, ``add_arguments(parser)`` and
``run(args)``.
"""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._base.errors import InputError, PysecestError, PysecestWarning, unknown
from .._base.signals import Terminated, stoppable

# In the order of the help.
COMMANDS: tuple[str, ...] = (
    "demo",
    "check",
    "init",
    "inspect",
    "convert",
    "run",
    "report",
    "generate",
    "bench",
    "simulate",
    "inject",
    "compare",
    "search",
    "fit",
    "figures",
)

BAD_INPUT = 2
# A shell reports death by a signal as this plus its number.
SIGNALLED = 128
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        # A console without σ or γ must not end the run.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", PysecestWarning)
        warnings.showwarning = _show_warning
        try:
            with stoppable():
                _dispatch(words)
                sys.stdout.flush()
        except SystemExit as stop:
            return int(stop.code or 0)
        except PysecestError as error:
            return _fail(str(error))
        except Terminated as stop:
            return SIGNALLED + stop.number
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:
            _discard_output()
            return BROKEN_PIPE
        except OSError as error:
            return _fail(
                f"{error.filename}: " * bool(error.filename) + f"{error.strerror or error}"
            )
        except MemoryError:
            return _fail("there is not enough memory")
    return 0


def _fail(message: str) -> int:
    print(f"pysecest: error: {message}", file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    return BAD_INPUT


def _discard_output() -> None:
    """Or else Python tries to write it once more as it exits, and complains."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(words: list[str]) -> None:
    chosen = words[0] if words and not words[0].startswith("-") else None
    if chosen and chosen not in COMMANDS:
        raise InputError(unknown("command", chosen, COMMANDS))
    # Only the chosen command is imported, so that it starts quickly.
    parser = _parser([chosen] if chosen else COMMANDS)
    args = parser.parse_args(words or ["--help"])
    args.run(args)


def _parser(names: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="pysecest", description="State estimation that survives lying sensors.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = importlib.import_module(f"{__name__}.{name}")
        text = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=text.partition("\n")[0].replace("%", "%%"),
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working as soon as a new flag shared it.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata

        try:
            print("pysecest", metadata.version("pysecest"))
        except metadata.PackageNotFoundError:
            print("pysecest (not installed)")
        parser.exit()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"pysecest: warning: {message}", file=sys.stderr)
