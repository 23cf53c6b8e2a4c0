"""Too many sets of liars for a lane each: the lanes follow the likeliest."""

import numpy as np
import pytest

import pysecest
from pysecest._methods.certified.parameters import Parameters
from tests.methods.certified.crosscheck import agree
from tests.support import honest_run

ONSET = 20


def ring():
    """A point in a plane, seen along directions that are evenly spread."""
    angles = np.pi * np.arange(10) / 10
    sensors = [pysecest.Sensor(f"s{i}", [np.cos(a), np.sin(a)], 1.0) for i, a in enumerate(angles)]
    return pysecest.Model(
        A=np.eye(2) / 2, Q=[1e4, 1e4], P0=[1e4, 1e4], sensors=sensors, max_attacked=3
    )


def between(seed):
    """Two sensors drift alike, on either side of an honest one that is sharper than they are."""
    model = ring()
    sensors = list(model.sensors)
    sensors[1] = pysecest.Sensor("s1", model.C[1], 0.2)
    model = model.replace(sensors=sensors)
    run = honest_run(model, 200, seed)
    y = run.y.copy()
    y[ONSET:, [0, 2, 9]] += np.minimum(np.arange(200 - ONSET) / 30, 3)[:, None] * [1, 1, -1]
    return model, run, y


def test_an_honest_sensor_among_small_liars_is_kept(monkeypatch):
    cases = [between(seed) for seed in range(8)]

    def blamed():
        design = pysecest.design(cases[0][0])
        return np.mean([design.estimator().run(y).suspected[:, 1] for _, _, y in cases])

    with_alibis = blamed()
    monkeypatch.setattr(Parameters, "hears_alibis", False)
    assert with_alibis < 0.05 < 0.2 < blamed()


@pytest.mark.parametrize("seed", range(2))
def test_the_reference_hears_the_same_alibis(seed):
    model, run, y = between(seed)
    assert agree(pysecest.design(model), y, run)[-1].suspects == ("s0", "s2", "s9")


def test_gross_lies_that_begin_together_are_left_out_together():
    model = ring().replace(Q=np.eye(2))
    run = honest_run(model, 40)
    run.y[ONSET:, [1, 4, 8]] += 100
    out = agree(pysecest.design(model), run.y, run)
    assert out.suspected[ONSET:].tolist() == [[i in (1, 4, 8) for i in range(10)]] * 20
    assert np.abs(out.x - run.x).max() < 2.5
