"""Vectors in expressions, against SciPy's rotations and pymap3d's ellipsoid."""

import re

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

import pysecest
from pysecest._model.equations.scope import Scope, parsed

NAMES = "qw", "qx", "qy", "qz", "x", "y", "z"
DEFINE = {"q": "[qw, qx, qy, qz]", "v": "[x, y, z]"}
TURNS = Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
Q, V = np.roll(TURNS.as_quat(), 1, axis=1), np.random.default_rng(1).normal(size=(200, 3))


def value(text, count=3, q=Q, v=V):
    """The entries of a vector, with a row for each point."""
    scope = Scope(NAMES, parsed("define", DEFINE | {"it": text}))
    values = dict(zip(NAMES, (*q.T, *v.T), strict=True))
    return np.column_stack([scope.resolve(f"it[{i}]", "h").evaluate(values) for i in range(count)])


def model(h, **keys):
    given = {"states": ["x"], "A": 0.5, "Q": 1, "P0": 1, "max_attacked": 0} | keys
    return pysecest.Model(**given, sensors=[pysecest.Sensor("s", h=h, R=1)])


@pytest.mark.parametrize("q", [Q, -Q], ids=["q", "-q"])
def test_rotations_and_euler_angles_are_scipys(q):
    assert value("rotate(q, v)", q=q) == pytest.approx(TURNS.apply(V), abs=1e-14)
    assert value("unrotate(q, v)", q=q) == pytest.approx(TURNS.inv().apply(V), abs=1e-14)
    assert value("euler(q)", q=q) == pytest.approx(TURNS.as_euler("ZYX")[:, ::-1], abs=1e-13)


def test_the_rate_is_that_of_a_body_that_turns_about_its_own_axes():
    ahead, behind = ((TURNS * Rotation.from_rotvec(h * V)).as_quat() for h in (1e-5, -1e-5))
    expected = np.roll(ahead - behind, 1, axis=1) / 2e-5
    assert value("quaternion_rate(q, v)", 4) == pytest.approx(expected, abs=1e-9)


def test_vectors_add_scale_and_nest():
    found = value("-cross(v, [1, 2, x])*2 + y*unrotate(q, rotate(q, v))/4 - [0, 0, (v + v)[1]]")
    x, y, _ = V.T
    expected = -2 * np.cross(V, np.c_[0 * x + 1, 0 * x + 2, x]) + y[:, None] * V / 4
    assert found == pytest.approx(expected - np.c_[0 * x, 0 * x, 2 * y], abs=1e-13)


@pytest.mark.parametrize("origin", [(0, 0, 0), (47.4, 8.5, 490), (-33.9, 151.2, 9), (89, -170, 0)])
@pytest.mark.parametrize(("metres", "error"), [(1e4, 1e-3), (1e5, 0.1)])
def test_geodetic_is_the_inverse_of_the_tangent_plane(origin, metres, error):
    ned = metres * V / np.linalg.norm(V, axis=1, keepdims=True) * [1, 1, 0.1]
    found = value(f"geodetic(v, {list(origin)})", v=ned)
    back = np.column_stack(pymap3d.geodetic2ned(*found.T, *origin))
    assert np.linalg.norm(back - ned, axis=1).max() < error


def test_names_of_functions_and_of_entries_stay_free():
    define = {"euler": 2, "v": "[10, 20]", "v[1]": 7}
    found = model(
        "euler*rotate + v[0]*v[1]*`q[0]`", states=["rotate", "q[0]"], A=np.eye(2) / 2, define=define
    )
    assert found.C.tolist() == [[2, 70]]


def test_an_entry_can_follow_a_tunable_value():
    define = {"k": 2, "v": "k*[x, 3*x]"}
    estimator = pysecest.design(model("v[1]", define=define, tunable=["k"]), "kalman").estimator()
    estimator.set("k", 1)
    assert estimator.step([10.0]).x == pytest.approx([3])


@pytest.mark.parametrize(
    ("h", "message"),
    [
        ("v", "h must be a number, but is a vector of 3; choose an entry"),
        ("v[3]", "a vector of 3 has no entry [3]; the first is [0]"),
        ("x[0]", "a number has no entry [0]"),
        ("w[0]", "unknown name 'w[0]'"),
        ("(v)[x]", "an index is a whole number"),
        ("(v)[1.5]", "an index is a whole number"),
        ("[x, 1", "expected an operator or ']', found the end"),
        ("[]", "expected a number"),
        ("[v, 1][0]", "the entries of a vector must be numbers"),
        ("(v + 1)[0]", "+ cannot take a vector of 3 and a number"),
        ("(v - [1, 2])[0]", "- cannot take a vector of 3 and a vector of 2"),
        ("(v*v)[0]", "* cannot take a vector of 3 and a vector of 3"),
        ("(1/v)[0]", "/ cannot take a number and a vector of 3"),
        ("sin(v)[0]", "sin cannot take a vector of 3"),
        ("rotate(v, v)[0]", "argument 1 of rotate must be a vector of 4, but is a vector of 3"),
        ("euler(x, x, x, x)[0]", "euler takes 1 argument, not 4"),
        ("cross(" * 12 + "v" + ", v)" * 12 + "[0]", "more than 10,000 terms"),
        ("[" * 500, "more than 100 operations"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(h, message):
    with pytest.raises(pysecest.ModelError, match=re.escape(message)):
        model(h, define={"v": "[x, 1, 2]"})


@pytest.mark.parametrize(
    ("define", "message"),
    [({"v": [1, 2]}, "a vector is text"), ({"v": "[x, v[0]]"}, "defined by itself")],
)
def test_a_bad_definition_is_named(define, message):
    with pytest.raises(pysecest.ModelError, match=message):
        model("v[0]", define=define)
