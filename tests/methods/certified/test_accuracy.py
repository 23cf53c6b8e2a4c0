"""Accuracy against the oracle and on real logs. The benchmarks run more of the same."""

import numpy as np
import pytest

import pysecest
from bench import real_logs, suite
from bench.plants import published_plant
from tests.scoring import scripted_trial
from tests.support import example, honest_run, shared

BOTH = ("float64", "float32")


def past_the_bars(case, precisions=("float64",), attacks=suite.ATTACKS, gross=1.1, other=3):
    """The attacks whose error, in times the oracle's, is above its bar."""
    design = pysecest.design(case.model)
    found = suite.ratios(case, {p: design.estimator("c", p) for p in precisions}, attacks)
    bars = {"none": 1.02} | dict.fromkeys(suite.GROSS, gross)
    return {
        (precision, name): ratio
        for precision in precisions
        for name, ratio in found[precision].items()
        if not ratio <= bars.get(name, other)
    }


def replay(model, log, precision="float64"):
    shared(f"data/{log}.csv")
    return real_logs.replay(model, log, precision)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["pendulum", "quadrotor"])
def test_the_attack_suite(name, seed):
    assert past_the_bars(suite.trial(example(name), seed), BOTH, other=2) == {}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["pendulum", "quadrotor"])
def test_the_runs_of_the_scoring_script(name, seed):
    assert past_the_bars(scripted_trial(name, seed), BOTH, other=2) == {}


@pytest.mark.parametrize(
    "name",
    [
        "pvtol",
        "l1011_aircraft",
        "ammonia_reactor",
        "distillation8",
        "j100_jet_engine",
        "b767_airplane",
    ],
)
def test_published_plants(name):
    case = suite.trial(published_plant(shared(f"data/plants/{name}.json")), 0)
    assert past_the_bars(case, attacks=("none", "bias3", "ramp", "bias100", "infinite")) == {}


def test_the_power_grid_with_neighbouring_liars():
    case, attacks = scripted_trial("ieee14", 2), ("ramp", "bias100", "infinite")
    assert past_the_bars(case, attacks=attacks, gross=1.2, other=2) == {}


@pytest.mark.parametrize("precision", BOTH)
@pytest.mark.parametrize(
    ("model", "log", "worst"), [("lab_60s", "lab_failing_60s", 2), ("lab", "lab_failing", 4)]
)
def test_dying_thermometers(model, log, worst, precision):
    _, out, error = replay(model, log, precision)
    assert np.sqrt(np.mean(error**2)) <= 0.5
    assert np.abs(error).max() <= worst
    assert out[-1].suspects == ("m4", "m6", "m19")


@pytest.mark.filterwarnings("ignore:.*same reading and time")
def test_healthy_thermometers():
    _, out, _ = replay("lab", "lab_healthy")
    assert out.suspected.any(axis=1).mean() < 0.01


@pytest.mark.parametrize("precision", BOTH)
def test_the_rocket_through_both_spikes(precision):
    time, _, error = replay("rocket", "rocket_height", precision)
    assert np.abs(error[time >= 28]).max() <= 15


def test_float32_does_not_drift_from_float64():
    model = example("quadrotor")
    run, design = honest_run(model, 5000), pysecest.design(model)
    run.y[2000:2010, 0] = np.nan
    double, single = (design.estimator("c", precision).run(run.y, run.u) for precision in BOTH)
    deviation = np.sqrt(np.diagonal(double.covariance, 0, 1, 2))
    assert np.max(np.abs(single.x - double.x) / deviation) < 0.05
