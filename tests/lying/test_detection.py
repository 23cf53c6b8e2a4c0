"""The certified method where liars cannot be outvoted, or are trusted not to be, or act as one."""

import functools
import subprocess

import numpy as np
import pytest

import pysecest
from bench import spoofing
from pysecest import Attack, Status
from tests.lying.support import CAR, CARS, awkward
from tests.methods.certified.crosscheck import agree
from tests.support import shared

PRECISIONS = pytest.mark.parametrize("precision", ["float64", "float32"])


@functools.cache
def drive(name, steps=2000):
    return spoofing.Drive(pysecest.design(CARS[name]), seed=0, steps=steps)


def spoof(name, liars, lie, steps=2000):
    """The run, and the estimates when these sensors' first channels are off by lie(seconds)."""
    run, model = drive(name).run, CARS[name]
    y = run.y[:steps].copy()
    for liar in liars:
        first = next(c for c, channel in enumerate(model.channels) if channel.startswith(liar))
        y[200:, first] += lie(model.dt * np.arange(1, steps - 199))
    out = drive(name).design.estimator().run(y, bound=True)
    assert np.all(np.abs(out.x - run.x[:steps]) <= out.bound)
    return np.abs(out.x - run.x[:steps]), out


@PRECISIONS
def test_the_honest_car_is_a_kalman_filter(precision):
    ratio, alarms = drive("two position sensors").honest(precision)
    assert ratio < 1.02
    assert alarms == 0


@PRECISIONS
@pytest.mark.parametrize("liar", [0, 1])
def test_a_jump_is_named_at_once_and_a_drift_raises_an_alarm(precision, liar):
    car = drive("two position sensors")
    ratio, wrong = car.jump(precision, liar)
    assert ratio < 1.5
    assert wrong == 0
    for rate in (0.01, 0.3, 10):
        _, error, blamed = car.drift(precision, liar, rate)
        assert error < 6 * 2
        assert blamed == 0


@PRECISIONS
@pytest.mark.parametrize("name", ["one position sensor", "biased odometry"])
def test_a_drift_ten_times_the_odometrys_is_noticed(name, precision):
    seconds, _, _ = drive(name).drift(precision, 0, 10 * spoofing.own_drift(CARS[name]))
    assert seconds < np.inf


@pytest.mark.parametrize("liar", ["gnss", "lidar"])
@pytest.mark.parametrize("lie", [lambda t: t, lambda t: 0.02 * t**2], ids=["steady", "growing"])
def test_a_dispute_that_nothing_decides_stays_open(liar, lie):
    _, out = spoof("nothing trusted", [liar], lie)
    assert np.all(out.status[500:] == Status.UNCERTIFIED)
    assert not out.suspected.any()
    assert np.all(out.levels == 1)


def test_a_detected_state_is_within_its_small_bound_or_uncertified():
    error, out = spoof("two position sensors", ["lidar"], lambda t: 0.02 * t)
    certified = out.status != Status.UNCERTIFIED
    assert not certified[-1]
    assert np.all(error[certified] < drive("two position sensors").design.error_bound)


def test_an_exposed_state_is_reckoned_and_its_bound_grows_as_the_odometry_strays():
    design, run = drive("biased odometry").design, drive("biased odometry").run
    y = run.y + np.array([0, 0, spoofing.ODOMETRY_BIAS, 0])
    y[200:, 0] += 500
    out = design.estimator().run(y, bound=True)
    assert np.all(out.status[200:] == Status.SUSPECTS)
    assert np.all(np.abs(out.x - run.x) < out.bound)
    assert 0.5 < (out.bound[-1, 0] - out.bound[999, 0]) / (100 * spoofing.ODOMETRY_BIAS) < 2.5


def test_if_all_may_lie_the_bound_is_that_of_the_model_alone():
    _, out = spoof("a receiver alone", ["gnss"], lambda t: 0 * t, steps=301)
    deviation = np.sqrt(25 + 4 * 30**2 + 30**3 / 3)
    assert 4.8 < (out.bound[-1, 0] - abs(out.x[-1, 0])) / deviation < 5.3


@pytest.mark.parametrize("lie", [lambda t: 50 + 0 * t, lambda t: 0.05 * t], ids=["jump", "drift"])
def test_two_receivers_under_one_spoofer_are_one_liar(lie):
    error, out = spoof("that group, outvoted", ["gnss1", "gnss2"], lie)
    assert np.all(out.status != Status.UNCERTIFIED)
    assert error[200:].max() < 1
    assert out.suspected[-1, :2].all()
    assert not out.suspected[:, 2:].any()


