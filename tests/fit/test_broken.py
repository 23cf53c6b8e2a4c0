"""A sensor that is wrong for most of a log is named, and is never given the noise to get away."""

import numpy as np
import pytest

import pysecest
from pysecest import PysecestWarning, Sensor, fit
from tests.fit.support import gauges, log_of, markov, suspected, swell

pytestmark = pytest.mark.filterwarnings("error")

STEPS = 900
K = np.arange(STEPS)
X = swell(K)
# Each maps the sensor's own noise to its readings.
FAULTS = {
    "something else": lambda v: -0.4 * X - 50 + v,
    "another signal": lambda v: 60 + 40 * np.sin(K / 230) + v,
    "feet": lambda v: X / 0.3048 + v,
    "frozen": lambda v: 0 * v + 55,
    "nearly frozen": lambda v: 1e-3 * v + 55,
    "unplugged": lambda v: 50 * v,
    "rattling": lambda v: X + 80 * v,
    "drifting": lambda v: X + 0.2 * K + v,
    "jumping": lambda v: X + 40 * (K > 0.4 * STEPS) + v,
    "on and off": lambda v: X + 40 * (K // 20 % 2) + v,
}


def readings(fault, count, seed=0):
    noise = np.random.default_rng(seed).normal(size=(STEPS, count))
    return np.c_[X[:, None] + noise[:, :-1], FAULTS[fault](noise[:, -1])]


@pytest.mark.parametrize("fault", FAULTS)
def test_it_keeps_a_healthy_sensors_noise(fault):
    model = gauges(3)
    log = log_of(model, readings(fault, 3))
    with pytest.warns(PysecestWarning, match="c .* was left out"):
        result = fit(model, log)
    assert len(result.problems) == 1
    np.testing.assert_allclose(np.diag(result.model.R), 1, rtol=0.25)
    assert not result.used[:, 2].any()
    assert result.model.bias.max() < 1
    assert (result.model.C[2], result.model.offset[2]) == (1, 0)
    named = suspected(result.model, log)
    assert named[2] > (0.8 if fault not in ("jumping", "on and off") else 0.45)
    assert named[:2].max() < 0.02


def test_the_most_precise_sensor_does_not_outvote_the_rest():
    noise = np.random.default_rng(0).normal(size=(STEPS, 3)) * [1, 1, 0.01]
    with pytest.warns(PysecestWarning, match="c strays"):
        fit(gauges(3), log_of(gauges(3), X[:, None] + noise + np.outer(0.1 * K, [0, 0, 1])))


@pytest.mark.parametrize("fault", ["something else", "frozen", "drifting"])
def test_among_sensors_of_which_no_two_are_alike(fault):
    C = np.array([[0, 1], [1, 1], [1, -1], [1, 2], [2, 1], [1, 0]])
    model = pysecest.Model(A=np.eye(2), C=C, Q=1, R=1, P0=100, max_attacked=1)
    y = np.c_[X, swell(K + 1000)] @ C.T + np.random.default_rng(1).normal(size=(STEPS, 6))
    y[:, -1] = readings(fault, 1)[:, 0]
    with pytest.warns(PysecestWarning, match="s6 .* was left out"):
        result = fit(model, log_of(model, y))
    assert len(result.problems) == 1
    assert np.diag(result.model.R).max() < 1.5


def test_a_group_has_one_vote():
    sensors = [Sensor(name, [1], 1, group="pair" if name in "cde" else None) for name in "abcde"]
    model, y = gauges(sensors=sensors), readings("drifting", 3)
    y = np.c_[y, readings("drifting", 1, seed=1), readings("drifting", 1, seed=2)]
    with pytest.warns(PysecestWarning, match="was left out"):
        assert fit(model, log_of(model, y)).used.any(axis=0).tolist() == [1, 1, 0, 0, 0]


def test_of_two_sensors_the_trusted_one_is_right():
    sensors = [Sensor("a", [1], 1, trusted=True), Sensor("b", [1], 1)]
    model = gauges(sensors=sensors, max_attacked=0)
    with pytest.warns(PysecestWarning, match="b .* was left out"):
        fit(model, log_of(model, readings("nearly frozen", 2)))


def test_a_coarse_sensor_with_coloured_noise_is_not_broken():
    rng = np.random.default_rng(0)
    y = swell(np.arange(2500))[:, None] + 0.1 * rng.normal(size=(2500, 3))
    y[:, 2] += 3 * markov(0.95, (2500, 1), rng)[:, 0]
    model = gauges(sensors=[Sensor(name, [1], 1e3) for name in "abc"])
    assert fit(model, log_of(model, y)).model.R[2, 2] == pytest.approx(9, rel=0.35)
