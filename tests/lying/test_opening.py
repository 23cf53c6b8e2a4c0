"""A start without a useful prior, with a liar among the sensors from the first sample."""

import functools

import numpy as np
import pytest

import pysecest
from pysecest import Model, Sensor, Status
from tests.methods.certified.crosscheck import agree

# Each sensor's `every` and `phase`.
SCHEDULES = {
    "together": [(1, 0)] * 3,
    "in turn": [(3, 0), (3, 1), (3, 2)],
    "one fast": [(1, 0), (10, 5), (10, 7)],
    "one rare": [(1, 0), (4, 3), (50, 40)],
}


@functools.cache
def start(name):
    """The design that knows nothing, and a run."""
    sensors = [
        Sensor(f"s{i}", [1, 0], 1, every=e, phase=k) for i, (e, k) in enumerate(SCHEDULES[name])
    ]
    model = Model(
        A=[[0, 1], [0, 0]],
        Q=[0, 1],
        P0=1,
        time="continuous",
        dt=0.1,
        sensors=sensors,
        max_attacked=1,
    )
    return pysecest.design(model.replace(x0=[300, 300], P0=1e8)), pysecest.simulate(model, 300)


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("name", SCHEDULES)
def test_the_liar_is_named_and_nobody_else(name, precision):
    design, run = start(name)
    for liar in np.eye(3, dtype=bool):
        for size in (100, 1e4):
            out = design.estimator(precision=precision).run(run.y + size * liar, bound=True)
            assert not out.suspected[:, ~liar].any()
            assert out.suspected[-1, liar]
            assert out.status[-1] == Status.SUSPECTS
            assert np.all(np.abs(out.x - run.x) <= out.bound)


def test_the_reference_agrees():
    model = start("one fast")[0].model
    # Like sensors would leave two lanes tied, for rounding to choose between.
    sensors = [
        Sensor(s.name, s.C, 1 + i / 4, every=s.every, phase=s.phase)
        for i, s in enumerate(model.sensors)
    ]
    design = pysecest.design(model.replace(sensors=sensors))
    short = pysecest.simulate(design.model.replace(x0=[0, 0], P0=1), 40)
    assert (
        Status.UNCERTIFIED
        in agree(design, short.y + np.array([100, 0, 0]), short, bound=False).status
    )


def test_like_sensors_that_report_in_turn_are_not_confused():
    design, run = start("in turn")
    assert not agree(design, run.y, run, bound=False).status.any()
