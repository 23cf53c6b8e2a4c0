"""pandas' tables and time differences, in and out. Plain arrays are the measure of each."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pysecest
from pysecest import InputError, Sensor
from pysecest._cli import main

pytestmark = pytest.mark.filterwarnings("error")

PLANT = {
    "time": "continuous",
    "states": ["p", "v"],
    "inputs": ["push", "brake"],
    "A": [[0, 1], [0, -0.1]],
    "B": [[0, 0], [1, -2]],
    "Q": [0, 0.1],
    "P0": 1,
    "max_attacked": 1,
    "sensors": [
        Sensor("gps", np.eye(2), 0.01, outputs=["x", "speed"]),
        Sensor("uwb", [1, 0], 0.01, reports_std=True),
        Sensor("cam", [1, 0], 0.04),
    ],
}
MODEL = pysecest.Model(**PLANT)
DESIGN = pysecest.design(MODEL)
RUN = pysecest.simulate(MODEL, 30, attacks=pysecest.Attack("bias", 100, start=10), missing=0.1)
RUN.y[7] = np.nan
EXPECTED = DESIGN.estimator().run(RUN.y, RUN.u, dt=RUN.dt, extras=RUN.extras, bound=True)
Y, U = pd.DataFrame(RUN.y, columns=MODEL.channels), pd.DataFrame(RUN.u, columns=MODEL.inputs)
MICROSECONDS = np.rint(RUN.dt * 1e6).astype("m8[us]")
STAMPS = pd.Series(pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(MICROSECONDS.cumsum()))


def run(**changes):
    given = {"y": RUN.y, "u": RUN.u, "dt": RUN.dt, "extras": RUN.extras} | changes
    return DESIGN.estimator().run(**given)


@pytest.mark.parametrize(
    "dt",
    [
        MICROSECONDS,
        MICROSECONDS.astype("m8[ns]"),
        MICROSECONDS.tolist(),
        [0.0, *MICROSECONDS[1:]],
        pd.to_timedelta(MICROSECONDS),
        list(pd.to_timedelta(MICROSECONDS)),
        STAMPS.diff(),
        STAMPS.diff().dt.total_seconds(),
    ],
)
def test_time_differences_count_in_seconds(dt):
    assert_array_equal(run(dt=dt).x, EXPECTED.x)


@pytest.mark.parametrize(
    "tenth", [np.timedelta64(100, "ms"), datetime.timedelta(seconds=0.1), pd.Timedelta("100ms")]
)
def test_so_they_do_wherever_seconds_are_asked_for(tenth):
    assert MODEL.replace(dt=tenth).dt == Sensor("a", 1, 1, delay=tenth).delay == 0.1
    model = MODEL.replace(tick=tenth, max_delay=tenth)
    assert model.tick == model.max_delay == 0.1
    assert_array_equal(*(pysecest.simulate(MODEL, 5, interval=t).time for t in (tenth, 0.1)))
    ends = []
    for t in (tenth, 0.1):
        receiver, estimator = DESIGN.receiver(0 * t), DESIGN.estimator()
        receiver.push("cam", t, 1.0, now=t)
        estimator.step(None)
        ends.append([receiver.estimate(2 * t).x, estimator.step(None, [1, 0], dt=t).x])
    assert_array_equal(*ends)


@given(st.permutations([*MODEL.channels, "uwb.std", "note"]), st.permutations(MODEL.inputs))
def test_columns_are_read_by_name_in_any_order(columns, inputs):
    table = Y.assign(note="text", **RUN.extras)[columns]
    assert_array_equal(run(y=table, u=U[inputs], extras=None).x, EXPECTED.x)


BACKWARDS = Y.iloc[:, ::-1]
LEVELS = pd.MultiIndex.from_tuples([("cam", ""), ("uwb", ""), ("gps", "speed"), ("gps", "x")])


@pytest.mark.parametrize(
    "y",
    [
        pd.DataFrame(RUN.y),
        BACKWARDS.astype("Float64"),
        BACKWARDS.astype(object).where(BACKWARDS.notna(), pd.NA),
        BACKWARDS.rename(columns=lambda name: f" {name.upper()}"),
        BACKWARDS.set_axis(LEVELS, axis=1),
        BACKWARDS.to_records(),
        BACKWARDS.to_dict("list"),
        [row for _, row in BACKWARDS.iterrows()],
        [row.dropna().to_dict() for _, row in BACKWARDS.iterrows()],
        [None if np.isnan(row).all() else row for row in RUN.y],
        [[pd.NA if np.isnan(value) else value for value in row] for row in RUN.y],
    ],
)
def test_every_form_of_table(y):
    assert_array_equal(run(y=y, extras=pd.DataFrame(RUN.extras)).x, EXPECTED.x)


def test_a_row_of_one_table_gives_a_whole_step():
    table, estimator = pd.concat([U, BACKWARDS], axis=1).assign(**RUN.extras), DESIGN.estimator()
    steps = [
        estimator.step(row, row, dt=dt).x
        for (_, row), dt in zip(table.iterrows(), RUN.dt, strict=True)
    ]
    assert_array_equal(steps, EXPECTED.x)


def test_packets_priors_and_matrices_are_read_by_name():
    ends, states = [], ["v", "p"]
    named = pd.Series({"speed": 2, "x": 1}), pd.Series([4, 3], states), pd.Series([6, 5], states)
    for values, x0, P0 in (named, ([1, 2], [3, 4], [5, 6])):
        receiver = DESIGN.receiver(0)
        receiver.reset(0, x0=x0, P0=P0)
        receiver.push("gps", 0.1, values, 0.1)
        ends.append(receiver.estimate(0.1).x)
    assert_array_equal(*ends)
    A = pd.DataFrame(MODEL.A, MODEL.states, MODEL.states).iloc[::-1, ::-1]
    B = pd.DataFrame(MODEL.B, MODEL.states, MODEL.inputs).iloc[:, ::-1]
    model = MODEL.replace(A=A, B=B, x0=named[1])
    assert_array_equal(np.c_[model.A, model.B, model.x0], np.c_[MODEL.A, MODEL.B, [3, 4]])


def test_other_names_altogether_go_by_position_with_a_warning():
    with pytest.warns(pysecest.PysecestWarning, match="names a, b, c and d.* by position"):
        assert_array_equal(run(y=Y.set_axis(list("abcd"), axis=1)).x, EXPECTED.x)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_name_that_is_left_over_takes_the_column_that_is(order):
    frame = Y.rename(columns={"cam": "camera"}).iloc[:, order]
    with pytest.warns(pysecest.PysecestWarning, match="by position, it gives camera for cam$"):
        assert_array_equal(run(y=frame).x, EXPECTED.x)


@pytest.mark.parametrize("names", [["gps.x", 1, 2, 3], ["gps.x", "gps.x", "cam", "cam"]])
def test_numbered_and_repeated_names_go_by_position(names):
    with pytest.warns(pysecest.PysecestWarning, match="by position"):
        assert_array_equal(run(y=Y[list(MODEL.channels)].set_axis(names, axis=1)).x, EXPECTED.x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y.drop(columns="cam").assign(camera=0, more=0)}, "y has no cam; it has .* camera"),
        ({"y": pd.concat([Y, Y["cam"]], axis=1)}, "y has 'cam' twice"),
        ({"y": Y.assign(cam=STAMPS)}, "y must hold real numbers, not Timestamp"),
        ({"y": Y.assign(cam=MICROSECONDS)}, "y must hold real numbers, not .*timedelta64"),
        ({"y": [{"camm": 1}]}, "did you mean 'cam'"),
        ({"y": {"cam": [1, 2], "uwb": [1]}}, "columns of equal length"),
        ({"u": U.astype("Float64").shift()}, "push is nan in row 0"),
        ({"dt": STAMPS}, "dt must hold seconds or time differences"),
        ({"dt": MICROSECONDS.cumsum().astype("M8[us]")}, "dt must hold seconds or time diff"),
        ({"dt": STAMPS.diff().shift()}, "dt is nan s in row 1"),
    ],
)
def test_what_would_be_misread_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(**changes)


@pytest.mark.parametrize("rows", [slice(12, None, 2), slice(0), [20, 3], EXPECTED.status > 0])
def test_estimates_can_be_sliced(rows):
    part, kept = EXPECTED[rows], np.arange(len(EXPECTED))[rows]
    assert len(part) == len(part.to_frame()) == len(kept)
    for found, k in zip(part, kept, strict=True):
        np.testing.assert_equal(vars(found), vars(EXPECTED[k]))


def test_the_frame_is_the_file_of_estimates(tmp_path):
    model, log, out = (str(tmp_path / name) for name in ("model.toml", "log.csv", "out.csv"))
    pysecest.save(MODEL, model)
    RUN.save(log)
    assert main(["run", model, log, "-o", out, "--bounds", "--details"]) == 0
    written = pd.read_csv(out, index_col="time", keep_default_na=False).rename_axis(None)
    frame = EXPECTED.to_frame(RUN.time, details=True)
    assert frame["suspects"].iloc[-1]
    pd.testing.assert_frame_equal(frame.astype({"status": str}), written, check_dtype=False)


def test_pandas_is_optional(monkeypatch):
    script = "import sys, pysecest; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert_array_equal(run(y=RUN.y.astype(object), dt=MICROSECONDS).x, EXPECTED.x)
    with pytest.raises(pysecest.ToolchainError, match="needs pandas"):
        EXPECTED.to_frame()
