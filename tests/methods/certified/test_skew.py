"""Sensors whose faults lie on one side, as reflections do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysecest
from pysecest import Status
from tests.methods.certified.crosscheck import agree
from tests.support import honest_run


def ranges(skew, count=7):
    sensors = [pysecest.Sensor(f"s{i}", 1, 1.0, skew=skew) for i in range(count)]
    return pysecest.Model(A=1, Q=0.01, P0=100, sensors=sensors, max_attacked=2)


def reflected(run, sign, seed):
    """Each sensor is 3 to 10 deviations out half of the time, for spells of 20 samples.

    Three start sound. With no history, two would have to be taken for the liars."""
    rng, spells = np.random.default_rng(seed), (len(run.y) // 20, run.y.shape[1])
    faults = rng.uniform(3, 10, spells) * (rng.random(spells) < 0.5)
    faults[0, np.argsort(faults[0])[:3]] = 0
    return run.y + sign * np.repeat(faults, 20, 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("skew", "sign"), [("high", 1), ("low", -1)])
def test_it_keeps_out_faults_of_more_sensors_than_can_be_outvoted(skew, sign, seed):
    run = honest_run(ranges(None), 400, seed)
    y = reflected(run, sign, seed)
    told = agree(pysecest.design(ranges(skew)), y, run)
    untold = pysecest.design(ranges(None)).estimator().run(y)
    assert np.mean((told.x - run.x) ** 2) < 1  # what one sound sensor would give, unfiltered
    assert np.mean((told.x - run.x) ** 2) < 0.2 * np.mean((untold.x - run.x) ** 2)


def test_liars_on_the_other_side_do_not_pass_for_the_only_sound_sensors():
    run = honest_run(ranges(None), 200)
    run.y[:, :2] -= 10
    out = agree(pysecest.design(ranges("high")), run.y, run)
    assert np.abs(out.x - run.x)[10:].max() < 1.5
    assert out[-1].suspects == ("s0", "s1")


def test_without_faults_it_soon_is_the_kalman_filter():
    run = honest_run(ranges("high"), 500)
    ours, kalman = (
        pysecest.design(ranges("high"), method).estimator().run(run.y)
        for method in ("certified", "kalman")
    )
    assert np.all(ours.status == Status.OK)
    assert_allclose(ours.x[300:], kalman.x[300:], atol=1e-9)


@pytest.mark.parametrize("size", [20, 3e5])
def test_a_jump_of_the_plant_to_that_side_is_followed(size):
    """As when a receiver's clock is stepped."""
    model = ranges("high")
    run = honest_run(model, 300)
    run.y[100:] += size
    out = agree(pysecest.design(model), run.y, run)
    assert np.abs(out.x - run.x - size)[130:].max() < 5
