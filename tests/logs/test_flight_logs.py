"""PX4's and ArduPilot's logs: real ones, and a small one in ArduPilot's newer layout."""

import re
import shlex
import shutil
import struct
import sys

import numpy as np
import pytest
from pyulog import ULog

import pysecest
from pysecest._cli import main
from tests.logs.support import convert
from tests.support import ROOT, shared

GYROS = "[columns]\n" + "".join(
    f'g{i} = "sensor_gyro{s}.x"\n' for i, s in enumerate(["", "[1]", "[2]"])
)
IMUS = '[columns]\na = "IMU.GyrX"\nb = "IMU[1].GyrX + IMU[1].Temp"'


def dataflash(count=50):
    """Two IMUs that share a message, and differ by an instance field."""

    def record(kind, layout, *values):
        return struct.pack(f"<BBB{layout}", 0xA3, 0x95, kind, *values)

    formats = [
        (128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns"),
        (1, 44, b"FMTU", b"QBNN", b"TimeUS,FmtType,UnitIds,MultIds"),
        (2, 18, b"IMU", b"QBfc", b"TimeUS,I,GyrX,Temp"),
    ]
    head = [record(128, "BB4s16s64s", *values) for values in formats]
    head.append(record(1, "QB16s16s", 0, 2, b"s#EO", b"F-00"))
    body = (record(2, "QBfh", 2500 * k, i, k + i / 2, 2025) for k in range(count) for i in (0, 1))
    return b"".join([*head, *body])


def test_instances_and_multipliers(tmp_path, capsys):
    (tmp_path / "log").write_bytes(dataflash())
    found, said = convert(capsys, tmp_path, IMUS, tmp_path / "log")
    assert not said
    assert found["time"] == [k / 400 for k in range(50)]
    assert (found["a"], found["b"]) == (list(range(50)), [k + 20.75 for k in range(50)])
    _, said = convert(capsys, tmp_path, 'columns.a = "IMU2.GyrX"', tmp_path / "log", status=2)
    assert "the nearest are IMU[1].GyrX and IMU[0].GyrX" in said


@pytest.mark.parametrize(
    ("spoil", "kept", "note"),
    [
        (lambda data: data[:-25], 49, "cut short"),
        (lambda data: data[:-34], 49, "cut short"),
        (lambda data: data + b"\xff" * 200, 50, ""),
        (lambda data: data[:-900] + b"\xa3\x95\x63junk" + data[-900:], 50, "damaged"),
        (lambda data: data[:-180] + b"\xa3\x95\x63junk" + data[-180:], 50, "damaged"),
    ],
)
def test_a_spoilt_dataflash_log_gives_what_it_has(tmp_path, capsys, spoil, kept, note):
    (tmp_path / "log").write_bytes(spoil(dataflash()))
    found, said = convert(capsys, tmp_path, IMUS, tmp_path / "log")
    assert found["a"] == list(range(kept))
    assert note in said if note else not said


@pytest.mark.slow
def test_the_copters_gyros(tmp_path, capsys):
    expected = np.loadtxt(shared("data/vehicles/copter_gyros/log.csv"), delimiter=",", skiprows=1)
    chart = "[columns]\n" + "".join(
        f'gyro{i}.{axis} = "{imu}.Gyr{axis.upper()}"\n'
        for i, imu in enumerate(["IMU", "IMU2", "IMU3"], 1)
        for axis in "xyz"
    )
    log = shared("data/raw/copter.bin")
    found, said = convert(capsys, tmp_path, chart, log, "--start", 84, "--stop", 242)
    assert not said
    assert found["time"] == expected[:, 0].tolist()
    np.testing.assert_allclose(np.transpose([*found.values()]), expected, rtol=0, atol=0.500001e-4)


def test_px4s_log_runs_in_one_command(tmp_path, capsys):
    path, model = shared("data/raw/px4_small.ulg"), tmp_path / "rate.toml"
    sensors = [pysecest.Sensor(f"g{i}", [1], 1e-3) for i in range(3)]
    plant = {"A": 0, "Q": 1e-3, "P0": 1, "time": "continuous"}
    pysecest.save(pysecest.Model(**plant, sensors=sensors, max_attacked=1), model)
    found, _ = convert(capsys, tmp_path, GYROS, path)
    decoded = ULog(str(path), ["sensor_gyro"])
    for i in range(3):
        data = decoded.get_dataset("sensor_gyro", i).data
        samples = [
            (t, x) for t, x in zip(found["time"], found[f"g{i}"], strict=True) if x is not None
        ]
        assert samples == list(zip(data["timestamp"] / 1e6, data["x"].tolist(), strict=True))
    assert main(["run", str(model), str(path), "--map", str(tmp_path / "map.toml"), "-o", "-"]) == 0
    assert [float(row.split(",")[0]) for row in capsys.readouterr().out.split()[1:]] == found[
        "time"
    ]


def test_a_ulog_that_is_cut_short_and_its_other_clock(tmp_path, capsys):
    (tmp_path / "log").write_bytes(shared("data/raw/px4_small.ulg").read_bytes()[:400_001])
    chart = 'time = { column = "timestamp_sample", unit = "us" }\n[columns]\n'
    chart += 'own = "sensor_gyro.timestamp_sample"\ngps = "vehicle_gps_position.alt / 1000"'
    found, said = convert(capsys, tmp_path, chart, tmp_path / "log")
    assert "cut short" in said
    assert "vehicle_gps_position has no 'timestamp_sample'" in said
    pairs = [(t, own) for t, own in zip(found["time"], found["own"], strict=True) if own]
    assert 0 < len(pairs) < 6
    assert all(t == own / 1e6 for t, own in pairs)


def test_what_a_binary_log_needs_is_named(tmp_path, capsys, monkeypatch):
    (tmp_path / "log").write_bytes(dataflash())
    with pytest.raises(pysecest.LogError, match=r"pysecest inspect.*--map"):
        pysecest.read_log(
            tmp_path / "log", pysecest.Model(A=1, C=[[1]] * 3, Q=1, R=1, P0=1, max_attacked=1)
        )
    monkeypatch.setitem(sys.modules, "pymavlink.DFReader", None)
    _, said = convert(capsys, tmp_path, IMUS, tmp_path / "log", status=2)
    assert "needs pymavlink: pip install 'pysecest[logs]'" in said


@pytest.mark.slow
def test_the_tutorial_names_the_receiver(tmp_path, monkeypatch, capsys):
    shutil.copy(shared("data/raw/copter.bin"), tmp_path)
    monkeypatch.chdir(tmp_path)
    page, said = (ROOT / "docs/flight-log.md").read_text("utf-8"), []
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "toml":
            (tmp_path / block.split()[1]).write_text(block, "utf-8")
        elif language == "text":
            assert all(part in said[-1] for part in block.strip().split("..."))
        for line in block.splitlines() if language == "sh" else ():
            status, output = main(shlex.split(line)[1:]), capsys.readouterr()
            assert (status, "warning" in output.err) == (0, False), output.err
            said.append(output.out)
            if "--plot" in line:
                time, height = np.loadtxt("height.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    assert re.findall(r"(\w+): excluded", "".join(said)) == ["gps"]
    others = re.findall(r"(baro\d): a suspect in (\d+) rows?, first at (\d+)", "".join(said))
    assert others == [("baro1", "1", "239")]
    assert "at the end" not in said[1]
    assert np.abs(height[time < 60]).max() < 2
