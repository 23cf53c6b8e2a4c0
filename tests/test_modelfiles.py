"""Reading model files however they were saved, and writing them."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysecest
from pysecest import ModelError, Sensor
from pysecest._model.writer import save_over
from tests.support import EXAMPLES, example, varied_models

TEXT = "# Wagen für 20 °C\n" + (EXAMPLES / "pendulum.toml").read_text("utf-8")


def load(folder, content):
    (folder / "m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pysecest.load(folder / "m.toml")


def assert_same_model(found, expected):
    for item in expected.__dataclass_fields__.keys() - {"sensors"}:
        np.testing.assert_array_equal(getattr(found, item), getattr(expected, item), item)
    for item in ("name", "every", "max_rate", "noise_bound"):
        assert [getattr(s, item) for s in found.sensors] == [
            getattr(s, item) for s in expected.sensors
        ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = TEXT.replace("dt = ", "dt\xa0=\t") if encoding.startswith("utf") else TEXT
    content = text.replace("\n", line_end).encode(encoding)
    assert_same_model(load(tmp_path, content), example("pendulum"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dt = 0.02", "dt = 0,02", "in 'dt = 0,02'; decimals take a point"),
        ("dt = 0.02", "dt = .02", "a digit on each side"),
        ('"discrete"', "“discrete”", "quotes must be straight"),
        ('"discrete"', "discrete", "text needs quotes"),
        ("[0, 1, 0, 1]", "[0 1 0 1]", "a matrix is written"),
        ("[0, 1, 0, 1]", "[0, −1, 0, 1]", "must be a hyphen"),
        ("[0, 1, 0, 1]", "[" * 5000, "nested too deeply"),
        ("dt = 0.02", "dt = " + "9" * 5000, "not valid TOML"),
        ("P0 =", "p0 =", "did you mean 'P0'"),
        ('"rate"]', '"rate"' + ', "x"' * 999 + "]\nnever parsed", "from 1 to 256, not 1003"),
        (TEXT, "# nothing", "the file is empty"),
        (TEXT, TEXT + "[[sensors]]\n" * 3000, "3004 sensors; the limit is 2048"),
        (TEXT, "#" * 32_000_001, "32,000,000 characters at most"),
    ],
    ids=range(13),
)
def test_slips_are_explained(tmp_path, old, new, message):
    with pytest.raises(ModelError, match=r"m\.toml: .*" + re.escape(message)):
        load(tmp_path, TEXT.replace(old, new))


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(ModelError, match=r"line \d+: .* is not UTF-8"):
        load(tmp_path, TEXT.replace("encoder", "Größe").encode("cp1252"))


VALUES = [
    "[]",
    "[[]]",
    "{}",
    '""',
    "true",
    "-1",
    "0",
    "nan",
    "1e100",
    "1e-300",
    "[1, 'a']",
    "1979-05-27",
]


@settings(max_examples=100)
@given(st.integers(0, 100), st.sampled_from(VALUES), st.integers(0, 1000), st.binary(max_size=2))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, which, value, place, piece):
    values = list(re.finditer(r"(?<= = )(\[\n.*?\n\]|[^\n]*)", TEXT, re.DOTALL))
    start, end = values[which % len(values)].span()
    for data in (
        (TEXT[:start] + value + TEXT[end:]).encode(),
        TEXT.encode()[:place] + piece + TEXT.encode()[place + 1 :],
    ):
        with contextlib.suppress(ModelError):
            assert load(tmp_path_factory.getbasetemp(), data).sensors


@pytest.mark.parametrize(
    "name", ["pendulum", "scalar", "outputs", "every", "singular", "continuous", "stamped"]
)
def test_saving_round_trips(tmp_path, name):
    model = varied_models()[name]
    pysecest.save(model, tmp_path / "m.toml")
    assert_same_model(pysecest.load(tmp_path / "m.toml"), model)


def test_every_optional_key_is_saved(tmp_path):
    extras = {"bias": [1, 2], "offset": 3, "max_rate": 5, "noise_bound": 0}
    sensors = [Sensor(n, [[1], [2]], [1, 2], outputs=["x", "y"], **extras) for n in ('a"\\', "ü")]
    model = pysecest.Model(
        A=0,
        Q=0,
        P0=0,
        sensors=sensors,
        max_attacked=0,
        time="continuous",
        edges=[('a"\\', "ü")],
        tick=1e-3,
        max_delay=2,
        max_input_rate=4,
        noise_bound=0,
        initial_bound=7,
    )
    pysecest.save(model, tmp_path / "m.toml")
    assert_same_model(pysecest.load(tmp_path / "m.toml"), model)


@pytest.mark.parametrize("name", ["correlated", "sequences"])
def test_what_a_file_cannot_hold_is_refused(tmp_path, name):
    with pytest.raises(ModelError, match="a model file cannot hold"):
        pysecest.save(varied_models()[name], tmp_path / "m.toml")
    assert not list(tmp_path.iterdir())


def test_an_edit_changes_only_the_values_that_differ(tmp_path):
    text = TEXT.replace("Q = [4e-05, 4e-05, ", "Q = [\n  4e-05,  # m²\n  4e-05,  # (m/s)²\n  ")
    text = text.replace("R = 4e-06", "R = [[4e-06]]  # from the data sheet").replace("\n", "\r\n")
    old = example("pendulum")
    new = old.replace(
        Q=[4e-5, 0.5, 4e-6, 4e-6], sensors=[*old.sensors[:3], Sensor("encoder", old.C[3], 0.25)]
    )
    save_over(text, new, tmp_path / "m.toml")
    expected = text.replace("4e-05,  # (m", "0.5,  # (m").replace("[[4e-06]]", "[[0.25]]")
    assert (tmp_path / "m.toml").read_bytes() == expected.encode()
