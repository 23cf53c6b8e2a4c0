"""A step of the C against SciPy's solution of the state's and the covariance's equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pysecest
from pysecest import Model, ModelError, Status
from pysecest._model.angles import wrapped
from tests.nonlinear.support import models, one_state


def coasted(model, seconds, u=(), backend="c", precision="float64", **prior):
    """The estimate after one step without readings."""
    estimator = pysecest.design(model.replace(max_attacked=0), "kalman").estimator(
        backend, precision
    )
    estimator.reset(**prior)
    estimator.step(None)
    return estimator.step(None, u, dt=seconds)


def solved(model, seconds, u, P0):
    n = len(model.states)

    def slope(_, z):
        rate, slopes = model._motion.slopes(z[:n], u)
        F, G, P = slopes[:, :n], slopes[:, n:], z[n:].reshape(n, n)
        return np.r_[rate, (F @ P + P @ F.T + model.Q + G @ model.input_noise @ G.T).ravel()]

    start = np.r_[model.x0, P0.ravel()]
    z = solve_ivp(slope, (0, seconds), start, "DOP853", rtol=1e-12, atol=1e-18).y[:, -1]
    return z[:n], z[n:].reshape(n, n)


def orbit():
    pull = "-3.986e14 * {} / hypot(x, y)**3"
    return Model(
        time="continuous",
        states=["x", "y", "vx", "vy"],
        f=["vx", "vy", pull.format("x"), pull.format("y")],
        Q=[0, 0, 1e-12, 1e-12],
        x0=[7e6, 0, 0, 7.6e3],
        P0=[1, 1, 1e-4, 1e-4],
        C=np.eye(2, 4),
        R=1,
        max_attacked=0,
    )


@pytest.mark.parametrize(
    ("make", "seconds", "u"),
    [
        (lambda: models()["stamped"], 0.01, [0.4, 0.6]),
        (lambda: models()["stamped"], 0.13, [0.2, 0.9]),
        (lambda: models()["stamped"], 3, [0.2, 0.9]),
        (lambda: models()["stiff"].replace(dt=None), 0.1, [2]),
        (lambda: models()["stiff"].replace(dt=None, max_substeps=256), 0.5, [2]),
        (orbit, 60, []),
    ],
)
def test_the_error_is_well_below_the_process_noise(make, seconds, u):
    model = make()
    for P0 in (model.P0, 0 * model.P0):
        got, (x, P) = coasted(model, seconds, u, P0=P0), solved(model, seconds, u, P0)
        spread, error = np.sqrt(np.diag(P)), wrapped(got.x - x, model.wrap)
        assert got.status == Status.OK
        assert np.abs(error / spread).max() < 0.1
        assert np.abs((got.covariance - P) / np.outer(spread, spread)).max() < 0.05


def test_a_plant_without_noise_keeps_six_digits():
    got = coasted(one_state("-x**2", Q=0, x0=[1], dt=None), 1)
    assert got.status == Status.OK
    assert_allclose(got.covariance, 0.5**4, rtol=0.01)
    assert abs(got.x[0] - 0.5) < 1e-6


def test_a_quaternion_turns_as_it_should_and_has_no_variance_along_itself():
    model = models()["attitude"].replace(x0=[1, 0, 0, 0], Q=0)
    got = coasted(model, 0.5, [0, 0, 2])
    assert_allclose(got.x, [np.cos(0.5), 0, 0, np.sin(0.5)], atol=1e-4)
    tangent = np.eye(4) - np.outer(got.x, got.x)
    assert_allclose(got.covariance, (1e-3 + 1e-4 * 0.5 / 4) * tangent, atol=3e-6)
    assert np.abs(got.covariance @ got.x).max() < 1e-17


def test_a_discrete_step_keeps_an_increment_that_float32_would_lose():
    model = one_state("x + 1e-3*sin(x)", time="discrete")
    assert [name for name, _ in model._motion.rate.steps] == ["sin", "*"]


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_step_that_needs_more_substeps_is_uncertified_and_says_how_little_it_knows(backend):
    model = one_state("-50*tanh(x)", x0=[0.1], dt=None, max_substeps=4)
    assert coasted(model, 0.02, backend=backend).status == Status.OK
    for seconds in (0.06, 100):
        got = coasted(model, seconds, backend=backend)
        exact = np.arcsinh(np.sinh(0.1) * np.exp(-50 * seconds))
        assert got.status == Status.UNCERTIFIED
        assert abs(got.x[0] - exact) < 3 * np.sqrt(got.covariance[0, 0])


def test_a_plant_too_stiff_for_its_step_is_refused():
    with pytest.raises(ModelError, match="too stiff"):
        pysecest.design(one_state("-1e6*tanh(x)"), "kalman").estimator()
