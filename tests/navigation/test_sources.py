"""Each recorder's names, units and axes: the drafted model must recover the flight."""

import numpy as np
import pytest
from pymavlink.rotmat import rotations
from rosbags.typesys import Stores, get_typestore

from pysecest._tools.navigation.sources.px4_calibration import _numbered
from tests.logs.writers import EPOCH, stored
from tests.navigation import flight, recorders
from tests.navigation.flight import Drafted
from tests.navigation.recorders import ARM, DELAY, FAST, SLOW, named, px4_gps, px4_imu, ulog

pytestmark = pytest.mark.filterwarnings("error::pysecest.PysecestWarning")


def assert_recovers(drafted, **options):
    """Positions count from the antenna's first place, so they may be out by its lever arm."""
    errors = drafted.errors(**options)
    assert max(errors[name] for name in ("vn", "ve", "vd")) < 0.1, errors
    assert max(errors[name] for name in ("north", "east", "down")) < np.linalg.norm(ARM), errors
    assert errors["tilt"] < 0.5, errors
    assert errors["heading"] < 1.5, errors


def test_px4_with_two_of_everything(tmp_path):
    scale = np.array([[1.1, 0.05, -0.03], [0.05, 0.9, 0.02], [-0.03, 0.02, 1.0]])
    offset = np.array([0.3, -0.2, 0.1])
    # It is mounted with a yaw of 90°, so its x is the body's right.
    own = flight.microtesla(SLOW)[:, [1, 0, 2]] * [1, -1, 1] / 100
    raw = np.linalg.solve(scale, own.T).T + offset
    parameters = {"CAL_MAG0_ID": 7, "CAL_MAG0_PRIO": 75, "EKF2_ACC_NOISE": 0.5}
    parameters |= {"CAL_MAG1_ID": 9, "CAL_MAG1_PRIO": 50, "CAL_MAG1_ROT": 2, "EKF2_BARO_NOISE": 3}
    for k, axis in enumerate("XYZ"):
        parameters |= {f"CAL_MAG1_{axis}OFF": offset[k], f"CAL_MAG1_{axis}SCALE": scale[k, k]}
        parameters[f"CAL_MAG1_{axis}ODIAG"] = scale[np.triu_indices(3, 1)][k]
        parameters |= {f"SENS_GPS1_OFF{axis}": ARM[k] + 0.1, f"SENS_GPS0_OFF{axis}": 0.1}
        parameters[f"EKF2_IMU_POS_{axis}"] = 0.1
    parameters |= {"SENS_GPS0_DELAY": 1000 * DELAY, "SENS_GPS1_DELAY": 1000 * DELAY}
    deltas = {"delta_angle": flight.rate(SLOW) / 200, "delta_velocity": flight.force(SLOW) / 200}
    deltas |= {"delta_angle_dt": 5000, "delta_velocity_dt": 5000}
    topics = px4_imu() | {
        ("vehicle_imu", 0): (SLOW, deltas | {"accel_device_id": 1}),
        ("vehicle_imu", 1): (SLOW, deltas | {"accel_device_id": 2}),
        "sensor_selection": (SLOW[:1], {"accel_device_id": 2}),
        "vehicle_gps_position": px4_gps(),
        ("sensor_gps", 0): px4_gps(),
        ("sensor_gps", 1): px4_gps(ARM),
        "vehicle_magnetometer": recorders.px4_compass(),
        ("sensor_mag", 0): (SLOW, named("x y z", 0 * raw + 1) | {"device_id": 7}),
        ("sensor_mag", 1): (SLOW, named("x y z", raw) | {"device_id": 9}),
        ("sensor_baro", 0): (SLOW, {"pressure": flight.pascals(SLOW), "device_id": 3}),
        ("sensor_baro", 1): (SLOW, {"pressure": flight.pascals(SLOW) / 100, "device_id": 4}),
    }
    drafted = Drafted(stored(tmp_path, ulog(topics, parameters)))
    assert drafted.used == ["imu0", "gnss0", "gnss1", "baro0", "baro1", "mag0", "mag1"]
    assert drafted.devices["imu1"].source == "vehicle_imu[0]"
    assert "too slowly" in drafted.devices["imu1"].unused
    assert drafted.model.input_noise[0, 0] == 0.0025
    assert [sensor.R[0, 0] for sensor in drafted.model.sensors[2:4]] == [9, 9]
    log = drafted.log()
    y = dict(zip(drafted.model.channels, log.y[np.isfinite(log.y[:, -1])].T, strict=True))
    compass = np.column_stack([y[f"mag1.{axis}"] for axis in "xyz"])
    np.testing.assert_allclose(compass, flight.microtesla(SLOW), atol=0.01)
    np.testing.assert_allclose(y["baro0"], y["baro1"], atol=1e-6)
    assert_recovers(drafted)


