import pickle

import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysecest
from pysecest import Model, ModelError, Sensor
from pysecest._model import plant
from tests.support import example, random_model

GOOD = {"A": np.eye(2), "C": [[1, 0], [0, 1]], "Q": 1, "R": 1, "P0": 1, "max_attacked": 0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "must have 3 columns.*but is 2×2"),
        ({"A": np.ones((3, 2))}, "A must be 2×2, but is 3×2"),
        ({"A": [[1, 0], [0]]}, "A has rows of different lengths"),
        ({"A": [[1, 0], [0, np.nan]]}, r"A\[1\]\[1\] is nan"),
        ({"A": [[1, -1e99], [0, 1]]}, r"A\[0\]\[1\] is -1e\+99; .* at most 1e\+30"),
        ({"A": [[1j, 0], [0, 1]]}, "A must hold real numbers"),
        ({"B": np.ones((3, 2))}, "B must be 2×2, but is 3×2"),
        ({"inputs": ["force"]}, "B is missing"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semi-definite.*-1"),
        ({"Q": [[1e12, 2], [2, 1e-12]]}, "Q is not positive semi-definite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not symmetric"),
        ({"Q": [1, 2, 3]}, "Q must be 2×2, a list of 2 or a number"),
        ({"R": [1, 0]}, "R is not positive definite"),
        ({"P0": -1}, "P0 is not positive semi-definite"),
        ({"x0": [1, 2, 3]}, "x0 must be a list of 2"),
        ({"C": [[1, 0], [1, 0]]}, "detectable"),
        ({"max_attacked": 0.5}, "max_attacked must be a whole number"),
        ({"dt": 0}, "dt must be a positive number"),
        ({"time": "continous"}, "did you mean 'continuous'"),
        ({"name": "my model"}, "name must be a C identifier"),
        ({"name": "size"}, "collide"),
        ({"states": ["a", "a"]}, "'a' appears 2 times"),
        ({"states": ["a", "status"]}, "'status' is already the name"),
        ({"edges": [["s1", "s3"]]}, "unknown sensor 's3'"),
        ({"A": [np.eye(2)] * 3, "Q": [np.eye(2)] * 2}, "A has 3, Q has 2"),
    ],
)
def test_an_error_names_the_item_and_the_cause(change, message):
    with pytest.raises(ModelError, match=message):
        Model(**GOOD | change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "a b"}, "no spaces"),
        ({"outputs": ["x", "y"]}, "outputs names 2 rows, but C has 1"),
        ({"every": 0}, "every must be from 1"),
        ({"bias": -1}, "bias bounds a magnitude"),
    ],
)
def test_a_sensor_error_names_the_sensor(arguments, message):
    with pytest.raises(ModelError, match=f"sensor 'a.*{message}"):
        Sensor(**{"name": "a", "C": [1, 0], "R": 1} | arguments)


def test_a_huge_entry_is_named_where_it_makes_a_plant_seem_undetectable():
    model = example("pendulum")
    with pytest.raises(ModelError, match=r"check A\[0\]\[0\] = 1e\+20: it swamps"):
        model.replace(A=model.A + np.diag([1e20, 0, 0, 0]))
    with pytest.raises(ModelError, match=r"that this mode moves$"):
        model.replace(sensors=model.sensors[3:])


@pytest.mark.filterwarnings("error")
def test_a_badly_scaled_plant_is_simulated_and_estimated_without_warnings():
    plain = example("two_rate")
    dusty = plain.replace(A=plain.A + np.diag([1e-99], 1))
    found, expected = (
        pysecest.simulate(model, 20).estimate(pysecest.design(model)).x for model in (dusty, plain)
    )
    assert_allclose(found, expected)


def test_rounding_asymmetry_and_a_singular_q_are_fine():
    model = Model(**GOOD | {"Q": [[1, 1 + 1e-12], [1, 1]], "P0": 0})
    assert np.array_equal(model.Q, model.Q.T)
    assert np.isfinite(pysecest.design(model).estimator().step([1, 2]).x).all()


def test_one_state_and_no_inputs_need_only_numbers():
    model = Model(A=1, C=[1, 1, 1], Q=0.1, R=1, P0=1, max_attacked=1)
    assert (model.states, model.inputs, model.channels) == (("x1",), (), ("s1", "s2", "s3"))


def test_a_model_is_immutable_and_owns_its_arrays():
    A = np.eye(2)
    model = Model(**GOOD | {"A": A})
    A[0, 0] = 5
    assert model.A[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        model.A[0, 0] = 5
    with pytest.raises(AttributeError):
        model.dt = 2


def test_replace_and_pickle_keep_the_rest():
    model = example("pendulum")
    other = pickle.loads(pickle.dumps(model.replace(name="other")))
    assert (other.name, other.channels, other.dt) == ("other", model.channels, 0.02)
    assert np.array_equal(other.R, model.R)


@given(seed=st.integers(0, 1000), interval=st.floats(1e-4, 2.0))
def test_discretising_twice_half_the_interval_is_the_same(seed, interval):
    model = random_model(seed, time="continuous", radius=3)
    (A, B, Q), whole = (plant.discretise(model, t) for t in (interval / 2, interval))
    assert_allclose(whole.A, sl.expm(model.A * interval), rtol=1e-9, atol=1e-12)
    assert_allclose(whole.B, A @ B + B, rtol=1e-9, atol=1e-12)
    assert_allclose(whole.Q, A @ Q @ A.T + Q, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("backend", ["reference", "c"])
def test_a_stiff_plant_reaches_its_lyapunov_covariance_over_a_gap(backend):
    A = np.array([[-1e6, 1e3], [0, -1e-2]])
    model = Model(**GOOD | {"A": A, "time": "continuous"})
    out = pysecest.design(model, "kalman").estimator(backend).run(np.full((2, 2), np.nan), dt=1e4)
    assert_allclose(out.covariance[1], sl.solve_continuous_lyapunov(A, -np.eye(2)), rtol=1e-6)
