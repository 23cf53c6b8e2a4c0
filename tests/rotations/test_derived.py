"""Outputs, and a rotation's errors as angles: in Python, in files and in generated C."""

import csv
import itertools
import pickle
import re

import numpy as np
import pymap3d
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

import pysecest
from pysecest._cli import main
from pysecest._export.library import Library
from pysecest._mcu.toolchain import lay_out
from tests.export.support import STRICT, build_and_run, small_model, tool
from tests.rotations.support import Q, body, rotation_of, scalar_first, tumble, with_any_sign

ANGLES = {name: f"euler(q)[{i}]" for i, name in enumerate(("roll", "pitch", "yaw"))}
ORIGIN = 47.3977419, 151.2093123, 488.0
HOSTILE = '=a,"b"*/\\'


def estimates(steps=30, **changes):
    _, y, u = tumble(steps)
    design = pysecest.design(body(**changes))
    return design.estimator().run(with_any_sign(y), u, bound=True)


def test_outputs_come_with_every_form_of_estimate():
    found = estimates(outputs=ANGLES)
    expected = rotation_of(found.x).as_euler("ZYX")[:, ::-1]
    assert list(found.outputs) == list(ANGLES)
    assert np.column_stack([*found.outputs.values()]) == pytest.approx(expected, abs=1e-12)
    assert found[7].outputs == pytest.approx(dict(zip(ANGLES, expected[7], strict=True)))
    assert pickle.loads(pickle.dumps(found))[5:9].outputs["yaw"] == pytest.approx(expected[5:9, 2])
    assert found[:0].outputs["yaw"].shape == (0,)
    assert found[:0].rotation_covariance.shape == (0, 1, 3, 3)
    assert_array_equal(found[7].rotation_covariance, found.rotation_covariance[7])
    assert found[7].rotation_bound == pytest.approx(found.rotation_bound[7])


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_outputs_leave_a_linear_model_linear(backend):
    plain, model = small_model(), small_model(outputs={"size": "hypot(angle, rate)", "one": 1})
    run = pysecest.simulate(plain, 10)
    before, after = (
        pysecest.design(each).estimator(backend).run(run.y, run.u) for each in (plain, model)
    )
    assert not model.nonlinear
    assert_array_equal(after.x, before.x)
    assert after.outputs["size"] == pytest.approx(np.linalg.norm(before.x, axis=1))
    assert after.outputs["one"].tolist() == [1] * 10
    assert (before.outputs, before[0].rotation_covariance.shape) == ({}, (0, 3, 3))
    assert before[0].rotation_bound is None


def test_the_covariance_is_that_of_the_angles_about_the_earths_axes():
    rng, attitude = np.random.default_rng(0), Rotation.from_euler("ZYX", [2, -1, 0.7])
    angles = rng.normal(size=(50, 3)) @ [[1, 0.5, 0], [0, 2, -1], [0, 0, 5]] * 1e-6
    x = scalar_first(attitude)
    errors = scalar_first(Rotation.from_rotvec(angles) * attitude) - x
    found = body()._derived.rotation_covariance(x, errors.T @ errors)
    assert found[0] == pytest.approx(angles.T @ angles, rel=1e-6, abs=0)


@pytest.mark.parametrize("size", [1e-4, 0.1, 1, 3])
def test_the_bound_on_the_angles_follows_from_that_on_the_states(size):
    rng = np.random.default_rng(0)
    attitude = Rotation.from_quat(rng.normal(size=(2000, 4)))
    turns = Rotation.from_rotvec(size * rng.normal(size=(2000, 3)) * rng.random((2000, 3)) ** 4)
    x = scalar_first(attitude)
    bound = body()._derived.rotation_bound(x, np.abs(scalar_first(turns * attitude) - x))[:, 0]
    angles = np.abs(turns.as_rotvec())
    assert np.all(angles <= bound + 1e-14)  # the rounding of a unit quaternion's entries
    assert np.max(angles / bound) > 0.99


