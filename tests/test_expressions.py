"""The expression grammar, against Python's own arithmetic."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pysecest import ModelError
from pysecest._model.expressions import FUNCTIONS, Call, Name, Number, constant, parse

VALUES = {"x": np.array([0.3, -1.7, 2.0]), "y": np.array([1.1, 0.4, -0.6])}
TEXTS = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "pi", "2.", ".5", "1e-1", "3.0"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "*", "/", "**"]), inner),
        st.builds(str.format, st.sampled_from(["-{}", "+{}", "({})", "sin({})", "abs({})"]), inner),
        st.builds("atan2({}, {})".format, inner, inner),
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@given(TEXTS)
def test_values_are_those_of_python(text):
    try:
        expression = parse(text, "f")
    except ModelError as error:
        assert any(cause in str(error) for cause in ("not finite", "by zero", "a power of"))  # noqa: PT017
        return
    with np.errstate(all="ignore"):
        expected = eval(text, {**FUNCTIONS, **VALUES, "pi": math.pi})
    np.testing.assert_allclose(expression.evaluate(VALUES), expected, rtol=1e-9)


@settings(max_examples=200)
@given(st.text("x19e.+-*/()[]`, ^_'\n\0é²", max_size=12) | st.text(max_size=6))
def test_any_text_is_parsed_or_refused_by_its_key(text):
    try:
        expression = parse(text, "f")
    except ModelError as error:
        assert str(error).startswith("f: at character ")  # noqa: PT017
    else:
        assert isinstance(expression.evaluate(dict.fromkeys(expression.names, 1)), float)


def test_constants():
    texts = ["2*pi", "-2**2", "2**3**2", "2**-1*4", "1-2-3", "8/4/2", "hypot(3, 4)", 7]
    assert [constant(text, "wrap") for text in texts] == [math.tau, -4, 512, 2, -4, 1, 5, 7]


def test_fields_of_logs_are_names():
    text = "IMU2.GyrX + gyro[2].xyz[0] * `/range_finder`.range - `Pressure (Pa)` / `pi`"
    names = ("IMU2.GyrX", "gyro[2].xyz[0]", "/range_finder.range", "Pressure (Pa)", "pi")
    assert parse(text, "f").names == names


def test_a_tree_is_a_value():
    tree = parse("x * (1 + 1)", "f").tree
    assert isinstance(tree, Call)
    assert (tree.operation, tree.arguments) == ("*", (Name("x"), Number(2)))
    assert len({tree, parse(" x*2", "g").tree, pickle.loads(pickle.dumps(tree))}) == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("v*cos(yw)", "character 7 of 'v.cos.yw.': unknown name 'yw'; did you mean 'yaw'"),
        ("arctan(v)", "character 1 .*did you mean 'atan'"),
        ("atan2(v)", "takes 2 arguments, not 1"),
        ("v^2", r"character 2 .*written \*\*"),
        ("2 v", "expected an operator, found 'v'"),
        ("(v", "found the end"),
        ("`v", "in pairs"),
        ("", "expected a number"),
        ("print('v')", "unknown function"),
        ("v if v else 1", "expected an operator"),
        ("v + sqrt(-1)", r"character 5 .*sqrt\(-1\) is not finite"),
        ("v / (1 - 1)", "division by zero"),
        ("9**9**9", "not finite"),
        ("1e999", "too large"),
        ("(1 + v**10)**10", "a power of 100"),
        pytest.param("(" * 3000 + "v", "one upon another", id="brackets"),
        pytest.param("-" * 3000 + "v", "one upon another", id="signs"),
        pytest.param("v" + "+v" * 3000, "one upon another", id="sum"),
        pytest.param("v" * 20_000, "at most 10,000 characters", id="long"),
        pytest.param(10**400, "finite", id="huge"),
        (math.nan, "finite"),
        (True, "not bool"),
    ],
)
def test_errors_give_the_key_the_place_and_the_cause(source, message):
    with pytest.raises(ModelError, match=rf"^plant\.f\[1\]: .*{message}"):
        parse(source, "plant.f[1]", ["v", "yaw"])


def test_definitions_are_written_out_within_the_limits():
    definitions = {"range": parse("hypot(x - ax, y)", "define.range")}
    h = parse("2*range", "h").substitute(definitions).substitute({"ax": parse(1, "ax")})
    assert h.evaluate({"x": 4, "y": 4}) == 10
    with pytest.raises(ModelError, match=r"character 3 of '2\*range': unknown name 'y'"):
        h.check_names(["x"])
    doubled = parse("a + a", "h")
    for _ in range(3):
        doubled = doubled.substitute({"a": doubled})
    with pytest.raises(ModelError, match="more than 10,000 terms"):
        doubled.substitute({"a": doubled})
