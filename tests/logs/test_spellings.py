"""Files as people save them give the clean file's numbers, or a message that names the cause."""

import contextlib
import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysecest
from pysecest import LogError, Sensor
from tests.logs.support import assert_same_steps, oven, read

CLEAN = "time,Tür,left,right,heater\n0.5,1200.25,,-3.5,1\n1.75,1.234,inf,2e-3,0\n61,7,8,9,0\n"
HEADER, *ROWS = CLEAN.splitlines()
LONG = (
    "time,sensor,value\n0.5,Tür,1200.25\n0.5,heater,1\n0.5,right,-3.5\n1.75,heater,0\n"
    "1.75,Tür,1.234\n1.75,left,inf\n1.75,right,2e-3\n61,Tür,7\n61,left,8\n61,right,9\n"
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def timed(*times, heading="time"):
    rows = [f"{t},{row.partition(',')[2]}" for t, row in zip(times, ROWS, strict=True)]
    return "\n".join([HEADER.replace("time", heading), *rows])


def each_line(change):
    return "\n".join(change(line.split(",")) for line in CLEAN.splitlines())


SAME = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "mac roman": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "dos": CLEAN.replace("\n", "\r\n").encode("cp850") + b"\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "long": LONG,
    "long, loosely": LONG.replace("Tür", " TÜR").replace("sensor", "Sensor").encode("cp1252"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200,25", "1.200,25"),
    "thousands spaces": GERMAN.replace("1200,25", "1\u202f200,25"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": each_line(lambda c: '"' + '","'.join(c).replace(".", ",") + '"'),
    "sep line": "sep=;\n" + GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": each_line(lambda cells: " ".join(f"{cell or 'nan':>9}" for cell in cells)),
    "numpy header": "# " + CLEAN.replace(",,", ",nan,").replace(",", " "),
    "case and spaces": CLEAN.replace(HEADER, " Time , TU\u0308R,Left\xa0,RIGHT,heater "),
    "units": CLEAN.replace(HEADER, "time (s),Tür [°C],left (°C),right,heater"),
    "titles": "Oven 3, run of Monday\ntime, place\n\n" + CLEAN,
    "a comment like a header": "# time,left,right,Tür,heater\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n# remark\n"),
    "header again": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "extra columns": each_line(lambda cells: ",".join(["x", *cells, '"a,\nb"', ""])),
    "any order": each_line(lambda cells: ",".join(reversed(cells))),
    "words for nothing": CLEAN.replace(",,", ",N/A,"),
    "#N/A first": each_line(lambda c: ",".join([c[2] or "#N/A", *c[:2], *c[3:]])),
    "typography": CLEAN.replace("-3.5", "−3.5").replace("inf", "∞").replace(",7,", ",７,"),
    "milliseconds": timed(500, 1750, 61000, heading="time [ms]"),
    "dates": timed("2024-02-29T23:59:00.5", "2024-02-29 23:59:01.75", "2024/03/01 00:00:01"),
    "zones": timed(
        "2024-03-31T00:59:00.5Z", "2024-03-31T01:59:01.75+01:00", "2024-03-31T03:00:01+0200"
    ),
    "times of day": timed("9:00:00.5", "09:00:01.750", "09:01:01"),
}


def test_the_clean_file(tmp_path):
    log, notes = read(tmp_path, CLEAN, oven())
    assert not notes
    np.testing.assert_array_equal(log.time, [0.5, 1.75, 61])
    np.testing.assert_array_equal(
        log.y, [[1200.25, np.nan, -3.5], [1.234, np.inf, 2e-3], [7, 8, 9]]
    )
    np.testing.assert_array_equal(log.u, [[0], [1], [0]])
    np.testing.assert_allclose(log.dt, [0, 1.25, 59.25], rtol=1e-15)


@pytest.mark.parametrize("name", SAME)
def test_same_numbers_and_no_warning(tmp_path, name):
    log, notes = read(tmp_path, SAME[name], oven())
    assert not notes
    assert_same_steps(log, read(tmp_path, CLEAN, oven())[0])


def test_dates_become_unix_time(tmp_path):
    assert read(tmp_path, SAME["zones"], oven())[0].time[0] == 1711846740.5


def test_the_models_names_settle_the_code_page(tmp_path):
    names = ("дверь", "левый", "правый")
    model = oven(sensors=[Sensor(name, [1], 1) for name in names])
    log, _ = read(
        tmp_path, f"time,heater,{','.join(names[::-1])}\n0,0,3,2,1".encode("cp1251"), model
    )
    assert log.y.tolist() == [[1, 2, 3]]


def test_names_that_differ_only_in_case_must_be_exact(tmp_path):
    model = oven(sensors=[Sensor(name, [1], 1) for name in ("ab", "AB", "c")])
    assert read(tmp_path, "time,AB,ab,C,heater\n0,2,1,3,0", model)[0].y.tolist() == [[1, 2, 3]]
    with pytest.raises(LogError, match="line 2: 'Ab' could be 'ab' or 'AB'"):
        read(tmp_path, "time,sensor,value\n0,Ab,1", model)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.replace("\n", "\ns,°C,°C,°C,W\n", 1), "line 2: words where numbers belong"),
        (CLEAN + "end of log\n", "line 5: words where numbers belong"),
        (CLEAN + "#62,1,2,3,4\n", "line 5: commented out"),
        ("0,1,2,3,4\n" + CLEAN, "line 1: numbers above the header"),
        (
            gzip.compress(CLEAN.encode() + b"62,1.5", mtime=0)[:-8],
            "line 5: the compressed file is cut",
        ),
        (CLEAN[:-3], "line 4: fewer cells than the header"),
        (LONG + "61,battery,full\n", "the model has no 'battery'"),
    ],
)
def test_what_is_skipped_is_reported(tmp_path, content, note):
    log, notes = read(tmp_path, content, oven())
    assert note in notes
    assert_same_steps(log, read(tmp_path, CLEAN, oven())[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no rows"),
        ("\n".join(ROWS), "no header found"),
        (b"PK\x03\x04\0\0", "a spreadsheet"),
        (gzip.compress(CLEAN.encode())[:12], "ended before"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (CLEAN.replace("left", "lfet"), "line 1: no column for left; should 'lfet' be 'left'?"),
        (CLEAN.replace("heater", "heater,left"), "columns 3 and 6 are both headed 'left'"),
        (CLEAN.replace("time", "time (days)"), "time is in 'days'"),
        (CLEAN.replace("\n", "\nms,K,K,K,W\n", 1), "line 2: time is in ms"),
        (CLEAN + "time,left,Tür,right,heater\n", "line 5: a second header"),
        (CLEAN.replace("-3.5", "-3,5"), "line 2: more cells than the header's 5"),
        (CLEAN.replace(",8,", ",eight,"), "line 4, column 'left': 'eight' is not a number"),
        (CLEAN.replace("1.234", '"1,234"'), "line 3, column 'Tür': in '1,234', ',' could be"),
        (GERMAN.replace("1,234", "1.234"), "'.' could be a decimal mark or a thousands separator"),
        (CLEAN.replace(",inf,", ',"inf,'), "line 3: a quote is left open"),
        (CLEAN.replace("61", ""), "line 4: the row has no time"),
        (timed("01/02/2024", "02/02/2024", "03/02/2024"), "line 2, column 'time': '01/02/2024'"),
        (timed("2024-02-30", 1, 2), "'2024-02-30' is not a date"),
        (timed("2024-02-01", "2024-02-02T00:00Z", 2), "with a time zone, but the first is"),
        (CLEAN.replace("-3.5,1", "-3.5,inf"), "line 2: the input heater is inf"),
        (re.sub(".*heater.*\n", "", LONG), "no value for the input heater"),
        (CLEAN + "9" * 1_000_001, "line 5 is longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_refusals_name_the_file_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(LogError, match=r"log\.csv: .*" + re.escape(message)):
        read(tmp_path, content, oven())


def test_line_numbers_count_the_lines_inside_quotes(tmp_path):
    with pytest.raises(LogError, match="line 7, column 'left'"):
        read(tmp_path, SAME["extra columns"].replace(",8,", ",x,"), oven())


def test_a_missing_file_is_a_log_error(tmp_path):
    with pytest.raises(LogError, match=r"absent\.csv: No such file"):
        pysecest.read_log(tmp_path / "absent.csv", oven())


PIECES = [b"", b",", b";", b'"', b"\n", b"\r", b"\0", b"\xff", b"-", b".", b":", b"e999", b"9" * 30]
EDITS = st.tuples(st.integers(0, 200), st.integers(0, 4), st.sampled_from(PIECES) | st.binary())


@settings(max_examples=150)
@given(
    st.sampled_from(list(SAME.values())), st.lists(EDITS, max_size=4), st.sampled_from([None, 0.25])
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, content, edits, dt):
    data = content if isinstance(content, bytes) else content.encode()
    for place, length, piece in edits:
        data = data[: place % (len(data) + 1)] + piece + data[place % (len(data) + 1) + length :]
    with contextlib.suppress(LogError):
        log, _ = read(tmp_path_factory.getbasetemp(), data, oven(dt))
        estimator = pysecest.design(log.model, "kalman").estimator()
        assert np.isfinite(estimator.run(log.y, log.u, dt=log.dt).x).all()
