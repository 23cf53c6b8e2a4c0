"""Derivatives against SymPy's of the whole expression, and the C's functions against NumPy's."""

import ctypes

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysecest
from pysecest._model.expressions import FUNCTIONS, parse
from pysecest._model.expressions.symbolic import text_of
from pysecest._model.programs import Graph, Program
from pysecest._model.programs.operations import OPERATIONS
from tests.export.support import STRICT, tool
from tests.nonlinear.support import estimates, one_state
from tests.support import ROOT, example

X, Y = sympy.symbols("x y", real=True)
# Each keeps its argument inside its domain.
SHAPES = [
    *("({a} + {b})", "({a} - {b})", "{a} * {b}", "{a} / (2 + sin({b}))", "-{a}", "({a})**3"),
    *("sin({a})", "cos({a})", "tan(tanh({a}))", "asin(sin({a}) / 2)", "acos(cos({a}) / 2)"),
    *("atan({a})", "atan2({a}, 2 + cos({b}))", "exp(sin({a}))", "log(1 + ({a})**2)", "tanh({a})"),
    *("sqrt(1 + ({a})**2)", "hypot({a}, 3 + sin({b}))", "abs({a} + 0.123)", "(2 + sin({a}))**-1.5"),
    *("(2 + sin({a}))**cos({b})", "(2 + cos({a}))**0.3"),
]
texts = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5"]),
    lambda inner: st.builds(
        lambda s, a, b: s.format(a=a, b=b), st.sampled_from(SHAPES), inner, inner
    ),
    max_leaves=5,
)


def program_of(text):
    graph = Graph()
    by = [graph.load("x", 0), graph.load("x", 1)]
    term = graph.of(parse(text, "test").tree, dict(zip("xy", by, strict=True)))
    return Program.of(graph, [term], graph.jacobian([term], by), (1, 2))


def check_against_sympy(text):
    names = {"x": X, "y": Y, "hypot": lambda a, b: sympy.sqrt(a**2 + b**2)}
    whole = sympy.sympify(text, names)
    exact = sympy.lambdify((X, Y), [whole, whole.diff(X), whole.diff(Y)], "math")(0.7, -0.4)
    for spelling in (text, text_of(whole, "test")):
        value, slopes = program_of(spelling)(np.array([0.7, -0.4]))
        assert_allclose([*value, *slopes[0]], exact, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_derivative(shape):
    check_against_sympy(shape.format(a="(x*y)", b="(x - y)"))


@given(texts)
def test_the_chain_rule(text):
    check_against_sympy(text)


def test_every_function_of_the_grammar_is_tried():
    assert all(any(f"{name}(" in shape for shape in SHAPES) for name in FUNCTIONS)


def test_shared_parts_are_worked_out_once_and_zeros_not_at_all():
    program = program_of("sin(2*x)*sin(x*2) + cos(2*x) + 0*y")
    assert sorted(name for name, _ in program.steps if name.isalpha() and name != "neg") == [
        "cos",
        "sin",
    ]
    assert program.pattern.tolist() == [[True, False]]
    assert example("inertial")._motion.slopes.pattern.mean() < 0.21


@pytest.mark.parametrize(
    ("text", "value", "slope"),
    [
        ("hypot(x, y) + x", 0, 1),
        ("sqrt(x**2 + y**2) + 3*x", 0, 3),
        ("atan2(y, x) + x", 0, 1),
        ("abs(x) + x", 0, 1),
        ("y / x + x", 0, 1),
        ("sqrt(x - 1) + x", 0, 1),
        ("x**2.3 + x", 0, 1),
        ("asin(x + 2)", np.pi / 2, 0),
    ],
)
def test_a_singular_term_has_no_slope_and_spares_the_others(text, value, slope):
    vector, matrix = program_of(text)(np.zeros(2))
    assert (vector[0], *matrix[0]) == (value, slope, 0)


def test_the_tape_agrees_with_numpy_on_every_operation():
    h = [shape.format(a="(0.9*x)", b="(x - 1)") for shape in SHAPES] + ["sin(x)/x"]
    model = one_state("-sin(x)", h, x0=[0.7])
    assert {name for name, _ in model._readouts[0].steps} == OPERATIONS.keys()
    design, run = pysecest.design(model, "kalman"), pysecest.simulate(model, 10)
    assert_allclose(estimates(design, run).x, estimates(design, run, "reference").x, rtol=1e-11)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_functions_in_c_are_right_to_a_few_roundings(precision, tmp_path):
    names = [name for name in OPERATIONS if name.isalnum() and name not in ("neg", "abs")]
    pairs = ("divide", "power", "hypot", "atan2", "when", "within")
    (tmp_path / "f.c").write_text(
        '#include "core/elementary.h"\n'
        + "".join(
            f"void all_{name}(pse_real *a, const pse_real *b, int n) {{ (void)b; while (n--)"
            f" a[n] = pse_{name}(a[n]{', b[n]' * (name in pairs)}); }}\n"
            for name in names
        )
    )
    flags = f"-DPSE_FLOAT32={int(precision == 'float32')}", f"-I{ROOT / 'csrc'}"
    tool(tmp_path, "cc", *STRICT, *flags, "-shared", "-fPIC", "f.c", "-o", "f.so")
    library, rng, real = (
        ctypes.CDLL(tmp_path / "f.so"),
        np.random.default_rng(0),
        np.finfo(precision),
    )
    a, b = (rng.normal(size=(2, 4000)) * 10 ** rng.uniform(-6, 1.3, (2, 4000))).astype(precision)
    a[:6], b[:6] = [0, 0, 1, -1, 0, -1], [0, -1, 0, 0, 1, -1]
    for name in names:
        first = a * {"sin": 100, "cos": 100, "log": 1e30}.get(name, 1)
        second = b.clip(-3, 3) if name == "power" else b
        got, pointer = first.copy(), ctypes.c_void_p
        getattr(library, f"all_{name}")(
            pointer(got.ctypes.data), pointer(second.ctypes.data), len(a)
        )
        arguments = (first.astype(float), second.astype(float))[: 1 + (name in pairs)]
        exact = OPERATIONS[name](*arguments)
        if name == "roundoff":
            exact *= float(real.eps) / np.finfo(float).eps
        # A power goes through its logarithm, and a sine near its zeros is as good as its argument.
        slack = 1 + np.abs(np.log(exact + (exact == 0))) if name == "power" else 1
        floor = 1e-3 * np.abs(first) * (name in ("sin", "cos", "tan"))
        within = np.abs(got - exact) <= 4 * real.eps * (slack * np.abs(exact) + floor)
        assert within[first > 0 if name == "log" else slice(None)].all(), name
