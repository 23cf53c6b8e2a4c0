"""The cases of the independent scripts: real flights, and inputs that once went wrong."""

import numpy as np
import pytest

import pysecest
from tests.support import scoring_script, shared


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "spoofed",
        "passing_magnet",
        "fast",
        "rough_models",
        "imu_faults",
        "lasting_jump",
        "stuck_barometer",
    ],
)
def test_a_real_flight(name):
    holds, seen = scoring_script("score_flights").CASES[name]([])
    assert holds, seen


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ("estimate", "cold_start_with_liar"),
        ("estimate", "outage_with_liar"),
        ("estimate", "outage_all_honest"),
        ("estimate", "skew_stays_on"),
        ("certificate", "liar_picks_the_turn"),
        ("certificate", "compass_turns_the_quaternion"),
        ("certificate", "heading_far_off"),
        ("certificate", "uncertified_for_good"),
    ],
    ids=lambda case: case[1],
)
def test_a_known_fault(case):
    right, seen = scoring_script("more_faults").CASES[case](np.random.default_rng(0))
    assert right, seen


def test_coarse_thermometers_that_sit_still_for_hours_are_not_stuck():
    noise = {"dht22": 0.04, "dht11_a": 0.25, "dht11_b": 0.25}
    sensors = [pysecest.Sensor(name, 1, R, bias=2) for name, R in noise.items()]
    plant = {"A": 0, "Q": 1e-4, "x0": [22], "P0": 9, "time": "continuous"}
    model = pysecest.Model(**plant, sensors=sensors, max_attacked=1)
    log = pysecest.read_log(shared("data/dht_temperature.csv"), model)
    assert pysecest.design(model).estimator().run(log.y, dt=log.dt).suspected.mean() < 0.001
