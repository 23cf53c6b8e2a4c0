"""Outliers, jumps, and more bad sensors than the model allows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysecest
from pysecest import Status
from pysecest._methods.certified.thresholds import THRESHOLD
from tests.methods.certified.crosscheck import agree
from tests.support import example, honest_run, textbook_kalman, varied_models

MODELS = varied_models()
PENDULUM = pysecest.design(example("pendulum"))


def walk(Q, count=3):
    return pysecest.Model(A=1, C=[[1]] * count, Q=Q, R=1, P0=1, max_attacked=1)


def deviations(model):
    return np.sqrt(np.diagonal(model.R, 0, -2, -1).reshape(-1, len(model.channels)).max(axis=0))


def squared_error(design, run, y, start=100):
    return np.mean((design.estimator().run(y, run.u).x - run.x)[start:] ** 2)


@pytest.mark.parametrize("size", [100, 1e9, np.inf])
@pytest.mark.parametrize("name", MODELS)
def test_an_outlier_costs_its_own_sample_and_no_more(name, size):
    model = MODELS[name]
    run, own = honest_run(model, 100), model.owner == 1
    y, without = run.y.copy(), run.y.copy()
    rows = [30, 42, 72]
    y[np.ix_(rows, own)] += size * deviations(model)[own]
    without[np.ix_(rows, own)] = np.nan
    out = pysecest.design(model).estimator().run(y, run.u, dt=run.dt)
    assert np.argwhere(out.suspected).tolist() == [[k, 1] for k in rows]
    assert Status.UNCERTIFIED not in out.status
    assert_allclose(out.x, textbook_kalman(model, without, run.u, run.dt)[0], atol=1e-7)


def test_an_outlier_beside_a_liar_loses_no_certificate():
    run = honest_run(PENDULUM.model, 200)
    run.y[50:, 0] += 1.0
    run.y[[100, 150], 1] -= 0.5
    out = agree(PENDULUM, run.y, run)
    assert np.all(out.status[50:] == Status.SUSPECTS)
    assert np.flatnonzero(out.suspected[:, 1]).tolist() == [100, 150]


@pytest.mark.parametrize("length", [3, 20, 400])
@pytest.mark.parametrize("false_alarm", [1e-3, 1e-15])
@pytest.mark.parametrize("Q", [1e-4, 1, 30, 1e4])
def test_a_sensor_is_out_while_it_lies_and_soon_back(Q, false_alarm, length):
    model = walk(Q)
    y, end = honest_run(model, 250 + length).y, 100 + length
    y[100:end, 0] += 40
    named = pysecest.design(model, false_alarm=false_alarm).estimator().run(y).suspected[:, 0]
    assert named[100:end].all()
    assert not named[end + 50 :].any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [0.05, 0.3, 20])
def test_so_is_one_whose_lie_the_others_cannot_see(size, seed):
    """Without its encoder, the pendulum's angle is known only to half a radian.

    The others show such a lie only now and then, and its end not at all.
    """
    run = honest_run(PENDULUM.model, 750, seed)
    run.y[100:500, 3] += size
    named = PENDULUM.estimator().run(run.y, run.u).suspected
    assert named[100:500, 3].mean() > 0.97
    assert not named[:, :3].any()
    assert not named[500 + round(THRESHOLD.READMIT / THRESHOLD.TOLL) :].any()


def test_a_kick_that_one_sensor_sees_first_is_no_jump():
    model = PENDULUM.model
    run, kick = honest_run(model, 300), np.array([0, 0, 0, 1.5])
    for k in range(100, 300):  # as if a controller had been at work
        run.x[k] += kick
        run.y[k] += model.C @ kick
        push = -np.array([-0.9, -2.8, -35, -10]) @ kick
        kick = model.A @ kick + model.B[:, 0] * push
        run.u[min(k + 1, 299)] += push * (k < 299)
    out = PENDULUM.estimator().run(run.y, run.u)
    assert not out.suspected[200:].any()
    assert np.abs(out.x - run.x)[200:, 2].max() < 0.01


@pytest.mark.parametrize("spell", [1, 3, 30])
@pytest.mark.parametrize("size", [0.03, 0.06, 0.6])
def test_a_liar_that_moves_does_no_more_harm_than_to_a_gate(size, spell):
    gate, k = pysecest.design(PENDULUM.model, "gated", reset_after=1.0), np.arange(100, 600)
    ours = theirs = 0
    for seed in range(3):
        run = honest_run(PENDULUM.model, 600, seed)
        run.y[k, k // spell % 3] += size
        ours += squared_error(PENDULUM, run, run.y)
        theirs += squared_error(gate, run, run.y)
    assert ours <= 1.2 * theirs


@pytest.mark.parametrize("starts", [(100, 100), (100, 200)])
@pytest.mark.parametrize("lies", [(30, -50), (1e6, 40)])
def test_nor_do_two_liars_where_one_is_allowed(lies, starts):
    model = walk(0.1, 4)
    run = honest_run(model, 400)
    for i, (lie, start) in enumerate(zip(lies, starts, strict=True)):
        run.y[start:, i] += lie
    design = pysecest.design(model)
    assert np.all(design.estimator().run(run.y).status[starts[1] + 1 :] == Status.UNCERTIFIED)
    # When half of the sensors jump at once, it takes two samples to rule out a burst of noise.
    gate = squared_error(pysecest.design(model, "gated"), run, run.y, 102)
    assert squared_error(design, run, run.y, 102) <= 1.05 * gate


def test_a_smaller_false_alarm_rate_gives_fewer_alarms():
    model, rng = walk(1), np.random.default_rng(0)
    y = np.cumsum(rng.standard_t(3, 4000))[:, None] + rng.standard_t(3, (4000, 3))
    designs = [pysecest.design(model, false_alarm=rate) for rate in (1e-3, 1e-6, 1e-10, 1e-15)]
    alarms = [np.sum(design.estimator().run(y).status != Status.OK) for design in designs]
    assert alarms == sorted(alarms, reverse=True)
    assert alarms[-1] > 0


@pytest.mark.parametrize("outlier", [-12, 25, -1e6])
def test_a_jump_stands_through_the_liars_own_outlier(outlier):
    """Its bias excuses most of the jump, so nothing else would keep it out."""
    sensors = [pysecest.Sensor(name, 1, 1.0, bias=2.0) for name in "abcd"]
    model = pysecest.Model(A=1, Q=1e-3, P0=1, sensors=sensors, max_attacked=1)
    run = honest_run(model, 500)
    run.y[100:, 0] += 14
    run.y[[200, 300], 0] += outlier
    assert agree(pysecest.design(model), run.y, run).suspected[100:, 0].all()


@pytest.mark.parametrize("length", [2, 5, 10])
def test_a_short_burst_costs_as_long_again(length):
    model = walk(0.1)
    run = honest_run(model, 200)
    run.y[100 : 100 + length, 0] += 50
    named = np.flatnonzero(agree(pysecest.design(model), run.y, run).suspected[:, 0])
    assert 100 + length - 1 <= named.max() < 100 + 2 * length


@pytest.mark.parametrize("correlation", [0, 0.3])
@pytest.mark.parametrize("outputs", [1, 2])
def test_taking_a_sensor_out_of_an_update_is_never_having_had_it(outputs, correlation):
    """With a vague prior it passes the gate, and only the other readings show it up."""
    sensors = [pysecest.Sensor(name, np.eye(2)[:outputs] + 0.3) for name in "abcd"]
    A, R = [[0.9, 0.3], [0, 0.8]], np.eye(4 * outputs) * (1 - correlation) + correlation
    model = pysecest.Model(A=A, Q=1, R=R, P0=1e4, sensors=sensors, max_attacked=1)
    y = honest_run(model, 1).y + 40 * (model.owner == 2)
    out = pysecest.design(model).estimator().run(y)
    x, P = textbook_kalman(model, np.where(model.owner == 2, np.nan, y), np.zeros((1, 0)))
    assert out[0].suspects == ("c",)
    assert_allclose(out.x, x, atol=1e-9)
    assert_allclose(out.covariance, P, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_heavy_tails_do_not_lock_out_a_sensor_that_nothing_else_can_check(seed):
    """The filter swallows one outlier, and the return from it looks like a jump."""
    run = honest_run(PENDULUM.model, 600, seed)
    run.y[200::100, 3] += np.array([7, 8, -8, -9]) * deviations(PENDULUM.model)[3]
    run.y[201::100, 3] -= np.array([3, 4, -4, -3]) * deviations(PENDULUM.model)[3]
    out = agree(PENDULUM, run.y, run)
    assert not out.suspected[290::100].any()
