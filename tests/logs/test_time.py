"""From a time column, however untidy, to an estimator's steps."""

import itertools
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import LogError, PacketOutcome, Sensor
from pysecest._logs import steps, stream_log, table
from tests.logs.support import assert_same_steps, oven, read, wide
from tests.support import example, shared, textbook_kalman

TIMES = [Decimal(k * k + 997 * k) / 10**7 for k in range(200)]


def estimates(log):
    return pysecest.design(log.model, "kalman").estimator().run(log.y, log.u, dt=log.dt).x


def with_rows(text, change):
    header, *lines = text.splitlines(keepends=True)
    return header + "".join(change(lines))


def test_an_input_acts_from_its_row_until_the_next_value(tmp_path):
    text = "time,sensor,value\n0,left,0\n1,heater,2\n3,left,\n4,heater,-1\n6,left,\n"
    log, notes = read(tmp_path, text, oven())
    np.testing.assert_allclose(estimates(log)[:, 0], [0, 0, 2, 3, 2])
    assert "line 3: an input has had no value yet" in notes
    assert "no readings of Tür and right" in notes


def test_skipped_rows_are_steps_without_readings(tmp_path):
    log, notes = read(tmp_path, wide([5, 5.1, 5.4, 5.5]), oven(0.1))
    assert "line 4: steps are missing" in notes
    assert log.listed.tolist() == [True, True, False, False, True, True]
    np.testing.assert_allclose(log.time, [5, 5.1, 5.2, 5.3, 5.4, 5.5])
    np.testing.assert_array_equal(log.y[:, 0], [0, 1, np.nan, np.nan, 2, 3])
    assert log.u[:, 0].tolist() == [0, 0, 1, 1, 1, 2]


def test_jitter_and_drift_lose_no_step(tmp_path):
    times = 0.1002 * np.arange(2000) + np.random.default_rng(0).uniform(-0.015, 0.015, 2000)
    log, notes = read(tmp_path, wide(times), oven(0.1))
    assert log.y[:, 0].tolist() == list(range(2000))
    assert "moved to the nearest" in notes
    assert "a whole step from the model's" in notes


@pytest.mark.parametrize("step", [0.01, 0.05, 0.08, 0.125, 0.15])
def test_a_log_at_another_rate_is_refused(tmp_path, step):
    with pytest.raises(LogError, match=r"line \d+: the log steps by .* the model by 0.1 s"):
        read(tmp_path, wide(step * np.arange(50)), oven(0.1))


def test_readings_off_the_schedule_are_reported(tmp_path):
    sensors = [Sensor("Tür", [1], 1, every=2), *oven().sensors[1:]]
    log, notes = read(tmp_path, wide(range(5)), oven(1, sensors=sensors))
    assert "lines 3, 5: Tür reports off its `every` schedule" in notes
    np.testing.assert_array_equal(log.y[:, 0], [0, np.nan, 2, np.nan, 4])


@given(st.decimals(-(10**12), 10**12, places=9))
def test_the_origin_leaves_no_trace(tmp_path_factory, origin):
    folder = tmp_path_factory.getbasetemp()
    moved, notes = read(folder, wide(t + origin for t in TIMES), oven())
    assert not notes
    assert_same_steps(moved, read(folder, wide(TIMES), oven())[0])


@pytest.mark.parametrize(("unit", "start"), [("1e-6", 2**32), ("1e-3", 2**32), ("1e-3", 2**31)])
def test_a_32_bit_clock_may_wrap(tmp_path, unit, start):
    counts = [start - 50_000 + 997 * k for k in range(100)]
    wrapped = [(count - start) % 2**32 + start - 2**32 for count in counts]
    text = wide(count * Decimal(unit) for count in wrapped)
    swapped = with_rows(text, lambda r: [*r[:50], r[51], r[50], *r[52:]])
    expected, _ = read(tmp_path, wide(count * Decimal(unit) for count in counts), oven())
    for content in (text, swapped):
        log, notes = read(tmp_path, content, oven())
        assert "the clock wraps" in notes
        assert_same_steps(log, expected)


def test_a_time_of_day_passes_midnight(tmp_path):
    log, _ = read(tmp_path, wide(["23:59:58", "23:59:59", "00:00:00", "00:00:01"]), oven(1))
    assert log.time.tolist() == [86398, 86399, 86400, 86401]


def test_rows_a_little_out_of_order_are_sorted(tmp_path):
    order = np.argsort(np.arange(200) + np.random.default_rng(0).uniform(0, 20, 200))
    log, notes = read(tmp_path, with_rows(wide(TIMES), lambda r: [r[i] for i in order]), oven())
    assert "sorted by time" in notes
    assert_same_steps(log, read(tmp_path, wide(TIMES), oven())[0])


