"""Dates beside times, stamps without a unit, jitter, and gaps that add up."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import LogError
from pysecest._logs import stream_log, table
from tests.logs.support import assert_same_steps, oven, read, wide


def dated(stamps, headings="Date,Time"):
    return wide(stamps).replace("time", headings)


@pytest.mark.parametrize(
    "dates",
    [
        ("2026-01-30", "2026-01-31", "2026-02-02"),
        ("2026/1/30 00:00:00", "2026/1/31 00:00:00", "2026/2/2 00:00:00"),
        ("20260130", "20260131", "20260202"),
        ("30.01.2026", "31.01.2026", "02.02.2026"),
        ("1/30/26", "1/31/26", "2/2/26"),
        ("30-Jan-2026", "31-Jan-2026", "02-Feb-2026"),
        ('"January 30, 2026"', '"January 31, 2026"', '"February 2, 2026"'),
    ],
)
@pytest.mark.parametrize("clocks", [("08:00:00", "15:30:00"), ("8:00", "3:30 PM")])
def test_a_date_beside_the_time_counts(tmp_path, dates, clocks):
    log, notes = read(tmp_path, dated(f"{d},{c}" for d in dates for c in clocks), oven())
    assert not notes
    assert ((log.time - log.time[0]) / 3600).tolist() == [0, 7.5, 24, 31.5, 72, 79.5]
    assert log.time[0] == 1769760000


@pytest.mark.parametrize(
    ("stamps", "hours", "note"),
    [
        (["01/02/2026,23:00:00", "01/02/2026,23:30:00"], 0.5, ""),
        (["01/02/2026,23:00:00", "02/02/2026,01:00:00"], 2, "line 3: '02/02/2026' can be read in"),
        (["01/02/2026,23:00:00", "01/03/2026,01:00:00"], 2, "taken as day +1"),
        (["2026-01-02,23:00:00", ",23:30:00", "2026-01-04,0:00:00"], 25, ""),
        (["2026-01-02,23:45:00", "2026-01-02,00:15:00"], 0.5, "the date stays"),
        ([",23:45:00", ",00:15:00"], 0.5, "the clock wraps"),
        (["2026-01-02,0", "2026-01-03,3600"], 1, ""),
    ],
)
def test_dates_that_say_less(tmp_path, stamps, hours, note):
    log, notes = read(tmp_path, dated(stamps), oven())
    assert log.time[-1] - log.time[0] == hours * 3600
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["Monday,9:00:00", "Tuesday,9:00:00"], "the date 'Tuesday' cannot follow 'Monday'"),
        (["2026-01-02,80000", "2026-01-03,50"], "time starts again with this date"),
        ([",9:00:00", "2026-01-03,9:00:01"], "this is the first date"),
    ],
)
def test_dates_that_cannot_be_used_are_refused(tmp_path, stamps, message):
    with pytest.raises(LogError, match=f"line 3, column 'Date': {message}"):
        read(tmp_path, dated(stamps), oven())


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize(("unit", "scale"), [("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_unix_time_shows_its_unit(tmp_path, monkeypatch, dt, unit, scale):
    monkeypatch.setattr(table, "CELLS_AT_ONCE", 30)
    text = wide((17_000_000_000 + k) * scale // 10 for k in range(50))
    log, notes = read(tmp_path, "%" + text, oven(dt))
    assert f"read as Unix time in {unit}" in notes
    assert log.time[0] == 1.7e9
    assert_same_steps(log, read(tmp_path, wide(k / 10 for k in range(50)), oven(dt))[0])


@pytest.mark.parametrize("step", [2, 20, 100, 100.25, 2500, 60_000, 10**5, 10**8])
def test_other_counts_get_a_word_about_the_unit(tmp_path, step):
    text = wide(5200 * step + k * step for k in range(50))
    for model in (oven(), oven(A=100), oven(step / 1000), oven(step / 1e6), oven(step / 3e5)):
        try:
            said = (
                read(tmp_path, text, model)[1]
                if model.stamped
                else objection(tmp_path, text, model)
            )
        except LogError as error:
            said = str(error)
        assert "have no unit" in said
    assert "unit" not in read(tmp_path, text.replace("time", "time (s)"), oven())[1]


def objection(folder, text, model):
    """The error or the warning, which must come before any step is laid out."""
    (folder / "log.csv").write_text(text, "utf-8")
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((LogError, pysecest.PysecestWarning)) as error,
    ):
        next(stream_log(folder / "log.csv", model))
    return str(error.value)


@pytest.mark.parametrize(("start", "step"), [(0, 1), (0, 60), (0, 86400), (1_700_000_000, 10)])
def test_seconds_get_no_word_about_the_unit(tmp_path, start, step):
    for dt in (None, step):
        assert not read(tmp_path, wide(range(start, start + 50 * step, step)), oven(dt))[1]


@given(st.lists(st.tuples(st.integers(1, 3), st.floats(-0.249, 0.249)), min_size=1, max_size=60))
def test_any_jitter_under_a_quarter_of_a_step_is_placed(tmp_path_factory, rows):
    gaps, jitter = np.array(rows).T
    steps = np.cumsum(gaps) - gaps[0]
    log, _ = read(tmp_path_factory.getbasetemp(), wide(0.01 * (steps + jitter)), oven(0.01))
    assert np.flatnonzero(log.listed).tolist() == steps.tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["uniform", "whole ms", "drifting", "one late", "growing"])
def test_jitter_of_a_quarter_of_a_step(tmp_path, kind, seed):
    rng, count = np.random.default_rng(seed), np.arange(1500)
    jitter = {
        "uniform": rng.uniform(-0.25, 0.25, 1500),
        "whole ms": rng.integers(-1, 2, 1500) / 4,
        "drifting": rng.uniform(-0.25, 0.25, 1500) + 0.005 * count,
        "one late": 0.49 * (count == 700 + seed),
        "growing": rng.uniform(-0.3, 0.3, 1500) * np.minimum(count / 50, 1),
    }[kind]
    log, notes = read(tmp_path, wide((0.004 * (count + jitter)).round(7)), oven(0.004))
    assert log.y[:, 0].tolist() == count.tolist()
    assert "moved to the nearest" in notes


def test_each_sensor_may_have_its_own_jitter(tmp_path):
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, (500, 4))
    names = ("Tür", "left", "right", "heater")
    rows = (f"{k + jitter[k, j]},{names[j]},{k}\n" for k in range(500) for j in range(4))
    log, _ = read(tmp_path, "time,sensor,value\n" + "".join(rows), oven(1))
    assert log.y.tolist() == [[k] * 3 for k in range(500)]


@pytest.mark.parametrize("step", [0.25, 0.5, 0.8, 0.95, 1.05, 1.25, 1.5, 2.5])
def test_jitter_does_not_hide_another_rate(tmp_path, step):
    times = step * (np.arange(400) + np.random.default_rng(0).uniform(-0.15, 0.15, 400))
    with pytest.raises(LogError, match="the log steps by"):
        read(tmp_path, wide(times), oven(1))


def test_gaps_that_add_up_are_announced_before_any_is_crossed(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(wide(range(0, 7_000_000, 999_000)).replace("time", "time (s)"), "utf-8")
    pieces = stream_log(path, oven(1))
    with pytest.warns(pysecest.PysecestWarning, match="line 8: .* add up to over 5,000,000 steps"):
        first = next(pieces)
    with pytest.warns(pysecest.PysecestWarning, match="predicted across them"):
        assert len(first) + sum(map(len, pieces)) == 7 * 999_000 + 1
