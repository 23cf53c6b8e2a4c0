"""Accuracy against the oracle and on real logs. bench/certified.py runs more of the same."""

import numpy as np
import pytest

import pysecest
from tests.methods.certified.logs import replay
from tests.methods.certified.suite import past_the_bars, published_plant, ratios
from tests.support import example, honest_run, shared

BOTH = ("float64", "float32")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["pendulum", "quadrotor"])
def test_the_attack_suite(name, seed):
    for found in ratios(shared(f"models/{name}.toml"), seed, BOTH).values():
        assert past_the_bars(found, other=2) == {}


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
def test_published_plants(name, tmp_path):
    attacks = ("none", "bias3", "ramp", "bias100", "infinite")
    found = ratios(published_plant(name, tmp_path), 0, attacks=attacks)
    assert past_the_bars(found["float64"]) == {}


def test_the_power_grid_with_neighbouring_liars():
    found = ratios(shared("models/ieee14.toml"), 2, attacks=("ramp", "bias100", "infinite"))
    assert past_the_bars(found["float64"], gross=1.2, other=2) == {}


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
