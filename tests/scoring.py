"""The runs of the independent scoring scripts, in the form that the benchmarks take."""

import numpy as np

from bench import suite
from tests.support import EXAMPLES, example, scoring_script


def as_trial(name, run, readings, liars, onset=suite.ONSET):
    """A script's step holds the input that follows it, where ours holds the one before."""
    model = example(name)
    x, sent, u, time = (
        np.array([vars(step)[key] for step in run]) for key in ("x", "seen", "u", "t")
    )
    dt = np.diff(time, prepend=0) if model.stamped else None
    before = np.vstack([u[:1], u[:-1]])
    return suite.Trial(model, x, readings, sent, before, dt, np.isin(model.owner, liars), onset)


def scripted_trial(name, seed, steps=suite.STEPS):
    """The run and the liars that score.py draws from this seed."""
    script, rng = scoring_script("score"), np.random.default_rng(seed)
    model = script.load(EXAMPLES / f"{name}.toml")
    run = script.simulate(model, steps, rng)
    liars = rng.choice(len(model.sensors), model.p, replace=False)
    return as_trial(name, run, np.array([step.y for step in run]), liars)
