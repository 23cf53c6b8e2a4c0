"""A picture of any run fits in bounded memory, and loses no spike."""

import dataclasses
import re

import numpy as np
import pytest

import pysecest
from pysecest._tools.plots.estimates import STRETCHES, Sketch, plot_estimates
from tests.support import example, varied_models


def test_a_sketch_of_a_long_run_is_small_and_keeps_every_extreme():
    model = example("pendulum")
    run = pysecest.simulate(model, 1000)
    estimates, sketch = run.estimate(pysecest.design(model, "kalman")), Sketch(model)
    for piece in range(50):
        y = run.y.copy()
        y[123, 2] += 77 * (piece == 31)
        sketch.add(dataclasses.replace(run, time=run.time + 20 * piece, y=y), estimates)
    assert STRETCHES <= len(sketch.most("y")) <= 2 * STRETCHES
    k = sketch.most("y")[:, 2].argmax()
    assert sketch.most("y")[k, 2] == run.y[123, 2] + 77
    assert sketch.least("time")[k, 0] <= 20 * 31 + run.time[123] <= sketch.most("time")[k, 0]
    np.testing.assert_array_equal(sketch.least("x").min(axis=0), estimates.x.min(axis=0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "steps", "missing"), [("scalar", 1, 0), ("scalar", 9, 1), ("sequences", 30, 0.5)]
)
def test_awkward_runs_can_be_drawn(tmp_path, name, steps, missing):
    model = varied_models()[name]
    run = pysecest.simulate(model, steps, attacks=pysecest.Attack("bias", np.inf), missing=missing)
    sketch = Sketch(model)
    sketch.add(run, run.estimate(pysecest.design(model), bound=True))
    plot_estimates(tmp_path / "run.svg", "title", sketch)
    assert "uncertified" in (tmp_path / "run.svg").read_text("utf-8")


def texts(path, names, offsets):
    """Draw a run of such sensors, and return all that is written on the picture."""
    pairs = zip(names, offsets, strict=True)
    sensors = [pysecest.Sensor(name, 1, 0.01, offset=offset) for name, offset in pairs]
    model = pysecest.Model(A=1, Q=0.01, P0=1, sensors=sensors, max_attacked=1)
    run, sketch = pysecest.simulate(model, 10), Sketch(model)
    sketch.add(run, run.estimate(pysecest.design(model, "kalman")))
    plot_estimates(path, "title", sketch)
    return {text.strip() for text in re.findall("<!--(.*?)-->", path.read_text("utf-8"))}


@pytest.mark.filterwarnings("error")
def test_a_subtracted_offset_is_written_beside_its_sensor(tmp_path):
    found = texts(tmp_path / "run.svg", "aθc", [273.15, 0, -2])
    assert {"a − 273.15", "θ", "c + 2", "readings − offset"} <= found


def test_glyphs_that_the_font_lacks_are_named_once(tmp_path):
    with pytest.warns(pysecest.PysecestWarning, match="the font has no 温 and 度,") as caught:
        assert "readings" in texts(tmp_path / "run.svg", ["温度", "度", "c"], [0, 0, 0])
    assert len(caught) == 1
