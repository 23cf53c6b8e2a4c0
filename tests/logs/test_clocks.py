"""Clocks that are zero, stand still or step, and tables with a clock for each sensor."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pysecest import LogError
from pysecest._logs.recorded.readers import messages
from pysecest._logs.recorded.readers import ulog as ulog_reader
from tests.logs.support import oven, read, wide
from tests.logs.writers import bag, counting, flash, samples, stored, temperature, ulog

TRUE = [(k / 10, k) for k in range(100)]
SAMPLED = {"column": "timestamp_sample", "unit": "us"}


def headers(folder, stamp, late=lambda t: 0.01, **keys):
    """Ten seconds of readings that count. `stamp` and `late` depend on the true time."""
    rows = [("/t", t + late(t), temperature(stamp(t), k)) for t, k in TRUE]
    return samples(bag(folder / "bag", rows, "mcap"), "`/t`.temperature", **keys)


@pytest.mark.parametrize("at_once", [10**6, 60])
@pytest.mark.parametrize(
    ("stamp", "finding"),
    [
        (
            lambda t: t + 37 * (t >= 5),
            "51, 52, 53, 54, 55 and 45 more: header.stamp steps by +37 s",
        ),
        (lambda t: t - 37 * (t >= 5), "steps by -37 s"),
        (lambda t: t + 1 * (t >= 5), "steps by +1 s"),
        (lambda t: t - 1 * (t >= 5), "steps by -1 s"),
        (lambda t: t + 2 * (3 <= t < 6), "and 25 more: header.stamp steps by +2 s"),
        (lambda t: t + 1000 * (t == 5), "message 51: header.stamp steps"),
        (lambda t: t - 1000 * (t == 0), "message 1: header.stamp is 1000.01 s from"),
        (lambda t: None if 3 <= t < 6 else t, "header.stamp is 0"),
        (lambda t: None if t < 0.3 else t, "messages 1, 2, 3: header.stamp is 0"),
        (lambda t: min(t, 4.8), "header.stamp stands still"),
        (lambda t: t if t < 2.4 else max(2.4, t - 2), "header.stamp stands still"),
    ],
)
def test_a_header_that_goes_wrong_gets_its_true_time(
    tmp_path, monkeypatch, stamp, finding, at_once
):
    monkeypatch.setattr(messages, "VALUES_AT_ONCE", at_once)
    found, said = headers(tmp_path, stamp)
    assert found == TRUE
    assert finding in said


@pytest.mark.parametrize(
    "late",
    [
        lambda t: max(6 - t, 0) * (t >= 3),
        lambda t: max(2 - t, 0),
        lambda t: 0.3 * (t * 10 % 2) + t / 100,
    ],
    ids=["the recorder stalls", "it starts with a backlog", "jitter"],
)
def test_a_late_recorder_changes_no_header(tmp_path, late):
    assert headers(tmp_path, lambda t: t, late) == (TRUE, "")


@pytest.mark.parametrize("step", [37, -37])
def test_a_recorder_whose_clock_steps_is_not_followed(tmp_path, step):
    found, said = headers(tmp_path, lambda t: t, lambda t: step * (t >= 5))
    assert found == TRUE
    assert "the recorder's clock has moved" in said


def test_a_chosen_clock_may_step(tmp_path):
    found, said = headers(tmp_path, lambda t: t + 37 * (t >= 5), time={"column": "header.stamp"})
    assert found == [(round(t + 37 * (t >= 5), 1), k) for t, k in TRUE]
    assert (
        "message 51: header.stamp steps by +37 s against the recorder's clock; it was kept" in said
    )


def test_a_sample_that_is_published_again_keeps_its_stamp(tmp_path):
    rows = [("/t", k / 10, temperature(0.8 * (k // 8), k // 8)) for k in range(16)]
    found, said = samples(bag(tmp_path / "bag", rows), "`/t`.temperature")
    assert (found, said) == ([(0, 0)] * 8 + [(0.8, 1)] * 8, "")


@given(st.sets(st.integers(0, 29), min_size=1, max_size=25), st.sampled_from([500, -(10**15)]))
def test_unset_sample_stamps_keep_the_latency_of_the_others(tmp_path_factory, unset, latency):
    times = [50_000_000 + 100_000 * k for k in range(30)]
    rows = [(t, 0 if k in unset else t - latency, k) for k, t in enumerate(times)]
    path = stored(tmp_path_factory.getbasetemp(), ulog({"a": rows}))
    found, said = samples(path, "a.value", time=SAMPLED)
    assert found == [((t - latency) / 1e6, k) for k, t in enumerate(times)]
    assert "timestamp_sample is 0" in said


def test_a_receiver_that_never_sets_its_sample_stamp(tmp_path, monkeypatch):
    monkeypatch.setattr(ulog_reader, "ROWS_AT_ONCE", 7)
    path = stored(tmp_path, ulog({"gps": [(10**6 * (50 + k), 0, k) for k in range(20)]}))
    assert samples(path, "gps.value", time=SAMPLED)[0] == [(50 + k, k) for k in range(20)]


@pytest.mark.parametrize(
    ("time", "kept", "finding"),
    [
        (lambda k: 0, 40, "the time is 0, and does not run"),
        (lambda k: (100 + k) * (k > 0), 39, "b message 1: the time is 0; dropped"),
        (lambda k: (100 + k) * (not 5 <= k < 35), 10, "the time is 0; dropped"),
        (lambda k: 100 + min(k, 20), 40, "the clock stands still"),
        (lambda k: 100 + k + 37 * (k > 20), 40, "b has a gap of 38 s at 120.000 s"),
        (lambda k: 100 + k - 37 * (k < 20), 40, "b has a gap of 38 s at 82.000 s"),
        (lambda k: 5000 + k, 40, "b runs from 5000.000 to 5039.000 s, far from the rest"),
    ],
)
def test_a_topics_only_clock_is_checked(tmp_path, time, kept, finding):
    clocks = {"a": lambda k: 100 + k, "b": time}
    topics = {name: [(10**6 * c(k), 0, k) for k in range(40)] for name, c in clocks.items()}
    kinds = [(name, "Qd", "TimeUS,value") for name in topics]
    rows = [(name, t, k) for name in topics for t, _, k in topics[name]]
    for data in (ulog(topics), flash(kinds, rows)["binary"]):
        a, b, said = samples(stored(tmp_path, data), "a.value", "b.value")
        assert (a, len(b)) == ([(100 + k, k) for k in range(40)], kept)
        assert finding in said


def test_a_lone_message_that_was_never_stamped(tmp_path):
    data = ulog({"a": [(10**6 * (10 + k), 0, k) for k in range(40)], "b": [(0, 0, 1)]})
    assert (
        "b runs from 0.000 to 0.000 s" in samples(stored(tmp_path, data), "a.value", "b.value")[2]
    )


def test_a_plain_log_whose_clock_stops(tmp_path):
    assert "stands still" in read(tmp_path, wide([0, 1, *[2] * 10]), oven())[1]
    assert not read(tmp_path, wide([0, 1, *[2] * 9]), oven())[1]


def test_a_bag_may_store_its_messages_in_any_order(tmp_path):
    path = bag(tmp_path / "other", (rows := counting(2200))[1100:] + rows[:1100], "mcap")
    assert samples(path, "`/t`.temperature")[0] == [(k / 10, k) for k in range(2200)]


PHONE = """gps_time,gps_x (m),imu_ms,imu_a,imu_b
,,100,1,5
0.05,7,200,2,6
0.05,7,300,3,7
NA,,400,,
1.05,8,,,
"""
GPS = {"column": "gps_time", "unit": "s", "fields": ["gps_x"]}
IMU = {"column": "imu_ms", "unit": "ms", "offset": 10, "fields": "imu_*"}


def test_a_table_with_a_clock_for_each_sensor(tmp_path):
    path, x, a = stored(tmp_path, PHONE), [(0.05, 7), (1.05, 8)], [(10.1, 1), (10.2, 2), (10.3, 3)]
    assert samples(path, "gps_x", "imu_a", clocks=[GPS, IMU]) == (x, a, "")
    own = {key: value for key, value in IMU.items() if key != "fields"}
    assert samples(path, "gps_x", "imu_a", clocks=[GPS], time=own) == (x, a, "")
    assert samples(path, "imu_a", time=own) == (a, "")


def test_a_clock_may_only_shift_a_topic(tmp_path):
    path = stored(tmp_path, ulog({name: [(10**6, 0, 4)] for name in "ab"}))
    clocks = [{"fields": "b.*", "offset": -0.25}]
    assert samples(path, "a.value", "b.value", clocks=clocks) == ([(1, 4)], [(0.75, 4)], "")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": {"column": "gps_time", "unit": "s"}}, "line 2: the row has no time"),
        ({"clocks": [GPS]}, "there is no column of times"),
        ({"clocks": GPS}, r"each headed \[\[clocks\]\]"),
        ({"clocks": [{"column": "imu_ms"}]}, r"clocks\[0\] needs `fields`"),
        ({"clocks": [IMU | {"unit": "days"}]}, r"clocks\[0\].unit is 'days'"),
    ],
)
def test_a_reading_without_a_clock_is_refused(tmp_path, keys, message):
    with pytest.raises(LogError, match=message):
        samples(stored(tmp_path, PHONE), "imu_a", **keys)


@pytest.mark.parametrize(
    ("dates", "times"),
    [
        (["050124", "050124"], [86399, 86399.5]),
        (["50124", "60124"], [86399, 86400 + 86399.5]),
        (["311299", "010100"], [946684799, 946771199.5]),
        (["20240105", "20240105"], [1704499199, 1704499199.5]),
        (["25012024", "25012024"], [1706227199, 1706227199.5]),
    ],
)
def test_a_date_whose_digits_run_together(tmp_path, dates, times):
    text = "date,time,Tür,left,right,heater\n{},23:59:59,1,1,1,1\n{},23:59:59.5,1,1,1,1\n"
    assert read(tmp_path, text.format(*dates), oven())[0].time.tolist() == times


def test_numbers_that_are_dates_or_times_of_day(tmp_path):
    assert "hhmmss" in read(tmp_path, wide([130556, 130557, 130558, 130559, 130600]), oven())[1]
    assert not read(tmp_path, wide(range(130556, 130601)), oven())[1]
    path = stored(tmp_path, "date,utc,x\n10170,10005,1\n20170,5.5,2\n")
    assert "a date such as 10170 was read as seconds" in samples(path, "x")[1]
    time = {"column": ["date", "utc"], "format": "%d%m%y %H%M%S.%f"}
    assert samples(path, "x", time=time) == ([(3605, 1), (86405.5, 2)], "")
