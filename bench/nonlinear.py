"""What nonlinear models cost on two real runs, beside extended Kalman filters."""

import time
import timeit
from collections.abc import Iterator

import numpy as np

import pysecest
from pysecest._export.library import Library
from pysecest._export.rounding import elapsed_ticks
from pysecest._mcu import emulate
from pysecest._model.angles import wrapped

from . import extended
from .common import DATA, cross_compiler, has_data, print_table, section

RUNS = ("labyrinth", "highway")
# The steps that are emulated. Over the last third of them, the first sensor lies by so many
# deviations in the runs for the dearest step.
STEPS, LIES = 900, (4, 50)


def _require_accuracy(x: np.ndarray, log: pysecest.Log) -> None:
    """Stop unless a peer ends within half a deviation of the package's extended filter."""
    estimator, k = pysecest.design(log.model, "kalman").estimator(), len(x)
    ours = estimator.run(log.y[:k], log.u[:k], dt=log.dt[:k])[-1]
    error = wrapped(x[-1] - ours.x, log.model.wrap)[:2] / np.sqrt(np.diag(ours.covariance))[:2]
    if not np.abs(error).max() < 0.5:
        raise SystemExit(f"a peer's position is {np.abs(error).max():.2g} deviations from ours")


def _on_core(library: Library, log: pysecest.Log, lies: tuple[float, ...]) -> tuple[int, ...]:
    """The mean honest step, the dearest of all, and the bytes of flash and RAM."""
    backend, counts = emulate(library, "cortex-m4", with_bound=False), []
    for lie in (0, *lies):
        rows = log._rows[:STEPS].copy()
        rows[2 * STEPS // 3 :, 0] += lie * np.sqrt(log.model.R[0, 0])
        backend.reset()
        x = backend.run(rows, log.u[:STEPS], elapsed_ticks(log)[:STEPS], False).x
        counts.append(backend.instructions)
        if not lies:
            _require_accuracy(x, log)
    sizes = backend.image.flash_bytes, backend.state_bytes + backend.stack_bytes
    return round(counts[0].mean()), int(np.max(counts)), *sizes


def _core_rows(log: pysecest.Log) -> Iterator[list[object]]:
    model = log.model
    peer = _on_core(extended.in_c(model), log, ())
    yield [model.name, "dense extended filter", peer[0], 1.0, *peer[1:]]
    for method, lies in (("kalman", ()), ("certified", LIES)):
        ours = _on_core(Library.of(pysecest.design(model, method), "float32"), log, lies)
        yield ["", f"`{method}`", ours[0], ours[0] / peer[0], *ours[1:]]


def _python_row(log: pysecest.Log) -> list[object]:
    def seconds(work: object, repeats: int) -> float:
        return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeats))

    peer = extended.Filterpy(log.model)
    _require_accuracy(peer.run(log), log)
    times = [seconds(lambda: peer.run(log), 2)]
    for method in ("kalman", "certified"):
        design = pysecest.design(log.model, method)
        times.append(seconds(lambda d=design: d.estimator().run(log.y, log.u, dt=log.dt), 5))
    return [log.model.name, *(1e6 * t / len(log) for t in times), times[0] / times[-1]]


def main() -> None:
    folders = [DATA / "moving" / name for name in RUNS if has_data(f"moving/{name}")]
    logs = [pysecest.read_log(f / "log.csv", pysecest.load(f / "model.toml")) for f in folders]
    print(f"Instructions on a Cortex-M4 in float32, with {cross_compiler()}:\n")
    print_table(
        ["Run", "Filter", "Mean step", "Ratio", "Dearest step", "Flash, bytes", "RAM, bytes"],
        [row for log in logs for row in _core_rows(log)],
    )
    print("Microseconds per step of the whole log, from Python in float64:\n")
    print_table(
        ["Run", "filterpy", "`kalman`", "`certified`", "filterpy over `certified`"],
        map(_python_row, logs),
    )


if __name__ == "__main__":
    section(main)