def test_a_clock_that_is_reset_is_refused(tmp_path):
    with pytest.raises(
        LogError, match=r"line 1502: time goes back to 0.5 from 1499.0 on line 1501"
    ):
        read(tmp_path, wide([*range(1500), *np.arange(1500) + 0.5]), oven())


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize(
    ("row", "stamp"),
    [
        *((row, stamp) for row in (0, 50, 99) for stamp in (0, 1.8e9, "inf")),
        *[(0, 1_699_999_000), (3, 0), (50, 1e300), (98, 1.8e9), (99, 1_700_001_000)],
    ],
)
def test_a_wild_stamp_is_dropped_and_named(tmp_path, dt, row, stamp):
    text = wide(1_700_000_000 + k for k in range(100))
    spoiled = with_rows(text, lambda r: [*r[:row], f"{stamp},9,9,9,9\n", *r[row + 1 :]])
    log, notes = read(tmp_path, spoiled, oven(dt))
    assert f"line {row + 2}: the time is far from those around it; dropped" in notes
    without = with_rows(text, lambda r: r[:row] + r[row + 1 :])
    assert_same_steps(log, read(tmp_path, without, oven(dt))[0])


def test_both_ends_may_be_wild_in_several_rows(tmp_path):
    log, notes = read(tmp_path, wide([0, 0, *range(10**9, 10**9 + 5), 2e9]), oven(1))
    assert "lines 2, 3, 9: the time is far" in notes
    assert log.y[:, 0].tolist() == [2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    "times",
    [
        [0, *range(400, 500), 900],
        [s + ms / 1000 for s in range(0, 100, 5) for ms in range(4)][3:-3],
    ],
    ids=["pauses", "bursts"],
)
def test_a_pause_at_either_end_loses_no_row(tmp_path, times):
    log, notes = read(tmp_path, wide(times), oven())
    assert (log.time.tolist(), notes) == (times, "")


def test_an_input_that_is_lost_with_a_wild_row_is_explained(tmp_path):
    text = "time,sensor,value\n0,heater,1\n" + "".join(f"{9000 + k},left,0\n" for k in range(9))
    with pytest.raises(LogError, match=r"no value for the input heater; line 2: .* dropped"):
        read(tmp_path, text, oven())


RANDOM = np.random.default_rng(0)
COUNT = np.arange(200)


@pytest.mark.parametrize(
    ("seconds", "decimals"),
    [
        (0.02 * COUNT, 10),
        (COUNT, 5),
        (60 * COUNT, 5),
        (60 * COUNT[:4], 10),
        (3600 * COUNT, 5),
        (600 * np.cumsum(RANDOM.integers(1, 4, 200)), 5),
        (np.cumsum(RANDOM.integers(20, 400, 200)), 8),
        (np.cumsum(RANDOM.uniform(0, 4, 200)), 10),
    ],
)
def test_a_spreadsheets_serial_dates_get_a_warning(tmp_path, seconds, decimals):
    text = wide(np.round(45678.5 + seconds / 86400, decimals))
    assert "look like a spreadsheet's dates" in read(tmp_path, text, oven())[1]
    assert "spreadsheet" not in read(tmp_path, text.replace("time", "time (s)"), oven())[1]


@pytest.mark.parametrize("dt", [1, 31, 43200])
def test_serial_dates_are_refused_at_a_fixed_rate(tmp_path, dt):
    with pytest.raises(LogError, match=r"such as 45678\.5 look like a spreadsheet's dates"):
        read(tmp_path, wide(np.round(45678.5 + COUNT * dt / 86400, 5)), oven(dt))


@pytest.mark.parametrize("rate", [0.1, 1, 2, 30, 50, 60, 100, 128, 400, 1000, 8000, 20_000])
def test_seconds_since_midnight_are_not_taken_for_dates(tmp_path, rate):
    steady = 45678.5 + COUNT / rate
    jittered = steady + np.random.default_rng(0).uniform(0, 0.05 / rate, 200)
    for times in (steady, steady.round(6), jittered):
        assert not read(tmp_path, wide(times), oven())[1]
        assert not read(tmp_path, wide(times), oven(1 / rate))[1]


def test_a_long_gap_is_crossed_and_named(tmp_path):
    times = np.r_[np.arange(50), 1e7 + np.arange(3)]
    log, notes = read(tmp_path, wide(times), oven())
    assert "line 52: a long gap" in notes
    expected, _ = textbook_kalman(oven(), log.y, log.u, np.diff(times, prepend=0))
    np.testing.assert_allclose(estimates(log), expected, rtol=1e-6)


