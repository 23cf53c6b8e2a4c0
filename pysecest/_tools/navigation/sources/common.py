"""What the sources share: usual noise levels, parameters, and the spelling of expressions."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...._base.linalg import Array
from ...._logs.recorded import Recording
from ..vehicle import FORCE, POSITION, RATE, VELOCITY, XYZ, Channel, Device, Kind

# Deviations for a log that states none. They are about what both autopilots assume by default, and
# so allow for vibration, the airflow and the vehicle's own fields as well as for the sensor.
USUAL = {
    "force": 0.35,
    "rate": 0.015,
    "position": 0.5,
    "velocity": 0.3,
    "baro": 2.0,
    "gauss": 0.05,
    "range": 0.2,
    "flow": 0.25,
    "vision": 0.1,
}
MICROTESLA_PER_GAUSS = 100
# An autopilot states its IMU's noise for one step of its filter, which takes about this long.
_FILTER_STEP = 0.01
# The horizontal error of a receiver that reports none, and how much worse heights are.
_UNREPORTED, _VERTICAL = 1.5, 1.5

Fields = Sequence[str]


class Parameters:
    """An autopilot's settings, most of which have had several names."""

    def __init__(self, recording: Recording) -> None:
        given = recording.equipment.parameters
        self._values = {name: float(v) for name, v in given.items() if math.isfinite(v)}

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def get(self, *names: str, otherwise: float = 0.0) -> float:
        """The value of the first that the log has."""
        return next((self._values[name] for name in names if name in self), otherwise)

    def noise(self, usual: str, *names: str) -> float:
        """A deviation, or else the `USUAL` one."""
        return value if (value := self.get(*names)) > 0 else USUAL[usual]

    def delay(self, *names: str) -> float:
        """Seconds, from a setting in milliseconds."""
        return max(self.get(*names), 0) / 1000

    def vector(self, *patterns: str, otherwise: float = 0.0) -> tuple[float, ...]:
        """Three settings, whose names have X, Y and Z in place of a star."""
        names = ([pattern.replace("*", axis) for pattern in patterns] for axis in "XYZ")
        return tuple(self.get(*own, otherwise=otherwise) for own in names)


def when(value: str, test: str, low: float, high: float) -> str:
    """Only the samples of `value` for which `test` is in range."""
    return f"when({value}, {test}, {low:.10g}, {high:.10g})"


def transformed(matrix: Array, terms: Fields) -> list[str]:
    """A matrix times a vector of expressions, without the terms that count for nothing."""
    rows = []
    for row in matrix:
        products = (
            f"{factor:.5g}*{term}"
            for factor, term in zip(row, terms, strict=True)
            if abs(factor) >= 1e-4 * np.abs(row).max()
        )
        rows.append(" + ".join(re.sub(r"^(-?)1\*", r"\1", each) for each in products))
    return [row.replace(" + -", " - ") for row in rows]


def channels(names: Fields, values: Fields, noise: float) -> dict[str, Channel]:
    """Channels that are alike."""
    return {name: Channel(value, noise) for name, value in zip(names, values, strict=True)}


def imu(source: str, force: Fields, rate: Fields, noise: Sequence[float]) -> Device:
    """`noise` is that of the force and of the rate, as an autopilot states them."""
    of_force, of_rate = np.multiply(noise, math.sqrt(_FILTER_STEP)).tolist()
    found = channels(FORCE, force, of_force) | channels(RATE, rate, of_rate)
    return Device(Kind.IMU, source, found)


def barometer(source: str, pascals: str, noise: float) -> Device:
    """Its height is that of the standard atmosphere."""
    height = f"44330 * (1 - ({pascals} / 101325)**0.190263)"
    return Device(Kind.BARO, source, {"height": Channel(height, noise)})


def compass(source: str, microtesla: Fields, gauss_of_noise: float) -> Device:
    """`microtesla` is calibrated, and in the body's axes."""
    noise = MICROTESLA_PER_GAUSS * gauss_of_noise
    return Device(Kind.MAG, source, channels(XYZ, microtesla, noise))


def receiver(
    recording: Recording,
    source: str,
    place: Fields,
    velocity: Fields,
    fix: tuple[str, int, int],
    accuracy: Mapping[str, str],
    noise: Sequence[float],
) -> Device:
    """A receiver, whose samples count while the field `fix` is in its range.

    `accuracy` is what it reports of its horizontal, vertical and speed errors, and `noise` the
    least deviation of its position and of its velocity.

    A position comes with its own accuracy, which changes a hundredfold with the kind of fix. A
    velocity has only the usual one. A receiver that is being captured doubts itself at once, and
    would otherwise be excused just when it should be named.
    """
    usual = {part: recording.usual(when(field, *fix)) for part, field in accuracy.items()}
    found, arguments = {}, ", ".join(place)
    for name, function in zip(POSITION, ("north", "east", "-up"), strict=True):
        part, factor = ("vertical", _VERTICAL) if name == "down" else ("horizontal", 1)
        reported = accuracy[part] if usual.get(part, 0) > 0 else ""
        least = factor * (noise[0] if reported else max(noise[0], _UNREPORTED))
        found[name] = Channel(when(f"{function}({arguments})", *fix), least, reported)
    for name, value in zip(VELOCITY, velocity, strict=False):
        # What a receiver does not measure, it leaves at zero.
        if recording.signal(when(value, *fix)).values.any():
            least = max(noise[1], usual.get("speed", 0)) * (_VERTICAL if name == "vd" else 1)
            found[name] = Channel(when(value, *fix), least)
    return Device(Kind.GNSS, source, found, place=tuple(when(part, *fix) for part in place))
