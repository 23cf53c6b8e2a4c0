"""Models and tables for the benchmark scripts."""

import os
import platform
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pysecest
from pysecest._mcu import toolchain
from pysecest._methods import METHODS

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "pysecest/examples"
DATA = ROOT / os.environ.get("PYSECEST_DATA", "") / "data"
PRECISIONS = ("float64", "float32")
LEFT_OUT = "Left out:"


class MissingError(Exception):
    """A section needs something that is not here."""


def section(main: Callable[[], None]) -> None:
    """Run a script, for which a missing tool is no failure."""
    try:
        main()
    except MissingError as error:
        leave_out(str(error))


def cross_compiler() -> str:
    """Its version, if both it and the emulator are here."""
    try:
        toolchain.require_extra("a Cortex-M")
        return toolchain.version()
    except pysecest.ToolchainError as error:
        raise MissingError(error) from None


def leave_out(reason: str) -> None:
    """Say that figures are missing. A section that has said so is not written to the docs."""
    print(f"{LEFT_OUT} {reason}\n", flush=True)


def has_data(name: str) -> bool:
    """Whether this file or folder of real data is here. If not, it says so."""
    if not (found := (DATA / name).exists()):
        leave_out(f"what needs $PYSECEST_DATA/data/{name}; see docs/data.md")
    return found


def model_files() -> dict[str, Path]:
    """The examples, by name."""
    folders = EXAMPLES, ROOT / "examples/udp"
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def models(*names: str) -> Iterator[pysecest.Model]:
    return (pysecest.load(model_files()[name]) for name in names)


def resetting_gate(model: pysecest.Model) -> pysecest.Design:
    """The usual defence, as autopilots have it."""
    return pysecest.design(model, "gated", reset_after=1)


def designs(model: pysecest.Model, methods: Iterable[str] = METHODS) -> Iterator[pysecest.Design]:
    """Those of the methods that fit the model."""
    for method in methods:
        try:
            yield pysecest.design(model, method)
        except pysecest.DesignError:
            continue


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, with a blank line after it. Columns of numbers are set to the right."""
    if not (rows := list(rows)):
        return
    right = [any(isinstance(row[j], int | float) for row in rows) for j in range(len(head))]
    rule = ["--:" if numeric else "---" for numeric in right]
    for row in (head, rule, *rows):
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def _cell(value: object) -> str:
    if isinstance(value, int) or (isinstance(value, float) and value >= 100):
        return f"{value:,.0f}"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
