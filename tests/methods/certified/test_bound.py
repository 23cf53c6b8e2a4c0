"""The bound from the lanes: each of its terms, and that no liar reaches the clean lane."""

import numpy as np
import pytest
import scipy.linalg as sl
from numpy.testing import assert_allclose
from scipy.stats import norm

import pysecest
from bench.attacker import thermometers
from bench.random_plants import linear_plant
from pysecest import Model, Sensor, Status
from pysecest._methods.certified.thresholds import THRESHOLD
from tests.methods.certified.crosscheck import agree
from tests.support import example, honest_run, random_model, shared, textbook_kalman, varied_models


def separation(model, without):
    """The deviations of the steady Kalman filter that lacks one sensor."""
    keep = model.owner != without
    C, R = model.C[keep], model.R[np.ix_(keep, keep)]
    P = sl.solve_discrete_are(model.A.T, C.T, model.Q, R)
    return np.sqrt(np.diag(P - P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)))


def test_the_bound_known_ahead_covers_the_settled_one():
    design = pysecest.design(example("pendulum"))
    run = honest_run(design.model, 300)
    run.y[50:, 0] += 1.0
    out = design.estimator().run(run.y, run.u, bound=True)
    assert np.all(out.bound[100:] <= design.error_bound)
    assert f"position {design.error_bound[0]:.3g}" in design.describe()


