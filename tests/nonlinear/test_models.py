"""Models from expressions: their files, SymPy's objects, and what a mistake is told."""

import pickle
import re

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import DesignError, Model, ModelError, Sensor
from pysecest._methods import METHODS
from pysecest._model.reader import parse
from pysecest._model.writer import save_over
from tests.nonlinear.support import estimates, models, one_state
from tests.support import EXAMPLES, example, random_model

ROBOT = (EXAMPLES / "robot.toml").read_text("utf-8")


def written_out(M, names):
    return [" + ".join(f"{float(a)!r}*{n}" for a, n in zip(row, names, strict=True)) for row in M]


@pytest.mark.parametrize("timing", [{}, {"time": "continuous"}, {"time": "continuous", "dt": None}])
def test_a_linear_model_in_expressions_is_that_linear_model(timing):
    model = random_model(3, D=[1, 0, 0, 2, 0]).replace(**timing)
    names = model.states + model.inputs
    h = written_out(np.c_[model.C, model.D], names)
    twin = model.replace(
        f=written_out(np.c_[model.A, model.B], names),
        sensors=[Sensor(s.name, h=row) for s, row in zip(model.sensors, h, strict=True)],
    )
    assert not twin.nonlinear
    run = pysecest.simulate(model, 40, attacks=pysecest.Attack("bias", 30))
    for method in ("certified", "kalman"):
        first, second = (estimates(pysecest.design(m, method), run) for m in (model, twin))
        assert_allclose(second.x, first.x, rtol=1e-12)


def test_sympy_objects_serve_as_text_does():
    x, y, heading, left, right, bx, by, track = sympy.symbols("x y heading left right bx by track")
    robot, speed = example("robot"), (left + right) / 2
    distance = sympy.sqrt((x - bx) ** 2 + (y - by) ** 2)
    twin = robot.replace(
        states=[x, y, heading],
        inputs=sympy.Matrix([left, right]),
        f=sympy.Matrix(
            [speed * sympy.cos(heading), speed * sympy.sin(heading), (right - left) / track]
        ),
        define={track: sympy.Rational(3, 10)},
        sensors=[Sensor(s.name, h=distance, R=s.R, define=s.define) for s in robot.sensors],
    )
    run = pysecest.simulate(robot, 30)
    first, second = (estimates(pysecest.design(m, "kalman"), run) for m in (robot, twin))
    assert_allclose(second.x, first.x, rtol=1e-12)
    for wrong, message in ((sympy.erf(x), "unknown function 'erf'"), (sympy.I * x, "not a finite")):
        with pytest.raises(ModelError, match=message):
            one_state(wrong)


@pytest.mark.parametrize("kind", models())
def test_a_model_survives_its_file_a_pickle_and_replace(kind, tmp_path):
    model = models()[kind]
    pysecest.save(model, tmp_path / "m.toml")
    for twin in (
        pysecest.load(tmp_path / "m.toml"),
        pickle.loads(pickle.dumps(model)),
        model.replace(),
    ):
        assert (twin._motion, twin._readouts) == (model._motion, model._readouts)
        assert (twin.drive, twin.unit, twin._layout.row) == (
            model.drive,
            model.unit,
            model._layout.row,
        )
        assert_array_equal(twin.C, model.C)