@pytest.mark.parametrize("method", ["certified", "gated"])
def test_a_trusted_sensor_is_never_a_suspect(method):
    run = drive("two position sensors").run
    y = run.y[:600].copy()
    y[100, 4] += 30
    y[300:302, 5] = 1e30 if method == "certified" else 3
    out = pysecest.design(CAR, method).estimator().run(y)
    assert not out.suspected[:, 2].any()
    assert out.status[100] == Status.UNCERTIFIED
    if method == "certified":
        assert out.status[-1] == Status.OK
        assert np.abs(out.x[-1] - run.x[599]).max() < 1


MODELS = CARS | awkward()


QUICK = ("two position sensors", "a receiver alone", "correlated", "angle")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in MODELS]
)
def test_the_reference_agrees(name):
    model = MODELS[name]
    liars = [s.name for s, unit in zip(model.sensors, model._units, strict=True) if unit == 0]
    attacks = [
        Attack("bias", 30, sensors=liars, start=10, stop=20),
        Attack("ramp", 0.7, sensors=liars, start=50),
    ]
    run = pysecest.simulate(model, 90, attacks=attacks)
    out = agree(pysecest.design(model), run.y, run)
    assert out.status.any()
    assert np.all(np.abs(out.x - run.x) <= out.bound)


def test_the_receiver_names_a_jump():
    model = MODELS["stamped"]
    receivers = [pysecest.design(model).receiver(0, backend) for backend in ("c", "reference")]
    for k in range(1, 20):
        for receiver in receivers:
            for name in ("odometry", "lidar", "gnss"):
                receiver.push(name, k / 10, [50 * (name == "gnss" and k > 10), 0], k / 10)
        c, reference = (receiver.estimate(k / 10) for receiver in receivers)
        assert c.suspects == reference.suspects == (("gnss",) if k > 10 else ())
        assert c.status == reference.status
        assert np.abs(c.x).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a receiver alone", "mixed"])
def test_generated_code_passes_its_self_test(name, tmp_path):
    pysecest.design(MODELS[name]).generate(tmp_path, "float32")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off", "-I.", "-lm"]
    subprocess.run(["cc", *tmp_path.rglob("*.c"), *flags], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True, capture_output=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two position sensors", "one position sensor"])
def test_no_searched_attack_passes_the_bound(name):
    found = pysecest.worst_attack(drive(name).design, np.inf, aim="bound", tries=32, steps=300)
    assert 0 < found.bound_share < 1
    assert "odometry" not in found.sensors


def test_compare_attacks_a_whole_group_and_no_trusted_sensor():
    model = CARS["a group of two receivers"]
    found = pysecest.compare(model, ["certified"], [Attack("bias", 30)], seeds=2, steps=200)
    assert found.error.max() < 1.5
    assert found.caught.min() > 0.9
    assert found.blamed.max() == 0


@pytest.mark.slow
def test_a_real_car_notices_either_of_its_receivers_drifting():
    folder = shared("data/moving/highway")
    model = pysecest.load(folder / "model.toml")
    design, log = pysecest.design(model), pysecest.read_log(folder / "log.csv", model)
    for channel in ("ublox.x", "qcom.x"):
        y = log.y.copy()
        y[:, model.channels.index(channel)] += np.maximum(log.time - 15, 0)  # 1 m/s
        out = design.estimator().run(y, log.u, dt=log.dt)
        assert 15 < log.time[np.flatnonzero(out.status)[0]] < 15 + 6 * 4
        assert out.status[-1] == Status.UNCERTIFIED
        assert not out.suspected.any()


@pytest.mark.slow
def test_a_receiver_that_sends_noise_does_not_oust_its_only_rival():
    """A few of its readings pass the gate by chance, and drag any lane that still hears it."""
    folder = shared("data/moving/highway")
    model = pysecest.load(folder / "model.toml")
    design, log = pysecest.design(model), pysecest.read_log(folder / "log.csv", model)
    y, late = log.y.copy(), log.time > 20
    y[late, :3] += np.random.default_rng(0).uniform(-200, 200, (late.sum(), 3))
    clean, out = (design.estimator().run(each, log.u, dt=log.dt) for each in (log.y, y))
    assert out[-1].suspects == ("ublox",)
    assert np.abs(out.x - clean.x)[log.time > 30, :2].max() < 3 * 4  # the rival's deviations
