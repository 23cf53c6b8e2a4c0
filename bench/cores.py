"""Instructions, flash and RAM of float32 code on each Cortex-M, beside the textbook filters."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pysecest
from pysecest._export.library import Library
from pysecest._mcu import toolchain
from pysecest._methods import DEFAULT, METHODS
from pysecest._model import plant
from pysecest._simulation import simulate
from pysecest._tools.bench import measure, suite

from . import textbook
from .common import cross_compiler, designs, models, print_table, section

MAIN_CORE = "cortex-m4"
MODELS = ("pendulum", "quadrotor")
Figures = dict[str, int]


def figures(library: Library, core: str, attacked: bool = True) -> Figures:
    honest = suite.honest_run(library.model)
    runs = suite.attacked_runs(library.model) if attacked else []
    report = measure.on_core(library, core, honest, runs)
    steps: dict[str, Any] = report["instructions"]
    return {
        "median": steps["median"],
        "attacked": steps.get("under_attack", steps)["median"],
        "p99.9": steps["p99.9"],
        "max": steps["max"],
        "flash": report["flash_bytes"],
        "RAM": report["ram_bytes"],
        "stack": report["stack_bytes"],
    }


def _overwhelmed(model: pysecest.Model) -> int:
    """The dearest step when one sensor too many lies, so that searches use all their budget."""
    run = simulate(model, suite.ATTACKED_STEPS, missing=suite.MISSING)
    sigma = plant.deviations(model.R)
    run.y[len(run) // 3 :] += (
        50 * sigma * (-1.5) ** model.owner * (model.owner <= model.max_attacked)
    )
    library = Library.of(pysecest.design(model), "float32")
    return measure.on_core(library, MAIN_CORE, run, [])["instructions"]["max"]


def _jobs() -> Iterator[tuple[tuple[str, str, str], tuple[Library, str, bool]]]:
    for model in models(*MODELS):
        for core in toolchain.CORES:
            for design in designs(model, METHODS if core == MAIN_CORE else [DEFAULT]):
                yield (model.name, core, design.method), (Library.of(design, "float32"), core, True)
            for name, library in textbook.peers(model, "float32").items():
                yield (model.name, core, name), (library, core, False)


def _summary(found: dict[tuple[str, str, str], Figures]) -> Iterator[list[object]]:
    for model in models(*MODELS):
        name = model.name
        yield [name, "most, with one liar too many", _overwhelmed(model)]
        for peer in (textbook.UPDATING, textbook.FIXED_GAIN):
            ours, theirs = (found[name, MAIN_CORE, each]["median"] for each in (DEFAULT, peer))
            yield [name, f"median, over {peer}", ours / theirs]


def main() -> None:
    compiler = cross_compiler()
    with ProcessPoolExecutor() as pool:
        pending = {key: pool.submit(figures, *job) for key, job in _jobs()}
        found = {key: future.result() for key, future in pending.items()}
    print(f"Compiled by {compiler} with `{' '.join(toolchain.FLAGS)}`.\n")
    print_table(["Model", f"`{DEFAULT}` on {MAIN_CORE}", "Measured"], _summary(found))
    head = ["Model", "Core", "Estimator", "Median", "Attacked", "99.9%", "Most", "Flash", "RAM"]
    rows = [[*key, *values.values()] for key, values in found.items()]
    for row in rows:
        if row[2] not in METHODS:
            row[4] = ""
    print_table([*head, "of it stack"], rows)


if __name__ == "__main__":
    section(main)
