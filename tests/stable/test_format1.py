"""Files of format 1 keep their meaning. Add to format1/, but never edit what is there."""

import csv
from pathlib import Path

import numpy as np
import pytest

import pysecest
from pysecest._cli import main

FILES = Path(__file__).with_name("format1")


def columns(path):
    with open(path, newline="", encoding="utf-8") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


@pytest.mark.parametrize("name", ["fixed", "stamped"])
def test_a_stored_model_and_log_give_the_stored_estimates(tmp_path, name):
    words = ["run", FILES / f"{name}.toml", FILES / f"{name}.csv", "-o", tmp_path / "out.csv"]
    assert main([*map(str, words), "--method", "kalman", "--details"]) == 0
    found, stored = columns(tmp_path / "out.csv"), columns(FILES / f"{name}_estimates.csv")
    assert list(found)[: len(stored)] == list(stored)
    for column in ("time", "status", "suspects"):
        assert found.pop(column) == stored.pop(column)
    for column, cells in stored.items():
        np.testing.assert_allclose(np.double(found[column]), np.double(cells), 1e-9, err_msg=column)


def test_the_keys_that_a_kalman_filter_ignores():
    fixed, stamped = (pysecest.load(FILES / f"{name}.toml") for name in ("fixed", "stamped"))
    assert (fixed.name, fixed.max_attacked) == ("fixed", 1)
    assert (fixed.noise_bound, fixed.initial_bound) == (0.7, 8)
    assert fixed.bias.tolist() == [0.1, 0.2, 0, 0.3, 0.3]
    assert [(s.every, s.noise_bound) for s in fixed.sensors] == [(1, None), (2, 1.5), (1, None)]
    assert fixed.edges == (("gps", "radar"), ("radar", "wheels"))
    assert (stamped.tick, stamped.max_delay, stamped.max_input_rate) == (0.001, 0.25, 20)
    assert [s.max_rate for s in stamped.sensors] == [10, None, None]
