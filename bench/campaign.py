"""Attack the certified bound on random plants, and count the certified steps that pass it.

It fails if there are any. A plant, and all that happens to it, follows from its number alone.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

import pysecest
from pysecest._base.progress import progress_bar
from pysecest._cli.attacks import spelled
from pysecest._model import plant
from pysecest._simulation.runs import Rehearsal
from pysecest._tools.search.arena import bound_shares
from pysecest._tools.search.breeder import Breeder

from .common import print_table

STEPS, INTERVAL = 150, 0.03
PRECISIONS = ("float64", "float32")
# A plant's runs, and how many attacks are tried before the search learns from them.
RUNS_PER_PLANT, ROUND = 40, 4
MOTIONS = ("stable", "unstable", "travel")


class Outcome(NamedTuple):
    """One run."""

    plant: int
    traits: tuple[str, ...]
    attacks: tuple[pysecest.Attack, ...]
    certified: int
    past: int
    share: float


def dynamics(motion: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """A in continuous time. An unstable plant grows by up to e^0.75 in a step."""
    A = rng.normal(size=(n, n)) * 10 ** rng.uniform(-0.5, 0.7)
    growth = rng.uniform(0.3, 25) if motion == "unstable" else -(10 ** rng.uniform(-1, 1))
    A += (growth - np.linalg.eigvals(A).real.max()) * np.eye(n)
    if motion == "travel":
        # A position and its speed.
        A[:2], A[:, :2], A[0, 1] = 0, 0, 1
        A[2:, 2:] -= max(np.linalg.eigvals(A).real.max() * 2, 0) * np.eye(n - 2)
    return A


def far_out(model: pysecest.Model, rng: np.random.Generator) -> pysecest.Model:
    """Under way, with a settled filter, where float32 resolves only 0.1 to 1.25 deviations."""
    A, _, Q = plant.discretise(model, INTERVAL)
    P = sl.solve_discrete_are(A.T, model.C.T, Q, model.R)
    x0 = model.x0.copy()
    x0[0] = np.sqrt(P[0, 0]) / np.finfo(np.float32).eps * 10 ** rng.uniform(-1, 0.1)
    x0[1] = x0[0] * 10 ** rng.uniform(-6, -2)
    return model.replace(x0=x0, P0=P)


def random_plant(number: int, rng: np.random.Generator) -> tuple[pysecest.Model, list[str]]:
    """The traits cycle with the number, so that any 24 plants in a row have every mix."""
    motion, stamped, biased = (
        MOTIONS[number % 3],
        number % 4 == 3,
        number % 4 == 1 or number % 8 == 7,
    )
    n, liars = int(rng.integers(1 + (motion == "travel"), 5)), int(rng.choice([1, 1, 2]))
    A = dynamics(motion, n, rng)
    # A last state that follows the others slowly, and that only the model tells of.
    hidden = n > 1 + (motion == "travel") and rng.random() < 0.5
    if hidden:
        A = sl.block_diag(dynamics(motion, n - 1, rng), -(10 ** rng.uniform(-1, 0)))
        A[-1, :-1] = rng.normal(size=n - 1) * (motion != "travel")
    sensors = []
    for i in range(2 * liars + 1 + rng.integers(3)):
        C, sigma = rng.normal(size=(rng.choice([1, 1, 2]), n)), 10 ** rng.uniform(-2, 0)
        C[:, -1] *= not hidden
        if sensors and rng.random() < 0.4:
            C = sensors[-1].C
        every = 1 if stamped else int(rng.choice([1, 1, 1, 1, 2, 5]))
        bias = biased * sigma * rng.uniform(0, 3)
        sensors.append(pysecest.Sensor(f"s{i}", C, sigma**2, every=every, bias=bias))
    # The less process noise, the longer a filter remembers, and the more rounding piles up.
    G = rng.normal(size=(n, n)) * 10 ** (rng.uniform(-2, 0) - 3 * (motion == "travel"))
    model = pysecest.Model(
        A=A,
        B=np.eye(n) if motion == "unstable" else None,
        Q=G @ G.T,
        P0=10 ** rng.uniform(-2, 1),
        x0=rng.normal(size=n),
        sensors=sensors,
        max_attacked=liars,
        time="continuous",
        dt=None if stamped else INTERVAL,
    )
    model = far_out(model, rng) if motion == "travel" else model
    return model, [motion, *["time stamps"] * stamped, *["bias"] * biased]


def with_outage(run: pysecest.Simulation, rng: np.random.Generator) -> pysecest.Simulation:
    """All sensors fall silent, and the honest ones return a little after the liars, who may return
    with a gross lie."""
    y, start = run.y.copy(), rng.integers(STEPS // 8)
    stop, honest = start + rng.integers(5, 3 * STEPS // 4), ~run.attacked.any(axis=0)
    y[start:stop] = np.nan
    y[stop : stop + rng.integers(4), honest[run.model.owner]] = np.nan
    y[stop, ~honest[run.model.owner]] += rng.choice([0, 10 ** rng.uniform(0, 10)])
    return dataclasses.replace(run, y=y)


def attack_plant(number: int, runs: int = RUNS_PER_PLANT) -> Iterator[Outcome]:
    """The search, aimed at the bound, under conditions that change from run to run."""
    rng = np.random.default_rng(number)
    model, traits = random_plant(number, rng)
    design = pysecest.design(model)
    estimators = {precision: design.estimator("c", precision) for precision in PRECISIONS}
    rehearsal = Rehearsal(model, STEPS, number, interval=INTERVAL if model.stamped else None)
    breeder = Breeder(model, STEPS, INTERVAL, rng)
    for first in range(0, runs, ROUND):
        for k, plot in enumerate(breeder.propose(min(ROUND, runs - first)), first):
            run, precision, outage = rehearsal.run(plot.attacks), PRECISIONS[k % 2], k % 3 == 2
            # Honest biases stand at their limits, where they are most dangerous.
            bias = model.bias * rng.choice([-1, 1], len(model.bias))
            run = dataclasses.replace(run, y=run.y + bias)
            run = with_outage(run, rng) if outage else run
            if run.forged:
                estimates = run.estimate(design, precision, bound=True)
            else:
                estimates = run._replay(estimators[precision], bound=True)
            shares = bound_shares(run, estimates)
            breeder.record(plot, shares.max())
            yield Outcome(
                number,
                (precision, *traits, *["outage"] * outage),
                plot.attacks,
                int(np.count_nonzero(estimates.status != pysecest.Status.UNCERTIFIED)),
                int(np.count_nonzero(shares > 1)),
                float(shares.max()),
            )


def campaign(runs: int, first_plant: int = 0) -> Iterator[Outcome]:
    for number, done in enumerate(range(0, runs, RUNS_PER_PLANT), first_plant):
        yield from attack_plant(number, min(RUNS_PER_PLANT, runs - done))


def summary(label: str, outcomes: Iterable[Outcome]) -> list[object]:
    chosen = list(outcomes)
    certified, past = sum(o.certified for o in chosen), sum(o.past for o in chosen)
    return [label, len(chosen), certified, past, max((o.share for o in chosen), default=0.0)]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.campaign", description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="default: 10,000")
    parser.add_argument("--first-plant", type=int, default=0, help="its number; default: 0")
    args, outcomes = parser.parse_args(), []
    with progress_bar("attacking", args.runs, "run") as progress:
        for outcome in campaign(args.runs, args.first_plant):
            outcomes.append(outcome)
            progress(len(outcomes))
    traits = (*PRECISIONS, *MOTIONS, "time stamps", "bias", "outage")
    print_table(
        [
            f"Runs of {STEPS} steps",
            "Count",
            "Certified steps",
            "Past the bound",
            "Largest error / bound",
        ],
        [
            summary(f"all, on {len({o.plant for o in outcomes})} plants", outcomes),
            *(summary(trait, (o for o in outcomes if trait in o.traits)) for trait in traits),
        ],
    )
    failed = {o.plant: o for o in sorted(outcomes, key=lambda o: o.share) if o.past}
    for o in failed.values():
        print(
            f"plant {o.plant} ({', '.join(o.traits)}): {o.past} steps, up to {o.share:.3g} times "
            f"the bound, under {spelled(o.attacks)}",
            file=sys.stderr,
        )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
