"""Honest sensors whose noise is not white and Gaussian: fit on one run, and estimate the next.

python -m bench.imperfect [--model NAME ...] [--kind KIND ...] [--seeds N]
"""

import argparse
import warnings

import numpy as np
from scipy.signal import lfilter

import pysecest
from pysecest._base.linalg import Array

from . import suite
from .common import models, print_table, resetting_gate, section

STEPS, ONSET = 3000, 1000
KINDS = ("white", "noisier", "heavy_tails", "spikes", "low_passed", "wandering", "offset")
ATTACKS = ("none", "ramp", "bias100")


def errors(kind: str, shape: tuple[int, int], device: int, run: int) -> Array:
    """In nominal deviations. What belongs to the hardware is the same in each of its runs."""
    hardware, rng = np.random.default_rng([device, 2]), np.random.default_rng([run, 3])
    white = rng.standard_normal(shape)

    def remembering(memory: float) -> Array:
        kicks = rng.standard_normal(shape)
        kicks[1:] *= np.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], kicks, axis=0)

    return {
        "white": lambda: white,
        "noisier": lambda: white * hardware.uniform(1, 3, shape[1]),
        "heavy_tails": lambda: white * np.sqrt(2 / rng.chisquare(4, shape)),
        "spikes": lambda: white + 50 * rng.binomial(1, 0.002, shape) * rng.standard_normal(shape),
        "low_passed": lambda: remembering(0.9),
        "wandering": lambda: white + remembering(0.995),
        "offset": lambda: white + hardware.standard_normal(shape[1]),
    }[kind]()


def trials(model: pysecest.Model, kind: str, seed: int) -> list[suite.Trial]:
    """A run to fit, and one of half its length to judge, from the same sensors."""
    return [
        suite.trial(model, run, steps, ONSET, errors(kind, (steps, len(model.R)), seed, run))
        for run, steps in ((1000 + seed, 2 * STEPS), (seed, STEPS))
    ]


def judge(past: suite.Trial, case: suite.Trial) -> list[float]:
    """The shares with suspects and uncertified, the error under each attack, and a gate's worst."""
    steps, model = len(past.y), past.model
    time = np.arange(steps) * model.dt if past.dt is None else np.cumsum(past.dt)
    log = pysecest.Log(model, time, past.readings(), past.u, past.dt, np.ones(steps, bool))
    fitted = pysecest.fit(model, log).model
    ours, gate = pysecest.design(fitted).estimator(), resetting_gate(fitted).estimator()
    healthy, found = case.estimates(ours), suite.ratios(case, {"ours": ours, "gate": gate}, ATTACKS)
    return [
        healthy.suspected.any(axis=1).mean(),
        np.mean(healthy.status == pysecest.Status.UNCERTIFIED),
        *found["ours"].values(),
        max(found["gate"].values()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.imperfect", description=__doc__)
    parser.add_argument("--model", nargs="+", default=["pendulum", "quadrotor"])
    parser.add_argument("--kind", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seeds", type=int, default=1, help="take the worst of this many")
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", pysecest.PysecestWarning)
    for model in models(*args.model):
        for kind in args.kind:
            runs = [judge(*trials(model, kind, seed)) for seed in range(args.seeds)]
            named, lost, *ratios = np.max(runs, axis=0)
            rows.append([model.name, f"`{kind}`", f"{named:.1%}", f"{lost:.1%}", *ratios])
    head = ["Model", "Sensors", "Rows with suspects", "Uncertified", "Error", "`ramp`", "`bias100`"]
    print_table([*head, "`gated`, at worst"], rows)


if __name__ == "__main__":
    section(main)
