"""Offsets, scale errors and latencies are found where they are, and nowhere else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysecest
from pysecest import Sensor, fit, simulate
from pysecest._tools.fit.series import colour
from pysecest._tools.fit.timeline import Timeline
from tests.fit.support import gauges, log_of, markov, suspected, swell, with_readings
from tests.support import example

pytestmark = pytest.mark.filterwarnings("error")

STEPS = 1200
K = np.arange(STEPS)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=(STEPS, count))


def delays(model):
    return [sensor.delay for sensor in model.sensors]


@pytest.mark.parametrize("sensor", [0, 3])
def test_one_offset_falls_on_the_sensor_that_has_it(sensor):
    model = example("pendulum")
    run, offset = simulate(model, 2000), 8 * np.sqrt(np.diag(model.R)) * np.eye(4)[sensor]
    result = fit(model, with_readings(run, run.y + offset))
    np.testing.assert_allclose(result.model.offset, offset, rtol=0.05)


def test_offsets_in_all_sensors_leave_the_estimate_with_the_most_precise():
    sigma, offset = np.array([0.1, 0.5, 1, 1]), np.array([0.08, -0.6, 1.3, 0.7])
    model = gauges()
    found = fit(model, log_of(model, swell(K)[:, None] + sigma * noise(4) + offset)).model.offset
    assert np.ptp(offset - found) < 0.1
    assert abs(found[0]) < 0.1


def test_a_wandering_error_is_no_offset():
    model, found = gauges(), []
    for seed in range(4):
        slow = markov(0.995, (STEPS, 4), np.random.default_rng(seed))
        fitted = fit(model, log_of(model, swell(K)[:, None] + noise(4, seed + 9) + slow)).model
        found.append((fitted.offset, slow.mean(axis=0) - slow.mean()))
        assert (fitted.C == 1).all()
    offsets, means = np.linalg.norm(found, axis=(0, 2))
    assert offsets < means / 2


@pytest.mark.parametrize("factors", [[1, 1.03, 1, 1], [0.85, 1, 1, 1.1]])
def test_a_scale_error_goes_into_C(factors):
    model = gauges()
    result = fit(model, log_of(model, np.outer(500 + swell(K), factors) + noise(4)))
    np.testing.assert_allclose(result.model.C[:, 0], factors, atol=0.005)
    np.testing.assert_array_equal(result.scale == 1, np.equal(factors, 1))
    np.testing.assert_allclose(
        result.model.C[:, 0] * 500 + result.model.offset, 500 * np.array(factors), atol=0.3
    )
    np.testing.assert_allclose(np.diag(result.model.R), 1, rtol=0.15)
    assert "scale" in str(result)


def test_the_scale_of_a_speed_is_found_from_positions():
    sensors = [
        Sensor("gnss", [1, 0], 1),
        Sensor("lidar", [1, 0], 0.1),
        Sensor("wheel", [0, 1], 0.01),
    ]
    truth = pysecest.Model(
        A=[[0, 1], [0, 0]],
        Q=[0, 2],
        P0=1,
        dt=0.1,
        time="continuous",
        sensors=sensors,
        max_attacked=0,
    )
    run = simulate(truth, STEPS)
    result = fit(truth, with_readings(run, run.y * [1, 1, 1.04]))
    np.testing.assert_allclose(result.scale, [1, 1, 1.04], atol=0.004)


@pytest.mark.parametrize("late", [[0, 0, 3, 0], [0, 25, 0, 0], [2, 2, 2, 0]])
def test_a_latency_in_steps(late):
    model, walk = gauges(dt=0.02), np.cumsum(np.random.default_rng(1).normal(0, 0.5, STEPS + 25))
    result = fit(model, log_of(model, walk[K[:, None] + 25 - late] + 0.3 * noise(4)))
    assert delays(result.model) == pytest.approx(0.02 * np.array(late))
    np.testing.assert_allclose(np.diag(result.model.R), 0.09, rtol=0.2)
    assert result.used[max(late) :].mean() > 0.995


def test_a_latency_between_time_stamps():
    model, rng = gauges(3, A=0, time="continuous"), np.random.default_rng(1)
    time = np.cumsum(rng.uniform(0.005, 0.015, STEPS)).round(6)
    y = swell(100 * (time[:, None] - [0, 0.083, 0])) + 0.3 * noise(3)
    y[K % 5 > 0, 1] = np.nan
    assert delays(fit(model, log_of(model, y, time)).model) == pytest.approx(
        [0, 0.083, 0], rel=0.05
    )


def test_a_delay_that_is_given_and_right_stays():
    model = gauges(sensors=[Sensor(name, [1], 1, delay=4 * (name != "a")) for name in "abc"])
    y = swell(K[:, None] - [0, 4, 4]) + 0.3 * noise(3)
    assert delays(fit(model, log_of(model, y)).model) == [0, 4, 4]


def test_a_latency_that_is_not_looked_for_is_covered_as_an_error():
    log = log_of(gauges(), swell(K[:, None] - [0, 0, 3, 0]) + 0.3 * noise(4))
    found = fit(gauges(), log, latency=False).model
    assert delays(found) == [0] * 4
    assert not suspected(found, log).any()


@settings(max_examples=20)
@given(st.lists(st.sampled_from([0, 0.01, 0.025, 0.3]), min_size=3, max_size=3), st.integers(0, 99))
def test_readings_move_to_the_time_at_which_they_were_measured(delay, seed):
    model, rng = gauges(3, A=0, time="continuous"), np.random.default_rng(seed)
    time = np.cumsum(np.r_[0, rng.integers(0, 3, 40) / 64])
    y = np.where(rng.random((41, 3)) < 0.7, time[:, None] - delay, np.nan)
    timeline = Timeline([log_of(model, y, time)], np.array(delay))
    heard = ~np.isnan(timeline.y)
    np.testing.assert_allclose((timeline.y - timeline.time[:, None])[heard], 0, atol=1e-12)
    np.testing.assert_array_equal(timeline.as_logged(heard), y >= 0)


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_the_long_run_variance_of_markov_noise(rho):
    values = markov(rho, (200_000, 1), np.random.default_rng(0))[:, 0]
    assert colour(values) == pytest.approx((1 + rho) / (1 - rho), rel=0.2)