@pytest.mark.parametrize("name", ["pendulum", "quadrotor"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_it_is_near_solution_separation(name, precision):
    model = pysecest.load(shared(f"models/{name}.toml"))
    run = honest_run(model, 3000)
    out = pysecest.design(model).estimator("c", precision).run(run.y, run.u, bound=True)
    least = 5.2 * np.max([separation(model, i) for i in range(len(model.sensors))], axis=0)
    ratios = np.median(out.bound[300:], axis=0) / least
    assert np.all((ratios > 1) & (ratios < 1.2))


@pytest.mark.parametrize("backend", ["c", "reference"])
@pytest.mark.parametrize("bias", [0, 0.05])
def test_it_is_the_widest_of_the_filters_that_each_lack_a_sensor(bias, backend):
    """Each gives its distance from the estimate, its deviations, and its response to each bias."""
    base = random_model(3, radius=0.9)
    model = base.replace(sensors=[Sensor(s.name, s.C, s.R, bias=bias) for s in base.sensors])
    design, run = pysecest.design(model), honest_run(model, 30)
    out, each = design.estimator(backend).run(run.y, run.u, bound=True), []
    for lacking in np.eye(5, dtype=bool):
        y = np.where(lacking, np.nan, run.y)
        x, P = textbook_kalman(model, y, run.u)
        biased = sum(np.abs(textbook_kalman(model, y + b, run.u)[0] - x) for b in bias * np.eye(5))
        noise = norm.isf(1e-6 / 4 / 3) * np.sqrt(np.diagonal(P, 0, 1, 2))
        each.append(np.abs(x - out.x) + noise + biased + design._parameters.floor)
    assert_allclose(out.bound, np.max(each, axis=0), rtol=1e-9)


def test_it_fails_as_often_as_its_quantile_says():
    """With no liar allowed there is one lane, and without memory each step is a new draw."""
    model = thermometers(3, 0).replace(A=0, Q=1, P0=1)
    design, runs = pysecest.design(model, false_alarm=0.1), []
    for seed in range(100):  # short runs seldom fail a test
        run = honest_run(model, 40, seed)
        runs.append(
            np.abs((out := design.estimator().run(run.y, bound=True)).x - run.x) > out.bound
        )
    assert np.mean(runs) == pytest.approx(0.1 / 2, rel=0.25)


def test_float32_pays_for_rounding_a_state_that_is_known_exactly():
    model = varied_models()["singular"]
    run = honest_run(model, 120)
    out = pysecest.design(model).estimator("c", "float32").run(run.y, run.u, bound=True)
    assert np.all(out.status == Status.OK)
    assert np.all(np.abs(out.x - run.x) <= out.bound)


def test_and_for_rounding_a_large_one():
    bounds = []
    for x0 in (0, 2**18):
        estimator = pysecest.design(thermometers().replace(x0=[x0])).estimator("c", "float32")
        bounds.append(estimator.run(np.full((50, 5), x0), bound=True).bound[-1, 0])
    assert bounds[1] - bounds[0] == pytest.approx(2**18 * np.finfo(np.float32).eps, rel=0.01)


LIES = {
    "step": lambda k: 0.5,
    "noise": lambda k: 0.3 * (-1.0) ** k,
    "ramp": lambda k: 0.001 * k,
    "swing": lambda k: 0.2 * np.sin(k / 5) * np.minimum(k / 50, 1),
    "absurd": lambda k: np.inf,
}


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("liar", [0, 3])
def test_the_clean_lane_is_the_kalman_filter_without_the_liar_whatever_that_sends(liar, lie):
    model = example("pendulum")
    run, estimator = honest_run(model, 200), pysecest.design(model).estimator()
    run.y[20:, liar] += LIES[lie](np.arange(180))
    estimator.run(run.y, run.u)
    lane = estimator._backend.state.contest.lane[1 + liar]
    x, P = textbook_kalman(model, np.where(model.owner == liar, np.nan, run.y), run.u)
    U = np.reshape(list(lane.U[0:16]), (4, 4))
    assert_allclose(list(lane.x[0:4]), x[-1], atol=1e-9)
    assert_allclose(U.T @ U, P[-1], atol=1e-12)


def test_nor_does_a_level_that_the_liar_has_raised():
    """A precise sensor swings, by too little for the coarse ones to contradict it at once."""
    sensors = [Sensor(name, 1, R) for name, R in (("fine", 1e-4), ("b", 1), ("c", 1))]
    model = Model(A=1, Q=1e-4, P0=1, sensors=sensors, max_attacked=1)
    run, estimator = honest_run(model, 200), pysecest.design(model).estimator()
    run.y[:, 0] += 0.3 * np.sin(np.arange(200) / 5)
    assert estimator.run(run.y).levels[-1, 1] > 1
    x, P = textbook_kalman(model, np.where(model.owner == 0, np.nan, run.y), run.u)
    lane = estimator._backend.state.contest.lane[1]
    assert_allclose([lane.x[0], lane.U[0] ** 2], [x[-1, 0], P[-1, 0, 0]], rtol=1e-9)


def test_a_burst_of_outliers_does_not_take_a_lane_out_of_it():
    model = example("pendulum")
    run = honest_run(model, 100)
    run.y[60:66, 1] += 1
    out = agree(pysecest.design(model), run.y, run)
    assert out.bound[60:70, 2].min() > 0.9 * out.bound[40:60, 2].min()


def test_biases_at_their_limits_disprove_no_lane():
    """A lane without the precise sensor is moved by biases far more than the estimate is."""
    model = linear_plant(1, np.random.default_rng(1))[0]
    run, design, rng = honest_run(model, 100), pysecest.design(model), np.random.default_rng(0)
    refuted = 0
    for signs in rng.choice([-1, 1], (20, len(model.bias))):
        estimator = design.estimator()
        estimator.run(run.y + signs * model.bias, run.u)
        lanes = estimator._backend.state.contest.lane[1:5]
        refuted += any(track.misfit > 20 for lane in lanes for track in lane.track[0:7])
        assert not any(lane.strain for lane in lanes)
    assert refuted > 0, "the biases must tell"


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_the_recent_bound_is_that_of_a_filter_which_lost_its_sensor_a_lookback_ago(backend):
    """The older of the two lanes started at step 20, and the younger at step 30."""
    sensors = [Sensor("gnss", [1, 0], 1), Sensor("odometry", [0, 1], 0.04, trusted=True)]
    plant = {"A": [[0, 1], [0, 0]], "Q": [0, 1], "P0": 1, "time": "continuous", "dt": 0.125}
    model = Model(**plant, sensors=sensors, max_attacked=1, defence="detect", lookback=1.25)
    design, run = pysecest.design(model), honest_run(model, 36)
    out = design.estimator(backend).run(run.y)
    run.y[21:, 0] = np.nan
    x, P = textbook_kalman(model, run.y, run.u)
    reach = norm.isf(1e-6 / 4 / 2) * np.sqrt(np.diag(P[-1])) + design._parameters.floor
    assert_allclose(out.recent_bound[-1], np.abs(x - out.x)[-1] + reach, rtol=1e-9)


def test_a_plant_that_bends_pays_for_it_in_deviations():
    """At rest the slope is 0, so only the remainder x²/2 sets it apart from a random walk."""
    given = {"states": ["x"], "Q": 0.01, "P0": 0.01, "C": [[1]] * 3, "R": 1, "max_attacked": 1}
    straight, bent = (
        pysecest.design(Model(**given, f=f)).estimator().run(np.zeros((200, 3)), bound=True)
        for f in (["x"], ["x + x**2/2"])
    )
    remainder = straight.covariance[-1, 0, 0] / 2 / 0.1
    more = np.sqrt(3 * THRESHOLD.NOISE_MEMORY) * remainder / norm.isf(1e-6 / 4)
    assert bent.bound[-1, 0] / straight.bound[-1, 0] == pytest.approx(1 + more, rel=0.01)


def test_an_angle_that_may_be_a_quarter_of_a_turn_out_may_be_anywhere():
    given = {"states": ["x", "heading"], "wrap": {"heading": "2*pi"}, "Q": [1, 1e-6], "R": 1}
    model = Model(
        **given, f=["x + 0.01*sin(heading)", "heading"], C=[[1, 0]] * 3, P0=[1, 0.1], max_attacked=1
    )
    assert pysecest.design(model).estimator().step([0, 0, 0], bound=True).bound[1] == np.pi
