"""What worked with release cc04e8b still does. Add to cc04e8b/, but never edit what is there."""

from pathlib import Path

import numpy as np
import pytest

import pysecest
from pysecest._cli import main
from tests.export.support import STRICT, build_and_run
from tests.stable.test_format1 import columns

FILES = Path(__file__).with_name("cc04e8b")
RAW = [FILES / "rover_raw.csv", "--map", FILES / "rover_map.toml"]


def assert_same(path, stored_path):
    found, stored = columns(path), columns(stored_path)
    assert list(found)[: len(stored)] == list(stored)
    for name, cells in stored.items():
        if name in ("status", "suspects"):
            assert found[name] == cells
        else:
            ours, theirs = (np.double([c or "nan" for c in each]) for each in (found[name], cells))
            np.testing.assert_allclose(ours, theirs, 1e-8, 1e-12, err_msg=name)


def test_a_stored_map_gives_the_stored_log(tmp_path):
    assert main([*map(str, ["convert", *RAW, "-o", tmp_path / "log.csv"])]) == 0
    assert_same(tmp_path / "log.csv", FILES / "rover.csv")


def test_a_stored_nonlinear_model_gives_the_stored_estimates(tmp_path):
    words = ["run", FILES / "rover.toml", *RAW, "-o", tmp_path / "out.csv"]
    assert main([*map(str, words), "--method", "kalman", "--details"]) == 0
    assert_same(tmp_path / "out.csv", FILES / "rover_estimates.csv")


def test_the_keys_that_a_kalman_filter_ignores():
    rover = pysecest.load(FILES / "rover.toml")
    assert (rover.defence, rover.bias.tolist()) == ("detect", [0, 0, 0.05, 0, 0])
    assert [(s.group, s.skew, s.trusted) for s in rover.sensors] == [
        ("sky", None, False),
        (None, "high", False),
        (None, None, False),
        (None, None, True),
    ]


@pytest.mark.slow
def test_a_program_for_the_generated_c_still_builds_and_runs(tmp_path):
    pysecest.design(pysecest.load(FILES / "rover.toml")).generate(tmp_path, "float64")
    assert build_and_run(tmp_path, *STRICT, "-I.", FILES / "rover_program.c", "rover.c") == ""
