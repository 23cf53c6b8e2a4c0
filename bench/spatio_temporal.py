"""The 14-bus under the four simultaneous attacks of Li et al., and what the lasso costs there."""

import time

import numpy as np

import pysecest
from pysecest._tools.figures import li_nguyen

from .common import models, print_table, section

SEEDS = (0,)


def _step_times() -> tuple[float, float]:
    """CPU milliseconds of an honest step, and of the dearest with 1, 4 or all sensors lying."""
    run = pysecest.simulate(next(models("ieee14")), 4, missing=0.0)
    design, signs = pysecest.design(run.model, "lasso"), np.random.default_rng(0).normal(size=42)

    def last_step(liars: int, size: float) -> float:
        estimator = design.estimator()
        estimator.run(run.y[:3], dt=run.dt[:3])
        y, start = run.y[3] + size * signs * (np.arange(42) < liars), time.process_time()
        estimator.step(y, dt=run.dt[3])
        return 1e3 * (time.process_time() - start)

    honest = float(np.median([last_step(0, 0) for _ in range(3)]))
    return honest, max(last_step(liars, size) for liars in (1, 4, 42) for size in (30, 1e6, 1e12))


def main() -> None:
    rows, names = [], ("kalman", "lasso", li_nguyen.PUBLISHED, "certified")
    for seed in SEEDS:
        found = li_nguyen.times_the_oracle(li_nguyen.STEPS, seed)
        rows.append([seed, *(found[name] for name in names)])
    head = ["Seed", "`kalman`", "`lasso`", f"`lasso`, γ = {li_nguyen.GAMMA:g}", "`certified`"]
    print_table(head, rows)
    print_table(["A step of", "Honest, ms", "Dearest lie, ms"], [["`lasso`", *_step_times()]])


if __name__ == "__main__":
    section(main)
