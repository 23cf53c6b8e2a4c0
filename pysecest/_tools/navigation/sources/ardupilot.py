"""The devices in an ArduPilot log. Names and units are those of its ``LogStructure.h`` files."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from ...._logs.recorded import Recording
from ..vehicle import XYZ, Channel, Device, Kind, Vehicle
from . import common
from .common import Parameters, channels, when

_WANTED = {
    "PARM": "",
    r"IMU\d?": "(Acc|Gyr)[XYZ]",
    "GPS2?": "Status|Lat|Lng|Alt|Spd|GCrs|VZ|GWk|Week",
    "GPA2?|UBX3": "[HVShvs]Acc|lag",
    r"BARO|BAR\d": "Press",
    r"MAG\d?": "Mag[XYZ]",
    "RFND": r"(Dist|Stat|Orient)\d?",
    "OF": "Qual|(flow|body)[XY]",
    "VISP": "P[XYZ]",
}
# From a 3-D fix upwards.
_FIXED = 3, 8
_FACING_DOWN, _GOOD_RANGE = 25, 4
# In Unix time, and in seconds.
_FIRST_WEEK, _WEEK = 315_964_800, 604_800


def discover(path: str, progress: Callable[[int], None]) -> tuple[Vehicle, Recording]:
    """The noise, the delays and the lever arms are those that the autopilot's filter was given."""
    log = Recording(path, _WANTED, progress)
    settings = _Settings(log)
    finders = _imus, _receivers, _barometers, _compasses, _range_finders, _flow, _vision
    devices = [device for find in finders for device in find(log, settings)]
    weeks = [
        log.signal(f"{topic}.{name}").values.max(initial=0)
        for _, topic in _instances(log, "GPS")
        for name in ("GWk", "Week")
    ]
    date = _FIRST_WEEK + _WEEK * float(max(weeks)) if any(weeks) else None
    assumptions = ["The log has no parameters of an EKF, so the noise levels are usual ones."]
    stated = any(name in settings for name in settings.of_filter("ACC_P_NSE", "ACC_PNOISE"))
    return Vehicle(devices, date, [] if stated else assumptions), log


class _Settings(Parameters):
    """Three generations of filter have each had their own."""

    def of_filter(self, name: str, oldest: str = "") -> list[str]:
        """A setting's names, with that of the filter in use first."""
        order = "23" if self.get("AHRS_EKF_TYPE") == 2 else "32"
        return [*(f"EK{generation}_{name}" for generation in order), f"EKF_{oldest or name}"]


def _instances(log: Recording, name: str) -> list[tuple[int, str]]:
    """With their numbers from 1. What is now ``BARO[1]`` used to be ``BAR2``."""
    found = []
    for topic in log.topics(rf"{name}(\[\d+\])?|{name[:3]}\d"):
        digits = re.sub(r"\D", "", topic)
        found.append((int(digits) + topic.endswith("]") if digits else 1, topic))
    return found


def _suffix(number: int) -> str:
    """The first of a kind often goes without its number."""
    return str(number) * (number > 1)


def _imus(log: Recording, settings: _Settings) -> Iterator[Device]:
    noise = [
        settings.noise("force", *settings.of_filter("ACC_P_NSE", "ACC_PNOISE")),
        settings.noise("rate", *settings.of_filter("GYRO_P_NSE", "GYRO_PNOISE")),
    ]
    for number, topic in _instances(log, "IMU"):
        force, rate = ([f"{topic}.{part}{axis}" for axis in "XYZ"] for part in ("Acc", "Gyr"))
        yield replace(
            common.imu(topic, force, rate, noise),
            arm=settings.vector(f"INS_POS{number}_*", f"INS{number}_POS_*"),
            unused=_unless(settings, f"INS_USE{_suffix(number)}"),
        )


def _unless(settings: _Settings, switch: str) -> str:
    return "" if settings.get(switch, otherwise=1) else f"the autopilot has {switch} off"


