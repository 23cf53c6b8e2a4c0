"""Real flights, against the autopilots' own estimates as their own libraries decode them."""

import copy
import csv
import re
import shlex
import shutil
import subprocess
import tomllib

import numpy as np
import pymap3d
import pytest
from pymavlink.DFReader import DFReader_binary
from pyulog import ULog
from scipy.spatial.transform import Rotation

import pysecest
from pysecest._cli import main
from pysecest._tools.navigation import draft
from tests.navigation.flight import Drafted
from tests.support import ROOT, shared

pytestmark = pytest.mark.slow


class Run:
    """The default method on a drafted model."""

    def __init__(self, folder, name, crash):
        drafted = Drafted(folder / shutil.copy(shared(f"data/raw/{name}"), folder))
        self.origin, model = tomllib.loads(drafted.draft.map)["origin"], drafted.model
        self.log, self._crash = (log := drafted.log()), crash
        found = pysecest.design(model).estimator().run(log.y, log.u, dt=log.dt, extras=log.extras)
        self.x = dict(zip(model.states, found.x.T, strict=True))
        shares = found.suspected[log.time < crash].mean(axis=0).round(4).tolist()
        self.named = dict(zip([sensor.name for sensor in model.sensors], shares, strict=True))
        self.height = np.nanmax(
            np.abs(self.x["down"] - log.y[:, model.channels.index("gnss.down")])
        )
        print(f"\n{name}: named {self.named}; height within {self.height:.2f} m of the receiver's")

    def _beside(self, time, states):
        flying = (self.log.time[0] < time) & (time < self._crash)
        rows = np.searchsorted(self.log.time, time[flying])
        return flying, np.column_stack([self.x[state][rows] for state in states])

    def horizontal(self, time, position):
        flying, ours = self._beside(time, ["north", "east"])
        error = np.sqrt(np.mean(np.sum((ours - position[flying]) ** 2, axis=1)))
        print(f"horizontal {error:.2f} m")
        return error

    def tilt(self, time, attitude):
        flying, ours = self._beside(time, ["qx", "qy", "qz", "qw"])
        downs = (q.inv().apply([0, 0, 1]) for q in (Rotation.from_quat(ours), attitude[flying]))
        angles = np.degrees(np.arccos(np.sum(next(downs) * next(downs), axis=1).clip(-1, 1)))
        print(f"tilt {(error := np.sqrt(np.mean(angles**2))):.2f} degrees")
        return error


def test_a_fast_flight_with_a_disturbed_compass_and_a_crash(tmp_path):
    run, log = Run(tmp_path, "px4_fast.ulg", crash=115), ULog(str(tmp_path / "px4_fast.ulg"))
    local, turned = (
        log.get_dataset(f"vehicle_{name}").data for name in ("local_position", "attitude")
    )
    zero = pymap3d.geodetic2ned(
        *(local[f"ref_{n}"][-1] for n in ("lat", "lon", "alt")), *run.origin
    )
    assert run.horizontal(local["timestamp"] / 1e6, np.c_[local["x"], local["y"]] + zero[:2]) < 1
    attitude = Rotation.from_quat(np.column_stack([turned[f"q[{i}]"] for i in (1, 2, 3, 0)]))
    assert run.tilt(turned["timestamp"] / 1e6, attitude) < 3
    assert run.named.pop("mag1") > 0.1
    assert max(run.named.values()) <= 0.02
    assert run.height < 5


def test_an_old_copter_that_starts_without_a_fix(tmp_path):
    run = Run(tmp_path, "copter.bin", crash=230)
    reader = DFReader_binary(str(tmp_path / "copter.bin"))
    messages = iter(lambda: reader.recv_match(type="EKF1"), None)
    own = np.array([[m.TimeMS / 1000, m.PN, m.PE, m.Roll, m.Pitch, m.Yaw] for m in messages])
    reader.close()
    assert run.horizontal(own[:, 0], own[:, 1:3]) < 1
    assert run.tilt(own[:, 0], Rotation.from_euler("xyz", own[:, 3:], degrees=True)) < 3
    assert list(run.named) == ["gnss", "baro0", "baro1", "mag0", "mag1", "imu0", "imu1", "imu2"]
    assert max(run.named.values()) <= 0.02


def test_a_fault_in_one_of_three_imus_is_named_and_kept_out(tmp_path):
    drafted = Drafted(tmp_path / shutil.copy(shared("data/raw/copter.bin"), tmp_path))
    model, log = drafted.model, drafted.log()
    onset, end = np.searchsorted(log.time, [100, 108])

    def run(estimator, rows, fault=0):
        extras = {name: column[rows] for name, column in log.extras.items()}
        return estimator.run(log.y[rows] + fault, dt=log.dt[rows], extras=extras)

    run(flying := pysecest.design(model).estimator(), slice(onset))
    clean = run(copy.copy(flying), rest := slice(onset, end))
    for channel, size in {"imu0.az": 3, "imu2.ax": 3, "imu1.gx": 0.2, "imu0.gz": 0.2}.items():
        out = run(copy.copy(flying), rest, size * (np.array(model.channels) == channel))
        named = out.suspected[:, out.sensors.index(channel[:4])]
        assert named[log.time[rest] > 101].mean() > 0.9
        assert np.linalg.norm(out.x[:, :3] - clean.x[:, :3], axis=1).max() < 2


@pytest.mark.filterwarnings("ignore:.*the logger lost")
def test_every_device_of_a_short_log_is_found():
    devices = draft(str(shared("data/raw/px4_small.ulg"))).vehicle.devices
    assert [device.kind for device in devices] == [
        *["imu"] * 3,
        "gnss",
        *["baro"] * 2,
        *["mag"] * 2,
    ]


def test_the_tutorial_names_the_spoofed_receiver(tmp_path, monkeypatch, capsys):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    shutil.copy(shared("data/raw/px4_spoofed.ulg"), tmp_path)
    monkeypatch.chdir(tmp_path)
    page, said = (ROOT / "docs/navigation.md").read_text("utf-8"), ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "text":
            assert all(part in said for part in block.strip().split("...")), said
        for program, *words in map(shlex.split, block.splitlines() if language == "sh" else ()):
            if program == "pysecest":
                status, (said, warned) = main(words), capsys.readouterr()
                assert (status, "warning" in warned) == (0, False), warned
            else:
                subprocess.run([program, *words], check=True)

    with open("flight.csv", encoding="utf-8") as file:
        first = next(row for row in csv.DictReader(file) if row["suspects"])
    attack = 375.6  # seconds after boot
    assert first["suspects"] == "gnss"
    assert attack < float(first["time"]) < attack + 2.1
