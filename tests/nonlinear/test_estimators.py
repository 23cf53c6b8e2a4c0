"""The methods on nonlinear models, in each back end."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import pysecest
from pysecest import Attack, PysecestWarning, Status, simulate
from tests.nonlinear.support import CORNERS, designed, estimates, models, one_state
from tests.support import example, shared


@pytest.mark.parametrize("method", ["gated", pytest.param("certified", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", models())
def test_the_c_agrees_with_the_reference(kind, method):
    design = designed(kind, method)
    run = simulate(design.model, 40, attacks=Attack("bias", 20, start=15), missing=0.15)
    c, reference = (estimates(design, run, backend) for backend in ("c", "reference"))
    assert c.suspected.any()
    assert_array_equal(c.suspected, reference.suspected)
    assert_array_equal(c.status, reference.status)
    for item in ("x", "covariance", "scores"):
        assert_allclose(getattr(c, item), getattr(reference, item), 1e-6, 1e-9, err_msg=item)


def test_kalman_is_filterpys_extended_filter():
    model, beacons = models()["discrete"], np.array([*CORNERS.values()])
    run, peer = simulate(model, 30), ExtendedKalmanFilter(3, 4)
    got = estimates(designed("discrete", "kalman"), run)
    peer.x, peer.P, peer.R = model.x0.copy(), model.P0.copy(), model.R

    def ranges(x):
        return np.linalg.norm(x[:2] - beacons, axis=1)

    for k, (left, right) in enumerate(run.u):
        if k:
            ahead, c, s = 0.05 * (left + right), np.cos(peer.x[2]), np.sin(peer.x[2])
            F = np.array([[1, 0, -ahead * s], [0, 1, ahead * c], [0, 0, 1]])
            G = np.array([[0.05 * c] * 2, [0.05 * s] * 2, [-1, 1]])
            peer.x = peer.x + np.array([ahead * c, ahead * s, right - left])
            peer.P = F @ peer.P @ F.T + model.Q + G @ model.input_noise @ G.T
        peer.update(
            run.y[k], lambda x: np.c_[(x[:2] - beacons) / ranges(x)[:, None], [0] * 4], ranges
        )
        assert_allclose(got.x[k], peer.x, rtol=1e-10)
        assert_allclose(got.covariance[k], peer.P, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("kind", ["fixed", "stamped", "mixed", "attitude"])
def test_on_honest_runs_the_errors_are_as_large_as_the_covariance_says(kind):
    squares = []
    for seed in range(16):
        run = simulate(models()[kind], 30, seed=seed)
        got = estimates(designed(kind, "certified"), run, bound=True)
        error = run._error(got.x)
        squares.append(error[-1] @ np.linalg.pinv(got.covariance[-1], 1e-9) @ error[-1])
        assert (got.status == Status.OK).all()
        assert (np.abs(error) <= got.bound).all()
    assert 0.001 < chi2.cdf(sum(squares), 3 * len(squares)) < 0.999


def test_compare_finds_certified_near_the_oracle_and_kalman_far():
    attacks = [(), Attack("bias", 30), Attack("stealthy")]
    with ThreadPoolExecutor(1) as pool:
        found = pysecest.compare(
            example("robot"), ["certified", "kalman"], attacks, seeds=1, steps=150, executor=pool
        )
    certified, kalman = found.error[..., 0]
    assert_allclose([certified[0], kalman[0]], 1)
    assert certified[1] < 1.2 < 100 < kalman[1]
    assert kalman[2] > 2


def test_a_liar_that_forges_its_parameters_is_named():
    run = simulate(models()["stamped"], 150)
    for forged in (3.0, 1e12, 1e200, np.inf):
        extras = run.extras | {"b.bx": np.where(np.arange(150) < 50, run.extras["b.bx"], forged)}
        got = (
            designed("stamped", "certified").estimator().run(run.y, run.u, dt=run.dt, extras=extras)
        )
        assert got[-1].suspects == ("b",)
        assert np.abs(run._error(got.x))[50:, :2].max() < 0.15


def test_a_reading_without_its_parameters_is_missing_and_mentioned():
    run, design = simulate(models()["stamped"], 20), designed("stamped", "kalman")
    extras = {name: column for name, column in run.extras.items() if name != "c.by"}
    silent = np.where([0, 0, 1, 0], np.nan, run.y)
    expected = design.estimator().run(silent, run.u, dt=run.dt, extras=extras)
    for backend in ("c", "reference"):
        with pytest.warns(PysecestWarning, match="c has readings without c.by"):
            got = design.estimator(backend).run(run.y, run.u, dt=run.dt, extras=extras)
        assert_allclose(got.x, expected.x)


def test_packets_give_what_steps_do():
    design, run = designed("stamped", "certified"), simulate(models()["stamped"], 25, missing=0)
    for backend in ("c", "reference"):
        receiver = design.receiver(0.0, backend)
        for k, time in enumerate(run.time):
            for sensor, y in zip(design.model.sensors, run.y[k], strict=True):
                extras = {name: run.extras[name][k] for name in sensor._extras}
                receiver.push(sensor.name, time, y, time, extras=extras)
            receiver.set_input(run.u[min(k + 1, 24)], time)
        assert_allclose(receiver.estimate(run.time[-1]).x, estimates(design, run).x[-1], rtol=1e-9)


def test_a_saved_run_is_read_back_with_its_parameters(tmp_path):
    design, run = designed("stamped", "kalman"), simulate(models()["stamped"], 20)
    run.save(tmp_path / "log.csv")
    log = pysecest.read_log(tmp_path / "log.csv", design.model)
    assert_allclose(estimates(design, log).x, estimates(design, run).x, rtol=1e-9)


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_robot_may_stand_on_a_beacon(backend):
    estimator = designed("fixed", "certified").estimator(backend)
    estimator.reset(x0=[0, 0, 0])
    got = estimator.run([[0, 10, np.hypot(10, 8), 8]] * 5, np.zeros((5, 2)))
    assert np.abs(got.x).max() < 1e-9
    assert (got.status == Status.OK).all()


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_an_estimate_beyond_all_readings_starts_again(backend):
    estimator = pysecest.design(one_state(h="exp(x)"), "kalman").estimator(backend)
    got = estimator.run([1e9, *[1.0] * 5])
    assert got.x[0] > 1e8
    assert np.abs(got.x[1:]).max() < 1e-9


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("method", ["kalman", "certified"])
@pytest.mark.parametrize("kind", models())
def test_nothing_makes_an_output_non_finite(kind, method, precision):
    design, rng = designed(kind, method), np.random.default_rng(0)
    run = simulate(design.model, 30)
    worst = [np.nan, np.inf, -np.inf, 3e38, -1e308, 1e-40, 0, *(-10.0) ** np.arange(16)]
    for trial in range(12):
        y = rng.choice(worst, run.y.shape if trial % 2 else (1, 1)) + 0 * run.y
        extras = {name: rng.choice(worst[1:], 30) for name in design.model._layout.extras}
        u = rng.choice([0, 1e3, -1e10, 1e29], run.u.shape) if trial > 8 else run.u
        estimator = design.estimator("c", precision)
        if trial % 3 == 2:
            estimator.reset(x0=rng.choice([0, 1e10, -1e29], run.x.shape[1]), P0=1e29 * (trial % 2))
        got = estimator.run(y, u, dt=run.dt, extras=run.extras | (extras if trial > 3 else {}))
        assert all(np.isfinite(values).all() for values in (got.x, got.covariance, got.scores))


@pytest.mark.parametrize("name", ["gnss", "inertial"])
def test_the_examples_follow_their_simulations(name):
    model = example(name)
    run = simulate(model, 300)
    got = estimates(pysecest.design(model), run)
    spread = np.sqrt(np.diagonal(got.covariance, axis1=1, axis2=2))
    assert (np.abs(got.x - run.x)[:, :6] < 4.5 * spread[:, :6]).all()
    assert (got.status == Status.OK).all()


def test_an_unstable_plant_is_simulated_under_a_regulator():
    model = one_state("3*sin(x) + u", inputs=["u"], x0=[0.3], P0=0.01)
    assert np.abs(simulate(model, 200).x - 0.3).max() < 0.3
    assert abs(simulate(model, 200, feedback="none").x[-1, 0]) > 2.8


# What the independent extended Kalman filter of score_nonlinear.py reaches, with a gate of 3.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rms"),
    [
        ("labyrinth", 0.0763),
        ("far_tag", 0.759),
        ("trolley", 0.03265),
        ("city", 27.5),
        ("highway", 0.4767),
    ],
)
def test_the_gate_matches_an_independent_filter_on_real_runs(name, rms):
    folder = shared(f"data/moving/{name}")
    model = pysecest.load(folder / "model.toml")
    log = pysecest.read_log(folder / "log.csv", model)
    truth = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)
    x = estimates(pysecest.design(model, "gated", gate=3), log).x
    errors = [
        x[:, model.states.index(state)] - np.interp(log.time, truth["time"], truth[state])
        for state in truth.dtype.names[1:]
    ]
    assert np.sqrt(np.sum(np.square(errors)) / len(log)) == pytest.approx(rms, rel=0.02)
    assert np.isfinite(estimates(pysecest.design(model), log).x).all()
