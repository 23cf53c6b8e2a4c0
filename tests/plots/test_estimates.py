"""A picture of any run fits in bounded memory, and loses no spike."""

import dataclasses
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import pysecest
from pysecest._tools.incident.sketch import STRETCHES
from pysecest._tools.plots.estimates import Sketch, plot_estimates
from tests.incident.support import cart, drive, scripted, sketched
from tests.support import example, varied_models


def test_a_sketch_of_a_long_run_is_small_and_keeps_every_extreme():
    model = example("pendulum")
    run = pysecest.simulate(model, 1000)
    estimates, sketch = run.estimate(pysecest.design(model, "kalman")), Sketch(model)
    for piece in range(50):
        y = run.y.copy()
        y[123, 2] += 77 * (piece == 31)
        sketch.add(dataclasses.replace(run, time=run.time + 20 * piece, y=y), estimates)
    assert STRETCHES <= len(sketch.curve("reading", 2, side=1).time) <= 2 * STRETCHES
    assert sketch.curve("reading", 2).peak() == (20 * 31 + run.time[123], run.y[123, 2] + 77)
    least = [sketch.curve("estimate", j).value.min() for j in range(len(model.states))]
    np.testing.assert_array_equal(least, estimates.x.min(axis=0))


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
    assert "<!-- guarantee -->" in (tmp_path / "run.svg").read_text("utf-8")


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


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Draws a sketch, and gives the figure."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    return lambda sketch, **more: (
        plot_estimates(tmp_path / "a.png", "", sketch, **more) or figures[0]
    )


def test_a_jump_is_drawn_whole_with_its_unit_its_false_track_and_its_aftermath(drawn):
    model = cart(["gps"])
    x, log = drive(model)
    log.y[200:, 1] += 500
    x[300:, 1] += 500
    sketch = sketched(log, scripted(model, x, [(0, slice(200, 300))]))
    figure = drawn(sketch, states=["north"], plane=["east", "north"])
    chart, readings, _, state, timeline = sorted(
        figure.axes, key=lambda a: a.get_aspect() == "auto"
    )
    assert (readings.get_ylabel(), state.get_ylabel()) == ("readings (m)", "north (m)")
    assert readings.get_ylim()[1] > log.y[:, 1].max()
    np.testing.assert_allclose(chart.lines[0].get_xydata(), log.y, atol=1e-9)
    assert "followed by the estimate" in timeline.get_legend_handles_labels()[1]
    assert "gps.n read too high by up to 500 m" in figure.get_suptitle()


def test_pascals_share_no_axis_with_metres_and_only_the_absurd_is_off_the_scale(drawn):
    rows = {"laser": 1, "baro": -12, "radar": 1}
    sensors = [pysecest.Sensor(name, row, 1) for name, row in rows.items()]
    units = {"x1": "m", "baro": "Pa"}
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, max_attacked=1, units=units)
    run = pysecest.simulate(model, 20, attacks=pysecest.Attack("bias", 1e12, sensors="radar"))
    metres, pascals, *_ = drawn(sketched(run, scripted(model, run.x))).axes
    assert (metres.get_ylabel()[-3:], pascals.get_ylabel()[-4:]) == ("(m)", "(Pa)")
    assert {"laser", "radar", "off the scale, by up to 1e12"} < {
        *metres.get_legend_handles_labels()[1]
    }
    assert metres.get_ylim()[1] < 100
