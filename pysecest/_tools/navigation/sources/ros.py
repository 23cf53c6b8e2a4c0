"""The devices in a ROS bag, by the standard types of their messages.

ROS has the earth's axes east, north and up, and a body's forward, left and up (REP 103).
"""

import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...._base.linalg import Array
from ...._logs.recorded import Recording, full_name
from ..vehicle import XYZ, Channel, Device, Kind, Vehicle
from . import common
from .common import USUAL, channels, transformed, when

_FIELDS = {
    "sensor_msgs/Imu": r"(linear_acceleration|angular_velocity)\.[xyz]",
    "sensor_msgs/NavSatFix": r"l.*itude|altitude|status\.status|position_covariance\[[08]\]",
    "sensor_msgs/FluidPressure": "fluid_pressure",
    "sensor_msgs/MagneticField": r"magnetic_field\.[xyz]",
    "sensor_msgs/Range": "(min_|max_)?range",
    "geometry_msgs/TwistStamped": r"twist\.linear\.[xyz]",
    "geometry_msgs/TwistWithCovarianceStamped": r"twist\.twist\.linear\.[xyz]",
    "geometry_msgs/PoseStamped": r"pose\.position\.[xyz]",
    "geometry_msgs/PoseWithCovarianceStamped": r"pose\.pose\.position\.[xyz]",
    "nav_msgs/Odometry": r"pose\.pose\.position\.[xyz]",
}
# Only a topic's name tells a sensor from a set point, or from another filter's output.
_VISION = re.compile("vision|visual|vio|vins|slam|camera|mocap|vicon|optitrack|vrpn", re.I)
_GNSS = re.compile("gps|gnss|fix|ublox|^/vel$", re.I)
_FILTERED = re.compile("filtered|global_position/global", re.I)
_FLIP = np.diag([1.0, -1.0, -1.0])
_BODY = "base_link"
# A stamp before 2001 counts from a simulation's start.
_EARLIEST = 1e9


def discover(path: str, progress: Callable[[int], None]) -> tuple[Vehicle, Recording]:
    """A first pass decodes one message of each topic, so that no images are decoded after it."""
    equipment = Recording(path, {".*tf_static": ""}, progress, quiet=True).equipment
    kinds = {t: kind for t, kind in equipment.types.items() if kind in _FIELDS and _is_plain(t)}
    wanted = {re.escape(topic): _FIELDS[kind] for topic, kind in kinds.items()}
    bag = _Bag(Recording(path, wanted | {".*tf_static": ""}, progress), kinds)
    finders = _imus, _receivers, _barometers, _compasses, _range_finders, _vision
    devices = [device for find in finders for device in find(bag)]
    times = (bag.log.signal(d.place[0]).time for d in devices if d.place)
    date = next((float(time[0]) for time in times if len(time) and time[0] > _EARLIEST), None)
    usual = "A bag has no filter's parameters, so the noise levels are usual ones for a drone."
    return Vehicle(devices, date, [usual, *bag.assumptions]), bag.log


def _is_plain(topic: str) -> bool:
    """Whether ROS allows the name, and so whether a map can spell it."""
    return bool(re.fullmatch(r"[\w/~-]+", topic, re.ASCII))


class _Bag:
    """Its topics by type, and where each is mounted."""

    def __init__(self, log: Recording, kinds: Mapping[str, str]) -> None:
        self.log, self._kinds = log, kinds
        self.assumptions: dict[str, None] = {}

    def topics(self, pattern: str) -> list[str]:
        return sorted(t for t, kind in self._kinds.items() if re.fullmatch(f".*/({pattern})", kind))

    def vector(self, topic: str, *names: str) -> list[str]:
        """The x, y and z of the first of these fields that the topic has."""
        vectors = [[full_name(topic, f"{name}.{axis}") for axis in XYZ] for name in names]
        return next((vector for vector in vectors if self.log.has(vector[0])), vectors[0])

    def size(self, vector: list[str]) -> float:
        return self.log.usual(f"sqrt({' + '.join(f'{part}**2' for part in vector)})")

    def unit(self, topic: str, size: float, expected: float, units: Mapping[str, float]) -> float:
        """The factor that brings `size` nearest to what is expected. The standard's comes first."""
        name = min(units, key=lambda unit: abs(math.log(units[unit] * size / expected or 1)))
        if name != next(iter(units)):
            self.assumptions[f"By the size of its values, {topic} is in {name}."] = None
        return units[name]

    def mount(self, topic: str) -> tuple[Array, tuple[float, ...]] | None:
        """The matrix from a topic's frame to the body's axes, and its place; None if unknown."""
        equipment, turn, place = self.log.equipment, Rotation.identity(), np.zeros(3)
        frame, passed = equipment.frames[topic], set()
        while not frame.endswith(_BODY) and frame in equipment.mounts and frame not in passed:
            passed.add(frame)
            frame, translation, quaternion = equipment.mounts[frame]
            if not (np.isfinite([*translation, *quaternion]).all() and any(quaternion)):
                return None
            step = Rotation.from_quat(quaternion)
            turn, place = step * turn, step.apply(place) + translation
        if not frame.endswith(_BODY):
            return None
        return _FLIP @ turn.as_matrix(), tuple((_FLIP @ place).tolist())

    def assumed_mount(self, topic: str) -> tuple[Array, tuple[float, ...]]:
        if mount := self.mount(topic):
            return mount
        self.assumptions[
            f"A sensor that /tf_static does not tie to {_BODY} is at its origin, with its axes."
        ] = None
        return _FLIP, (0.0, 0.0, 0.0)


