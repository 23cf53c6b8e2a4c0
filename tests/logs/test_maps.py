"""Maps, and CSV files that have their own names, clocks and ids."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import LogError
from pysecest._cli import main
from pysecest._logs import table
from pysecest._logs.recorded import convert as converting
from pysecest._logs.recorded import csv_lines, merge, read_map
from tests.logs.support import assert_same_steps, convert, oven, read, wide


@pytest.fixture
def mapped(tmp_path, capsys):
    """Convert tables, given by their names and texts."""

    def run(chart, status=0, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        paths = (tmp_path / f"{name}.csv" for name in tables)
        return convert(capsys, tmp_path, chart, *paths, status=status)

    return run


def test_an_expression_in_a_quoted_column(mapped):
    chart = '[columns]\nbaro = "44330 * (1 - (`Pressure (Pa)` / 101325)**0.1903)"'
    found, said = mapped(chart, a="Mode;Time (s);Pressure (Pa)\nidle;0,5;101325\nup;1;89874,6\n")
    assert (found["time"], said) == ([0.5, 1], "")
    assert found["baro"] == pytest.approx([0, 1000], abs=0.5)  # the standard atmosphere


@pytest.mark.parametrize(
    ("time", "text", "expected"),
    [
        ("", "#timestamp [ns],x\n1403636579758555392,1\n", 1403636579.758555392),
        ("", "x,TimeUS\n1,1500000\n", 1.5),
        ("", "Date,Time,x\n2 Jan 1970,0:01,1\n", 86460),
        ("", "T,t,x\n20,1.5,1\n", 1.5),
        ("", "Date,Time,x\n1970-01-02,00:00:01.5,1\n", 86401.5),
        ('column = "millis"\nunit = "ms"', "millis x\n1500 1\n", 1.5),
        ('offset = "-3/2"', "time,x\n3,1\n", 1.5),
        ('format = "%d/%m/%Y %H:%M"', "Date,Time,x\n01/02/1970,00:01,1\n", 31 * 86400 + 60),
        ('format = "%m/%d/%y %I:%M:%S.%f %p"', "time,x\n1/2/70 1:00:00.5 pm,1\n", 37 * 3600 + 0.5),
        ('column = ["Y", "M", "D"]\nformat = "%Y %m %d"', "D,M,Y,x\n3,1,1970,1\n", 2 * 86400),
        ('format = "%H%M%S.%f"\ncolumn = "utc"', "utc,x\n010000.25,1\n", 3600.25),
    ],
)
def test_the_time_column(mapped, time, text, expected):
    assert mapped(f'[time]\n{time}\n[columns]\nx = "x"', a=text) == (
        {"time": [expected], "x": [1]},
        "",
    )


def test_a_table_without_a_header(mapped):
    found, _ = mapped(
        'header = ["time", "a", "b"]\n[columns]\nx = "b"', a="# remark\n0 1 2\n1 3 4\n"
    )
    assert found == {"time": [0, 1], "x": [2, 4]}


def test_files_are_merged_by_time_and_other_fields_hold(mapped):
    chart = """
        files.slow.time = { column = "ms", unit = "ms", offset = 1 }
        [columns]
        sum = "fast.v + slow.v"
        sampled = "at(slow.v, fast.v)"
        "sum.std" = "e"
        g = 9.8
    """
    found, said = mapped(
        chart, fast="time,v\n0,1\n1,2\n2,\n3,4\n", slow="ms,v,e\n0,10,7\n500,20,8\n"
    )
    assert not said
    assert found == {
        "time": [1, 1.5, 3],
        "sum": [12, None, 24],
        "sampled": [2, 2, None],
        "sum.std": [7, None, 8],
        "g": [9.8] * 3,
    }


@pytest.mark.parametrize(("start", "first"), [('"a"', 1), ('["b", "a"]', 3), ('["a", "b"]', 2)])
def test_the_log_starts_once_each_column_in_turn_is_heard(mapped, monkeypatch, start, first):
    monkeypatch.setattr(merge, "CELLS_AT_ONCE", 1)
    chart = f'start = {start}\n[columns]\na = "a"\nb = "b"\nc = "c"'
    rows = "".join(f"{k},,,1\n" for k in range(-40, 1))
    found, _ = mapped(chart, log=f"time,a,b,c\n{rows}1,1,,\n2,,1,\n3,1,,\n4,,,1\n")
    assert found["time"] == list(range(first, 5))


def test_a_start_that_never_comes_is_refused(mapped):
    columns, log = '\n[columns]\na = "a"\nb = "b"', "time,a,b\n0,1,\n1,2,\n"
    assert "waits in vain for 'b'" in mapped(f'start = "b"{columns}', 2, log=log)[1]
    assert "start: unknown column 'c'" in mapped(f'start = "c"{columns}', 2, log=log)[1]


def test_files_may_continue_each_other_but_not_compete(mapped):
    chart, early = '[columns]\nx = "v"', "time,v\n0,1\n1,2\n"
    assert mapped(chart, b="time,v\n2,3\n", a=early) == ({"time": [0, 1, 2], "x": [1, 2, 3]}, "")
    assert "both have 'v', over the same time" in mapped(chart, 2, a=early, b="time,v\n0.5,9\n")[1]
    assert "when no other log does" in mapped(chart + '\ny = "w"', a=early, b="t,w\n1e6,9\n")[1]


def test_ids_in_any_order(mapped, monkeypatch):
    monkeypatch.setattr(table, "CELLS_AT_ONCE", 300)
    rows = [f"{k},{anchor},{k + 0.5},-80\n" for anchor in ("A1", "7.0") for k in range(1200)]
    chart = 'id = "anchor"\n[columns]\na = "A1.range"\nb = "`7`.range + `7`.rssi"'
    found, said = mapped(chart, uwb="time,anchor,range,rssi\n5,other,n/a,bad\n" + "".join(rows))
    assert said.endswith("uwb.csv: the rows of 'other' are not used\n")
    assert found["a"] == [k + 0.5 for k in found["time"]] == [b + 80 for b in found["b"]]
    assert len(found["time"]) == 1200


@given(st.lists(st.tuples(st.integers(0, 30), st.sampled_from("abc")), min_size=1, max_size=150))
def test_merging_loses_no_sample(tmp_path_factory, samples):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    rows = [
        (time, name, i) for i, (time, name) in enumerate(sorted(samples, key=lambda s: s[::-1]))
    ]
    path.write_text("time (s),sensor,value\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    chart = read_map({"columns": {name: name for _, name in samples}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merge, "CELLS_AT_ONCE", 1)
        (_, *names), *lines = (line.strip().split(",") for line in csv_lines([str(path)], chart))
    cells = ((t, *pair) for t, *values in lines for pair in zip(names, values, strict=True))
    found = [(float(t), name, float(value)) for t, name, value in cells if value]
    assert sorted(found) == sorted(rows)
    assert [row[0] for row in found] == sorted(row[0] for row in found)


def test_latitude_and_longitude_become_metres(mapped):
    chart = "[columns]\n" + "".join(f'{f} = "{f}(lat, lon, h)"\n' for f in ("east", "north", "up"))
    text = "time,lat,lon,h\n0,0,0,0\n1,45,9,100\n2,45.001,9,100\n3,45,9.001,110\n"
    found, said = mapped(chart, gps=text)
    assert "origin = [45.0, 9.0, 100.0]" in said
    assert found["time"] == [1, 2, 3]
    # At 45°, a degree of WGS 84 is 111,132 m of latitude and 78,847 m of longitude.
    metres = np.array([found[axis] for axis in ("east", "north", "up")]).T
    np.testing.assert_allclose(metres, [[0, 0, 0], [0, 111.132, 0], [78.847, 0, 10]], atol=0.005)
    kept = 'columns.up = "when(up(lat, lon, h), h, 105, 200)"'
    assert "origin = [45.0, 9.001, 110.0]" in mapped(kept, gps=text)[1]
    moved, said = mapped("origin = [45, 9, 0]\n" + chart, gps=text)
    assert (moved["up"][0], said) == (pytest.approx(100), "")
    assert "not in degrees" in mapped(chart, 2, gps="time,lat,lon,h\n0,450000000,90000000,1\n")[1]


def test_samples_are_left_out_on_purpose_or_with_a_warning(mapped):
    chart = '[columns]\na = "when(degrees(v), fix, 3, 6)"\nb = "sqrt(v)"\nc = "w"\nd = ""'
    found, said = mapped(chart, log="time,v,fix,w\n0,4,1,\n1,-1,3,\n")
    assert (found["a"], found["b"]) == ([None, -180 / math.pi], [2, None])
    warnings = [line.rpartition(".toml: ")[2] for line in said.splitlines()]
    assert warnings == ["columns.b is undefined in 1 sample; left out", "no samples for c"]


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        ("", "map.toml: it is empty"),
        ('[colums]\nx = "v"', "did you mean 'columns'"),
        ("[columns]\nx = v", "text needs quotes"),
        ('[columns]\nx = "v +"', "map.toml: columns.x: at character 4"),
        ('[columns]\nx = "2 * Presure"', "character 5 of '2 * Presure': there is no field"),
        ('[columns]\nx = "Presure"', "the nearest is `Pressure (Pa)`"),
        ('[columns]\nx = "mode"', "a.csv: line 2, column 'mode': 'idle' is not a number"),
        ('[columns]\nx = "twice"', "could be any of the fields"),
        ("[columns]\nx = 1", "names no field"),
        ('[columns]\ntime = "v"', "time is not a column"),
        ('[columns]\nx = "v"\norigin = [1, 2, 3]', "origin is not a column"),
        ('[columns]\nx.y = "v"\n"x.y" = "v"', "'x.y' twice"),
        ('origin = [91, 0, 0]\ncolumns.x = "v"', "origin must be"),
        ('id = "node"\ncolumns.x = "v"', "no column 'node' for the id"),
        ('time.column = "clock"\ncolumns.x = "v"', "no column 'clock' among 'time (s)', 'v'"),
        ('time.unit = "days"\ncolumns.x = "v"', "use s, ms"),
        ('time.unit = "ms"\ncolumns.x = "v"', "the map's time is in ms, but the column is"),
        ('time.format = "%H:%M"\ncolumns.x = "v"', "'0' does not have the format '%H:%M'"),
    ],
)
def test_a_wrong_map_is_refused_by_name(mapped, chart, message):
    text = "time (s),v,Pressure (Pa),mode,twice,twice\n0,1,2,idle,3,4\n"
    assert message in mapped(chart, 2, a=text)[1]


def test_dates_that_need_a_format_are_not_merged_by_guess(mapped):
    _, said = mapped('columns.x = "v"', 2, a="Date,Time,v\n01/02/2026,8:00:00,1\n")
    assert "give their format in a map" in said


def test_a_model_takes_what_the_map_leaves_out_by_name(tmp_path):
    expected, _ = read(tmp_path, wide([0, 0.5, 2]), oven())
    path = tmp_path / "own.csv"
    path.write_text(wide([0, 500, 2000]).replace("time", "clock").replace("left", "L"), "utf-8")
    chart = {"time": {"column": "clock", "unit": "ms"}, "columns": {"left": "L"}}
    assert_same_steps(pysecest.read_log(path, oven(), map=chart), expected)
    chart["columns"] = {"lfet": "L"}
    with (
        pytest.warns(pysecest.PysecestWarning, match="the model has no 'lfet'"),
        pytest.raises(LogError, match="lacks 'left'; should 'lfet' be that"),
    ):
        pysecest.read_log(path, oven(), map=chart)


def test_a_map_fills_reported_deviations(tmp_path):
    sensors = [pysecest.Sensor(name, [1], 1, reports_std=True) for name in "abc"]
    (tmp_path / "fix.csv").write_text("time,v,b.std\n1,5,\n2,6,4\n")
    (tmp_path / "quality.csv").write_text("time,mm\n0.5,2000\n1.5,3000\n")
    chart = {
        "columns": {"a": "v", "b": "v", "c": "v", "a.std": "mm / 1000", "c.std": 7, "heater": 0}
    }
    log = pysecest.read_log(sorted(tmp_path.iterdir()), oven(sensors=sensors), map=chart)
    np.testing.assert_equal(log.extras, {"a.std": [2, 3], "b.std": [np.nan, 4], "c.std": [7, 7]})


def test_run_merges_logs_without_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pysecest.save(oven(), "oven.toml")
    files = {
        "whole": "time,Tür,left,right,heater\n0,1,2,,5\n0.5,,,3,\n1,4,5,6,0\n",
        "wide": "time,Tür,Left\n0,1,2\n1,4,5\n",
        "long": "time,sensor,value\n0,heater,5\n0.5,right,3\n1,right,6\n1,heater,0\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert main(["run", "oven.toml", "whole", "-o", "one.csv"]) == 0
    assert main(["run", "oven.toml", "wide", "long", "-o", "two.csv"]) == 0
    assert (tmp_path / "one.csv").read_text() == (tmp_path / "two.csv").read_text()
    assert main(["run", "oven.toml", "wide", "long", "-o", "long"]) == 2


def test_fit_merges_logs_through_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensors = [pysecest.Sensor(name, [1], 1) for name in "abc"]
    pysecest.save(pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, max_attacked=1, dt=1), "m.toml")
    rng = np.random.default_rng(0)
    for name in "abc":
        millimetres = rng.normal(0, 100, 300)
        (tmp_path / name).write_text(
            "t,v\n" + "".join(map("{},{}\n".format, range(300), millimetres))
        )
    (tmp_path / "map").write_text("".join(f'columns.{n} = "{n}.v / 1000"\n' for n in "abc"))
    assert main(["fit", "m.toml", *"abc", "--map", "map", "-o", "fitted.toml"]) == 0
    assert np.diag(pysecest.load("fitted.toml").R) == pytest.approx([0.01] * 3, rel=0.5)


def test_inspect_spells_fields_as_a_map_must(tmp_path, capsys):
    path = tmp_path / "a.csv"
    path.write_text("time,Pressure (Pa),mode\n0,5,idle\n0.1,,up\n0.5,-2,up\n")
    assert main(["inspect", str(path)]) == 0
    out, said = capsys.readouterr()
    assert out.splitlines()[2].split() == ["`Pressure", "(Pa)`", "2", "2", "-2", "5"]
    assert "'idle' is not a number" in said
    path.write_text("millis,v\n0,5\n10,6\n")
    assert main(["inspect", str(path), "--only", "MILL"]) == 0
    out, said = capsys.readouterr()
    assert [line.split() for line in out.splitlines()[2:]] == [["millis", "2", "0", "10"]]
    assert "no rates" in said


@pytest.mark.slow
def test_memory_does_not_grow_with_the_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "CELLS_AT_ONCE", 2000)
    monkeypatch.setattr(merge, "CELLS_AT_ONCE", 2000)
    monkeypatch.setattr(converting, "IN_MEMORY", 1000)
    peaks, chart = [], read_map({"columns": {"a": "a.left", "b": "b.left"}})
    for count in (2500, 10_000):
        for name in "ab":
            (tmp_path / name).write_text(wide(range(count)), "utf-8")
        tracemalloc.start()
        assert sum(1 for _ in csv_lines([f"{tmp_path}/a", f"{tmp_path}/b"], chart)) == count + 1
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
