"""The earth's field, the compasses that read it at the start, and the heading that they give."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.linalg import Array
from . import earth
from .samples import Samples, opening
from .strapdown import Strapdown
from .vehicle import Kind, Vehicle

# A compass that misses the field by more than this share is not out by a mere bias.
_FURTHEST = 0.4
# Seconds. The gyros can turn a reading back to the start from this much later.
_LATEST = 30


@dataclass(frozen=True)
class Bearing:
    """What the compasses say.

    Attributes
    ----------
    field
        North, east and down in microtesla; None if no compass is of use.
    rejected
        By name, why a compass is not.
    heading, doubt
        Of the body at the start, and its deviation, in radians. That is infinite for a guess.
    source
        The compass that gave it.
    remark
        Where the field is from.
    """

    field: Array | None
    rejected: dict[str, str]
    heading: float = 0.0
    doubt: float = math.inf
    source: str = ""
    remark: str = ""


def bearing(vehicle: Vehicle, samples: Samples, imu: Strapdown) -> Bearing:
    """Compasses are judged at the start alone. The estimator is to name one that fails later."""
    readings, rejected = {}, {}
    for device in vehicle.used(Kind.MAG):
        first = opening(samples.of(device), imu.start, imu.settled - imu.start)
        if abs(first.time[0] - imu.start) < _LATEST:
            readings[device.name] = np.median(imu.levelled(first), axis=0)
        else:
            rejected[device.name] = f"it is silent for the first {_LATEST} s"
    if not readings:
        return Bearing(None, rejected)

    field, remark = _field(vehicle, samples.origin, readings)
    misses = {name: _miss(reading, field) for name, reading in readings.items()}
    for name, reading in readings.items():
        if misses[name] > _FURTHEST:
            rejected[name] = (
                f"it starts at {_described(reading)}, and the earth has {_described(field)}"
            )
    name = min(readings, key=lambda name: misses[name] * (name in rejected))
    heading = _azimuth(field) - _azimuth(readings[name])
    if name in rejected:
        return Bearing(None, rejected, heading, source=name)
    noise = next(d.channels["x"].noise for d in vehicle.devices if d.name == name)
    return Bearing(
        field, rejected, heading, math.atan2(noise, math.hypot(*field[:2])), name, remark
    )


def _field(
    vehicle: Vehicle, origin: tuple[float, ...] | None, readings: dict[str, Array]
) -> tuple[Array, str]:
    """From the model, unless only a compass can tell."""
    declination, north = 0.0, "north is magnetic north"
    strengths = {name: np.linalg.norm(reading) for name, reading in readings.items()}
    earthly = [name for name in readings if earth.WEAKEST <= strengths[name] <= earth.STRONGEST]
    if origin:
        year = earth.year_of(vehicle.date)
        field = earth.magnetic_field(origin[0], origin[1], origin[2], year)
        if not earthly or any(_miss(reading, field) <= _FURTHEST for reading in readings.values()):
            dated = f"{year:.1f}" + ", since the log has no date" * (vehicle.date is None)
            return field, f"The earth's field is the World Magnetic Model's there for {dated}."
        declination, north = _azimuth(field), "no compass agrees with the World Magnetic Model"
    name = (earthly or list(readings))[0]
    scale = np.clip(strengths[name], earth.WEAKEST, earth.STRONGEST) / (strengths[name] + 1e-9)
    across, down = scale * math.hypot(*readings[name][:2]), scale * readings[name][2]
    field = np.array([across * math.cos(declination), across * math.sin(declination), down])
    return field, f"The earth's field is what {name} reads at the start; {north}."


def _miss(reading: Array, field: Array) -> float:
    """The share of the field by which a reading is off, at the heading that suits it best."""
    across = math.hypot(*reading[:2]) - math.hypot(*field[:2])
    return math.hypot(across, reading[2] - field[2]) / max(math.hypot(*field), earth.WEAKEST)


def _azimuth(vector: Array) -> float:
    return math.atan2(vector[1], vector[0])


def _described(field: Array) -> str:
    dip = math.degrees(math.atan2(field[2], math.hypot(*field[:2])))
    return f"{math.hypot(*field):.0f} µT with a dip of {dip:.0f}°"
