"""Models and tables for the benchmark scripts."""

import platform
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pysecest
from pysecest._methods import METHODS

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
_FOLDERS = (SHARED / "models", ROOT / "pysecest/examples", ROOT / "examples/udp")


def model_files() -> dict[str, Path]:
    """The bundled examples, and the shared models where they lie beside the checkout."""
    return {path.stem: path for folder in _FOLDERS for path in sorted(folder.glob("*.toml"))}


def models(*names: str) -> Iterator[pysecest.Model]:
    """Those of the named models that are here."""
    files = model_files()
    for name in names:
        if name in files:
            yield pysecest.load(files[name])
        else:
            print(f"{name} is left out: it needs ../shared/models", file=sys.stderr)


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


def verdict(value: float, *, at_most: float | None = None, at_least: float | None = None) -> str:
    """A target, and whether the value meets it."""
    if at_most is not None:
        return f"≤ {at_most:,g}: {'met' if value <= at_most else '**missed**'}"
    assert at_least is not None
    return f"≥ {at_least:,g}: {'met' if value >= at_least else '**missed**'}"


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, with a blank line after it. Columns of numbers are set to the right."""
    rows = list(rows)
    right = [any(isinstance(row[j], int | float) for row in rows) for j in range(len(head))]
    rule = ["--:" if numeric else "---" for numeric in right]
    for row in (head, rule, *rows):
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def _cell(value: object) -> str:
    if isinstance(value, int) or (isinstance(value, float) and value >= 100):
        return f"{value:,.0f}"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
