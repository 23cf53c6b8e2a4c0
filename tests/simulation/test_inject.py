"""An injected log differs from the recorded one by the attack, and by nothing else."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import Attack, InputError, Sensor, inject
from pysecest._cli import main
from pysecest._simulation.attacks import KINDS
from tests.support import example

MODEL = pysecest.Model(
    A=[[0, 1], [0, 0]],
    B=[0, 1],
    Q=1e-3,
    P0=1,
    input_noise=0.04,
    time="continuous",
    states=["position", "speed"],
    inputs=["push"],
    sensors=[
        Sensor("gps", np.eye(2), [4, 0.25], outputs=["p", "v"], reports_std=True),
        *(Sensor(name, [1, 0], 1) for name in ("radar", "tape")),
    ],
    max_attacked=1,
    units={"position": "m", "speed": "m/s"},
)
# Rows come every 0.25 s from 100 s. The radar is in every second one, and the gps in every fourth.
TIME = 100 + np.arange(200) / 4
COLUMNS = ("gps.p", "gps.v", "radar", "tape", "gps.p.std", "gps.v.std", "push")
TABLE = np.random.default_rng(0).normal(size=(200, 7)).round(3)
TABLE[:, 4:6] = np.abs(TABLE[:, 4:6])
TABLE[np.arange(200)[:, None] % [4, 4, 2, 1, 4, 4, 1] > 0] = np.nan
TABLE[-1, 6] = TABLE[-2, 6]  # the last input acts on no step, so a log does not keep it
DURING = (TIME >= 110) & (TIME < 130)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pysecest.save(MODEL, "m.toml")
    rows = (",".join(map(str, row)).replace("nan", "") for row in np.c_[TIME, TABLE].tolist())
    (tmp_path / "log.csv").write_text("\n".join([",".join(["time", *COLUMNS]), *rows]))
    return tmp_path


def attacked(words):
    """The times and the table that the command writes."""
    assert (
        main(f"inject m.toml log.csv -o out.csv --start 110 --stop 130 --attack {words}".split())
        == 0
    )
    with open("out.csv") as file:
        rows = [
            [float(row[n] or "nan") for n in ("time", *COLUMNS)] for row in csv.DictReader(file)
        ]
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("bias:20@gps", {0: 40, 1: 10}),
        ("bias:-50m@gps.p,radar", {0: -50, 2: -50}),
        ("bias:3units@gps bias:2@tape", {0: 3, 1: 3, 3: 2}),
        ("ramp:0.5m/s@radar", {2: 0.5 * (TIME - 110)}),
        ("ramp:2/s@gps.v", {1: TIME - 110}),
        ("ramp:2@tape", {3: 8 * (TIME - 110)}),
        ("frozen@radar,push", {2: TABLE[40, 2] - TABLE[:, 2], 6: TABLE[40, 6] - TABLE[:, 6]}),
        ("replay:5s@gps.p", {0: np.roll(TABLE[:, 0], 20) - TABLE[:, 0]}),
        ("replay:3@radar", {2: np.roll(TABLE[:, 2], 4) - TABLE[:, 2]}),
        ("outage@gps", {0: np.nan, 1: np.nan}),
        ("outage@push", {6: TABLE[39, 6] - TABLE[:, 6]}),
        ("bias:3units@push", {6: 3}),
        ("bias:5@push", {6: 5 * np.sqrt(0.04 / 0.25)}),
        ("bias:1m@tape start=120.1", {3: TIME > 120.1}),
        (
            "coordinated:8m@radar,tape rise=2s",
            dict.fromkeys((2, 3), np.clip(4 * (TIME - 109.75), 0, 8)),
        ),
    ],
)
def test_it_changes_just_what_it_says(folder, words, changes):
    wanted = TABLE.copy()
    for j, change in changes.items():
        wanted[:, j] += np.where(DURING, change, 0)
    wanted[np.isnan(wanted[:, 0]), 4:6] = np.nan
    time, table = attacked(words)
    np.testing.assert_array_equal(time, TIME)
    np.testing.assert_allclose(table, wanted, atol=1e-9)
    np.testing.assert_array_equal(table[~DURING], TABLE[~DURING])


def test_shifted_samples_stand_at_their_false_stamps_with_their_deviations(folder, capsys):
    time, table = attacked("shifted:0.1s@gps")
    sent = ~np.isnan(table[:, 0])
    np.testing.assert_allclose(time[sent], (TIME + 0.1 * DURING)[::4])
    np.testing.assert_array_equal(table[sent][:, [0, 1, 4, 5, 6]], TABLE[::4, [0, 1, 4, 5, 6]])
    np.testing.assert_array_equal(table[np.isin(time, TIME)][:, [2, 3, 6]], TABLE[:, [2, 3, 6]])
    assert (
        "gps.p: from 110 to 129 s, 20 samples removed, 20 samples with" in capsys.readouterr().out
    )


def test_a_flood_follows_each_real_sample(folder):
    time, table = attacked("flood:4@radar")
    extra = ~np.isin(time, TIME)
    np.testing.assert_allclose(table[extra, 2], np.repeat(TABLE[40:120:2, 2] + 10, 4))
    np.testing.assert_allclose(time[extra][:4], [110.05, 110.1, 110.15, 110.2])


@pytest.mark.parametrize("name", ["pendulum", "robot", "gnss"])
@pytest.mark.parametrize("kind", ["bias", "ramp", "stealthy", "moving", "coordinated", "framing"])
def test_it_is_the_same_attack_as_in_a_simulation(name, kind):
    model = example(name)
    liars = None if kind == "moving" else model.sensors[0].name
    attack, honest = Attack(kind, sensors=liars, start=20, stop=50), pysecest.simulate(model, 60)
    lie = pysecest.simulate(model, 60, attacks=attack).y - honest.y
    # A false state is told about the estimate, and a simulation knows the truth.
    near = 0.05 * np.nanmax(np.abs(lie)) if model._readouts and KINDS[kind].settings else 1e-6
    np.testing.assert_allclose(inject(honest, attack).y - honest.y, lie, atol=near)


@given(st.sampled_from(list(KINDS)), st.integers(0, 9), st.floats(0.2, 0.6))
def test_any_attack_reads_back_and_leaves_the_past_alone(tmp_path_factory, kind, seed, start):
    honest, path = pysecest.simulate(MODEL, 60, seed=seed), tmp_path_factory.mktemp("log") / "a.csv"
    log = inject(honest, Attack(kind), start=start, seed=seed)
    before = np.sum(honest.time < start)
    np.testing.assert_array_equal(log.y[:before], honest.y[:before])
    assert not np.array_equal(log.y, honest.y, equal_nan=True)
    log.save(path)
    design = pysecest.design(MODEL, "kalman")
    ends = [
        design.estimator().run(each.y, each.u, dt=each.dt, extras=each.extras).x[-1]
        for each in (log, pysecest.read_log(path, MODEL))
    ]
    np.testing.assert_allclose(*ends, atol=1e-6)


def test_noise_has_its_size_and_follows_the_seed():
    honest = pysecest.simulate(MODEL, 1500, missing=0)
    attack = Attack("noise", 7, unit="m", sensors="radar", start=0)
    first, again, other = (inject(honest, attack, seed=seed).y for seed in (1, 1, 2))
    assert np.std(first[:, 2] - honest.y[:, 2]) == pytest.approx(7, rel=0.06)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_angle_stays_in_the_logs_own_turn():
    model = pysecest.Model(
        A=1, Q=1, P0=1, sensors=[Sensor("compass", 1, 1, wrap=360)], max_attacked=0
    )
    time = np.arange(2.0)
    for readings, wanted in (([170, 350], [200, 20]), ([170, -10], [-160, 20])):
        log = pysecest.Log(model, time, np.c_[readings] * 1.0, np.zeros((2, 0)), None, time >= 0)
        assert inject(log, Attack("bias", 30, start=0)).y.ravel().tolist() == wanted


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name an --attack"),
        ("--attack bias@gsp", "did you mean 'gps'"),
        ("--attack bias:5m@gps", "gps.v is in m/s, not m"),
        ("--attack bias:5N@push", "does not say that push is in N"),
        ("--attack ramp:5m@tape", "takes a unit per second"),
        ("--attack stealthy:5m@tape", "takes no unit"),
        ("--attack flood@gps.p", "it takes whole sensors"),
        ("--attack stealthy@push", "push is an input, which takes bias"),
        ("--attack bias:inf@push", "no log may have an input above"),
        ("--attack bias --start 30", "the log's clock runs from 100 to 149.75 s"),
        ("--attack bias --start 150", "the log's clock runs from 100 to 149.75 s"),
        ("--attack bias --start soon", "'soon' is not a number of seconds"),
        ("--attack bias --start 120 --stop 110", "starts at 120 s, and must stop later"),
        ("--attack bias@gps --start 120.1 --stop 120.9", "no sample for it in that time"),
        ("--attack bias -o log.csv", "would replace an input"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, capsys, words, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(f"inject m.toml log.csv -o out.csv {words}".split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_input_without_noise_has_no_deviations():
    with pytest.raises(InputError, match="as in bias:2units"):
        inject(pysecest.simulate(example("pendulum"), 9), Attack("bias", sensors="force"))


def test_a_simulation_takes_channels_and_units_too():
    attack = Attack("bias", 3, unit="m/s", sensors="gps.v", start=0)
    honest, run = (pysecest.simulate(MODEL, 9, attacks=a, missing=0) for a in ((), attack))
    np.testing.assert_allclose(run.y - honest.y, [[0, 3, 0, 0]] * 9)
    assert run.attacked.tolist() == [[True, False, False]] * 9
