"""The only sensor of a state lies."""

import numpy as np
import pytest

import pysecest
from pysecest import Model, Reason, Sensor
from tests.methods.certified.crosscheck import agree
from tests.support import honest_run, textbook_kalman

MODEL = Model(
    A=[[0, 1], [0, 0]],
    Q=[0, 1],
    P0=1,
    time="continuous",
    dt=0.1,
    sensors=[Sensor("gnss", [1, 0], 1), Sensor("odometry", [0, 1], 1, trusted=True)],
    max_attacked=1,
    defence="detect",
)


def spoofed(lie, steps=260):
    run = honest_run(MODEL, steps)
    run.y[60:, 0] += lie(np.arange(steps - 60))
    return run, agree(pysecest.design(MODEL), run.y, run)


def test_after_a_jump_it_coasts_and_then_uses_the_sensor_less_that_shift():
    run, out = spoofed(lambda k: 100)
    run.y[60:, 0] = np.nan
    x, P = textbook_kalman(MODEL, run.y, run.u)
    assert out.suspected[60:, 0].all()
    assert out[70].reasons & Reason.COASTING
    assert out.x[70] == pytest.approx(x[70], abs=1e-9)
    assert out.covariance[-1, 0, 0] < P[-1, 0, 0] / 5
    assert np.abs(out.x - run.x)[:, 0].max() < 5


def test_a_drift_is_left_behind_with_what_it_had_already_done():
    run, out = spoofed(lambda k: 0.4 * k, 100)
    kalman = textbook_kalman(MODEL, run.y, run.u)[0]
    assert out.suspected[-1, 0]
    assert abs(out.x - run.x)[-1, 0] < abs(kalman - run.x)[-1, 0] / 4


def test_one_that_is_near_again_is_taken_back_once_coasting_is_the_worse():
    run, out = spoofed(lambda k: 3.0)
    assert out.suspected[:, 0].any()
    assert not out.suspected[-1].any()
    assert out.alarm[-1]
    assert np.abs(out.x - run.x)[:, 0].max() < 5