def _imus(bag: _Bag) -> Iterator[Device]:
    """The fastest comes first, since a driver may also publish a slowed copy."""

    def count(topic: str) -> int:
        return len(bag.log.signal(full_name(topic, "angular_velocity.x")).time)

    for topic in sorted(bag.topics("Imu"), key=count, reverse=True):
        force, rate = (
            bag.vector(topic, "linear_acceleration"),
            bag.vector(topic, "angular_velocity"),
        )
        scale = bag.unit(topic, size := bag.size(force), 9.81, {"m/s²": 1, "g": 9.80665})
        turn, arm = bag.assumed_mount(topic)
        noise = USUAL["force"], USUAL["rate"]
        device = common.imu(topic, transformed(scale * turn, force), transformed(turn, rate), noise)
        yield replace(device, arm=arm, unused="" if size else "it has no accelerometer")


def _receivers(bag: _Bag) -> Iterator[Device]:
    """A receiver's velocity is the twist whose name begins most like its own."""
    twists = list(filter(_GNSS.search, bag.topics("Twist.*")))
    fixes = sorted(bag.topics("NavSatFix"), key=lambda topic: bool(_FILTERED.search(topic)))
    for topic in fixes:
        velocity = []
        if own := [twist for twist in twists if _nearest(twist, fixes) == topic]:
            east, north, up = bag.vector(_nearest(topic, own), "twist.linear", "twist.twist.linear")
            velocity = [north, east, f"-{up}"]
        place = [full_name(topic, name) for name in ("latitude", "longitude", "altitude")]
        variances = {"horizontal": "position_covariance[0]", "vertical": "position_covariance[8]"}
        accuracy = {part: f"sqrt({full_name(topic, name)})" for part, name in variances.items()}
        fix, noise = (
            (full_name(topic, "status.status"), 0, 2),
            (USUAL["position"], USUAL["velocity"]),
        )
        yield replace(
            common.receiver(bag.log, topic, place, velocity, fix, accuracy, noise),
            delay=None,
            arm=bag.assumed_mount(topic)[1],
            unused="by its name, it is a filter's output" * bool(_FILTERED.search(topic)),
        )


def _nearest(topic: str, others: list[str]) -> str:
    def shared(other: str) -> int:
        return len(list(itertools.takewhile(bool, map(operator.eq, topic, other))))

    return max(others, key=shared)


def _barometers(bag: _Bag) -> Iterator[Device]:
    for topic in bag.topics("FluidPressure"):
        pressure = full_name(topic, "fluid_pressure")
        size = abs(bag.log.usual(pressure))
        scale = bag.unit(topic, size, 9e4, {"pascals": 1, "hectopascals": 100, "kilopascals": 1000})
        device = common.barometer(
            topic, f"{scale} * {pressure}".removeprefix("1 * "), USUAL["baro"]
        )
        of_air = 3e4 < scale * size < 1.1e5 and "diff" not in topic
        yield replace(device, unused="" if of_air else "it is not the pressure of the atmosphere")


def _compasses(bag: _Bag) -> Iterator[Device]:
    units = {"tesla": 1e6, "gauss": 100, "microtesla": 1, "milligauss": 0.1, "nanotesla": 1e-3}
    for topic in bag.topics("MagneticField"):
        field = bag.vector(topic, "magnetic_field")
        matrix = bag.unit(topic, bag.size(field), 45, units) * bag.assumed_mount(topic)[0]
        yield common.compass(topic, transformed(matrix, field), USUAL["gauss"])


def _range_finders(bag: _Bag) -> Iterator[Device]:
    """A range is measured along the x of its frame."""
    for topic in bag.topics("Range"):
        least, most = (bag.log.usual(full_name(topic, f"{end}_range")) for end in ("min", "max"))
        distance = full_name(topic, "range")
        distance = when(distance, distance, round(least + 0.01, 3), round(most - 0.01, 3))
        device = Device(Kind.RANGE, topic, {"distance": Channel(distance, USUAL["range"])})
        if (mount := bag.mount(topic)) and mount[0][2, 0] > math.cos(math.radians(10)):
            yield replace(device, arm=mount[1])
        else:
            yield replace(device, unused="/tf_static does not show that it faces down")


def _vision(bag: _Bag) -> Iterator[Device]:
    for topic in filter(_VISION.search, bag.topics("Pose.*|Odometry")):
        position = transformed(_FLIP, bag.vector(topic, "pose.position", "pose.pose.position"))
        bag.assumptions[f"By its name, {topic} is the body's position in a frame with z up."] = None
        yield Device(Kind.VISION, topic, channels(XYZ, position, USUAL["vision"]))