@pytest.mark.parametrize(("states", "angles"), [(0, 0), (1e308, np.pi), (np.inf, np.pi)])
def test_the_bound_ends_at_half_a_turn(states, angles):
    found = body()._derived.rotation_bound(np.array([1.0, 0, 0, 0]), np.full(4, states))
    assert found.tolist() == [[angles] * 3]


def test_files_and_frames_have_the_same_columns(tmp_path):
    keys = {"outputs": ANGLES | {HOSTILE: "2*qw**2"}, "units": {"yaw": "rad"}}
    model, (_, y, u) = body(**keys), tumble(30)
    pysecest.save(model, tmp_path / "model.toml")
    loaded = pysecest.load(tmp_path / "model.toml").replace(name="other")
    assert (loaded.rotation, loaded.unit) == ((tuple(Q),), ())
    assert (loaded.outputs, loaded.units) == tuple(keys.values())

    table = np.c_[0.02 * np.arange(30), with_any_sign(y), u]
    header = ",".join(["time", *model.channels, *model.inputs])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=header, comments="")
    paths = [str(tmp_path / name) for name in ("model.toml", "log.csv", "out.csv")]
    assert main(["run", *paths[:2], "-o", paths[2], "--bounds", "--details", "-q"]) == 0
    with open(paths[2], encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    assert names[5:11] == ["status", "suspects", *ANGLES, f"'{HOSTILE}"]

    found = estimates(**keys)
    frame = found.to_frame(details=True)
    assert [name.lstrip("'") for name in names[1:]] == list(frame)
    cells = np.array([row[7:] for row in rows], float)
    assert cells == pytest.approx(frame.iloc[:, 6:].to_numpy(), rel=1e-9)
    assert_array_equal(frame["rotation.y.bound"], found.rotation_bound[:, 0, 1])
    assert_array_equal(frame["rotation.z.std"], np.sqrt(found.rotation_covariance[:, 0, 2, 2]))


def test_each_of_two_rotations_has_its_own_angles():
    other = [name.replace("q", "p") for name in Q]
    sensors = [pysecest.Sensor(n, h=h, R=R) for n, h, R in (("a", Q, 1e-4), ("b", other, 9e-4))]
    given = {"states": Q + other, "f": [0] * 8, "x0": [1, 0, 0, 0] * 2, "P0": 1e4}
    model = body(**given, sensors=sensors, rotation=[Q, other], max_attacked=0)
    found = pysecest.design(model, "kalman").estimator().run([[1, 0, 0, 0, -1, 0, 0, 0]], [[0] * 3])
    frame = found.to_frame(details=True)
    assert [frame[f"rotation{k}.x.std"][0] for k in "12"] == pytest.approx([0.02, 0.06])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": ["qw"]}, "outputs must be a table by name"),
        ({"outputs": {"qw": "qw"}}, "'qw' is already the name of another column"),
        ({"outputs": {"status": "qw"}}, "'status' is already the name of another column"),
        ({"outputs": {"a": "wx"}}, "outputs.a: at character 1 of 'wx': unknown name 'wx'"),
        ({"outputs": {"a": "euler(q)"}}, "outputs.a must be a number, but is a vector of 3"),
        ({"outputs": {"a": ["qw"]}}, "outputs.a: expected a number or an expression"),
        ({"outputs": {"a\nb": "qw"}}, "must be printable text"),
    ],
)
def test_a_bad_output_is_named(changes, message):
    with pytest.raises(pysecest.ModelError, match=re.escape(message)):
        body(**changes)


def test_an_output_cannot_go_stale_when_a_value_is_set():
    with pytest.raises(pysecest.ModelError, match="cannot depend on the tunable 'k'"):
        small_model(define={"k": 1, "b": "2*k"}, tunable=["k"], outputs={"a": "b*rate"})


def test_an_output_cannot_take_the_name_of_an_extra_column():
    with pytest.raises(pysecest.InputError, match="a state or an output has the name"):
        estimates(outputs={"qw.bound": "qw"}).to_frame()


