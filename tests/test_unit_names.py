"""The key `units`: in Python, in model files, and what a channel inherits."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import Model, ModelError, Sensor
from pysecest._model.writer import save_over
from tests.support import EXAMPLES, example

FILE = (EXAMPLES / "quadrotor.toml").read_text("utf-8")
MODEL = example("quadrotor")
CHANNEL = next(name for name in MODEL.channels if "." in name)
TEXT = st.text(min_size=1, max_size=8).filter(lambda t: t.isprintable() and t == t.strip())


@given(st.dictionaries(st.sampled_from([*MODEL.states, *MODEL.channels, *MODEL.inputs]), TEXT))
def test_any_units_come_back_from_a_file(tmp_path_factory, units):
    path = tmp_path_factory.mktemp("units") / "model.toml"
    pysecest.save(MODEL.replace(units=units), path)
    assert tomllib.loads(path.read_text("utf-8")).get("units", {}) == units
    assert pysecest.load(path).units == units


def test_a_channel_needs_no_quotes_and_an_edit_keeps_the_spelling(tmp_path):
    text, path = f'{FILE}\n[units]\nx = "m"  # east\n{CHANNEL} = "ft"\n', tmp_path / "model.toml"
    path.write_text(text, "utf-8")
    model = pysecest.load(path)
    assert model.units == {"x": "m", CHANNEL: "ft"}
    save_over(text, model, path)
    assert path.read_text("utf-8") == text
    save_over(text, model.replace(units={CHANNEL: "m"}), path)
    assert pysecest.load(path).units == {CHANNEL: "m"}


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"rol": "rad"}, "did you mean 'roll'"),
        ({"x": 1}, "units.x must be printable text"),
        ({"x": "m" * 41}, "40 characters at most"),
        (["m"], "must be a table by name"),
        ({CHANNEL: "m", CHANNEL.split(".")[0]: {CHANNEL.split(".")[1]: "m"}}, "appears twice"),
    ],
)
def test_bad_units_are_refused(units, message):
    with pytest.raises(ModelError, match=message):
        MODEL.replace(units=units)


def height_model(*sensors):
    states, units = ["height", "offset"], {"height": "m", "offset": "m", "laser": "ft"}
    sensors = [Sensor("laser", [1, 0], 1), *sensors]
    return Model(
        A=np.eye(2) / 2, Q=1, P0=1, max_attacked=0, states=states, sensors=sensors, units=units
    )


def test_a_channel_has_the_unit_of_the_states_that_it_only_adds_up():
    linear = Sensor("baro", [-1, 1], 1), Sensor("pressure", [-12, 0], 1)
    model = height_model(*linear, Sensor("curved", h="height + offset**2", R=1))
    assert [model._unit_of(name) for name in model.channels] == ["ft", "m", "", ""]


def test_replace_drops_the_units_of_what_is_gone():
    model = height_model(Sensor("baro", [-1, 1], 1))
    assert model.replace(Q=2).units == model.units
    assert model.replace(sensors=model.sensors[1:]).units == {"height": "m", "offset": "m"}


def test_a_file_of_matrices_may_have_a_variable_of_that_name(tmp_path):
    np.savez(tmp_path / "m.npz", A=1, C=1, Q=1, R=1, P0=1, dt=1, max_attacked=0, units=["m", "s"])
    assert pysecest.load(tmp_path / "m.npz").units == {}
    assert pysecest.load(tmp_path / "m.npz", units={"x1": "m"}).units == {"x1": "m"}
