"""A start from the first readings, and an origin from the first fix."""

import numpy as np
import pymap3d
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pysecest
from pysecest import Sensor
from tests.rotations.support import Q, body
from tests.rotations.test_derived import literal, printed

FIELD = [20.0, 3.0, 44.0]
UP = [0, 0, -9.8]


def compass(**changes):
    define = body().define | {
        "q": "[qw, qx, qy, qz]",
        "start": f"attitude([a.x, a.y, a.z], [m.x, m.y, m.z], {FIELD})",
    }
    sensors = [
        Sensor(
            name, h=[f"unrotate(q, {vector})[{i}]" for i in range(3)], R=1, outputs=["x", "y", "z"]
        )
        for name, vector in (("a", UP), ("m", FIELD))
    ]
    alignment = {name: f"start[{i}]" for i, name in enumerate(Q)}
    return body().replace(
        **{"define": define, "sensors": sensors, "max_attacked": 0, "alignment": alignment}
        | changes
    )


def readings(attitude):
    return attitude.inv().apply([UP, FIELD]).ravel()


def test_any_attitude_is_found_from_gravity_and_the_field():
    estimator = pysecest.design(compass(), "kalman").estimator()
    for attitude in Rotation.from_quat(np.random.default_rng(0).normal(size=(30, 4))):
        estimator.align(readings(attitude))
        found = Rotation.from_quat(np.roll(estimator.step(None).x, -1))
        assert (found * attitude.inv()).magnitude() < 1e-12


def test_what_is_lacking_is_named():
    estimator = pysecest.design(compass(), "kalman").estimator()
    with pytest.raises(pysecest.InputError, match=r"needs a finite value of a\.y and m\.z"):
        estimator.align([0, np.nan, -9.8, 1, 0, np.inf])
    with pytest.raises(pysecest.InputError, match="has no alignment"):
        pysecest.design(compass(alignment=None), "kalman").estimator().align(np.ones(6))


@pytest.mark.parametrize(
    ("alignment", "message"),
    [(["qw"], "must be a table"), ({"qv": 1}, "state 'qv'"), ({"qw": "qx"}, "unknown name 'qx'")],
)
def test_a_bad_alignment_is_refused(alignment, message):
    with pytest.raises(pysecest.ModelError, match=message):
        compass(alignment=alignment)


def test_it_survives_a_file(tmp_path):
    pysecest.save(compass(), tmp_path / "m.toml")
    assert pysecest.load(tmp_path / "m.toml").alignment == compass().alignment


def test_generated_c_aligns_itself(tmp_path):
    attitude = Rotation.from_euler("ZYX", [-2.5, 0.3, 1])
    lines = [
        f"rig_real_t y[] = {literal(readings(attitude))}, u[3] = {{0}}; volatile float zero = 0;",
        "static rig_t est; rig_output_t out; int codes[2];",
        "codes[0] = rig_align(&est, y, NULL); y[4] = zero / zero;",
        "codes[1] = rig_align(&est, y, u);",
        "for (int c = 0; c < 6; c++) { y[c] = zero / zero; }",
        "rig_step(&est, y, u, &out); show(codes); show(out.x);",
    ]
    found = printed(tmp_path, pysecest.design(compass(), "kalman"), "float32", lines)
    assert found[:2].tolist() == [0, -1]
    assert (Rotation.from_quat(np.roll(found[2:], -1)) * attitude.inv()).magnitude() < 1e-6


@pytest.mark.parametrize("origin", [(47.4, 8.5, 490), (-33.9, 179.99, 9), (80, -170, 0)])
def test_generated_c_converts_about_an_origin_of_its_callers(origin, tmp_path):
    model = body(outputs={"latitude": "geodetic([qw, 0, 0], [0, 0, 0])[0]"})
    counts = np.rint(np.array(pymap3d.ned2geodetic(-7000, 6000, -300, *origin)) * [1e7, 1e7, 1])
    expected = pymap3d.geodetic2ned(*counts / [1e7, 1e7, 1], *origin)
    start, end = (
        "{" + ", ".join(str(round(part)) for part in place) + "}"
        for place in (np.multiply(origin, [1e7, 1e7, 1]), counts)
    )
    lines = [
        f"const rig_place_t origin = {start}, place = {end}; rig_place_t back; rig_real_t ned[3];",
        "rig_to_local(&origin, &place, ned); rig_to_place(&origin, ned, &back); show(ned);",
        "const double again[] = {back.latitude, back.longitude, (double)back.height}; show(again);",
    ]
    found = printed(tmp_path, pysecest.design(model, "kalman"), "float32", lines)
    assert_allclose(found[:3], expected, atol=0.01)
    assert_allclose(found[3:], counts, rtol=0, atol=0.01)
