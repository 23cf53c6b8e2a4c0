"""Time per step on the host: generated C against the textbook filters, and the Python interface
against filterpy and against real time."""

import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

import pysecest
from pysecest import _plant
from pysecest._bench import host, measure
from pysecest._export.library import Library
from pysecest._mcu.toolchain import FLAGS
from pysecest._methods import DEFAULT
from pysecest._simulation import Attack, Simulation, simulate

from . import textbook
from .common import designs, models, print_table, processor, verdict

LOG_STEPS = 20_000


def generated_nanoseconds(libraries: dict[str, Library], run: Simulation) -> dict[str, float]:
    """The mean of each on an honest run. They take turns, so that all meet the same machine."""
    with tempfile.TemporaryDirectory() as folder:
        programs = {n: host.HostProgram(lib, Path(folder, n)) for n, lib in libraries.items()}
        rounds = [{name: p.time(run) for name, p in programs.items()} for _ in range(5)]
    for replay in rounds[0].values():
        textbook.require_accuracy(replay.estimates.x, run)
    return {name: min(replays[name].mean for replays in rounds) for name in programs}


def _against_textbook() -> Iterator[list[object]]:
    for model in models("pendulum", "quadrotor"):
        for precision in ("float32", "float64"):
            ours = {DEFAULT: Library.of(pysecest.design(model), precision)}
            times = generated_nanoseconds(ours | textbook.peers(model, precision), simulate(model))
            ratio, fixed = (
                times[DEFAULT] / times[p] for p in (textbook.UPDATING, textbook.FIXED_GAIN)
            )
            yield [model.name, precision, *times.values(), ratio, verdict(ratio, at_most=1), fixed]


def _filterpy(run: Simulation) -> np.ndarray:
    model = run.model
    peer = KalmanFilter(len(model.states), len(model.channels), len(model.inputs))
    peer.F, peer.B, peer.Q = _plant.transition(model)
    peer.H, peer.R, peer.x, peer.P = model.C, model.R, model.x0.copy(), model.P0.copy()
    x, P = np.empty_like(run.x), np.empty((len(run), *model.P0.shape))
    for k, (y, u) in enumerate(zip(run.y, run.u, strict=True)):
        if k:
            peer.predict(u)
        peer.update(y)
        x[k], P[k] = peer.x, peer.P
    return x


def _through_python() -> Iterator[list[object]]:
    pendulum, grid = models("pendulum", "ieee14")
    run = simulate(pendulum, LOG_STEPS)
    textbook.require_accuracy(_filterpy(run), run)
    theirs = min(timeit.repeat(lambda: _filterpy(run), number=1, repeat=3)) * 1e9 / len(run)
    ours = measure.through_python(pysecest.design(pendulum), "float64", run)
    ratio = theirs / ours
    yield ["pendulum", ours / 1e3, "filterpy", theirs / 1e3, ratio, verdict(ratio, at_least=100)]

    for label, attacks in (("ieee14", []), ("ieee14, bias of 100σ", [Attack("bias", 100)])):
        run = simulate(grid, attacks=attacks)
        # The lasso inverts a matrix of 1,176 rows at each step, so a few steps give its time.
        runs = {DEFAULT: run, "lasso": simulate(grid, 10, attacks=attacks)}
        times = {
            d.method: measure.through_python(d, "float64", runs[d.method])
            for d in designs(grid, runs)
        }
        ours = times.pop(DEFAULT)
        for peer, theirs in ({"real time": run.time[-1] * 1e9 / len(run)} | times).items():
            target = verdict(theirs / ours, at_least=100 if peer == "real time" else 50)
            yield [label, ours / 1e3, peer, theirs / 1e3, theirs / ours, target]


def main() -> None:
    print(f"On {processor()}; all C is compiled with `{' '.join(FLAGS)}`, but the extension.\n")
    head = [f"`{DEFAULT}`, ns", "Textbook, ns", "Fixed gain, ns", "Over textbook", "Target"]
    print_table(["Model", "Precision", *head, "Over fixed gain"], _against_textbook())
    head = ["A whole log, from Python", f"`{DEFAULT}`, µs a step", "Against", "µs a step"]
    print_table([*head, "Times faster", "Target"], _through_python())


if __name__ == "__main__":
    main()