def _receivers(log: Recording, settings: _Settings) -> Iterator[Device]:
    noise = [
        settings.noise("position", *settings.of_filter("POSNE_M_NSE", "POSNE_NOISE")),
        settings.noise("velocity", *settings.of_filter("VELNE_M_NSE", "VELNE_NOISE")),
    ]
    for number, topic in _instances(log, "GPS"):
        place = [f"{topic}.{name}" for name in ("Lat", "Lng", "Alt")]
        velocity = [f"{topic}.Spd * {part}(radians({topic}.GCrs))" for part in ("cos", "sin")]
        extra, parts = topic.replace("GPS", "GPA"), ("horizontal", "vertical", "speed")
        accuracy = {part: f"{extra}.{part[0].upper()}Acc" for part in parts}
        if not log.has(accuracy["speed"]):
            accuracy = {part: f"UBX3.Instance[{number - 1}].{part[0]}Acc" for part in parts}
        fix = f"{topic}.Status", *_FIXED
        device = common.receiver(
            log, topic, place, [*velocity, f"{topic}.VZ"], fix, accuracy, noise
        )
        # A delay of 0 leaves it to the receiver's driver, whose figure few logs have.
        delay = settings.delay(
            f"GPS{number}_DELAY_MS",
            f"GPS_DELAY_MS{_suffix(number)}",
            *settings.of_filter("GPS_DELAY", "VEL_DELAY"),
        )
        yield replace(
            device,
            delay=delay or log.usual(f"{extra}.lag") or None,
            arm=settings.vector(f"GPS{number}_POS_*", f"GPS_POS{number}_*"),
        )


def _barometers(log: Recording, settings: _Settings) -> Iterator[Device]:
    noise = settings.noise("baro", *settings.of_filter("ALT_M_NSE", "ALT_NOISE"))
    delay = settings.delay(*settings.of_filter("HGT_DELAY"))
    for _, topic in _instances(log, "BARO"):
        yield replace(common.barometer(topic, f"{topic}.Press", noise), delay=delay)


def _compasses(log: Recording, settings: _Settings) -> Iterator[Device]:
    """They are logged in milligauss, calibrated and turned to the body."""
    noise = settings.noise("gauss", *settings.of_filter("MAG_M_NSE", "MAG_NOISE"))
    for number, topic in _instances(log, "MAG"):
        device = common.compass(topic, [f"{topic}.Mag{axis} / 10" for axis in "XYZ"], noise)
        yield replace(device, unused=_unless(settings, f"COMPASS_USE{_suffix(number)}"))


def _range_finders(log: Recording, settings: _Settings) -> Iterator[Device]:
    """Old logs have two in one message, and number their fields."""
    noise = settings.noise("range", *settings.of_filter("RNG_M_NSE"))
    for instance, topic in _instances(log, "RFND"):
        for number, tail in ((instance, ""), (1, "1"), (2, "2")):
            if not log.signal(distance := f"{topic}.Dist{tail}").values.any():
                continue
            if log.has(status := f"{topic}.Stat{tail}"):
                distance = when(distance, status, _GOOD_RANGE, _GOOD_RANGE)
            else:
                distance = when(distance, distance, 0.01, 1000)
            down = log.usual(f"{topic}.Orient{tail}", _FACING_DOWN) == _FACING_DOWN
            yield Device(
                Kind.RANGE,
                topic,
                {"distance": Channel(distance, noise)},
                arm=settings.vector(f"RNGFND{number}_POS_*", f"RNGFND{_suffix(number)}_POS_*"),
                unused="" if down else "it does not face down",
            )


def _flow(log: Recording, settings: _Settings) -> Iterator[Device]:
    """The sensor gives the rates at which the image and the body turn about x and y."""
    if log.has("OF.flowX"):
        values = [
            when(rate, "OF.Qual", 1, 255) for rate in ("OF.flowY - OF.bodyY", "OF.bodyX - OF.flowX")
        ]
        noise = settings.noise("flow", *settings.of_filter("FLOW_M_NSE", "FLOW_NOISE"))
        delay = settings.delay(*settings.of_filter("FLOW_DELAY"))
        arm = settings.vector("FLOW_POS_*")
        yield Device(Kind.FLOW, "OF", channels("xy", values, noise), delay, arm)


def _vision(log: Recording, settings: _Settings) -> Iterator[Device]:
    if log.has("VISP.PX"):
        noise = settings.noise("vision", "VISO_POS_M_NSE")
        found = channels(XYZ, [f"VISP.P{axis}" for axis in "XYZ"], noise)
        delay, arm = settings.delay("VISO_DELAY_MS"), settings.vector("VISO_POS_*")
        yield Device(Kind.VISION, "VISP", found, delay, arm)
