"""What a model knows at its start, and what it can know at all, for each set of sensors."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pysecest
from pysecest._tools.navigation import earth
from tests.logs.writers import stored
from tests.navigation import flight, recorders
from tests.navigation.flight import Drafted
from tests.navigation.recorders import (
    FAST,
    SLOW,
    px4_barometer,
    px4_compass,
    px4_gps,
    px4_imu,
    ulog,
)

pytestmark = pytest.mark.filterwarnings("error::pysecest.PysecestWarning")
COMPASS = {"vehicle_magnetometer": px4_compass()}
VISION = {"vehicle_visual_odometry": (SLOW, {"position": flight.seen(SLOW)})}


def drafted_from(folder, topics):
    return Drafted(stored(folder, ulog(px4_imu() | topics)))


def start_error(model, time=0.0):
    """Degrees."""
    w, x, y, z = model.x0[model.states.index("qw") :][:4]
    truth = flight.attitude(np.array([time]))
    return np.degrees((Rotation.from_quat([x, y, z, w]) * truth.inv()).magnitude()[0])


def test_gravity_is_that_of_wgs_84():
    assert earth.gravity(0, 0) == pytest.approx(9.7803253, abs=1e-5)
    assert earth.gravity(90, 0) == pytest.approx(9.8321849, abs=1e-5)


def test_the_heading_comes_from_a_compass(tmp_path):
    drafted = drafted_from(tmp_path, COMPASS | {"sensor_gps": px4_gps()})
    assert "starts at rest. Its heading is from mag." in drafted.draft.model
    assert start_error(drafted.model) < 0.5
    field = json.loads(drafted.model.define["field"])
    np.testing.assert_allclose(field, flight.FIELD, atol=0.3)


def test_beside_a_magnet_it_comes_from_motion(tmp_path):
    magnet = px4_compass(flight.microtesla(SLOW) + np.array([60, 0, 40]))
    drafted = drafted_from(tmp_path, {"vehicle_magnetometer": magnet, "sensor_gps": px4_gps()})
    assert re.match(r"it starts at \d+ µT", drafted.devices["mag"].unused)
    assert start_error(drafted.model) < 2
    assert drafted.errors("certified")["heading"] < 2


def test_a_compass_that_fails_later_stays_in_the_model(tmp_path):
    magnet = px4_compass(flight.microtesla(SLOW) + np.outer(SLOW > 3, [60, 0, 40]))
    drafted = drafted_from(tmp_path, {"vehicle_magnetometer": magnet, "sensor_gps": px4_gps()})
    assert "mag" in drafted.used
    assert drafted.model.sensors[1].R[0, 0] == 25


def test_a_receiver_that_moves_otherwise_gives_no_heading(tmp_path):
    time, fields = px4_gps()
    fields["vel_n_m_s"], fields["vel_e_m_s"] = np.random.default_rng(0).normal(size=(2, len(time)))
    assert "no manoeuvre" in drafted_from(tmp_path, {"sensor_gps": (time, fields)}).draft.model


def test_the_run_waits_for_a_late_fix(tmp_path):
    drafted = drafted_from(tmp_path, COMPASS | {"sensor_gps": px4_gps(fix=3 * (SLOW > 5))})
    assert drafted.log().time[0] == pytest.approx(flight.BOOT + 5.02)
    assert "in motion" in drafted.draft.model
    errors = drafted.errors()
    assert max(errors["vn"], errors["ve"]) < 0.5
    assert errors["tilt"] < 2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_absurd_samples_spoil_neither_the_origin_nor_the_noise(tmp_path):
    time, fields = px4_gps()
    fields["altitude_msl_m"][0], fields["vel_n_m_s"][30] = 1e9, 1e300
    drafted = drafted_from(tmp_path, {"sensor_gps": (time, fields)})
    assert "origin = [47.4, 8.5, 480.0]" in drafted.draft.map
    assert drafted.model.sensors[0].R[3, 3] == 0.09


def test_vibration_raises_the_noise_unless_it_is_integrated(tmp_path):
    (time, fields), rng = px4_imu()["sensor_combined"], np.random.default_rng(1)
    fields["accelerometer_m_s2"] += rng.normal(0, [2, 0, 0], (len(FAST), 3))
    fields["gyro_rad"] += rng.normal(0, [0.1, 0, 0], (len(FAST), 3))
    for span, gyro in ((4000, 0.1**2 / 50), (20_000, 2.2e-6)):
        topics = {"sensor_combined": (time, fields | {"gyro_integral_dt": span})}
        noise = np.diag(drafted_from(tmp_path, topics | px4_barometer()).model.input_noise)
        np.testing.assert_allclose(noise[[0, 1, 3]], [2**2 / 50, 0.0012, gyro], rtol=0.3)


@pytest.mark.parametrize(
    ("topics", "limits"),
    [
        ({}, {"tilt": 5}),
        ({"sensor_gps": px4_gps(fix=1)} | COMPASS | px4_barometer(), {"tilt": 5, "down": 1}),
        (recorders.px4_ground(old=False) | COMPASS, {"tilt": 1, "down": 0.1, "vn": 0.3}),
        (recorders.px4_ground(old=True) | COMPASS | px4_barometer(), {"tilt": 1, "ve": 0.3}),
        (VISION | COMPASS, {"tilt": 1, "north": 0.4, "east": 0.4, "down": 0.1, "heading": 5}),
        (VISION, {"tilt": 1, "down": 0.1}),
    ],
    ids=["imu", "barometer", "flow", "old flow", "vision and compass", "vision"],
)
def test_without_a_fix(tmp_path, topics, limits):
    """North is then magnetic north, which is 3.4° from the truth's."""
    drafted = drafted_from(tmp_path, topics)
    assert "There is no fix" in drafted.draft.model
    assert ("north" in drafted.model.states) == ("vehicle_visual_odometry" in topics)
    errors = drafted.errors()
    assert all(errors[name] < limit for name, limit in limits.items()), errors


def test_the_drafted_alignment_starts_another_flight(tmp_path):
    model = drafted_from(tmp_path, COMPASS | {"sensor_gps": px4_gps()}).model
    attitude, place = Rotation.from_euler("ZYX", [-2, 0.2, -0.1]), [30, -20, -5]
    force, field = attitude.inv().apply([[0, 0, -9.8], flight.FIELD])
    y = dict(zip(model.channels, [*place, 0, 0, 0, *field], strict=True))
    estimator = pysecest.design(model, "kalman").estimator()
    estimator.align(y, [*force, 0, 0, 0])
    start = estimator.step(None)
    np.testing.assert_allclose(start.x[:3], place)
    angles = [start.outputs[name] for name in ("yaw", "pitch", "roll")]
    np.testing.assert_allclose(angles, [-2, 0.2, -0.1], atol=0.01)
