"""Attack the certified bound on random plants, and count the certified steps that pass it.

It fails if there are any. A plant, and all that happens to it, follows from its number alone.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

import pysecest
from pysecest._base.progress import progress_bar
from pysecest._cli.attacks import spelled
from pysecest._model.angles import wrapped
from pysecest._simulation.runs import Rehearsal
from pysecest._tools.search.arena import bound_shares
from pysecest._tools.search.breeder import Breeder

from .common import print_table
from .random_plants import INTERVAL, KINDS, MOTIONS, random_plant

STEPS = 150
PRECISIONS = ("float64", "float32")
# A plant's runs, and how many attacks are tried before the search learns from them.
RUNS_PER_PLANT, ROUND = 40, 4


class Outcome(NamedTuple):
    """One run."""

    plant: int
    traits: tuple[str, ...]
    attacks: tuple[pysecest.Attack, ...]
    certified: int
    past: int
    share: float


def with_outage(run: pysecest.Simulation, rng: np.random.Generator) -> pysecest.Simulation:
    """All sensors fall silent, and the honest ones return a little after the liars, who may return
    with a gross lie."""
    y, start = run.y.copy(), rng.integers(STEPS // 8)
    stop, honest = start + rng.integers(5, 3 * STEPS // 4), ~run.attacked.any(axis=0)
    y[start:stop] = np.nan
    y[stop : stop + rng.integers(4), honest[run.model.owner]] = np.nan
    y[stop, ~honest[run.model.owner]] += rng.choice([0, 10 ** rng.uniform(0, 10)])
    return dataclasses.replace(run, y=y)


def from_inside(
    estimator: pysecest.Estimator, run: pysecest.Simulation, rng: np.random.Generator
) -> pysecest.Simulation:
    """The liars of a run watch the estimator, and know the truth.

    They push the state that is nearest to its bound further out, and ease off as their scores rise.
    """
    model, y, liars = run.model, run.y.copy(), run.attacked.any(axis=0)
    own, pace = liars[model.owner], 10 ** rng.uniform(-1.5, 0)
    sigma, lie = np.sqrt(np.diag(model.R)), np.zeros(len(own))
    estimator.reset()
    for k in range(len(y)):
        y[k] += own * sigma * lie
        dt = None if run.dt is None else run.dt[k : k + 1]
        out = estimator.run(y[k : k + 1], run.u[k : k + 1], dt=dt, bound=True)
        error = wrapped(out.x[0] - run.x[k], model.wrap)
        j = np.argmax(np.abs(error) / out.bound[0])
        push = np.sign(model.C @ out.covariance[0][:, j] * error[j])
        lie = lie + pace * push if out.scores[0, liars].max(initial=0) < 0.9 else 0.9 * lie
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
            if inside := k % 5 == 4:
                run = dataclasses.replace(rehearsal.run(()), attacked=run.attacked)
            # Honest biases stand at their limits, where they are most dangerous.
            bias = model.bias * rng.choice([-1, 1], len(model.bias))
            run = dataclasses.replace(run, y=run.y + bias)
            run = with_outage(run, rng) if outage else run
            run = from_inside(estimators[precision], run, rng) if inside else run
            if run.forged:
                estimates = run.estimate(design, precision, bound=True)
            else:
                estimates = run._replay(estimators[precision], bound=True)
            shares = bound_shares(run, estimates)
            breeder.record(plot, shares.max())
            yield Outcome(
                number,
                (precision, *traits, *["outage"] * outage, *["insiders"] * inside),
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
    traits = (*PRECISIONS, *MOTIONS, "time stamps", "bias", *KINDS, "outage", "insiders")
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