def test_px4_when_slow_sensors_were_repeated_beside_the_imu(tmp_path):
    measured = np.floor(FAST * 10 + 1e-6) / 10 - 0.005
    age = ((measured - FAST) * 1e6).round()
    topics = px4_imu(
        magnetometer_ga=flight.microtesla(measured) / 100,
        magnetometer_timestamp_relative=age,
        baro_alt_meter=450 - flight.position(measured)[:, 2],
        baro_timestamp_relative=age,
    ) | {"vehicle_gps_position": px4_gps(ARM, old=True)}
    parameters = dict(zip((f"EKF2_GPS_POS_{axis}" for axis in "XYZ"), ARM, strict=True))
    drafted = Drafted(stored(tmp_path, ulog(topics, parameters | {"EKF2_GPS_DELAY": 1000 * DELAY})))
    assert drafted.used == ["imu", "gnss", "baro", "mag"]
    assert [round(drafted.devices[name].rate) for name in ("baro", "mag")] == [10, 10]
    assert_recovers(drafted)


def test_a_topic_that_changes_between_compasses_gives_way_to_theirs(tmp_path):
    raw = named("x y z", flight.microtesla(SLOW) / 100)
    topics = px4_imu() | {"vehicle_magnetometer": recorders.px4_compass(identity=7 + (SLOW > 9))}
    topics |= {("sensor_mag", i): (SLOW, raw | {"device_id": 7 + i}) for i in range(3)}
    parameters = {"CAL_MAG0_ID": 7, "CAL_MAG1_ID": 8, "CAL_MAG1_EN": 0}
    devices = Drafted(stored(tmp_path, ulog(topics, parameters))).draft.vehicle.devices[1:]
    assert [(device.source, device.unused) for device in devices] == [
        ("sensor_mag[0]", ""),
        ("sensor_mag[1]", "the autopilot has it turned off"),
        ("sensor_mag[2]", "it was never calibrated"),
    ]


def test_orientations_are_mavlinks():
    for number, rotation in enumerate(rotations[:38]):
        expected = [[row.x, row.y, row.z] for row in (rotation.r.a, rotation.r.b, rotation.r.c)]
        np.testing.assert_allclose(_numbered(number), expected, atol=1e-9, err_msg=rotation.name)


@pytest.mark.parametrize(
    ("form", "arm"),
    [("binary", "GPS1_POS_{}"), pytest.param("text", "GPS_POS1_{}", marks=pytest.mark.slow)],
)
def test_ardupilot_with_instances(tmp_path, form, arm):
    parameters = dict(zip(map(arm.format, "XYZ"), ARM, strict=True))
    parameters |= {"GPS1_DELAY_MS": 0, "COMPASS_USE2": 0, "AHRS_EKF_TYPE": 3}
    parameters |= {"EK2_ALT_M_NSE": 1, "EK3_ALT_M_NSE": 3}
    drafted = Drafted(stored(tmp_path, recorders.ardupilot(parameters)[form]))
    assert drafted.used == ["imu0", "imu1", "gnss", "baro", "mag0", "range1", "flow"]
    assert drafted.devices["gnss"].delay == pytest.approx(DELAY, abs=0.021)
    assert drafted.devices["baro"].channels["height"].noise == 3
    assert "for 2023.9" in drafted.draft.model
    assert set(drafted.log().extras["gnss.down.std"].round(3).tolist()) > {1.1}
    assert_recovers(drafted)


@pytest.mark.parametrize("storage", ["sqlite3", pytest.param("ros1", marks=pytest.mark.slow)])
def test_a_ros_bag(tmp_path, storage):
    store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_HUMBLE)
    if "tf2_msgs/msg/TFMessage" not in store.types:
        store.register(
            {"tf2_msgs/msg/TFMessage": recorders.HUMBLE.fielddefs["tf2_msgs/msg/TFMessage"]}
        )
    drafted = Drafted(recorders.ros_bag(tmp_path / "flight.bag", storage, store))
    sources = [drafted.devices[name].source for name in drafted.used]
    assert sources == ["/imu/data", "/gps/fix", "/air", "/imu/mag", "/lidar", "/vio/pose"]
    assert "/imu/data is in g." in str(drafted.draft)
    assert "/imu/mag is in gauss." in str(drafted.draft)
    assert drafted.devices["gnss0"].delay == pytest.approx(DELAY, abs=0.021)
    assert_recovers(drafted, zero=EPOCH)
