"""A lone sensor whose errors are smooth, as a receiver's are."""

import numpy as np
import pytest
from scipy.signal import lfilter

import pysecest
from pysecest import Sensor
from tests.fit.support import with_readings

STEPS = 600


def cart(R):
    return pysecest.Model(
        time="continuous",
        dt=0.2,
        states=["x", "v"],
        inputs=["a"],
        f=["v", "a - 0.01*sin(v)"],
        sensors=[Sensor("gnss", h="x", R=R)],
        Q=0,
        input_noise=1e-3,
        P0=1,
        max_attacked=0,
    )


def test_wander_is_not_taken_for_precision():
    """The error is 1 m, and takes 20 s to change. From one sample to the next, it moves 2 cm."""
    run, rng = pysecest.simulate(cart(1e-8), STEPS, seed=1), np.random.default_rng(1)
    error = lfilter([1], np.poly([0.98, 0.98]), rng.normal(size=STEPS))
    result = pysecest.fit(cart(2.25), with_readings(run, run.y + (error / error.std())[:, None]))
    assert 0.3 < result.model.R.item() <= 2.25
    assert result.model.input_noise.item() >= 1e-3
    assert "errors of gnss wander" in str(result)


def test_white_noise_is_still_found_under_a_generous_figure():
    result = pysecest.fit(cart(2.25), pysecest.simulate(cart(0.25), STEPS, seed=1))
    assert result.model.R.item() == pytest.approx(0.25, rel=0.2)
    assert "wander" not in str(result)
