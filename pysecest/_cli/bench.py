"""Measure what a step of the generated code costs.

It runs without attack, and then under a suite of attacks with missing samples. On the host it
gives times. On an emulated Cortex-M it gives instructions (not cycles), flash and RAM.
"""

import argparse
import json
from typing import Any

from .._export.library import Library
from .._mcu.toolchain import CORES
from .._methods.base import Design
from .._tools.bench import host, measure, suite
from .common import add_design_arguments, design_from, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    parser.add_argument("--target", choices=("host", *CORES), default="host", help="default: host")
    parser.add_argument(
        "--steps",
        type=whole(10),
        help=f"the most steps in each run; default: {suite.HONEST_STEPS} without attack, "
        f"and {suite.ATTACKED_STEPS} for each attack",
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> None:
    design = design_from(args)
    report = {
        "model": design.model.name,
        "method": design.method,
        "precision": args.precision,
        "target": args.target,
        **_measure(design, args.precision, args.target, args.steps),
    }
    print(json.dumps(report, indent=2) if args.json else "\n".join(_lines(report)))


def _measure(design: Design, precision: str, target: str, steps: int | None) -> dict[str, Any]:
    honest = suite.honest_run(design.model, steps)
    attacked = suite.attacked_runs(design.model, steps)
    if target != "host":
        return measure.on_core(Library.of(design, precision), target, honest, attacked)
    python = {"python_nanoseconds": measure.through_python(design, precision, honest)}
    if design._default_backend() != "c" or not host.compiler():
        return python
    return measure.on_host(Library.of(design, precision), honest, attacked) | python


def _lines(report: dict[str, Any]) -> list[str]:
    lines = ["{model}: {method}, {precision}, {target}".format_map(report)]
    if "compiler" in report:
        unit = "instructions" if "instructions" in report else "nanoseconds"
        lines[0] += f" ({report['compiler']})"
        lines += ["", f"{unit + ' per step':<30}{'median':>12}{'99.9%':>12}{'max':>12}"]
        for label, key in (("no attack", "without_attack"), ("attacks, gaps", "under_attack")):
            lines.append(
                f"  {label:<28}" + "".join(f"{v:>12,}" for v in report[unit][key].values())
            )
    else:
        lines += ["", "Generated code was not timed: that needs a C compiler, and our own solver."]
    if "flash_bytes" in report:
        sizes = (
            "flash {flash_bytes:,} bytes\n"
            "RAM   {ram_bytes:,} bytes: state {state_bytes:,} and stack {stack_bytes:,}; "
            "the caller's output takes {output_bytes:,} more\n"
            "The emulator counts instructions, not cycles."
        )
    else:
        sizes = "A whole log through Python takes {python_nanoseconds:,.0f} ns per step."
    return [*lines, "", sizes.format_map(report)]
