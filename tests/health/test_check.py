"""`check` finds mirrors, and promises nothing that depends on the motion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysecest
from pysecest import Sensor
from pysecest._tools import mirrors, rest
from pysecest._tools.geometry import geometry
from pysecest._tools.report import protection_lines
from tests.support import example


def tag(x0, *beacons):
    states, sensors = [*"xyz"[: len(x0)]], []
    for i, place in enumerate(beacons):
        squares = (f"({state} - ({at}))**2" for state, at in zip(states, place, strict=True))
        sensors.append(Sensor(f"b{i}", h=f"sqrt({' + '.join(squares)})", R=0.01))
    keys = {"Q": 1e-12, "P0": 1e-12, "max_attacked": 1, "defence": "detect"}
    return pysecest.Model(A=np.eye(len(x0)), x0=x0, states=states, sensors=sensors, **keys)


def along_a_run(model):
    return geometry(model, pysecest.simulate(model, 3))


def test_beacons_in_a_line_leave_a_mirror_once_the_one_beside_it_is_gone(monkeypatch):
    model = tag([3, 5], (0, 0), (4, 4), (9, 9), (-6, 8))
    (mirror,) = (found := along_a_run(model)).mirrors
    assert mirror.without == ("b3",)
    assert_allclose([*mirror.image.values()], [5, 3], atol=0.01)
    assert "without b3, the other sensors read the same at x = 5 and y = 3" in str(found)
    monkeypatch.setattr(mirrors, "MAX_SETS", 2)
    assert "Mirrors were sought for only some sets" in str(along_a_run(model))


@pytest.mark.parametrize("scale", [1, 100])
def test_beacons_nearly_in_a_plane_leave_one_whichever_is_gone(scale):
    ceiling = [(0, 0, 3), (8, 0, 3), (8, 6, 3), (0, 6, 3), (4, -3, 3 + 0.03 / scale)]
    found = along_a_run(tag(scale * np.array([2, 2, 0.5]), *scale * np.array(ceiling))).mirrors
    assert len(found) == 5
    assert_allclose([mirror.image["z"] for mirror in found], 5.5 * scale, atol=0.2)


def test_good_geometry_whole_turns_and_a_negated_quaternion_are_no_mirrors():
    square = tag([3, 5], (0, 0), (10, 0), (10, 8), (0, 8))
    assert "No mirror was found" in str(along_a_run(square))
    assert not along_a_run(example("inertial")).mirrors
    sensors = [Sensor(name, h=["sin(a)", "cos(a)"], R=1e-4) for name in "pqr"]
    keys = {"A": 1, "Q": 1e-4, "P0": 1, "states": ["a"], "max_attacked": 1}
    assert not along_a_run(pysecest.Model(sensors=sensors, wrap={"a": "2*pi"}, **keys)).mirrors


def test_a_heading_is_not_called_outvoted_since_in_a_hover_the_compass_can_pull_it():
    model = example("inertial")
    assert rest.classes(model)["qz"] == rest.classes(model)["qw"] == "exposed"
    said = " ".join(" ".join(protection_lines(model, {})).split())
    assert "a slow pull by magnetometer can go unnoticed" in said
    assert rest.classes(model)["down"] == "detected"


def test_what_does_not_depend_on_the_motion_keeps_its_class():
    assert rest.classes(example("robot")) == {
        "x": "outvoted",
        "y": "outvoted",
        "heading": "exposed",
    }
    assert not rest.shortfalls(example("gnss"))
