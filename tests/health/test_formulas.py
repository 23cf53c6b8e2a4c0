"""Formulas take their limits, and a step says where one has no value or too few digits."""

import functools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import PysecestWarning, Reason, Sensor, Status

BACKENDS = [("reference",), ("c", "float64"), ("c", "float32")]
NAMES = {name: getattr(mpmath, name) for name in ("sin", "cos", "exp", "hypot", "log", "tan")}


@functools.cache
def driven(f):
    """A filter whose first state moves by `f`, of the state h and the inputs v and w."""
    keys = {"states": ["x", "h"], "inputs": ["v", "w"], "x0": [0, 0.7], "max_attacked": 0}
    sensors = [Sensor("s", np.eye(2), 1)]
    model = pysecest.Model(f=[f"x + {f}", "h"], Q=[1e-2, 0], P0=[0, 1], sensors=sensors, **keys)
    return pysecest.design(model, "kalman")


def move(design, backend, *u):
    return design.estimator(*backend).run(np.full((2, 2), np.nan), [u, u])[1]


@pytest.mark.parametrize(
    "f",
    [
        "v/w*(sin(h + w*0.1) - sin(h))",
        "v/w*cos(h) - v/w*cos(h + w*0.1)",
        "h*v*(1 - cos(w))/w**2",
        "h*v*(1 - exp(-3*w))/(2*w)",
        "h*sin(hypot(w, 2*w)/2)/hypot(w, 2*w)",
        "h*tan(v*w)/(v*w)",
        "h + h*sin(w*w)/w",
    ],
)
def test_a_formula_and_its_slope_pass_smoothly_through_a_zero_divisor(f):
    def exact(h, w):
        return eval(f, NAMES | {"v": 2, "h": h, "w": mpmath.mpf(w or 1e-40)})

    for w in (0, 1e-30, -1e-12, 1e-7, 1e-4, -3e-3, 0.02, 0.5):
        with mpmath.workdps(150):
            value = float(exact(mpmath.mpf(0.7), w))
            slope = float(mpmath.diff(functools.partial(exact, w=w), 0.7))
        for backend in BACKENDS:
            out = move(driven(f), backend, 2, w)
            tolerance = 1e-4 if "float32" in backend else 1e-9
            assert_allclose([out.x[0], out.covariance[0, 1]], [value, slope], tolerance)
            assert out.status == Status.OK
            assert not out.reasons


@pytest.mark.parametrize(
    "f", ["v/w", "v*w/sin(w)", "sqrt(w - 1)", "log(w)", "asin(v)", "(w - 1)**1.3", "atan2(w, v*w)"]
)
def test_a_plant_without_a_value_is_uncertified(f):
    for backend in BACKENDS:
        with pytest.warns(PysecestWarning, match="division by zero"):
            out = move(driven(f), backend, 2, 0)
        assert (out.status, out.reasons) == (Status.UNCERTIFIED, Reason.UNDEFINED)
        assert move(driven(f), backend, 0.5, 2).status == Status.OK


@pytest.mark.parametrize("f", ["w/abs(w)", "x*abs(x)", "x*hypot(x, w)"])
def test_friction_and_drag_at_rest_are_nothing_amiss(f):
    assert not move(driven(f), ("c",), 1, 0).reasons


@pytest.mark.filterwarnings("ignore:an expression had no value")
@pytest.mark.parametrize("method", ["kalman", "certified"])
def test_what_the_integrator_and_the_sensors_meet_is_said(method):
    """A tank runs dry within a step; one gauge has no value there, and the other no slope."""
    keys = {"time": "continuous", "dt": 1, "states": ["level"], "Q": 1, "P0": 1, "max_attacked": 0}
    tank = pysecest.Model(f="-sqrt(level) - 1", x0=[0.5], C=[1], R=1, **keys)
    gauges = [Sensor("a", h=["log(level)", "level"], R=1), Sensor("b", h="abs(level)", R=1)]
    still = pysecest.design(pysecest.Model(A=0, sensors=gauges, **keys), method)
    for backend in BACKENDS:
        out = pysecest.design(tank, method).estimator(*backend).run([[0.5], [np.nan]])
        assert Reason.UNDEFINED in out[1].reasons
        assert out.status.tolist() == [0, 2]
        out = still.estimator(*backend).step([5, 1, np.nan])
        assert Reason.UNDEFINED in out.reasons
        assert not out.suspects
        assert_allclose(out.x, 0.5, 1e-6)
        assert Reason.UNDEFINED in still.estimator(*backend).step([None, None, 0]).reasons


def large_terms(size):
    """Models of a small state, each with a term of this size: the keys, and the term's reading."""
    plain = {"C": [1], "R": 1e-4}
    walk = {"A": 1, "B": [[0, 0]]}
    return {
        "offset": (walk, plain | {"offset": size}, size),
        "D": (walk, plain | {"D": [1.1, 0]}, 1.1 * size),
        "B": ({"A": 1, "B": [[1, -1]]}, plain, 0),
        "h": (walk, {"h": f"x + {size}", "R": 1e-4}, size),
        "inside h": (walk, {"h": "(x + a) - b", "R": 1e-4}, 0),
        "f": ({"f": "x + (a*a - b*b)/a"}, plain, 0),
    }


@pytest.mark.parametrize("term", large_terms(1))
@pytest.mark.parametrize("method", ["kalman", "certified"])
def test_a_term_that_swamps_the_noise_costs_the_certificate(method, term):
    noise = 0.01 * np.random.default_rng(0).normal(size=(6, 1))
    for size, fit in ((3.1, BACKENDS), (3e6 + 0.1, BACKENDS[:2]), (1e16, [])):
        plant, keys, reading = large_terms(size)[term]
        if size > 1e13 and term == "h":
            continue  # such readings are beyond all limits
        names = {"states": ["x"], "inputs": ["a", "b"], "sensors": [Sensor("s", **keys)]}
        model = pysecest.Model(Q=1e-6, P0=1e-4, max_attacked=0, **plant, **names)
        design, u = pysecest.design(model, method), np.full((6, 2), size)
        extras = {"a": u[:, 0], "b": u[:, 1]} if model._layout.fed else None
        for backend in BACKENDS:
            estimator = design.estimator(*backend)
            out = estimator.run(reading + noise, u, extras=extras, bound=method == "certified")[1:]
            assert_array_equal(out.reasons & Reason.PRECISION > 0, backend not in fit)
            assert_array_equal(out.status == Status.UNCERTIFIED, backend not in fit)
            assert out.bound is None or (out.bound > 1e30).all() == (backend not in fit)


def test_a_liars_large_reading_does_not():
    sensors = [Sensor(name, h="x + 0.1*sin(x)", R=1e-4, offset=2) for name in "abc"]
    model = pysecest.Model(A=1, Q=1e-6, P0=1e-4, states=["x"], sensors=sensors, max_attacked=1)
    out = pysecest.design(model).estimator("c", "float32").run(np.tile([2, 2, 1e9], (20, 1)))
    assert not (out.reasons & Reason.PRECISION).any()
    assert out[-1].status == Status.SUSPECTS
