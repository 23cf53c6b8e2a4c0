"""Instructions, flash and RAM of float32 code on each Cortex-M, beside the textbook filters."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pysecest
from pysecest._export.library import Library
from pysecest._mcu import toolchain
from pysecest._methods import DEFAULT, METHODS
from pysecest._tools.bench import measure, suite

from . import textbook
from .common import cross_compiler, designs, models, print_table, section
from .dearest import dearest_step

MAIN_CORE = "cortex-m4"
MODELS = ("pendulum", "quadrotor")
COLUMNS = {
    "ceiling": "Ceiling",
    "median": "Median",
    "attacked": "Attacked",
    "max": "Most",
    "flash": "Flash",
    "RAM": "RAM",
}
Case = tuple[str, str, str]  # model, core and estimator
Figures = dict[str, int]


def figures(library: Library, core: str, attacked: bool = True) -> Figures:
    """Without a ceiling, if none was found."""
    return _figures(_report(library, core, attacked))


def _report(library: Library, core: str, attacked: bool) -> dict[str, Any]:
    honest = suite.honest_run(library.model)
    runs = suite.attacked_runs(library.model) if attacked else []
    return measure.on_core(library, core, honest, runs)


def _figures(report: dict[str, Any]) -> Figures:
    steps: dict[str, Any] = report["instructions"]
    found = {
        "ceiling": steps["ceiling"],
        "median": steps["median"],
        "attacked": steps.get("under_attack", steps)["median"],
        "p99.9": steps["p99.9"],
        "max": steps["max"],
        "flash": report["flash_bytes"],
        "RAM": report["ram_bytes"],
    }
    return {key: value for key, value in found.items() if value is not None}


def _jobs() -> Iterator[tuple[Case, tuple[Library, str, bool]]]:
    for model in models(*MODELS):
        for core in toolchain.CORES:
            for design in designs(model, METHODS if core == MAIN_CORE else [DEFAULT]):
                yield (model.name, core, design.method), (Library.of(design, "float32"), core, True)
            if core == MAIN_CORE:
                small = Library.of(pysecest.design(model), "float32", "size")
                yield (model.name, core, f"{DEFAULT}, for size"), (small, core, True)
            for name, library in textbook.peers(model, "float32").items():
                yield (model.name, core, name), (library, core, False)


def _summary(report: dict[str, Any], library: Library) -> list[object]:
    cycles, microseconds = report["estimated_cycles"], report["estimated_microseconds"]
    return [
        report["ceilings"]["step"],
        dearest_step(library, MAIN_CORE, 600, 12),
        report["ceilings"]["bound"],
        *(f"{cycles[key]:,}, {microseconds[key]:,g}" for key in ("median", "ceiling")),
    ]


def main() -> None:
    compiler, jobs = cross_compiler(), dict(_jobs())
    with ProcessPoolExecutor() as pool:
        pending = {case: pool.submit(_report, *job) for case, job in jobs.items()}
        reports = {case: future.result() for case, future in pending.items()}
    print(f"Compiled by {compiler} with `{' '.join(toolchain.FLAGS)}`.\n")
    rows = []
    for case, report in reports.items():
        found = _figures(report) | ({} if jobs[case][2] else {"attacked": ""})
        rows.append([*case, *(found.get(key, "none") for key in COLUMNS)])
    print_table(["Model", "Core", "Estimator", *COLUMNS.values()], rows)
    head = [f"`{DEFAULT}` on {MAIN_CORE}", "Ceiling", "Dearest found", "Ceiling of `_bound`"]
    at = f"cycles, and µs at {toolchain.CORES[MAIN_CORE].clock} MHz"
    cases = [(name, MAIN_CORE, DEFAULT) for name in MODELS]
    rows = [[case[0], *_summary(reports[case], jobs[case][0])] for case in cases]
    print_table([*head, f"Estimated {at}: median", "The same: ceiling"], rows)


if __name__ == "__main__":
    section(main)
