"""The findings say what was put into a run. Its estimates are scripted, so each figure is known."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pysecest
from pysecest._simulation.pieces import part
from pysecest._tools.incident.episodes import episodes
from pysecest._tools.incident.panels import sensor_bars
from pysecest._tools.incident.sketch import Sketch
from pysecest._tools.incident.tracks import tracks, usual_plane
from pysecest._tools.reference_log import read_reference
from tests.incident.support import cart, drive, scripted, sketched, told
from tests.support import _at, honest_run, matrices, varied_models

MODEL = cart()
LIE = slice(200, 300)


def jumped(model=MODEL, size=50.0, rows=LIE):
    x, log = drive(model)
    log.y[rows, 1] += size
    return x, log


def test_who_when_by_how_much_to_what_effect_and_how_sure():
    x, log = jumped()
    log.y[LIE, 1] += np.linspace(0, 20, 100)
    kalman = x.copy()
    kalman[250, 1] += 17
    said = told(sketched(log, scripted(MODEL, x, [(0, slice(200, 330))]), kalman))
    for sentence in (
        "gps disagreed, and was set aside.\n",
        "gps was set aside from 20.0 s to 33.0 s: gps.n read too high by up to 70 m.",
        "by 50 m at first, typically by 60 m, and by 70 m at 29.9 s.",
        "After 29.9 s it was within 3 standard deviations again.",
        "differed from this estimate by up to 17 m, at 25.0 s.",
        "How sure: High. It was typically off by 599 standard deviations, and at most by 700.",
        "Other sensors of north stayed in use: radio and lidar. The guarantee held throughout.",
    ):
        assert sentence in said
    assert "gps.e" not in said
    assert "follow" not in said


@pytest.mark.parametrize(
    ("model", "size", "uncertified", "grade"),
    [
        (MODEL, 0.4, slice(0), "Low."),
        (MODEL, -50, slice(250, 300), "no guarantee for 50% of that time"),
        (cart(["gps", "radio"]), 50, slice(0), "Moderate."),
        (cart(["gps"]), 50, slice(0), "No other sensor of north was in use, so only the model"),
        (cart(["gps"], max_attacked=0), 50, slice(0), "allows for 0 liars, but 1 was set aside"),
    ],
)
def test_confidence_falls_with_the_evidence(model, size, uncertified, grade):
    x, log = jumped(model, size)
    said = told(sketched(log, scripted(model, x, [(0, LIE)], uncertified)))
    assert grade in said
    assert "High" not in said


@pytest.mark.parametrize("steps", [1, 8])
def test_a_spoofer_that_wins_is_told_from_a_sensor_that_mends(steps):
    model = cart(["gps"])
    x, log = jumped(model, rows=slice(200, None))
    x[300:, 1] += 50 * np.minimum(np.arange(1, 301) / steps, 1)
    sketch = sketched(log, scripted(model, x, [(0, LIE)]))
    assert "Later the estimate gave way to gps." in told(sketch)
    assert "At 30.0 s gps was taken back while it still disagreed" in told(sketch)
    assert "moved by 50 m to follow it" in told(sketch)
    bars = dict(sensor_bars(sketch, episodes(sketch), 0))
    np.testing.assert_allclose([*bars["excluded"], *bars["followed"]], [[20, 30], [30, 59.9]])


def test_a_coasting_estimates_drift_is_not_put_down_to_the_sensor():
    model = cart(["gps"])
    x, log = jumped(model)
    x[250:300, 1] -= 400
    estimates = scripted(model, x, [(0, LIE)])
    covariance = estimates.covariance.copy()
    covariance[240:300] *= 1e10
    said = told(sketched(log, dataclasses.replace(estimates, covariance=covariance)))
    assert "read too high by up to 50 m at first." in said
    assert "From 24.0 s on, much of that may be the estimate's own drift." in said


def test_outliers_silences_and_misfits_are_told_apart():
    x, log = drive(MODEL)
    log.y[[50, 400], 0] += [3, -8]
    log.y[100:250, 2:4] = np.nan
    log.y[500:520, 5] += 2
    estimates = scripted(MODEL, x, [(0, [50, 400])])
    estimates.sensor_states[105:250, 1] = pysecest.SensorState.SILENT
    sketch = sketched(log, estimates)
    said = told(sketch)
    assert said.startswith("No sensor was set aside for more than an outlier. But lidar disagreed")
    assert "2 of its 600 samples were refused; at worst gps.e was off by 8 m, at 40.0" in said
    assert "radio: It sent nothing for 15 s, from 9.9 s to 25.0 s." in said
    assert (
        "20 readings of lidar.n were over 6 standard deviations off, from 50.0 s to 51.9 s" in said
    )
    np.testing.assert_allclose(dict(sensor_bars(sketch, [], 0))["outlier"][:, 0], [5, 40])


def test_states_that_an_estimator_reports_itself_are_followed():
    x, log = jumped()
    log.y[240:260, :2] = np.nan
    estimates = scripted(MODEL, x)
    estimates.sensor_states[200:320, 0] = np.repeat([1, 2, 4, 2, 3], [2, 38, 20, 40, 20])
    sketch = sketched(log, estimates)
    assert "from 20.0 s to 32.0 s: gps.n read too high by up to 50 m." in told(sketch)
    bars = dict(sensor_bars(sketch, episodes(sketch), 0))
    np.testing.assert_allclose([*bars["silent"], *bars["recovering"]], [[24, 26], [30, 32]])


def test_the_pieces_that_a_log_comes_in_make_no_difference():
    sensors = [sensor._replace(delay=0.3) for sensor in MODEL.sensors]
    model = MODEL.replace(sensors=sensors)
    x, log = jumped(model, rows=slice(200, None))
    x[300:, 1] += 50
    estimates, sketch = scripted(model, x, [(0, LIE)], slice(10, 20)), Sketch(model)
    for rows in map(slice, [0, 199, 201, 300, 302], [199, 201, 300, 302, None]):
        sketch.add(part(log, rows), estimates[rows])
    assert told(sketch) == told(sketched(log, estimates))


def test_a_late_sample_is_compared_with_the_state_when_it_was_measured():
    sensors = [sensor._replace(delay=0.5, offset=3) for sensor in MODEL.sensors]
    x, log = drive(MODEL.replace(sensors=sensors))
    log.y[5:] = log.y[:-5] + 3
    residual = sketched(log, scripted(log.model, x), start=10).curve("residual", 0)
    assert residual.time[0] == pytest.approx(10)
    np.testing.assert_allclose(residual.value, 0, atol=1e-12)


@pytest.mark.parametrize("name", ["sequences", "continuous", "stamped", "outputs"])
def test_what_is_expected_and_each_correction_agree_with_the_models_matrices(name):
    model = varied_models()[name]
    run = honest_run(model, 12)
    time = np.arange(12) * model.dt if run.dt is None else np.cumsum(run.dt)
    log = pysecest.Log(model, time, run.y, run.u, run.dt, time >= 0)
    sketch = sketched(log, scripted(model, run.x, [(0, [3])]))
    C = np.array([_at(model.C, k)[0] for k in range(12)])
    expected = np.sum(C * run.x, axis=1) + model.offset[0]
    np.testing.assert_allclose(sketch.curve("expected", 0).value, expected)
    A, B, _ = matrices(model, 3, None if run.dt is None else run.dt[4])
    correction = C[4] @ (run.x[4] - A @ run.x[3] - B @ run.u[4])
    assert sketch.curve("pull", 0).value[0] == pytest.approx(correction, rel=1e-4)


def test_an_angle_is_off_by_the_shorter_way_round():
    sensors = [pysecest.Sensor(name, 1, 1, wrap=360) for name in "abc"]
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, max_attacked=1, wrap={"x1": 360})
    x, time = np.full((50, 1), 170.0), np.arange(50.0)
    log = pysecest.Log(model, time, x + np.r_[-330, 0, 0], x[:, :0], None, time >= 0)
    assert "it read too high by up to 30." in told(
        sketched(log, scripted(model, x, [(0, slice(9))]))
    )


def test_a_reference_is_interpolated_and_an_attitude_is_measured_in_degrees():
    states = ["qx", "qy", "qz", "qw"]
    sensors = [pysecest.Sensor("star", np.eye(4), 1)]
    model = pysecest.Model(
        A=np.eye(4),
        Q=1,
        P0=1,
        x0=[0, 0, 0, 1],
        states=states,
        unit=[states],
        sensors=sensors,
        max_attacked=0,
    )
    time = np.arange(100.0)
    x = Rotation.from_rotvec(np.outer(time, [0, 0, 1e-3])).as_quat()
    true = (Rotation.from_quat(x) * Rotation.from_euler("x", 12, degrees=True)).as_quat()[::3]
    true[::2] *= -1
    reference = read_reference({"time": time[::3], **dict(zip(states, true.T, strict=True))}, model)
    log = pysecest.Log(model, time, x, x[:, :0], None, time >= 0)
    said = told(sketched(log, scripted(model, x), reference=reference))
    assert "the attitude: The estimate was off by 12° (RMS), and at worst by 12°" in said


def test_the_map_has_each_sensors_own_track_in_the_states_units():
    feet = pysecest.Sensor("feet", np.eye(2, 4)[::-1] / 0.3048, 0.1, offset=7)
    mixed = pysecest.Sensor("sum", [1, 1, 0, 0], 0.1)
    model = MODEL.replace(sensors=[feet, mixed])
    x, log = drive(model)
    log.y[:, :2] += 7
    log.y[LIE, 0] += 100
    false, estimate = tracks(sketched(log, scripted(model, x, [(0, LIE)])), usual_plane(model))
    np.testing.assert_allclose(estimate.place, x[:, :2])
    x[LIE, 1] += 30.48
    np.testing.assert_allclose(false.place, x[:, :2], atol=1e-9)
    assert (false.label, np.flatnonzero(false.aside).tolist()) == ("feet", [*range(200, 300)])
    assert usual_plane(model.replace(units={"east": "rad/s"})) is None


def test_the_typical_bound_is_the_median_of_the_certified_steps():
    x, log = jumped()
    bound = np.c_[np.arange(600.0), np.full((600, 3), np.finfo(float).max)]
    estimates = dataclasses.replace(scripted(MODEL, x, [(0, LIE)], slice(101, None)), bound=bound)
    said = told(sketched(log, estimates))
    assert "no guarantee for 83% of the time, from 10.1 s to the end." in said
    assert "was typically ±50 m in east." in said
    assert "Nothing limits what a liar can do to north, ve and vn." in said


def test_unix_times_count_from_the_start():
    x, log = jumped()
    log = dataclasses.replace(log, time=log.time + 1.7e9)
    assert "from 20.0 s to 30.0 s" in told(sketched(log, scripted(MODEL, x, [(0, LIE)])))