@pytest.mark.parametrize("model", [oven(A=0.1), oven(1)], ids=["unstable", "fixed rate"])
def test_a_gap_that_cannot_be_crossed_is_refused(tmp_path, model):
    with pytest.raises(LogError, match=r"line 4: time jumps to 10000000.0 from 1.0 on line 3"):
        read(tmp_path, wide([0, 1, 1e7]), model)


def test_repeated_stamps(tmp_path):
    text = "time,sensor,value\n0,heater,0\n0,left,1\n0,right,2\n0,left,6\n0,right,2\n1,Tür,3\n"
    log, notes = read(tmp_path, text, oven())
    assert "line 6: the same reading and time as an earlier row" in notes
    assert log.time[log.listed].tolist() == [0, 1]
    assert estimates(log)[log.listed][0, 0] == pytest.approx((1 + 2 + 6) / (3 + 0.25 / 100))

    log, notes = read(tmp_path, text, oven(1))
    assert "line 5: a second reading in one step; the first was used" in notes
    np.testing.assert_array_equal(log.y[0], [np.nan, 1, 2])


def test_max_rate_drops_what_a_receiver_would(tmp_path):
    model = oven(sensors=[Sensor("Tür", [1], 1, max_rate=2), *oven().sensors[1:]], max_delay=0.3)
    times = np.cumsum(np.random.default_rng(0).integers(1, 60, 300)) / 100
    log, notes = read(tmp_path, wide(times), model)
    receiver = pysecest.design(model, "kalman").receiver(times[0])
    taken = [receiver.push("Tür", t, 0, t) == PacketOutcome.ACCEPTED for t in times]
    assert 100 < sum(taken) < 250
    assert (~np.isnan(log.y[:, 0])).tolist() == taken
    assert not np.isnan(log.y[:, 1:]).any()
    assert f"and {taken.count(False) - 5} more: Tür is above its max_rate" in notes


def test_a_log_cannot_outlast_the_models_sequences(tmp_path):
    model = oven(1, time="discrete", A=np.ones((3, 1, 1)), periodic=False)
    with pytest.raises(LogError, match="line 5: the model's sequences end after 3 steps"):
        read(tmp_path, wide(range(5)), model)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_the_size_of_the_blocks_changes_nothing(tmp_path, monkeypatch, dt):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.choice([0, 0, 0.5, 1.5], 4000)) + 0.5 * (rng.random(4000) < 0.02)
    times[[*rng.integers(100, 3900, 5), -1]], times[0] = 1e9, -1e9
    names = rng.choice(["Tür", "left", "right", "heater"], 4000)
    lines = map("{},{},{}\n".format, times, names, rng.integers(0, 9, 4000))
    text = "time,sensor,value\n" + "".join(lines)
    model = oven(dt, sensors=[Sensor("Tür", [1], 1, max_rate=0.4), *oven().sensors[1:]])
    whole, notes = read(tmp_path, text, model)
    monkeypatch.setattr(table, "CELLS_AT_ONCE", 30)
    monkeypatch.setattr(steps, "VALUES_AT_ONCE", 30)
    pieces, same_notes = read(tmp_path, text, model)
    assert_same_steps(pieces, whole)
    assert sorted(same_notes.splitlines()) == sorted(notes.splitlines())


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "CELLS_AT_ONCE", 2000)
    peaks = []
    for count in (4000, 24_000):
        (tmp_path / "log.csv").write_text(wide(range(count)), "utf-8")
        tracemalloc.start()
        assert sum(map(len, stream_log(tmp_path / "log.csv", oven()))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.filterwarnings("ignore:.*used once")
@pytest.mark.parametrize(
    ("model", "name"),
    [("lab", "lab_failing"), ("lab", "lab_healthy"), ("rocket", "rocket_height")],
)
def test_real_logs_lose_no_reading(model, name):
    path, model = shared(f"data/{name}.csv"), example(model)
    log = pysecest.read_log(path, model)
    lines = (line.split(",") for line in itertools.islice(path.read_text().splitlines(), 1, None))
    expected = {(float(time), sensor, float(value)) for time, sensor, value in lines}
    found = [(log.time[k], model.channels[c], log.y[k, c]) for k, c in np.argwhere(log.y == log.y)]
    assert sorted(found) == sorted(expected)
    assert log.time[log.listed].tolist() == sorted({row[0] for row in expected})
    np.testing.assert_allclose(np.cumsum(log.dt), log.time - log.time[0], atol=1e-6)
