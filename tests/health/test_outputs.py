"""What the health outputs say, and what an operator's calls do, under every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import InputError, Reason, Sensor, SensorState, Status
from pysecest._methods import METHODS
from pysecest._runtime.native.sources import folder
from tests.export.support import small_design
from tests.health.support import assert_alike, cart, eventful, take

IN_USE, OUTLIER, EXCLUDED, RECOVERING, SILENT = SensorState


def walk(method="certified", dt=1.0, delay=0.0, **keys):
    sensors = [Sensor("a", [1], 1, delay=delay), Sensor("b", [1], 1), Sensor("c", [1], 1)]
    model = pysecest.Model(
        time="continuous", dt=dt, A=0, Q=0.01, P0=1, max_attacked=1, sensors=sensors, **keys
    )
    return pysecest.design(model, method)


def noise(steps):
    return np.random.default_rng(0).normal(size=(steps, 3))


def test_the_c_has_the_same_numbers_for_the_words():
    text = (folder() / "core/verdicts.h").read_text("utf-8")
    assert ", ".join(f"PSE_{state.name}" for state in SensorState) in text
    for reason in Reason:
        assert f"PSE_REASON_{reason.name} = 1 << {reason.bit_length() - 1}" in text
    assert str(Reason.MODEL | Reason.TOO_MANY_LIARS) == "model too_many_liars"


@pytest.mark.parametrize("method", METHODS)
def test_the_c_and_the_reference_tell_the_same_story(method):
    design = small_design(method)
    run, told = eventful(design.model, 40), []
    for estimator in (design.estimator("c"), design.estimator("reference")):
        first = take(estimator, run, slice(22))
        estimator.acknowledge()
        estimator.admit("s0")
        estimator.exclude("s1")
        told.append((first, take(estimator, run, slice(22, None))))
    for found, expected in zip(*told, strict=True):
        assert_alike(found, expected, 1e-5)
        assert found.reasons[found.status == Status.UNCERTIFIED].all()
    assert told[0][1][-1].sensor_states[1:] == (EXCLUDED, IN_USE, IN_USE, SILENT)


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("method", ["certified", "gated"])
def test_the_alarm_is_raised_by_an_exclusion_and_outlasts_it(method, delay):
    estimator, y = walk(method, delay=delay).estimator(), noise(400)
    y[20, 0] += 30
    y[50:80, 0] += 30
    out = estimator.run(y[:300])
    assert out.sensor_states[19:22, 0].tolist() == [IN_USE, OUTLIER, IN_USE]
    assert (out.sensor_states[52:80, 0] == EXCLUDED).all()
    assert out[-1].sensor_states[0] == IN_USE
    assert not out.alarm[:50].any()
    assert out.alarm[52:].all()
    estimator.acknowledge()
    y[320:, 0] += 30
    assert estimator.run(y[300:330]).alarm[[0, 19, -1]].tolist() == [False, False, True]
    estimator.acknowledge()
    out = estimator.run(y[330:])
    assert not out.alarm.any()
    assert (out.sensor_states[:, 0] == EXCLUDED).all()


def test_a_receiver_latches_an_exclusion_that_no_estimate_saw():
    for backend in ("c", "reference"):
        receiver = walk("gated", dt=None, max_delay=0.5).receiver(0, backend)
        for k in range(1, 20):
            for name in "abc":
                receiver.push(name, k, 30.0 * (name == "a" and 5 < k < 10), now=k)
        assert (out := receiver.estimate(19.5)).alarm
        assert out.sensor_states == (IN_USE,) * 3
        receiver.acknowledge()
        receiver.estimate(19.6, time=19.2)
        out = receiver.estimate(30)
        assert not out.alarm
        assert out.sensor_states == (SILENT,) * 3


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_silence_is_judged_by_each_sensors_own_pace(backend):
    """One reports every tenth step, one drops a third of its samples, and one sends bursts."""
    k, y = np.arange(600), noise(600)
    y[k % 10 > 0, 0] = y[k % 40 > 7, 2] = np.nan
    y[np.random.default_rng(1).random(600) < 1 / 3, 1] = np.nan
    y[401:500, 0] = np.nan
    out = walk("kalman").estimator(backend).run(y)
    silent = out.sensor_states[200:] == SILENT
    assert (200 + np.flatnonzero(silent[:, 0])).tolist() == [*range(451, 500)]
    assert not silent[:, 1:].any()
    assert_array_equal(out.reasons[200:] & Reason.SILENT > 0, silent[:, 0])


@pytest.mark.parametrize("delay", [0, 2])
def test_an_excluded_sensors_readings_never_reach_the_method(delay):
    design, y = walk(delay=delay), noise(60)
    y[20:40, 0] += 2
    estimator, without = design.estimator(), y.copy()
    without[20:40, 0] = np.nan
    estimator.run(y[:20])
    estimator.exclude("a")
    out = estimator.run(y[20:40])
    assert_array_equal(out.x, design.estimator().run(without).x[20:40])
    assert out.alarm.all()
    assert out[-1].suspects == ("a",)
    assert out[-1].status == Status.SUSPECTS
    estimator.admit("a")
    assert estimator.run(y[40:])[-1].sensor_states == (IN_USE,) * 3
    with pytest.raises(InputError, match="unknown sensor 'd'"):
        estimator.exclude("d")


def test_admitting_a_sensor_does_not_wait_for_it_to_recover():
    y, estimators = noise(100), [walk().estimator() for _ in range(2)]
    y[20:80, 0] += 30
    for estimator in estimators:
        estimator.run(y[:80])
    estimators[0].admit("a")
    admitted, left = (estimator.step(y[80]).sensor_states[0] for estimator in estimators)
    assert admitted == IN_USE
    assert left in (EXCLUDED, RECOVERING)


@pytest.mark.parametrize("delay", [0, 3])
def test_a_reset_is_reported_once_with_the_jump_that_the_estimate_made(delay):
    model, y = walk(delay=delay).model, noise(80) + 40 * (np.arange(80) >= 30)[:, None]
    out = pysecest.design(model, "gated", reset_after=10).estimator().run(y)
    (k,) = np.flatnonzero(np.diff(out.resets)) + 1
    assert_allclose(out.reset_delta[k:, 0], (out.x[k] - out.x[k - 1]).item(), atol=1e-9)
    assert out.reset_delta[k, 0] > 35


@pytest.mark.parametrize("method", ["certified", "bank"])
def test_a_change_of_mind_about_a_drift_is_a_reset(method):
    y = 0.1 * noise(150)
    y[50:, 0] += 0.1 * np.arange(100)
    out = walk(method).estimator().run(y)
    moves, jumped = np.diff(out.x[:, 0]), np.diff(out.resets) > 0
    assert jumped[np.abs(moves).argmax()]
    assert moves.min() < -0.3
    assert np.abs(moves - jumped * out.reset_delta[1:, 0]).max() < 0.15


@pytest.mark.parametrize("lookback", [None, 10])
def test_a_state_is_valid_while_its_bound_is_within_the_limit(lookback):
    y = noise(900)
    y[100:800] = np.nan
    out = walk(alert_limit={"x1": 6}, lookback=lookback).estimator().run(y, bound=True)
    assert (out.recent_bound is None) == (lookback is None)
    assert_array_equal(out.valid, (out.bound if lookback is None else out.recent_bound) <= 6)
    assert out.valid[[99, 799, 899], 0].tolist() == [True, False, True]
    assert not walk("kalman", alert_limit={"x1": 6}).estimator().run(y).valid.any()


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("dt", [0.1, None])
def test_late_samples_leave_the_c_and_the_reference_in_agreement(dt, curved):
    design = pysecest.design(cart(dt, curved, tunable=False, lag=0.1))
    run = eventful(design.model, 24)
    assert_alike(*(take(design.estimator(backend), run) for backend in ("c", "reference")))


def test_a_frame_has_the_columns_of_a_file():
    frame = walk(lookback=3).estimator().run(noise(2)).to_frame(health=True)
    names = "a.state b.state c.state reasons alarm resets x1.recent_bound x1.valid"
    assert list(frame)[3:] == names.split()
    assert frame["a.state"][0] == "in_use"
