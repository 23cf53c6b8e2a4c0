"""What users see: the Kalman filter, the suspects, and recovery."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysecest
from bench.attacker import thermometers
from pysecest import Status
from tests.methods.certified.crosscheck import agree
from tests.support import example, honest_run, random_model, textbook_kalman, varied_models

MODELS = varied_models()
PENDULUM = pysecest.design(example("pendulum"))
PRECISIONS = ["float64", "float32"]


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("name", MODELS)
def test_is_the_kalman_filter_while_all_are_honest(name, missing):
    model = MODELS[name]
    run = honest_run(model, 800 if name == "pendulum" else 150, missing=missing)
    out = pysecest.design(model).estimator().run(run.y, run.u, dt=run.dt)
    x, P = textbook_kalman(model, run.y, run.u, run.dt)
    assert np.all(out.status == Status.OK)
    assert_allclose(out.x, x, rtol=0, atol=1e-9 * np.abs(x).max())
    assert_allclose(out.covariance, P, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_c_and_the_reference_agree(name):
    model = MODELS[name]
    run = honest_run(model, 170)
    own, y = model.owner == 1, run.y.copy()
    y[20:70, own] += 4 * np.sqrt(np.diagonal(model.R, 0, -2, -1).max())
    y[70:85, own] += 1e5
    y[85:90, own] = np.inf
    y[150::3, 0] = np.nan
    assert agree(pysecest.design(model), y, run).suspected[89, 1]


@pytest.mark.parametrize("seed", range(3))
def test_they_agree_through_two_liars_and_a_jolt(seed):
    base = random_model(seed, sensors=7, max_attacked=2, radius=0.98)
    sensors = [
        pysecest.Sensor(f"s{i}", row, 0.04, bias=0.1 * (seed % 2)) for i, row in enumerate(base.C)
    ]
    model = base.replace(sensors=sensors)
    run = honest_run(model, 150, seed)
    y = run.y.copy()
    y[20:100, [2, 5]] += 0.05 * np.arange(80)[:, None]
    y[110:] += [model.C @ np.linalg.matrix_power(model.A, k) @ [30, 0, 0] for k in range(40)]
    out = agree(pysecest.design(model), y, run)
    assert out[99].suspects == ("s2", "s5")


@pytest.mark.parametrize("model", [thermometers(), random_model(4, radius=0.9, inputs=0)])
def test_false_alarms_are_no_more_frequent_than_stated(model):
    """Fresh estimators, so that each step counted is one before the first alarm."""
    design, steps, alarms = pysecest.design(model, false_alarm=0.01), 0, 0
    for seed in range(40):
        out = design.estimator().run(honest_run(model, 250, seed).y)
        failed = np.flatnonzero((out.scores.max(axis=1) > 1) | (out.status != Status.OK))
        steps += failed[0] + 1 if failed.size else len(out)
        alarms += bool(failed.size)
    assert 0 < alarms <= 0.01 * steps


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("size", [0.5, 1e6, 3e38, np.inf])
@pytest.mark.parametrize("liar", [1, 3])
def test_a_liar_is_named_ignored_and_readmitted(liar, size, precision):
    run = honest_run(PENDULUM.model, 700)
    y, without = run.y.copy(), run.y.copy()
    y[100:200, liar] += size
    without[100:200, liar] = np.nan
    out = PENDULUM.estimator("c", precision).run(y, run.u)
    oracle = textbook_kalman(PENDULUM.model, without, run.u)[0]
    # The gate keeps it out at first, and then the filter that has never heard it takes over.
    without[:100, liar] = np.nan
    never = textbook_kalman(PENDULUM.model, without, run.u)[0]
    assert np.all(out.suspected[100:200] == (np.arange(4) == liar))
    assert np.all(out.status[100:200] == Status.SUSPECTS)
    assert out.scores[100].argmax() == liar
    assert_allclose(out.x[:102], oracle[:102], atol=1e-4)
    assert_allclose(out.x[150:200], never[150:200], atol=1e-4)
    assert np.all(out.status[450:] == Status.OK)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("lies", [(0.3, -0.5), (1e9, 1e6), (np.inf, np.inf), (3e38, -np.inf)])
def test_too_many_liars_void_the_guarantee_until_they_stop(lies, precision):
    run = honest_run(PENDULUM.model, 500)
    run.y[100:200, :2] += lies
    out = PENDULUM.estimator("c", precision).run(run.y, run.u, bound=True)
    assert np.all(out.status[100:200] == Status.UNCERTIFIED)
    assert np.abs(out.x - run.x).max() < 0.3
    assert np.isfinite(out.scores).all()
    assert np.isfinite(out.bound).all()
    assert np.all(out.status[400:] == Status.OK)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("size", [0.1, 3, 1000])
@pytest.mark.parametrize("state", [0, 6, 8, 5])
def test_it_recovers_from_a_jolt_of_the_plant(state, size, precision):
    model = example("quadrotor")
    run, jolt = honest_run(model, 400), size * np.eye(12)[state]
    for k in range(100, 400):
        run.x[k] += jolt
        run.y[k] += model.C @ jolt
        jolt = model.A @ jolt
    out = pysecest.design(model).estimator("c", precision).run(run.y, run.u)
    deviation = np.sqrt(np.diagonal(out.covariance, 0, 1, 2))
    assert np.all(np.abs(out.x - run.x)[200:] < 6 * deviation[200:])
    assert np.all(out.status[350:] == Status.OK)
    assert size < 1 or Status.UNCERTIFIED in out.status[100:120]


@pytest.mark.parametrize("precision", PRECISIONS)
def test_it_recovers_from_a_wrong_initial_state(precision):
    model = PENDULUM.model
    run = honest_run(model, 300)
    run.y[:, :3] += 100
    out = PENDULUM.estimator("c", precision).run(run.y, run.u)
    assert out.status[0] == Status.UNCERTIFIED
    assert np.all(out.status[100:] == Status.OK)
    assert np.abs(out.x - run.x - [100, 0, 0, 0])[100:].max() < 0.3


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("gap", [200, 500, 700, 1500])
def test_it_recovers_from_an_outage_on_an_unstable_plant(gap, precision):
    run = honest_run(PENDULUM.model, gap + 400)
    run.y[100 : 100 + gap] = np.nan
    out = PENDULUM.estimator("c", precision).run(run.y, run.u, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.isfinite(out.covariance).all()
    assert np.abs(out.x - run.x)[-100:].max() < 0.3
    assert np.all(out.status[-100:] == Status.OK)


def test_a_healthy_sensor_that_sits_still_is_no_suspect():
    model = thermometers().replace(Q=1e-4)
    y = honest_run(model.replace(P0=0, Q=1e-6), 3000).y
    y[:, 0] = 0.0
    assert np.all(pysecest.design(model).estimator().run(y).status == Status.OK)


def test_biases_within_their_bound_raise_no_suspicion():
    model = thermometers(bias=2.0)
    y = honest_run(model, 3000).y + np.array([2, -2, -2, -2, -2])
    out = pysecest.design(model).estimator().run(y)
    assert np.mean(out.status == Status.OK) > 0.99


@pytest.mark.parametrize("value", [0, 0.5, "often", float("nan")])
def test_a_senseless_false_alarm_rate_is_refused(value):
    with pytest.raises(pysecest.DesignError, match="false_alarm must be from"):
        pysecest.design(PENDULUM.model, false_alarm=value)
