"""The figures that ``pysecest bench`` reports, as plain dictionaries."""

import timeit
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.files import scratch_folder
from ..._export.library import Library
from ..._export.rounding import elapsed_ticks
from ..._mcu import count_cycles, emulate, find_ceilings, toolchain
from ..._methods.base import Design
from ..._simulation import Simulation
from . import host


def on_core(
    library: Library,
    core: str,
    honest: Simulation,
    attacked: Sequence[Simulation],
    clock: float | None = None,
) -> dict[str, Any]:
    """Instructions per step, and the sizes of ``init`` and ``step`` with all that they call.

    Cycles are an estimate, and so are microseconds at a `clock` in MHz.
    """
    ceilings = find_ceilings(library, core)
    backend = emulate(library, core, with_bound=False)
    count_cycles(backend, core)
    counts, prices = [], []
    for run in (honest, *attacked):
        backend.reset()
        backend.run(run._rows, run.u, elapsed_ticks(run), False)
        counts.append(backend.instructions)
        prices.append(backend.cycles)
    state, stack = backend.state_bytes, backend.stack_bytes
    clock = clock or toolchain.CORES[core].clock
    cycles = {key: value for key, value in _summary(prices).items() if key in ("median", "max")}
    cycles["ceiling"] = ceilings.cycles.get("step")
    return {
        "compiler": toolchain.version(),
        "instructions": _summary(counts) | {"ceiling": ceilings.instructions.get("step")},
        "ceilings": ceilings.instructions,
        "no_ceiling": ceilings.unknown,
        "clock_mhz": clock,
        "estimated_cycles": cycles,
        "estimated_microseconds": {key: c and round(c / clock, 1) for key, c in cycles.items()},
        "flash_bytes": backend.image.flash_bytes,
        "ram_bytes": state + stack,
        "state_bytes": state,
        "stack_bytes": stack,
        "output_bytes": library.output.itemsize,
    }


def on_host(library: Library, honest: Simulation, attacked: Sequence[Simulation]) -> dict[str, Any]:
    """Nanoseconds per step of the generated code."""
    with scratch_folder() as folder:
        program = host.HostProgram(library, folder)
        replays = [program.time(run) for run in (honest, *attacked)]
    summary = _summary([replay.nanoseconds for replay in replays])
    version = toolchain.execute([*(host.compiler() or ["cc"]), "--version"]).partition("\n")[0]
    return {"compiler": version, "nanoseconds": summary | {"mean": round(replays[0].mean, 1)}}


def through_python(design: Design, precision: str, run: Simulation) -> float:
    """Mean nanoseconds per step of a whole run through `Estimator.run`, at best."""
    estimator = design.estimator(precision=precision)
    timer = timeit.Timer(
        lambda: estimator.run(run.y, run.u, dt=run.dt, extras=run.extras), setup=estimator.reset
    )
    repeats = int(np.clip(0.2 / timer.timeit(1), 2, 200))
    return round(min(timer.repeat(repeats, 1)) * 1e9 / len(run), 1)


def _summary(runs: list[NDArray[np.int64]]) -> dict[str, Any]:
    """The median is of the first run, which is honest; the tail is over all of them."""
    honest, everything = _spread(runs[0]), _spread(np.concatenate(runs))
    under_attack = {"under_attack": _spread(np.concatenate(runs[1:]))} if runs[1:] else {}
    return everything | {"median": honest["median"], "without_attack": honest} | under_attack


def _spread(values: NDArray[np.int64]) -> dict[str, int]:
    median, tail = np.percentile(values, [50, 99.9], method="higher")
    return {"median": int(median), "p99.9": int(tail), "max": int(values.max())}
