"""Measure what a step of the generated code costs.

It runs without attack, and then under a suite of attacks with missing samples. On the host it
gives times. On an emulated Cortex-M it gives instructions, flash and RAM, a ceiling that no step
can pass, and estimates of cycles and microseconds.
"""

import argparse
import functools
import json
from typing import Any

from .._base.errors import InputError
from .._base.progress import stopwatch
from .._export.library import Library
from .._mcu.toolchain import CORES
from .._methods.base import Design
from .._tools.bench import host, measure, suite
from .common import add_design_arguments, add_optimise_argument, design_from, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser)
    parser.add_argument("--target", choices=("host", *CORES), default="host", help="default: host")
    add_optimise_argument(parser)
    usual = ", ".join(f"{core.clock} for {name}" for name, core in CORES.items())
    parser.add_argument(
        "--clock", type=_megahertz, metavar="MHZ", help=f"the target's; default: {usual}"
    )
    parser.add_argument(
        "--steps",
        type=whole(10),
        help=f"the most steps in each run; default: {suite.HONEST_STEPS} without attack, "
        f"and {suite.ATTACKED_STEPS} for each attack",
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> None:
    if args.clock and args.target == "host":
        raise InputError("--clock is for an emulated core; give --target too")
    design = design_from(args)
    report = {
        "model": design.model.name,
        "method": design.method,
        "precision": args.precision,
        "target": args.target,
        "optimise": args.optimise,
    }
    with stopwatch("measuring"):
        report |= _measure(design, args)
    print(json.dumps(report, indent=2) if args.json else "\n".join(_lines(report)))


def _megahertz(text: str) -> float:
    try:
        if 1e-3 <= float(text) <= 1e5:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a clock in MHz, such as 168")


def _measure(design: Design, args: argparse.Namespace) -> dict[str, Any]:
    honest = suite.honest_run(design.model, args.steps)
    attacked = suite.attacked_runs(design.model, args.steps)
    library = functools.partial(Library.of, design, args.precision, args.optimise)
    if args.target != "host":
        return measure.on_core(library(), args.target, honest, attacked, args.clock)
    python = {"python_nanoseconds": measure.through_python(design, args.precision, honest)}
    if design._default_backend() != "c" or not host.compiler():
        return python
    return measure.on_host(library(), honest, attacked) | python


def _ceiling_lines(report: dict[str, Any]) -> list[str]:
    lines = ["", "instructions that no call can pass, by the longest path through its code"]
    lines += [f"  {call:<28}{count:>12,}" for call, count in report["ceilings"].items()]
    lines += [f"  {call:<28}none found: {why}" for call, why in report["no_ceiling"].items()]
    lines += ["", f"{'estimates, without wait states':<30}{'median':>12}{'max':>12}{'ceiling':>12}"]
    for label, key in (
        ("cycles", "cycles"),
        (f"µs at {report['clock_mhz']:g} MHz", "microseconds"),
    ):
        cells = ("-" if v is None else f"{v:,}" for v in report[f"estimated_{key}"].values())
        lines.append(f"  {label:<28}" + "".join(f"{cell:>12}" for cell in cells))
    return lines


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
        lines += _ceiling_lines(report)
        sizes = (
            "flash {flash_bytes:,} bytes\n"
            "RAM   {ram_bytes:,} bytes: state {state_bytes:,} and stack {stack_bytes:,}; "
            "the caller's output takes {output_bytes:,} more"
        )
    else:
        sizes = "A whole log through Python takes {python_nanoseconds:,.0f} ns per step."
    return [*lines, "", sizes.format_map(report)]
