"""The certified method on recorded runs of nonlinear plants, whose true position is known."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pysecest
from pysecest._base.linalg import Array

from .common import DATA, has_data, print_table, section

RUNS = ("trolley", "labyrinth", "near_tag", "mirror_tag", "far_tag", "highway", "city")
# What a liar makes of its samples from the onset on, given their deviation.
LIES: dict[str, Callable[[Array, float], Array]] = {
    "6σ": lambda y, sigma: y + 6 * sigma,
    "100σ": lambda y, sigma: y + 100 * sigma,
    "frozen": lambda y, sigma: np.full_like(y, y[0]),
}
SEEDS = 3


class Run:
    """A log with its truth."""

    def __init__(self, name: str) -> None:
        folder = DATA / "moving" / name
        self.model = model = pysecest.load(folder / "model.toml")
        self.log = pysecest.read_log(folder / "log.csv", model)
        truth = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)
        known = [j for j, state in enumerate(model.states) if state in (truth.dtype.names or ())]
        self._position = [j for j in known if not model.wrap[j]]
        columns = (truth[model.states[j]] for j in self._position)
        self._truth = np.transpose([np.interp(self.log.time, truth["time"], c) for c in columns])
        self._ours = pysecest.design(model)
        self._gate = pysecest.design(model, "gated", gate=3, reset_after=1)

    def attacked(self, seed: int, lie: Callable[[Array, float], Array]) -> Array:
        """The readings, with a lie by the sensors that the seed draws."""
        model, y = self.model, self.log.y.copy()
        able = [i for i, sensor in enumerate(model.sensors) if not sensor.trusted]
        liars = np.random.default_rng(seed).choice(able, model.max_attacked, replace=False)
        for c in np.flatnonzero(np.isin(model.owner, liars)):
            rows = np.flatnonzero(~np.isnan(y[:, c]) & (np.arange(len(y)) >= len(y) // 3))
            y[rows, c] = lie(y[rows, c], np.sqrt(model.R[c, c]))
        return y

    def figures(self, y: Array, honest: Array, start: int) -> list[float]:
        """The errors of the oracle, the gate and ours, our median bound, and three shares."""
        log, cases = self.log, ((self._gate, honest), (self._gate, y), (self._ours, y))
        outs = [
            design.estimator().run(
                readings, log.u, dt=log.dt, extras=log.extras, bound=design is self._ours
            )[start:]
            for design, readings in cases
        ]
        errors = [np.abs(out.x[:, self._position] - self._truth[start:]) for out in outs]
        ours = outs[-1]
        return [
            *(float(np.sqrt(np.mean(np.sum(error**2, axis=1)))) for error in errors),
            float(np.median(ours.bound[:, 0])),
            ours.suspected.any(axis=1).mean(),
            np.mean(ours.status == pysecest.Status.UNCERTIFIED),
            np.any(errors[-1] > ours.bound[:, self._position], axis=1).mean(),
        ]


def _cases(name: str) -> Iterator[tuple[str, list[float]]]:
    run = Run(name)
    y = run.log.y
    yield "none", run.figures(y, y, 0)
    for label, lie in LIES.items() if name != "city" else ():
        found = (
            run.figures(
                run.attacked(seed, lie), run.attacked(seed, lambda y, _: y * np.nan), len(y) // 3
            )
            for seed in range(SEEDS)
        )
        yield label, max(found, key=lambda figures: figures[2] / figures[0])


def _rows(name: str) -> list[list[object]]:
    return [
        [name, label, *errors, bound if bound < 1e30 else "none", *(f"{s:.1%}" for s in (a, b, c))]
        for label, (*errors, bound, a, b, c) in _cases(name)
    ]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        tables = pool.map(_rows, [name for name in RUNS if has_data(f"moving/{name}")])
        head = ["Run", "Lie", "Oracle", "Gate", "`certified`", "Bound", "Suspects", "Uncertified"]
        print_table([*head, "Past the bound"], [row for table in tables for row in table])


if __name__ == "__main__":
    section(main)