def printed(folder, design, precision, lines):
    """The numbers that some statements of C print with ``show(array)``."""
    files = Library.of(design, precision).files
    files["main.c"] = f"""#include <stdio.h>
#include "rig.h"
#define show(a) for (size_t i = 0; i < sizeof a / sizeof *a; i++) printf("%.17g ", (double)a[i])
int main(void) {{ {" ".join(lines)} return 0; }}
"""
    lay_out(folder, files)
    return np.array(build_and_run(folder, *STRICT, "main.c", "rig.c").split(), float)


def literal(values):
    return "{" + ", ".join(f"(rig_real_t){value!r}" for value in np.ravel(values).tolist()) + "}"


@pytest.mark.parametrize("precision", [pytest.param("float64", marks=pytest.mark.slow), "float32"])
def test_generated_c_follows_either_sign_and_gives_the_same_angles(precision, tmp_path):
    design, (_, y, u) = pysecest.design(body(outputs=ANGLES | {HOSTILE: 2})), tumble(20)
    y = with_any_sign(y)
    last = design.estimator(precision=precision).run(y, u, bound=True)[-1]
    lines = [
        f"const rig_real_t y[] = {literal(y)}, u[] = {literal(u[0])};",
        "rig_real_t values[RIG_OUTPUTS], P[RIG_ROTATIONS * 9], bound[4], angles[3];",
        "static rig_t est; rig_output_t out; rig_init(&est);",
        "for (int k = 0; k < 20; k++) { rig_step(&est, y + 12 * k, u, &out); }",
        "rig_outputs(out.x, values, NULL); rig_rotation_covariance(&out, P);",
        "rig_bound(&est, bound); rig_rotation_bound(out.x, bound, angles);",
        "show(out.x); show(values); show(P); show(angles); show(rig_output_names[RIG_OUTPUT_A_B]);",
    ]
    x, values, P, angles, name = np.split(
        printed(tmp_path, design, precision, lines), [4, 8, 17, 20]
    )
    rounding = 20 * float(np.finfo(precision).eps)
    assert_array_equal(x, last.x)
    assert values == pytest.approx([*last.outputs.values()], abs=rounding)
    assert pytest.approx(last.rotation_covariance.ravel(), abs=rounding * float(P.max())) == P
    assert angles == pytest.approx(last.rotation_bound[0], rel=rounding)
    assert bytes(name.astype(np.uint8)) == HOSTILE.encode() + b"\0"


def test_float32_gives_a_position_to_the_millimetre_without_double_arithmetic(tmp_path):
    define = {"place": f"geodetic([angle, rate, -30], {list(ORIGIN)})"}
    outputs = {name: f"place[{i}]" for i, name in enumerate(("latitude", "longitude", "height"))}
    outputs["radians"] = "latitude_less*pi/180"
    model = small_model(define=define | {"latitude_less": "place[0] - 1"}, outputs=outputs)
    points = list(itertools.product((-2000.25, 0.125, 731.5), repeat=2))
    lines = ["rig_real_t values[RIG_OUTPUTS], remainders[RIG_OUTPUTS];"]
    for point in points:
        lines.append(f"{{ const rig_real_t x[] = {literal(point)};")
        lines.append("rig_outputs(x, values, remainders); show(values); show(remainders); }")
    found = printed(tmp_path, pysecest.design(model, "kalman"), "float32", lines).reshape(-1, 2, 4)

    def error(place):
        back = np.column_stack(pymap3d.geodetic2ned(*place.T[:3], *ORIGIN))
        return np.abs(back - np.c_[points, [-30] * len(points)]).max()

    whole = found.sum(axis=1)
    assert error(whole) < 1e-3
    assert error(found[:, 0]) > 0.1
    assert whole[:, 3] == pytest.approx(np.radians(whole[:, 0] - 1), abs=1e-10)
    tool(tmp_path, "arm-none-eabi-gcc", "-mthumb", "-mcpu=cortex-m0", "-c", "rig.c")
    assert not re.search("__aeabi_(c?d|.*2d)", tool(tmp_path, "arm-none-eabi-nm", "-u", "rig.o"))
