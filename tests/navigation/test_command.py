"""`pysecest init` as a user meets it."""

import shlex
import sys

import pytest

import pysecest
from pysecest._cli import main
from tests.logs.writers import nmea, stored
from tests.navigation.recorders import SLOW, px4_barometer, px4_compass, px4_gps, px4_imu, ulog

TIME, IMU = px4_imu()["sensor_combined"]
WHOLE = px4_imu() | {"sensor_gps": px4_gps(), "vehicle_magnetometer": px4_compass()}


def test_the_command_that_it_prints_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    name = 'a "b"\nmax_attacked = 0\x7f.ulg'
    stored(tmp_path, ulog(px4_imu() | px4_barometer()), name)
    assert main(["init", name, "-o", "new/folder"]) == 0
    assert pysecest.load("new/folder/model.toml").max_attacked == 1
    command = shlex.split(capsys.readouterr().out.partition("To estimate:")[2])
    assert main(command[1:]) == 0
    assert capsys.readouterr().err == ""


def test_existing_files_stay_unless_forced(tmp_path, capsys):
    command = ["init", str(stored(tmp_path, ulog(px4_imu()))), "-o", str(tmp_path)]
    (tmp_path / "map.toml").write_text("mine")
    assert main(command) == 2
    assert "map.toml exists" in capsys.readouterr().err
    assert (tmp_path / "map.toml").read_text() == "mine"
    assert not (tmp_path / "model.toml").exists()
    assert main([*command, "--force"]) == 0
    assert "[columns]" in (tmp_path / "map.toml").read_text()


def imu(**changes):
    return ulog({"sensor_combined": (TIME, IMU | changes)})


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "there is no such file"),
        (b"", "not a log of an autopilot"),
        (b"time,ax\n0,1\n", "not a log of an autopilot"),
        (nmea(*["GPGGA,120000,4724.0,N,00830.0,E,1,8,1.0,480,M,47,M,,"] * 3), "it is NMEA"),
        (ulog(px4_barometer()), "it has no IMU"),
        (ulog({"sensor_combined": (TIME * 10, IMU)}), "logged at 5 Hz"),
        (imu(accelerometer_m_s2=IMU["accelerometer_m_s2"] / 9.8), "which is not gravity"),
        (imu(gyro_rad=IMU["gyro_rad"] * float("nan")), "no valid readings"),
        (ulog(px4_imu() | {"sensor_gps": (SLOW + 100, px4_gps()[1])}), "their clocks may differ"),
    ],
    ids=range(9),
)
def test_a_log_that_will_not_do_leaves_nothing(tmp_path, capsys, data, cause):
    log = tmp_path / "log" if data is None else stored(tmp_path, data)
    assert main(["init", str(log), "-o", str(tmp_path / "out")]) == 2
    said = capsys.readouterr().err
    assert said.startswith(f"pysecest: error: {log}: ")
    assert cause in said
    assert not (tmp_path / "out").exists()


def test_the_field_needs_the_extra(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pygeomag", None)
    assert main(["init", str(stored(tmp_path, ulog(WHOLE))), "-o", str(tmp_path)]) == 2
    assert "pysecest[logs]" in capsys.readouterr().err
