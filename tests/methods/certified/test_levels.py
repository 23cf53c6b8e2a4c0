"""Noise and manoeuvres that the sensors share raise R and Q, and liars cannot."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import Status
from tests.methods.certified.crosscheck import agree
from tests.support import example, honest_run

LIKE = [pysecest.Sensor(name, [1, 0], 1) for name in "abc"]
CART = pysecest.Model(
    A=[[0, 1], [0, 0]], Q=[0, 10], P0=1, time="continuous", dt=0.1, max_attacked=1, sensors=LIKE
)
PLANTS = {
    "walk": pysecest.Model(A=1, C=[[1]] * 3, Q=1, R=1, P0=1, max_attacked=1),
    "two liars": pysecest.Model(A=1, C=[[1]] * 5, Q=0.1, R=[1, 1, 4, 4, 9], P0=1, max_attacked=2),
    "cart": CART,
    "unsynchronised": CART.replace(dt=None),
}
STORM = slice(100, 300)


def stormy(model, swing, noise, steps=700, seed=0):
    """The first state swings far beyond Q, while every sensor is `noise` times noisier."""
    run, rng = (
        honest_run(CART if model.stamped else model, steps, seed),
        np.random.default_rng(seed),
    )
    phase = np.pi * np.arange(200) / 50
    run.x[STORM, 0] += swing * (1 - np.cos(phase))
    if len(model.states) > 1:
        run.x[STORM, 1] += swing * np.sin(phase) * np.pi / 50 / 0.1
    errors = rng.normal(size=run.y.shape) * np.sqrt(np.diag(model.R))
    errors[STORM] *= noise
    run.y = run.x @ model.C.T + errors
    if model.stamped:
        run.dt = np.full(steps, 0.1)
        run.y[np.arange(steps)[:, None] % 3 != np.arange(3)] = np.nan
    return run


def estimate(model, run, method="certified", **more):
    return pysecest.design(model, method).estimator().run(run.y, run.u, dt=run.dt, **more)


@pytest.mark.parametrize(("swing", "noise"), [(300, 10), (1000, 1), (0, 10)])
@pytest.mark.parametrize("name", PLANTS)
def test_a_storm_costs_no_more_than_it_does_a_kalman_filter(name, swing, noise):
    model = PLANTS[name]
    run = stormy(model, swing, noise)
    ours, plain = estimate(model, run, bound=True), estimate(model, run, "kalman")
    errors = [np.sqrt(np.mean((out.x - run.x)[STORM, 0] ** 2)) for out in (ours, plain)]
    assert errors[0] <= (2 if model.stamped else 1.5) * errors[1]
    if not model.stamped:  # samples that come alone are not compared, and some are blamed
        assert ours.suspected[130:300].any(axis=1).mean() < 0.2
        assert np.mean(ours.status[130:300] == Status.UNCERTIFIED) < 0.1
    assert np.all(np.abs(ours.x - run.x)[130:] <= ours.bound[130:])
    assert np.all(ours.levels[:100] == 1)
    assert ours.levels[130:300].max(axis=1).min() > 1


def test_the_covariance_and_the_bound_follow_the_noise_and_return():
    model = PLANTS["walk"]
    run = stormy(model, 0, 10, steps=900)
    out = estimate(model, run, bound=True)
    assert 50 < np.median(out.levels[150:300, 0]) < 400, "the true level is 100"
    assert np.mean((out.x - run.x)[150:300, 0] ** 2 / out.covariance[150:300, 0, 0]) < 1.5
    assert np.median(out.bound[150:300]) > 2 * np.median(out.bound[:100])
    assert np.all(out.levels[800:] == 1)
    assert np.all(out.status[800:] == Status.OK)


@pytest.mark.parametrize("name", PLANTS)
def test_c_and_the_reference_agree_through_a_storm(name):
    model = PLANTS[name]
    run = stormy(model, 300, 10, steps=300)
    run.y, run.x, run.u = run.y[:160], run.x[:160], run.u[:160]
    run.dt = None if run.dt is None else run.dt[:160]
    assert agree(pysecest.design(model), run.y, run).levels.max(axis=0).min() > 2


@given(
    name=st.sampled_from(sorted(PLANTS)),
    size=st.sampled_from([2, 5, 30, 1e6]),
    memory=st.sampled_from([1, 3, 20]),
    seed=st.integers(0, 100),
)
def test_liars_cannot_raise_the_levels_past_what_honest_sensors_show(name, size, memory, seed):
    """An honest sensor's changes are those of its noise and the plant's, whatever the liars do."""
    model = PLANTS[name]
    run, liars = stormy(model, 0, 1, 400, seed), model.max_attacked
    lies = np.random.default_rng(seed).normal(size=(400, liars)).repeat(memory, axis=0)[:400]
    run.y[:, :liars] += size * lies
    levels = estimate(model, run).levels
    assert np.all(np.median(levels, axis=0) == 1)
    assert levels.max() < 30


def test_a_liar_cannot_hold_the_motion_level_down():
    """It freezes as the manoeuvre begins, and so bears out the prediction."""
    model = PLANTS["walk"]
    run = stormy(model, 1000, 1)
    run.y[100:300, 0] = run.y[99, 0]
    out = estimate(model, run)
    assert np.abs(out.x - run.x)[110:190].max() < 6
    assert np.all(out.suspected[110:190] == [True, False, False])


def test_the_other_methods_take_the_model_as_it_is():
    run = honest_run(example("pendulum"), 20)
    assert np.all(estimate(example("pendulum"), run, "kalman").levels == 1)


def test_a_liar_and_an_outlier_together_are_no_manoeuvre():
    model = example("quadrotor")
    run = honest_run(model, 200)
    run.y[50:, model.owner == 5] += 1.0
    run.y[100::10, 0] += 0.2
    out = estimate(model, run)
    assert np.all(out.levels == 1)
    assert np.all(out.status[50:] == Status.SUSPECTS)
