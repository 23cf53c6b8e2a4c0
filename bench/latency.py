"""Time per step on the host: generated C against the textbook filters, and the Python interface
against filterpy and against real time."""

import itertools
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

import pysecest
from pysecest._export.library import Library
from pysecest._mcu.toolchain import FLAGS
from pysecest._methods import DEFAULT
from pysecest._model import plant
from pysecest._simulation import Simulation, simulate
from pysecest._tools.bench import host, measure

from . import suite, textbook
from .common import models, print_table, processor, section

LOG_STEPS = 20_000
START_STEPS = 1000
PRECISIONS = ("float32", "float64")


def _nanoseconds(programs: dict[str, host.HostProgram], run: Simulation) -> dict[str, float]:
    """The mean of each on an honest run. They take turns, so that all meet the same machine."""
    rounds = [{name: p.time(run) for name, p in programs.items()} for _ in range(5)]
    for replay in rounds[0].values():
        textbook.require_accuracy(replay.estimates.x, run)
    return {name: min(replays[name].mean for replays in rounds) for name in programs}


def _against_textbook() -> Iterator[list[object]]:
    for model, precision in itertools.product(models("pendulum", "quadrotor"), PRECISIONS):
        libraries = {DEFAULT: Library.of(pysecest.design(model), precision)}
        libraries |= textbook.peers(model, precision)
        with tempfile.TemporaryDirectory() as folder:
            programs = {n: host.HostProgram(lib, Path(folder, n)) for n, lib in libraries.items()}
            whole, start = (
                _nanoseconds(programs, simulate(model, k)) for k in (LOG_STEPS, START_STEPS)
            )
        ratio, fixed = (whole[DEFAULT] / whole[p] for p in (textbook.UPDATING, textbook.FIXED_GAIN))
        early = start[DEFAULT] / start[textbook.UPDATING]
        yield [model.name, precision, *whole.values(), ratio, early, fixed]


def _filterpy(run: Simulation) -> np.ndarray:
    model = run.model
    peer = KalmanFilter(len(model.states), len(model.channels), len(model.inputs))
    peer.F, peer.B, peer.Q = plant.transition(model)
    peer.H, peer.R, peer.x, peer.P = model.C, model.R, model.x0.copy(), model.P0.copy()
    x, P = np.empty_like(run.x), np.empty((len(run), *model.P0.shape))
    for k, (y, u) in enumerate(zip(run.y, run.u, strict=True)):
        if k:
            peer.predict(u)
        peer.update(y)
        x[k], P[k] = peer.x, peer.P
    return x


def _seconds_a_step(
    estimator: pysecest.Estimator, y: np.ndarray, u: np.ndarray, dt: np.ndarray
) -> float:
    return timeit.timeit(lambda: estimator.run(y, u, dt=dt), estimator.reset, number=1) / len(y)


def _through_python() -> Iterator[list[object]]:
    pendulum, grid = models("pendulum", "ieee14")
    run = simulate(pendulum, LOG_STEPS)
    textbook.require_accuracy(_filterpy(run), run)
    design = pysecest.design(pendulum)
    rounds = [
        (
            timeit.timeit(lambda: _filterpy(run), number=1) * 1e9 / len(run),
            measure.through_python(design, "float64", run),
        )
        for _ in range(5)
    ]
    theirs, ours = np.min(rounds, axis=0)
    ratio = theirs / ours
    yield ["pendulum", ours / 1e3, "filterpy", theirs / 1e3, ratio]

    estimator, case = pysecest.design(grid).estimator(), suite.trial(grid, 0)
    logs = {name: (case.readings(name), case.u, case.dt) for name in suite.ATTACKS}
    passes = [[_seconds_a_step(estimator, *log) for log in logs.values()] for _ in range(2)]
    times = dict(zip(logs, 1e6 * np.min(passes, axis=0), strict=True))
    y, u, dt = logs["none"]
    worst, mean = max(times, key=times.__getitem__), np.mean(list(times.values()))
    for label, ours in (
        ("no attack", times["none"]),
        ("mean of all logs", mean),
        (f"the slowest (`{worst}`)", times[worst]),
    ):
        ratio = 1e6 * dt.mean() / ours
        yield [f"ieee14, {label}", ours, "real time", 1e6 * dt.mean(), ratio]
    # The lasso inverts a matrix of 1,176 rows at each step, so a few steps give its time.
    lasso = pysecest.design(grid, "lasso").estimator()
    theirs = 1e6 * min(_seconds_a_step(lasso, y[:10], u[:10], dt[:10]) for _ in range(2))
    yield ["ieee14, mean of all logs", mean, "lasso", theirs, theirs / mean]


def main() -> None:
    print(f"On {processor()}; all C is compiled with `{' '.join(FLAGS)}`, but the extension.\n")
    head = [f"`{DEFAULT}`, ns", "Textbook, ns", "Fixed gain, ns", "Over textbook"]
    print_table(
        ["Model", "Precision", *head, "The same at the start", "Over fixed gain"],
        _against_textbook(),
    )
    head = ["A whole log, from Python", f"`{DEFAULT}`, µs a step", "Against", "µs a step"]
    print_table([*head, "Times faster"], _through_python())


if __name__ == "__main__":
    section(main)
