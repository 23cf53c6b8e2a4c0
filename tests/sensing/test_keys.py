"""The keys that say how sensors report and who can lie: their checks, and their files."""

import contextlib

import numpy as np
import pytest
import scipy.signal

import pysecest
from pysecest import Model, ModelError, Sensor
from pysecest._model.writer import save_over

PLANT = {"A": [[1, 0.1], [0, 1]], "B": [0, 0.1], "Q": 1e-4, "P0": 1, "dt": 0.1, "max_attacked": 0}


def turning(*sensors, **changes):
    return Model(**PLANT | {"states": ["yaw", "rate"], "sensors": sensors} | changes)


def with_every_key():
    return turning(
        Sensor("a", [1, 0], 1, wrap="2*pi", group="mast", every=4, phase=3, skew="high"),
        Sensor("gyro", [0, 1], 1, trusted=True, D=0.5),
        Sensor("b", np.eye(2), 1, wrap=["pi", 0], delay=0.3, reports_std=True, D=[0, 2]),
        Sensor("c", [180 / np.pi, 0], 1, wrap=360, group="mast"),
        wrap={"yaw": "2*pi"},
        defence="detect",
    )


def test_every_key_survives_a_file_and_a_replacement(tmp_path):
    model = with_every_key()
    pysecest.save(model, tmp_path / "m.toml")
    for twin in (pysecest.load(tmp_path / "m.toml"), model.replace(name="twin")):
        assert twin.defence == "detect"
        assert twin.wrap.tolist() == [2 * np.pi, 0]
        assert twin.D.tolist() == [[0], [0.5], [0], [2], [0]]
        for ours, theirs in zip(model.sensors, twin.sensors, strict=True):
            np.testing.assert_equal(vars(ours), vars(theirs))


def test_an_edit_keeps_the_spelling_of_a_period(tmp_path):
    path = tmp_path / "m.toml"
    pysecest.save(with_every_key(), path)
    text = path.read_text().replace('"2*pi"', '"pi + pi"')
    save_over(text, with_every_key(), path)
    assert path.read_text() == text


def test_a_group_is_one_unit_and_a_trusted_sensor_is_none():
    assert with_every_key()._units.tolist() == [0, -1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "changes", "message"),
    [
        ({"phase": 1}, {}, "phase must be less than every"),
        ({"delay": 0.25}, {}, "whole number of steps, such as 0.2 or 0.3 s"),
        ({"delay": -1}, {}, "delay must be a number, zero or more"),
        ({"delay": 1e9}, {}, "delay may be 1000 s at most"),
        ({"wrap": -1}, {}, "wrap is a period"),
        ({"wrap": "2*pie"}, {}, "did you mean 'pi'"),
        ({"wrap": [1, 2]}, {}, "wrap must be a list of 1"),
        ({"D": [1, 2]}, {}, "D must be 1×1"),
        ({"reports_std": "yes"}, {}, "reports_std must be true or false"),
        ({"reports_std": True}, {"inputs": ["s.std"]}, "'s.std' is already the name"),
        ({"trusted": True, "group": "g"}, {}, "cannot be in a group"),
        ({"skew": "hihg"}, {}, "did you mean 'high'"),
        ({}, {"defence": "detcet"}, "did you mean 'detect'"),
        ({}, {"wrap": {"jaw": 1}}, "did you mean 'yaw'"),
        ({}, {"wrap": "2*pi"}, "wrap must name its states"),
        ({}, {"wrap": {"yaw": 360}}, "moves 's' by 360"),
        ({}, {"wrap": {"rate": 360}}, "'rate' cannot wrap"),
    ],
)
def test_a_wrong_key_is_named(keys, changes, message):
    with pytest.raises(ModelError, match=message):
        turning(Sensor("s", [1, 0], 1, **keys), **changes)


@pytest.mark.parametrize("names", [None, ["p", "q"]])
def test_a_system_keeps_its_feedthrough(names):
    system = scipy.signal.StateSpace([[0.5]], [[1]], [[1], [2]], [[0], [3]], dt=0.1)
    model = pysecest.from_system(system, Q=1, R=1, P0=1, max_attacked=0, sensors=names)
    assert model.D.tolist() == [[0], [3]]


def test_a_method_refuses_by_name_what_it_cannot_honour():
    with pytest.raises(pysecest.DesignError, match="key 'wrap', which sensor 's' has"):
        pysecest.design(turning(Sensor("s", [1, 0], 1, wrap=1)), "consensus")


@pytest.mark.parametrize(("second", "detectable"), [([1, 1], True), ([1, -1], False)])
def test_the_analysis_counts_phases(second, detectable):
    """At odd steps, the sum of a constant and an alternating state is their first difference."""
    sensors = [Sensor("even", [1, 1], 1, every=2), Sensor("odd", second, 1, every=2, phase=1)]
    with contextlib.nullcontext() if detectable else pytest.raises(ModelError):
        Model(A=np.diag([1, -1]), Q=1, P0=1, sensors=sensors, max_attacked=0)
