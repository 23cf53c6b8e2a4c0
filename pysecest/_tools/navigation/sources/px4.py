"""The devices in a PX4 log. Names and units are those of the files in PX4-Autopilot's ``msg/``."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...._logs.recorded import Recording
from ..vehicle import XYZ, Channel, Device, Kind, Vehicle
from . import common
from .common import MICROTESLA_PER_GAUSS, Parameters, channels, when
from .px4_calibration import Calibration, board_rotation

_GPS = "sensor_gps|vehicle_gps_position"
_WANTED = {
    "sensor_combined": r"gyro_.*|accelerometer_m_s2.*|magnetometer_.*|baro_(alt|time).*",
    "vehicle_imu": r"accel_device_id|delta_(angle|velocity)(\[\d\]|_dt)",
    "sensor_(accel|gyro|mag|baro)": "device_id|[xyz]|pressure",
    "sensor_selection|vehicle_magnetometer|vehicle_air_data": r".*device_id|mag.*|baro_pressure_pa",
    _GPS: "lat.*|lon.*|alt.*|vel_.*|ep[hv]|s_variance_m_s|fix_type|time_utc_usec|device_id",
    "distance_sensor": ".*_distance|orientation|signal_quality",
    "(vehicle_)?optical_flow": "pixel_flow.*|gyro_._rate_integral|delta_angle.*|integ.*|quality",
    "vehicle_(visual_odometry|vision_position)": r"[xyz]|position\[\d\]",
}
# From a 3-D fix to RTK. Beyond that, a position is extrapolated.
_FIXED = 3, 6
_FACING_DOWN = 25


def discover(path: str, progress: Callable[[int], None]) -> tuple[Vehicle, Recording]:
    """The noise, the delays and the lever arms are those that EKF2 was given."""
    log = Recording(path, _WANTED, progress)
    finders = _imus, _receivers, _barometers, _compasses, _range_finders, _flow, _vision
    settings = Parameters(log)
    devices = [device for find in finders for device in find(log, settings)]
    dates = (log.usual(f"{topic}.time_utc_usec") / 1e6 for topic in _instances(log, _GPS))
    assumptions = ["The log has no parameters of EKF2, so the noise levels are usual ones."]
    stated = "EKF2_ACC_NOISE" in settings
    return Vehicle(devices, next(filter(None, dates), None), [] if stated else assumptions), log


def _instances(log: Recording, name: str) -> list[str]:
    return log.topics(rf"({name})(\[\d+\])?")


def _array(name: str) -> list[str]:
    return [f"{name}[{i}]" for i in range(3)]


def _placed(device: Device, settings: Parameters, word: str) -> Device:
    """With the delay and the lever arm that EKF2 knows by this word."""
    delay, arm = settings.delay(f"EKF2_{word}_DELAY"), settings.vector(f"EKF2_{word}_POS_*")
    return replace(device, delay=delay, arm=arm)


def _imus(log: Recording, settings: Parameters) -> Iterator[Device]:
    """`sensor_combined` is whichever IMU the autopilot used, and is logged at the full rate."""
    noise = settings.noise("force", "EKF2_ACC_NOISE"), settings.noise("rate", "EKF2_GYR_NOISE")
    found, chosen = [], log.signal("sensor_selection.accel_device_id").values[:1].tolist()
    if combined := log.has("sensor_combined.gyro_rad[0]"):
        parts = (_array(f"sensor_combined.{name}") for name in ("accelerometer_m_s2", "gyro_rad"))
        device = common.imu("sensor_combined", next(parts), next(parts), noise)
        # The oldest logs give it in seconds.
        span = log.usual("sensor_combined.gyro_integral_dt")
        found.append(replace(device, span=span / 1e6 if span > 1 else span))
    integrated = _instances(log, "vehicle_imu")
    for i, topic in enumerate(integrated or _instances(log, "sensor_accel")):
        identity = log.usual(f"{topic}.{'accel_' * bool(integrated)}device_id")
        if combined and (identity in chosen if chosen else i == 0):
            continue
        if integrated:
            force, rate = (
                [f"1e6 * {delta} / {name}_dt" for delta in _array(name)]
                for name in (f"{topic}.delta_velocity", f"{topic}.delta_angle")
            )
        else:
            force, rate = (
                common.transformed(board_rotation(settings), [f"{name}.{axis}" for axis in XYZ])
                for name in (topic, topic.replace("accel", "gyro"))
            )
        found.append(common.imu(topic, force, rate, noise))
    return (replace(device, arm=settings.vector("EKF2_IMU_POS_*")) for device in found)


def _receivers(log: Recording, settings: Parameters) -> Iterator[Device]:
    """`vehicle_gps_position` is logged faster, but of several receivers it is a blend."""
    own, blend = _instances(log, "sensor_gps"), _instances(log, "vehicle_gps_position")
    noise = [
        settings.noise("position", "EKF2_GPS_P_NOISE"),
        settings.noise("velocity", "EKF2_GPS_V_NOISE"),
    ]
    for i, topic in enumerate(own if len(own) > 1 or not blend else blend):
        place = [f"{topic}.{name}" for name in ("latitude_deg", "longitude_deg", "altitude_msl_m")]
        if not log.has(place[0]):
            place = [f"{topic}.lat / 1e7", f"{topic}.lon / 1e7", f"{topic}.alt / 1000"]
        velocity = [f"{topic}.vel_{axis}_m_s" for axis in "ned"]
        # In spite of its name, the last is a deviation.
        fields = {"horizontal": "eph", "vertical": "epv", "speed": "s_variance_m_s"}
        accuracy = {part: f"{topic}.{name}" for part, name in fields.items()}
        fix = f"{topic}.fix_type", *_FIXED
        device = common.receiver(log, topic, place, velocity, fix, accuracy, noise)
        identity = log.usual(f"{topic}.device_id", -1)
        slot = next((k for k in (0, 1) if settings.get(f"SENS_GPS{k}_ID") == identity != 0), i)
        delays = f"SENS_GPS{slot}_DELAY", "EKF2_GPS_DELAY"
        yield replace(
            device,
            delay=settings.delay(*delays) if any(name in settings for name in delays) else None,
            arm=settings.vector(f"SENS_GPS{slot}_OFF*", "EKF2_GPS_POS_*"),
        )


def _one_for_each(log: Recording, processed: str, key: str, raw: str) -> list[str]:
    """A topic for each device of a kind.

    The `processed` topic is calibrated and logged faster, so it serves for the device that it
    follows. If it changes between devices, it would hide the fault that made it change.
    """
    others = {topic: log.usual(f"{topic}.device_id") for topic in _instances(log, raw)}
    selected = f"sensor_selection.{raw.removeprefix('sensor_')}_device_id"
    found = []
    for topic in _instances(log, processed):
        followed = log.signal(f"{topic}.{key}" if log.has(f"{topic}.{key}") else selected)
        identities = set(followed.values.tolist()) - {0}
        if len(others) <= 1 or len(identities) == 1:
            found.append(topic)
            others = {t: i for t, i in others.items() if identities and i not in identities}
    return [*found, *others]


def _when_new(log: Recording, value: str, sensor: str) -> str:
    """Old logs repeat a slow sensor in each `sensor_combined`, with its age in microseconds."""
    age = f"sensor_combined.{sensor}_timestamp_relative"
    time, relative = log.signal(age)
    if len(time) < 2 or not (new := np.diff(time + relative / 1e6) > 1e-4).any():
        return value
    step = 1e6 * np.median(np.diff(time))
    return when(value, age, round(np.quantile(relative[1:][new], 0.05) - 1), round(step))


def _barometers(log: Recording, settings: Parameters) -> Iterator[Device]:
    noise, found = settings.noise("baro", "EKF2_BARO_NOISE"), []
    for topic in _one_for_each(log, "vehicle_air_data", "baro_device_id", "sensor_baro"):
        pressure = f"{topic}.{'pressure' if topic.startswith('sensor') else 'baro_pressure_pa'}"
        # The raw topic changed from millibars to pascals, and kept its name.
        pascals = pressure if log.usual(pressure) > 2000 else f"100 * {pressure}"
        found.append(common.barometer(topic, pascals, noise))
    if len(found) <= 1 and log.has(height := "sensor_combined.baro_alt_meter"):
        channel = Channel(_when_new(log, height, "baro"), noise)
        found = [Device(Kind.BARO, "sensor_combined", {"height": channel})]
    return (_placed(device, settings, "BARO") for device in found)


def _compasses(log: Recording, settings: Parameters) -> Iterator[Device]:
    noise, found = settings.noise("gauss", "EKF2_MAG_NOISE"), []
    for topic in _one_for_each(log, "vehicle_magnetometer", "device_id", "sensor_mag"):
        if topic.startswith("sensor"):
            calibration = Calibration(settings, log.usual(f"{topic}.device_id"))
            field = calibration.microtesla([f"{topic}.{axis}" for axis in XYZ])
            found.append(replace(common.compass(topic, field, noise), unused=calibration.objection))
        else:
            found.append(common.compass(topic, _microtesla(topic), noise))
    if len(found) <= 1 and log.has("sensor_combined.magnetometer_ga[0]"):
        field = [_when_new(log, axis, "magnetometer") for axis in _microtesla("sensor_combined")]
        found = [common.compass("sensor_combined", field, noise)]
    return (_placed(device, settings, "MAG") for device in found)


def _microtesla(topic: str) -> list[str]:
    return [f"{MICROTESLA_PER_GAUSS}*{gauss}" for gauss in _array(f"{topic}.magnetometer_ga")]


def _range_finders(log: Recording, settings: Parameters) -> Iterator[Device]:
    for topic in _instances(log, "distance_sensor"):
        least, most = (log.usual(f"{topic}.{end}_distance") for end in ("min", "max"))
        distance = f"{topic}.current_distance"
        # A reading at either end of the range only says that the ground is beyond it.
        distance = when(distance, distance, round(least + 0.01, 3), round(most - 0.01, 3))
        if log.has(quality := f"{topic}.signal_quality"):
            distance = when(distance, f"abs({quality})", 1, 100)  # -1 is unknown
        channel = Channel(distance, settings.noise("range", "EKF2_RNG_NOISE"))
        down = log.usual(f"{topic}.orientation", _FACING_DOWN) == _FACING_DOWN
        unused = "" if down else "it does not face down"
        yield _placed(
            Device(Kind.RANGE, topic, {"distance": channel}, unused=unused), settings, "RNG"
        )


def _flow(log: Recording, settings: Parameters) -> Iterator[Device]:
    """The sensor gives the angles by which the image turned about the body's x and y."""
    for topic in _instances(log, "(vehicle_)?optical_flow"):
        if topic.startswith("vehicle"):
            image, turn = _array(f"{topic}.pixel_flow"), _array(f"{topic}.delta_angle")
            span = f"{topic}.integration_timespan_us"
        else:
            image = [f"{topic}.pixel_flow_{axis}_integral" for axis in "xy"]
            turn = [f"{topic}.gyro_{axis}_rate_integral" for axis in "xy"]
            span = f"{topic}.integration_timespan"
        if not log.signal(turn[0]).values.any():
            turn = [f"{rate} * {span} / 1e6" for rate in _array("sensor_combined.gyro_rad")]
        rates = (
            f"1e6 * ({image[1]} - {turn[1]}) / {span}",
            f"-1e6 * ({image[0]} - {turn[0]}) / {span}",
        )
        least = max(settings.get("EKF2_OF_QMIN"), 1)
        values = [when(rate, f"{topic}.quality", least, 255) for rate in rates]
        found = channels("xy", values, settings.noise("flow", "EKF2_OF_N_MAX"))
        yield _placed(Device(Kind.FLOW, topic, found), settings, "OF")


def _vision(log: Recording, settings: Parameters) -> Iterator[Device]:
    for topic in _instances(log, "vehicle_(visual_odometry|vision_position)"):
        position = _array(f"{topic}.position")
        if not log.has(position[0]):
            position = [f"{topic}.{axis}" for axis in XYZ]
        found = channels(XYZ, position, settings.noise("vision", "EKF2_EVP_NOISE"))
        yield _placed(Device(Kind.VISION, topic, found), settings, "EV")
