"""The health outputs on a real flight, in a closed loop, and on the command line."""

import csv
import re
import runpy

import numpy as np
import pytest

import pysecest
from pysecest import Reason, SensorState
from pysecest._cli import main
from pysecest._cli.spells import Spells
from tests.support import ROOT, shared


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*an input has had no value yet")
def test_a_real_flight_that_is_healthy_spoofed_and_without_its_receiver():
    folder = shared("data/flights/copter")
    model = pysecest.load(folder / "model.toml").replace(lookback=2, alert_limit={"north": 40})
    log, design = pysecest.read_log(folder / "log.csv", model), pysecest.design(model)
    time, jumped, lost = log.time - log.time[0], log.y.copy(), log.y.copy()
    jumped[time > 20, 0] += 50
    lost[(time > 20) & (time < 50), :6] = np.nan
    healthy, spoofed, outage = (
        design.estimator().run(y, log.u, dt=log.dt) for y in (log.y, jumped, lost)
    )
    assert healthy.valid[:, 0].mean() >= 0.95
    assert not healthy.alarm.any()
    assert spoofed.alarm[time > 21].all()
    during = outage[(time > 22) & (time < 50)]
    assert (during.sensor_states[:, 0] == SensorState.SILENT).all()
    assert (during.reasons & Reason.COASTING).all()
    assert not during[-1].valid[0]
    assert np.linalg.norm((outage.x - healthy.x)[time > 55, :3], axis=1).max() < 3


@pytest.mark.parametrize("seed", range(2))
def test_a_drone_holds_its_position_under_a_spoofer_and_brakes_when_it_cannot(seed):
    example = runpy.run_path(str(ROOT / "examples/hold/run.py"))
    flight = list(example["fly"](pysecest.design(example["MODEL"]), seed))
    time, position, mode, estimates = map(np.array, zip(*flight, strict=True))
    errors = np.abs([estimate.x[:2] for estimate in estimates] - position).max(axis=1)
    assert (mode[(time > 2) & (time < 50)] == "hold").all()
    assert (mode[(time > 75) & (time < 90)] == "brake").all()
    assert (mode[time > 95] == "hold").all()
    assert errors[mode == "hold"].max() < 1.5
    assert np.abs(position[(time < 50) | (time > 105)]).max() < 1
    assert np.abs(position).max() < 3
    assert estimates[-1].alarm
    assert np.abs([moment.position for moment in example["fly"](example["unguarded"]())]).max() > 20


def test_run_writes_the_health_and_tells_the_story(tmp_path, capsys):
    sensors = [pysecest.Sensor(name, [1], 1) for name in ("=a", "b", "c")]
    keys = {"lookback": 5, "alert_limit": {"x1": 12}, "max_attacked": 1}
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, **keys)
    y = pysecest.simulate(model, 300).y
    y[50:100, 0] += 50
    y[200:240] = np.nan
    files = [str(tmp_path / name) for name in ("m.toml", "y.csv", "x.csv")]
    pysecest.save(model, files[0])
    np.savetxt(files[1], np.c_[:300, y], "%.17g", ",", header="time,=a,b,c", comments="")
    assert main(["run", *files[:2], "-o", files[2], "--health"]) == 0
    said, expected = capsys.readouterr().out, pysecest.design(model).estimator().run(y)
    assert re.search(r"=a: excluded for \d+ s, from 5[01] to 1\d\d s", said)
    assert "b: silent for 35 s, from 205 to 240 s" in said
    assert "the estimate coasted for 35 s" in said
    assert re.search(r"x1 was not valid for \d+ s, from 20\d to 240 s", said)
    with open(files[2], encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [rows[k]["'=a.state"] for k in (0, 70, 220)] == ["in_use", "excluded", "silent"]
    assert rows[220]["reasons"] == "coasting silent"
    for column in ("alarm", "resets", "x1.recent_bound", "x1.valid"):
        values = getattr(expected, column.removeprefix("x1.")).ravel()
        assert [float(row[column]) for row in rows] == values.tolist()


@pytest.mark.parametrize("pieces", [1, 3, 20])
def test_spells_do_not_depend_on_the_pieces_that_a_log_comes_in(pieces):
    spells, flags = Spells(), np.array([*"01000111101011100011"]) == "1"
    for rows in np.array_split(np.arange(20), pieces):
        spells.add(rows / 2, flags[rows])
    chief = "from 2.5 to 4.5 s, from 6 to 7.5 s and from 9 s to the end"
    assert str(spells) == f"for 5 s in 5 spells, chiefly {chief}"
