"""Generated C for nonlinear models keeps the promises of that for linear ones."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pysecest
from pysecest import Attack, DesignError, Sensor, simulate
from pysecest._export.library import Library
from pysecest._mcu.toolchain import lay_out
from pysecest._tools.bench.host import HostProgram
from tests.export.support import STRICT, build_and_run, need, tool
from tests.export.test_contract import ALLOWED_CALLS
from tests.nonlinear.support import designed, estimates, one_state
from tests.nonlinear.test_programs import SHAPES
from tests.support import example

MEMBERS = ("x", "covariance", "status", "suspected", "scores")


def every_function():
    h = [shape.format(a="(0.9*x)", b="(x - 1)") for shape in SHAPES]
    return pysecest.design(one_state("-sin(x)", h, x0=[0.7], name="rig"), "gated")


@pytest.mark.parametrize(
    ("kind", "method", "precision"),
    [
        ("stamped", "certified", "float32"),
        ("attitude", "gated", "float64"),
        pytest.param("discrete", "kalman", "float32", marks=pytest.mark.slow),
        pytest.param("mixed", "certified", "float64", marks=pytest.mark.slow),
        pytest.param("linear plant", "kalman", "float64", marks=pytest.mark.slow),
        pytest.param("stiff", "gated", "float32", marks=pytest.mark.slow),
    ],
)
def test_it_equals_the_tape_bit_for_bit(kind, method, precision, tmp_path):
    need("cc")
    design = designed(kind, method)
    program = HostProgram(Library.of(design, precision), tmp_path, *STRICT, "-O0")
    run = simulate(design.model, 60, attacks=Attack("ramp", 1), missing=0.1)
    got, expected = program.replay(run).estimates, estimates(design, run, "c", precision)
    for member in MEMBERS:
        assert_array_equal(getattr(got, member), getattr(expected, member), member)


def test_it_passes_its_self_test_and_calls_no_libm(tmp_path):
    every_function().generate(tmp_path, "float32")
    tool(tmp_path, "cc", *STRICT, "-c", "rig.c")
    symbols = [line.split()[:2] for line in tool(tmp_path, "nm", "-P", "rig.o").splitlines()]
    assert all(kind in "TtRr" or ALLOWED_CALLS.fullmatch(name) for name, kind in symbols)
    assert build_and_run(tmp_path, "example/main.c", "rig.o").endswith("passed\n")


def test_float32_does_no_double_arithmetic(tmp_path):
    sources = lay_out(tmp_path, Library.of(every_function(), "float32").files)
    tool(tmp_path, "arm-none-eabi-gcc", "-mthumb", "-mcpu=cortex-m0", "-c", *sources)
    assert not re.search("__aeabi_(c?d|.*2d)", tool(tmp_path, "arm-none-eabi-nm", "-u", "rig.o"))


@pytest.mark.slow
def test_a_cortex_m4_gives_the_same_bits_for_every_function():
    design = every_function()
    run = simulate(design.model, 30)
    got, expected = (estimates(design, run, backend, "float32") for backend in ("cortex-m4", "c"))
    for member in MEMBERS:
        assert_array_equal(getattr(got, member), getattr(expected, member), member)


def test_float32_is_refused_at_a_satellites_distance(tmp_path):
    model = example("gnss")
    with pytest.raises(DesignError, match="float32 loses up to"):
        pysecest.design(model, "kalman").generate(tmp_path, "float32")
    vague = [Sensor(s.name, h=s.h, R=s.R, parameters=s.parameters) for s in model.sensors]
    design = pysecest.design(model.replace(sensors=vague), "kalman")
    with pytest.raises(DesignError, match="parameters of 'sv1' have no typical values"):
        design.generate(tmp_path, "float32")
    assert not list(tmp_path.iterdir())
    assert design.generate(tmp_path).float32_loss is None


def test_and_is_right_once_the_distance_is_subtracted(tmp_path):
    model, sensors = example("gnss"), []
    for s in model.sensors:
        typical = dict(zip(s.parameters, s._typical, strict=True))
        sensors.append(Sensor(s.name, h="excess + clock", R=s.R, parameters=typical))
    define = {
        "range": "sqrt((x - sx)**2 + (y - sy)**2 + (z - sz)**2)",
        "distance": "sqrt(sx**2 + sy**2 + sz**2)",
        "excess": "(x*(x - 2*sx) + y*(y - 2*sy) + z*(z - 2*sz)) / (range + distance)",
    }
    near, far = simulate(model.replace(sensors=sensors, define=define), 300), simulate(model, 300)
    design = pysecest.design(near.model, "kalman")
    assert design.generate(tmp_path, "float32").float32_loss < 0.001
    typical = model.sensors[0]._typical
    h = near.model._readouts[0](far.x.T, v=typical)[0] - model._readouts[0](far.x.T, v=typical)[0]
    assert np.abs(h + np.linalg.norm(typical)).max() < 1e-6