@pytest.mark.parametrize("name", ["robot", "gnss", "inertial"])
def test_saving_over_a_file_changes_only_what_differs(name, tmp_path):
    text = (EXAMPLES / f"{name}.toml").read_text("utf-8")
    save_over(text, parse(text).replace(max_attacked=0), tmp_path / "m.toml")
    assert (tmp_path / "m.toml").read_text() == re.sub(r"attacked = \d", "attacked = 0", text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "cos(heading)",
            "cos(headng)",
            "f[0]: at character 11 of 'speed*cos(headng)': unknown name 'headng'; did you mean",
        ),
        ("(left + right)", "(left + rigth)", "define.speed: at character 9"),
        ("hypot(", "hypto(", "unknown function 'hypto'; did you mean 'hypot'?"),
        ("bx = 10, by = 8", "bx = 10", "sensor 'ne': define.range: at character 19"),
        ('h = "range"', 'h = "rnage"', "sensor 'sw': h: at character 1"),
        ("speed*sin(heading)", "range", "unknown name 'bx'"),
        (
            "track = 0.3",
            'track = "2*track"',
            "define.track: at character 3 of '2*track': it is defined by itself",
        ),
        ("track = 0.3", "track = 0", "f[2]: with its definitions written out: division by zero"),
        ("track = 0.3", "track = 0.3\nx = 1", "define.x: 'x' already has another meaning"),
        ("track = 0.3", "track = \"__import__('os')\"", "define.track: at character 1"),
        (
            ', "(right - left) / track"',
            "",
            "an expression for each state (x, y, heading), but has 2",
        ),
        ("wrap =", "A = 1\nwrap =", "either A and any B, or f"),
        ('h = "range"', 'h = "range"\nC = [1, 0, 0]', "either C, or h"),
        ('h = "range"', 'h = "range"\nD = [1, 0]', "write the inputs into h"),
        ('h = "range"', 'h = "range"\nparameters = ["y"]', "parameters: 'y' already has another"),
        ('h = "range"', 'h = "exp(100*x)"', "sensor 'sw': h: its value or its slope at x0"),
        ('h = "range"', 'h = "heading"', "a whole turn of 'heading' moves 'sw' by 6.28"),
        (
            '"2*pi"',
            '"pi"',
            "'heading' cannot wrap, since a whole turn of it changes how f moves 'x'",
        ),
        ("input_noise = 2e-5", "input_noise = [1, 2, 3]", "input_noise must be 2×2"),
        ("wrap =", 'unit = [["x", "y"]]\nwrap =', "x0: x, y must have length 1, not 5.39"),
        ("wrap =", 'unit = ["x", "y"]\nwrap =', "unit must be lists of states"),
        ("wrap =", 'unit = [["x", "z"]]\nwrap =', "unit: unknown state 'z'"),
        ("[0.46, 0.54]", '["speed", 1]', "unknown name 'left'"),
        (
            "hypot(x - bx, y - by)",
            "abs(x - bx - by)",
            "'y' does not decay, and no sensor's reading",
        ),
    ],
)
def test_a_mistake_is_named(old, new, message):
    assert old in ROBOT
    with pytest.raises(ModelError, match=re.escape(message)):
        parse(ROBOT.replace(old, new, 1))


def test_definitions_cannot_pass_the_limits():
    doubling = {f"d{k + 1}": f"d{k}*d{k} + x" for k in range(60)} | {"d0": "x"}
    with pytest.raises(ModelError, match="more than 10,000 terms"):
        one_state("d60", define=doubling)
    chain = {f"d{k + 1}": f"d{k}" for k in range(400)} | {"d0": "-sin(x)"}
    assert one_state("d400", define=chain).A == -1


@given(st.lists(st.sampled_from([*"x+-*/(),02", "**", "1e300", "sqrt(", "log(", "atan2("])))
def test_any_text_gives_a_model_or_an_error_about_it(words):
    try:
        model = one_state("".join(["x", *words]))
    except ModelError:
        return
    assert np.isfinite(model.A).all()


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"certified", "kalman", "gated"}))
def test_the_linear_methods_refuse_by_name(method):
    for kind, key in (("stiff", "'f', which the plant"), ("linear plant", "'h', which sensor 'a'")):
        with pytest.raises(DesignError, match=f"{method} does not take the key {key}.*certified"):
            pysecest.design(models()[kind], method)


def test_too_few_sensors_to_outvote_a_liar_are_refused():
    robot = example("robot")
    with pytest.raises(DesignError, match="x does not decay, and reaches only sw and se"):
        pysecest.design(robot.replace(sensors=robot.sensors[:2]))


@pytest.mark.parametrize("timing", [{}, {"time": "continuous"}, {"time": "continuous", "dt": None}])
def test_input_noise_on_a_linear_plant_is_process_noise(timing):
    noisy = random_model(4, input_noise=0.3).replace(**timing)
    same = noisy.replace(input_noise=None, Q=noisy.Q + 0.3 * noisy.B @ noisy.B.T)
    run = pysecest.simulate(noisy, 20)
    assert_allclose(run.x, pysecest.simulate(same, 20).x, rtol=1e-9)
    for method in ("certified", "kalman", "lasso"):
        first, second = (estimates(pysecest.design(m, method), run) for m in (noisy, same))
        assert_allclose(first.covariance, second.covariance, rtol=1e-7, atol=1e-12)


def test_a_sensor_given_a_matrix_loses_its_expression_in_the_file(tmp_path):
    model = parse(ROBOT)
    sensors = [
        model.sensors[0]._replace(C=[1, 0, 0]),
        *(s._replace(R=2) for s in model.sensors[1:]),
    ]
    save_over(ROBOT, model.replace(sensors=sensors), tmp_path / "m.toml")
    twin = pysecest.load(tmp_path / "m.toml")
    assert [(s.h, s.R.item()) for s in twin.sensors[:2]] == [(None, 0.01), (("range",), 2)]


def test_sequences_cannot_go_with_expressions():
    with pytest.raises(ModelError, match="cannot go with sequences"):
        Model(A=[[[1]], [[0.5]]], Q=1, P0=1, max_attacked=0, sensors=[Sensor("s", h="x1**2", R=1)])
