"""The causal bank."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from bench import suite
from pysecest import Status
from pysecest._methods.bank.subsets import optimal_bound, subsets
from tests.support import (
    example,
    honest_run,
    random_model,
    textbook_kalman,
    varied_models,
)

MODELS = varied_models()


def estimate(model, run, y=None, backend="c", precision="float64", **options):
    estimator = pysecest.design(model, "bank", **options).estimator(backend, precision)
    return estimator.run(run.y if y is None else y, run.u, dt=run.dt)


def assert_same(one, other):
    assert_allclose(one.x, other.x, atol=1e-7 * np.abs(other.x).max())
    assert_allclose(one.covariance, other.covariance, atol=1e-9)
    assert_allclose(one.scores, other.scores, rtol=1e-5, atol=1e-6)
    assert_array_equal(one.status, other.status)
    assert_array_equal(one.suspected, other.suspected)


@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_kalman_filter_on_the_honest_sensors(name):
    model = MODELS[name]
    run = honest_run(model, 80, missing=0.2)
    out = estimate(model, run)
    assert_allclose(out.x, textbook_kalman(model, run.y, run.u, run.dt)[0], atol=1e-8)
    assert (out.status == Status.OK).all()

    lies, without = run.y.copy(), run.y.copy()
    lies[:, model.owner == 0], without[:, model.owner == 0] = 1e6, np.nan
    out = estimate(model, run, lies)
    x, P = textbook_kalman(model, without, run.u, run.dt)
    assert_allclose(out.x[5:], x[5:], atol=1e-8)
    assert_allclose(out.covariance[5:], P[5:], atol=1e-10)
    assert out[79].suspects == (model.sensors[0].name,)
    assert out[79].status == Status.SUSPECTS
    assert_same(out, estimate(model, run, lies, "reference"))


@given(st.integers(0, 10_000), st.integers(1, 2), st.sampled_from([0.0, 0.1]))
def test_c_equals_the_reference_under_a_drift(seed, p, bias):
    base = random_model(seed, max_attacked=p)
    sensors = [pysecest.Sensor(f"s{i}", c, 0.04, bias=bias) for i, c in enumerate(base.C)]
    model = base.replace(sensors=sensors)
    run = honest_run(model, 60, seed, missing=0.1)
    run.y[20:, 1 : 1 + p] += np.arange(40)[:, None] ** 2 * 0.02
    design = pysecest.design(model, "bank")
    assert_same(*(design.estimator(backend).run(run.y, run.u) for backend in ("c", "reference")))


@pytest.mark.parametrize("name", ["pendulum", "quadrotor"])
def test_the_attack_suite(name):
    """The liar is a position sensor: the hardest case."""
    model = example(name)
    case = dataclasses.replace(suite.trial(model, 0, 500), lying=model.owner == 0)
    found = suite.ratios(case, {"bank": pysecest.design(model, "bank").estimator()})
    bars = dict.fromkeys(["bias100", "noise", "bias1e9", "max_float", "infinite"], 1.2)
    for attack, ratio in found["bank"].items():
        assert ratio <= (bars | {"none": 1.1}).get(attack, 10), attack


@pytest.mark.parametrize("size", [0.1, 0.4, 1.0])
def test_a_liar_that_creeps_along_the_prediction_gets_nowhere(size):
    model = example("pendulum")
    attack = pysecest.Attack("stealthy", size, sensors=["cart1"])
    run = pysecest.simulate(model, 2000, attacks=attack)
    assert np.abs(estimate(model, run).x - run.x)[:, 0].max() < 0.03


def test_false_alarms_are_no_more_frequent_than_stated():
    model = random_model(3, radius=0.9, inputs=0, max_attacked=0)
    run = pysecest.simulate(model, 5000)
    rate = np.mean(estimate(model, run, false_alarm=0.05).status == Status.UNCERTIFIED)
    assert 0.005 < rate <= 0.05


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("size", [1e3, 3e38, np.inf])
def test_the_liar_may_change_once_the_last_is_forgiven(size, precision):
    model = example("pendulum")
    run = pysecest.simulate(model, 900)
    run.y[50:100, 0], run.y[500:550, 1] = size, -size
    out = estimate(model, run, precision=precision)
    assert [out[k].suspects for k in (99, 499, 549, 899)] == [("cart1",), (), ("cart2",), ()]
    assert (out.status != Status.UNCERTIFIED).all()
    assert np.abs(out.x - run.x)[:, 0].max() < 0.03


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("reading", [np.inf, -3e38, np.nan])
def test_it_outlasts_all_sensors_failing(reading, precision):
    model = example("pendulum").replace(B=np.zeros((4, 0)))
    y = np.zeros((9000, 4))
    y[:1000] = reading
    out = pysecest.design(model, "bank").estimator("c", precision).run(y)
    for values in (out.x, out.covariance, out.scores):
        assert np.isfinite(values).all()
    assert out[999].status == Status.UNCERTIFIED
    assert out[8999].status == Status.OK
    assert np.abs(out.x[-1]).max() < 1e-3


@pytest.mark.parametrize("backend", ["reference", "c"])
def test_a_long_silence_of_a_needed_sensor_ends_the_guarantee(backend):
    model = example("pendulum")
    run = honest_run(model, 270)
    run.y[10:265, 2] = np.nan
    out = estimate(model, run, backend=backend)
    assert np.flatnonzero(out.status == Status.UNCERTIFIED).tolist() == list(range(259, 265))


def test_fewer_liars_than_allowed_get_no_honest_sensor_blamed():
    model = random_model(4, sensors=7, max_attacked=3)
    run = honest_run(model, 100)
    run.y[20:, 4] += 50
    out = estimate(model, run)
    assert {out[k].suspects for k in range(20, 100)} == {("s5",)}


def test_a_stated_bias_raises_no_alarm():
    sensors = [pysecest.Sensor(f"s{i}", 1, 0.01, bias=1.0) for i in range(3)]
    model = pysecest.Model(A=1, Q=1e-4, P0=1, sensors=sensors, max_attacked=1)
    run = honest_run(model, 500)
    assert (estimate(model, run, run.y + np.array([1, -1, 1])).status == Status.OK).all()
    assert estimate(model, run, run.y + np.array([1, -6, 1]))[499].suspects == ("s1",)


def test_the_optimal_bound_of_the_scalar_example_has_its_closed_form():
    model = pysecest.Model(A=1, C=np.ones((3, 1)), Q=1, R=[1, 2, 2], P0=1, max_attacked=1)
    golden = (1 + 5**0.5) / 2  # P² = P + 1, from two sensors that amount to R = 1
    assert_allclose(optimal_bound(model, subsets(model)), [golden, golden - 1])
    assert "below 0.618 when filtering, or 1.618" in pysecest.design(model, "bank").describe()


@pytest.mark.parametrize("name", ["every", "sequences", "correlated", "singular", "outputs"])
def test_the_optimal_bound_is_where_the_worst_kalman_filter_settles(name):
    model, traces = MODELS[name], []
    run = honest_run(model, 240)
    for members in subsets(model):
        y = np.where(members[model.owner], run.y, np.nan)
        traces.append(np.trace(textbook_kalman(model, y, run.u)[1][-12:].mean(axis=0)))
    assert optimal_bound(model, subsets(model)).filtering == pytest.approx(max(traces))


def test_refusals():
    with pytest.raises(pysecest.DesignError, match=r"111,930 Kalman filters.*certified"):
        pysecest.design(example("ieee14"), "bank")
    crowd = pysecest.Model(A=1, C=np.ones((200, 1)), Q=1, R=1, P0=1, max_attacked=90)
    with pytest.raises(pysecest.DesignError, match=r"10\^58 Kalman filters"):
        pysecest.design(crowd, "bank")
    for rate in (0, 1, np.nan, "often"):
        with pytest.raises(pysecest.DesignError, match="false_alarm must be"):
            pysecest.design(example("pendulum"), "bank", false_alarm=rate)
