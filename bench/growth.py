"""How the default method's step without attack grows with the plant, and how long designs take."""

import time
from collections.abc import Iterator

import numpy as np

import pysecest
from pysecest._methods import METHODS
from pysecest._simulation import simulate
from pysecest._tools.bench import measure

from .common import model_files, print_table, processor, section

# For each sweep: its (states, sensors).
SWEEPS = {
    "Sensors, with 4 states": [(4, m) for m in (12, 25, 50, 100, 200)],
    "States, with 6 sensors": [(n, 6) for n in (7, 14, 28, 40, 55)],
}


def plant(n: int, m: int) -> pysecest.Model:
    """Dense and barely stable, so that nothing is saved on zeros."""
    rng = np.random.default_rng([n, m])
    A = 0.98 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    return pysecest.Model(A=A, C=rng.normal(size=(m, n)), Q=0.01, R=0.1, P0=1, max_attacked=1)


def _step_nanoseconds(model: pysecest.Model) -> float:
    return measure.through_python(pysecest.design(model), "float64", simulate(model, 5000))


def _design_seconds() -> Iterator[list[object]]:
    for name, path in sorted(model_files().items()):
        row: list[object] = [name]
        for method in METHODS:
            start = time.perf_counter()
            try:
                pysecest.design(pysecest.load(path), method).estimator()
                note = ""
            except pysecest.DesignError:
                note = " (refused)"
            seconds = time.perf_counter() - start
            row.append(f"{seconds:.2f}{note}")
        yield row


def main() -> None:
    print(f"On {processor()}.\n")
    for title, sizes in SWEEPS.items():
        varied = [n if sizes[0][0] != sizes[1][0] else m for n, m in sizes]
        times = [_step_nanoseconds(plant(*size)) / 1e3 for size in sizes]
        exponent = round(float(np.polyfit(np.log(varied), np.log(times), 1)[0]), 1)
        row = ["µs a step", *times, exponent]
        print_table([title, *map(str, varied), "Exponent"], [row])
    print_table(["Seconds to load and design", *METHODS], _design_seconds())


if __name__ == "__main__":
    section(main)
