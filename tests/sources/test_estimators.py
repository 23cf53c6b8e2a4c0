"""A faulty source of inputs is outvoted or detected, and named, like any sensor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import Attack, InputSource, Reason, Status, design, simulate
from tests.sources.support import cart, estimate, lying, rms, rover

MODELS = {"cart": cart, "stamped": lambda: cart(dt=None), "pair": lambda: cart(2), "rover": rover}


@pytest.mark.parametrize("method", ["kalman", "certified"])
def test_while_all_are_honest_it_is_the_kalman_filter_on_their_weighted_mean(method):
    model = cart(input_sources=[InputSource(f"imu{i}", ["a"], 0.01 / 2**i) for i in range(3)])
    run = simulate(model, 300)
    mean = np.average(run.y[:, 3:], axis=1, weights=[1, 2, 4])
    plain = design(model.replace(input_sources=()), "kalman").estimator()
    expected = plain.run(run.y[:, :3], np.r_[0, mean[:-1]])
    out = design(model, method).estimator().run(run.y)
    assert_allclose(out.x, expected.x, atol=1e-10)
    assert_allclose(out.covariance, expected.covariance, atol=1e-12)


@pytest.mark.parametrize("size", [0.6, 3, 1e9, np.inf])
@pytest.mark.parametrize("name", ["cart", "stamped"])
def test_one_of_three_is_outvoted(name, size):
    run = simulate(MODELS[name](), 400)
    certified, y = design(run.model), lying(run, "imu0.a", size)
    out = estimate(certified, run, y, bound=True)
    assert not out.suspected[:100].any()
    assert out.suspected[110:, 3].all()
    assert not np.delete(out.suspected, 3, axis=1).any()
    assert np.all(out.status != Status.UNCERTIFIED)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert rms(out, run) < 1.2 * rms(estimate(certified, run), run)
    if size == 3:
        assert rms(estimate(design(run.model, "kalman"), run, y), run) > 5 * rms(out, run)


@pytest.mark.parametrize("liar", [0, 1])
def test_the_sensors_settle_a_dispute_between_two(liar):
    run = simulate(cart(2), 400)
    out = estimate(design(run.model), run, lying(run, f"imu{liar}.a", 2), bound=True)
    assert not out.suspected[:, 4 - liar].any()
    assert out.suspected[200:, 3 + liar].all()
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.abs(out.x - run.x)[200:, 0].max() < 0.2


def test_a_gyro_that_drifts_is_named():
    run = simulate(rover(), 400)
    y = lying(run, "gyro2.w", np.arange(300) * 1e-3)
    out = estimate(design(run.model), run, y, bound=True)
    assert out[-1].suspects == ("gyro2",)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.abs(out.x - run.x)[100:, 2].max() < 0.05


@pytest.mark.parametrize("method", ["kalman", "gated", "certified"])
@pytest.mark.parametrize("name", MODELS)
def test_the_c_equals_the_reference(name, method):
    run = simulate(MODELS[name](), 70)
    y = lying(run, run.model.channels[-1], 1, start=30)
    y[10:14, -2], y[20, -1], y[50, -2:] = np.nan, np.inf, np.nan
    made = design(run.model, method)
    c, reference = (estimate(made, run, y, backend) for backend in ("c", "reference"))
    assert_allclose(c.x, reference.x, atol=1e-8)
    assert_allclose(c.scores, reference.scores, rtol=1e-6, atol=1e-6)
    for member in ("suspected", "status", "reasons"):
        assert_array_equal(getattr(c, member), getattr(reference, member), member)


def test_samples_need_not_coincide():
    run = simulate(cart(dt=None, drive=["0.5*sin(time)"]), 900, interval=0.005)
    y = lying(run, "imu1.a", 3, start=450)
    y[:, 3:][np.arange(900)[:, None] % 3 != np.arange(3)] = np.nan
    out = estimate(design(run.model), run, y)
    assert not out.suspected[:450].any()
    assert out.suspected[460:].tolist() == [[False] * 4 + [True, False]] * 440
    assert np.abs(out.x - run.x)[100:, 0].max() < 0.1


def test_a_source_that_falls_silent_is_done_without_until_too_few_are_left():
    run = simulate(cart(), 300)
    y = run.y.copy()
    y[100:, 3], y[200:, 4] = np.nan, np.nan
    out = estimate(design(run.model), run, y)
    assert np.all(out.status[:201] == Status.OK)
    assert np.all(out.reasons[201:] & int(Reason.INPUT))
    assert np.abs(out.x - run.x)[100:, 0].max() < 0.2


def test_what_the_caller_gives_for_a_supplied_input_is_ignored():
    run = simulate(rover(), 50)
    u, made = run.u.copy(), design(run.model)
    u[:, 1] = np.nan
    extras = run.extras | {"w": np.inf}
    assert_array_equal(made.estimator().run(run.y, u, extras=extras).x, estimate(made, run).x)
    with pytest.raises(pysecest.InputError, match=r"u is missing; the model has inputs: v$"):
        made.estimator().run(run.y)


def test_a_receiver_takes_a_source_as_it_takes_a_sensor():
    run = simulate(cart(dt=None), 60, attacks=Attack("bias", 30, sensors=["imu2"], start=20))
    made = design(run.model)
    receiver = made.receiver(0.0)
    for time, row in zip(run.time, run.y, strict=True):
        for sensor, value in zip(run.model.sensors, row, strict=True):
            if not np.isnan(value):
                receiver.push(sensor.name, time, [value], time)
    last = receiver.estimate(run.time[-1])
    assert last.suspects == ("imu2",)
    assert_allclose(last.x, estimate(made, run).x[-1], atol=1e-9)


@pytest.fixture(scope="module")
def designs():
    return {name: design(make()) for name, make in MODELS.items()}


@settings(max_examples=60)
@given(
    name=st.sampled_from(list(MODELS)),
    kind=st.sampled_from(["bias", "ramp", "noise"]),
    size=st.floats(0.1, 30),
    seed=st.integers(0, 10**6),
)
def test_no_lying_source_takes_the_estimate_past_its_bound(designs, name, kind, size, seed):
    made = designs[name]
    liar = made.model.input_sources[seed % 2].name
    run = simulate(made.model, 200, seed=seed, attacks=Attack(kind, size, sensors=[liar]))
    out = run.estimate(made, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.all(out.status[:15] == Status.OK)


def test_a_source_that_vibrates_loses_weight_and_is_not_named():
    run = simulate(cart(), 600)
    y = lying(run, "imu0.a", 0.6 * np.sin(2.5 * np.arange(500)) * np.hanning(500))
    made = design(run.model)
    shaken, calm = estimate(made, run, y), estimate(made, run)
    assert shaken.suspected.mean() < 0.001
    assert np.abs(shaken.x - calm.x).max() < 0.02
