"""For a rotation, q and -q are the same."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

import pysecest
from pysecest import ModelError, PysecestWarning, Sensor
from pysecest._tools.incident.expected import Expectation
from tests.rotations.support import (
    START,
    Q,
    body,
    degrees_from,
    rotation_of,
    scalar_first,
    tumble,
    with_any_sign,
)

# Beside a quaternion in another order, a channel that is curved and has no sign.
MIXED = ["euler(q)[1]", "qx", "qy", "qz", "qw"]


def mixed(steps):
    truth, y, u = tumble(steps)
    pitch = np.tile(truth.as_euler("ZYX")[:, 1, None, None], (1, 3, 1))
    pitch += 0.01 * np.random.default_rng(2).normal(size=pitch.shape)
    tables = (np.roll(q.reshape(y.shape), -1, axis=2) for q in (y, with_any_sign(y)))
    return *(np.concatenate([pitch, q], axis=2).reshape(steps, -1) for q in tables), u


def two_keep_the_scalar_positive():
    t = np.arange(1500) / 50
    x = np.c_[np.cos(t / 4), 0 * t, 0 * t, np.sin(t / 4)]
    a, b, c = x + 0.01 * np.random.default_rng(0).normal(size=(3, 1500, 4))
    y = np.c_[a * np.sign(a[:, :1]), b * np.sign(b[:, :1]), c]
    return rotation_of(x), y, np.tile([0, 0, 0.5], (1500, 1))


def test_units_with_different_conventions_agree_through_whole_turns():
    truth, y, u = two_keep_the_scalar_positive()
    found = pysecest.design(body(x0=[1, 0, 0, 0])).estimator().run(y, u)
    assert degrees_from(truth, found.x).max() < 2
    assert not found.suspected.any()


def test_unit_keeps_its_meaning_and_warns_of_the_sign():
    _, y, u = two_keep_the_scalar_positive()
    estimator = pysecest.design(body(key="unit", x0=[1, 0, 0, 0])).estimator()
    assert not estimator.run(y[:300], u[:300]).suspected.any()
    with pytest.warns(PysecestWarning, match="opposite sign .* `rotation`"):
        assert estimator.run(y[300:400], u[300:400]).suspected.any()
    with warnings.catch_warnings(action="error"):
        estimator.run(y[400:], u[400:])


@pytest.mark.parametrize("method", ["certified", "gated", "kalman"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_signs_of_readings_change_no_bit(method, precision):
    _, y, u = tumble(200)
    y = y.copy()
    y[50:60, 0, 2], y[70, 1], y[80, 2, 0] = np.nan, np.nan, np.inf
    for model, tables in (
        (body(), (y.reshape(200, -1), with_any_sign(y))),
        (body(MIXED), mixed(200)[:2]),
    ):
        design = pysecest.design(model, method)
        if not np.isfinite(tables[0]).all():
            tables[1][80, 8] = np.inf  # which has no side
        plain, signed = (design.estimator(precision=precision).run(t, u) for t in tables)
        for member in ("x", "covariance", "status", "scores"):
            assert_array_equal(getattr(signed, member), getattr(plain, member), member)


@pytest.mark.parametrize("method", ["certified", "gated"])
@pytest.mark.parametrize("h", [Q, MIXED], ids=["linear", "curved"])
def test_the_reference_agrees(method, h):
    y, u = (with_any_sign(tumble(25)[1]), tumble(25)[2]) if h is Q else mixed(25)[1:]
    design = pysecest.design(body(h), method)
    native, reference = (design.estimator(backend).run(y, u) for backend in ("c", "reference"))
    assert reference.x == pytest.approx(native.x, abs=1e-9)
    assert_array_equal(reference.status, native.status)


def test_a_start_with_the_other_sign_gives_the_same_attitudes():
    _, y, u = tumble(100)
    estimator = pysecest.design(body()).estimator()
    first = estimator.run(with_any_sign(y), u, bound=True)
    estimator.reset(x0=-scalar_first(START))
    second = estimator.run(with_any_sign(y), u, bound=True)
    assert_array_equal(second.x, -first.x)
    assert_array_equal(second.rotation_bound, first.rotation_bound)


@pytest.mark.parametrize("degrees", [10, 90, 180])
def test_a_liar_is_named_whatever_its_sign(degrees):
    truth, y, u = tumble(300)
    y, lie = y.copy(), Rotation.from_rotvec([np.radians(degrees), 0, 0])
    y[100:, 1] = scalar_first(lie * rotation_of(y[100:, 1]))
    found = pysecest.design(body()).estimator().run(with_any_sign(y), u, bound=True)
    assert found.suspected[105:].tolist() == [[False, True, False]] * 195
    assert degrees_from(truth, found.x).max() < 2
    errors = (truth * rotation_of(found.x).inv()).as_rotvec()
    assert (np.abs(errors) <= found.rotation_bound[:, 0]).all()
    assert found.rotation_bound[-1].max() < 0.2


def test_a_late_sample_may_have_either_sign():
    truth, y, u = tumble(100)
    y = y.copy()
    y[5:, 2], y[:5, 2] = y[:-5, 2].copy(), np.nan
    sensors = [Sensor(name, h=Q, R=1e-4, delay=0.1 * (name == "c")) for name in "abc"]
    found = pysecest.design(body(sensors=sensors)).estimator().run(with_any_sign(y), u)
    assert degrees_from(truth, found.x).max() < 2
    assert not found.suspected.any()


def test_a_report_expects_a_reading_on_its_own_side(tmp_path):
    model, (_, y, u) = body(), tumble(50)
    table = np.c_[0.02 * np.arange(50), with_any_sign(y), u]
    header = ",".join(["time", *model.channels, *model.inputs])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=header, comments="")
    log = pysecest.read_log(tmp_path / "log.csv", model)
    found = pysecest.design(model).estimator().run(log.y, log.u)
    expected = Expectation(model).along(log, found, np.zeros(log.y.shape, bool))
    assert np.abs(expected.value - log.y).max() < 0.05


def test_an_angle_that_gains_a_turn_with_the_sign_is_the_same():
    sensors = [Sensor(name, h=Q, R=1e-4) for name in "ab"]
    heading = Sensor("c", h="2*atan2(qz, qw)", R=1e-4, wrap="2*pi")
    assert body(sensors=[*sensors, heading])._rotations.readings == ((0, 1, 2, 3), (4, 5, 6, 7))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rotation": Q}, "rotation must be lists of states"),
        ({"rotation": [Q[:3]]}, "a quaternion has four states, not 3"),
        ({"rotation": [[*Q[:3], "qq"]]}, "rotation: unknown state 'qq'"),
        ({"rotation": [Q, Q]}, "appears 2 times"),
        ({"unit": [Q]}, "'qw' is also in unit"),
        ({"x0": None}, "must have length 1, not 0"),
        ({"wrap": {"qw": 1}}, "rotation: qw, qx, qy, qz keep their length"),
        ({"f": [0, "wx", 0, 0]}, "the plant moves 'qx' differently"),
        ({"h": ["qw + 1", *Q[1:]]}, "'a.1' reads them differently"),
        ({"h": Q[1:]}, "they change the sign of a.1, a.2 and a.3"),
        ({"sensors": [Sensor("a", h=Q, R=1, offset=0.1)]}, "cannot have an offset or D"),
        ({"h": ["qw + wx", *Q[1:]]}, "cannot have an offset or D"),
    ],
)
def test_a_model_that_can_tell_the_signs_apart_is_refused(changes, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        body(**changes)


def test_a_method_for_linear_plants_names_the_key():
    model = body(f=None, A=np.zeros((4, 4)), B=np.zeros((4, 3)), define=None)
    with pytest.raises(pysecest.DesignError, match="'rotation'"):
        pysecest.design(model, "lasso")
