"""Where a run starts, and how well that is known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..._base.errors import LogError
from ..._base.linalg import Array
from ..._logs.recorded import Signal
from . import earth
from .compasses import Bearing, bearing
from .motion import Match, matched
from .samples import Samples, at, between, opening
from .strapdown import Strapdown
from .vehicle import POSITION, VELOCITY, Device, Kind, Vehicle

# Deviations in radians: of the tilt at rest and in motion, and of a heading from motion or none.
_TILT_AT_REST, _TILT_IN_MOTION, _FROM_MOTION, _UNKNOWN = 0.03, 0.15, 0.15, 1.0
# Of the velocity in m/s, where it is known and where it is not.
_KNOWN_SPEED, _UNKNOWN_SPEED = 0.5, 10.0
# Of a gyro's bias, in rad/s.
_BIAS_AT_REST, _BIAS_IN_MOTION = 0.003, 0.01
# Seconds for which a receiver's first sample still tells of the start.
_RECENT = 1.5
# Seconds, for a receiver whose delay can be neither read nor measured.
_USUAL_DELAY = 0.15


class Guess(NamedTuple):
    """A value, and its deviation."""

    value: Array
    doubt: float


@dataclass(frozen=True)
class Start:
    """The state at the run's first sample, and the world around it.

    Attributes
    ----------
    awaited
        The receiver whose first fix begins the run, if the IMU does not.
    attitude, tilt_doubt, heading_doubt
        From the body to the earth, and its deviations in radians.
    datums
        By name, what a barometer or a vision system would read at the origin, and how far below
        that a range finder sees the ground.
    turns
        By name, the angle from north to the x of a vision system.
    manoeuvres
        The RMS of the horizontal acceleration along the run, in m/s².
    """

    awaited: str
    origin: tuple[float, ...] | None
    gravity: float
    field: Array | None
    attitude: Rotation
    tilt_doubt: float
    heading_doubt: float
    position_doubt: float
    velocity: Guess
    gyro_bias: Guess
    datums: Mapping[str, Array]
    turns: Mapping[str, Guess]
    manoeuvres: float


def aligned(vehicle: Vehicle, samples: Samples) -> tuple[Vehicle, Start]:
    """The start; and the vehicle with its delays settled, and without compasses that are wrong."""
    source = vehicle.used(Kind.IMU)[0]
    inputs = samples.of(source)
    awaited, begins = _first_fix(vehicle, samples, inputs)
    imu = Strapdown(between(inputs, begins, math.inf))
    if not 0.5 < imu.gravity / earth.STANDARD_GRAVITY < 2:
        raise LogError(f"{source.source} starts at {imu.gravity:.3g} m/s², which is not gravity")
    compass = bearing(vehicle, samples, imu)
    matches = {d.name: _match(d, samples, imu) for d in vehicle.used(Kind.GNSS, Kind.VISION)}
    heading, doubt, remark = _heading(vehicle, compass, matches)
    rest = "at rest" if imu.still else "in motion, so its tilt is rough"
    said = [f"The vehicle starts {rest}. {remark}", compass.remark]
    if awaited:
        said.insert(
            0, f"The run starts with the first fix, {begins - inputs.time[0]:.0f} s into the log."
        )

    devices = []
    for device in vehicle.devices:
        device = replace(device, unused=device.unused or compass.rejected.get(device.name, ""))
        if device.delay is None and not device.unused:
            match = matches[device.name]
            device = replace(device, delay=match.delay if match else _USUAL_DELAY)
            basis = "measured against the IMU" if match else "a usual one"
            said.append(f"The log does not state the delay of {device.name}, so it is {basis}.")
        devices.append(device)
    vehicle = replace(
        vehicle, devices=devices, assumptions=[*filter(None, said), *vehicle.assumptions]
    )

    attitude = Rotation.from_euler("z", heading) * imu.level
    turns = {}
    for device in vehicle.used(Kind.VISION):
        match = matches[device.name]
        turn = math.remainder(heading - match.heading, math.tau) if match else 0.0
        turns[device.name] = Guess(
            np.array(turn), math.hypot(doubt, _FROM_MOTION) if match else _UNKNOWN
        )
    origin, velocity = samples.origin, _velocity(vehicle, samples, imu)
    return vehicle, Start(
        awaited=awaited,
        origin=origin,
        gravity=earth.gravity(origin[0], origin[2]) if origin else earth.STANDARD_GRAVITY,
        field=compass.field,
        attitude=attitude,
        tilt_doubt=_TILT_AT_REST if imu.still else _TILT_IN_MOTION,
        heading_doubt=doubt,
        position_doubt=_position_doubt(vehicle, samples, imu),
        velocity=velocity,
        gyro_bias=_gyro_bias(imu),
        datums=_datums(vehicle, samples, imu, attitude, turns),
        turns=turns,
        manoeuvres=imu.manoeuvres,
    )


def _first_fix(vehicle: Vehicle, samples: Samples, imu: Signal) -> tuple[str, float]:
    """The receiver to wait for, and until when. With nothing to hold it, the position runs away."""
    fixes = [(samples.of(d, POSITION).time[0], d.name) for d in vehicle.used(Kind.GNSS)]
    time, name = min(fixes, default=(-math.inf, ""))
    if vehicle.used(Kind.VISION, Kind.FLOW) or time < imu.time[0] + _RECENT:
        return "", imu.time[0]
    if time >= imu.time[-1]:
        raise LogError(f"{name} has no fix until the IMU has stopped; their clocks may differ")
    return name, time


def _match(device: Device, samples: Samples, imu: Strapdown) -> Match | None:
    has_velocity = set(VELOCITY[:2]) <= set(device.channels)
    names = VELOCITY[:2] if has_velocity else list(device.channels)[:2]
    return matched(imu, samples.of(device, names), has_velocity)


def _heading(
    vehicle: Vehicle, compass: Bearing, matches: Mapping[str, Match | None]
) -> tuple[float, float, str]:
    """The heading, its deviation, and a sentence on where it is from."""
    if compass.field is not None:
        return compass.heading, compass.doubt, f"Its heading is from {compass.source}."
    for device in vehicle.used(Kind.GNSS) or vehicle.used(Kind.VISION):
        if match := matches[device.name]:
            remark = f"Its heading is from the manoeuvres that {device.name} and the IMU both saw."
            return match.heading, _FROM_MOTION, remark
    if not matches:
        return 0.0, _TILT_AT_REST, "Nothing shows its heading, so north is where it first points."
    guess = f"a guess from {compass.source}" if compass.source else "taken as north"
    remark = (
        f"No compass and no manoeuvre shows its heading, which is {guess}: correct x0 if you can."
    )
    return compass.heading, _UNKNOWN, remark


def _velocity(vehicle: Vehicle, samples: Samples, imu: Strapdown) -> Guess:
    """An IMU cannot tell rest from a steady cruise, so a receiver has the first word."""
    for device in vehicle.used(Kind.GNSS):
        names = [name for name in VELOCITY if name in device.channels]
        time, values = samples.of(device, names or POSITION)
        if time[0] < imu.start + _RECENT and names:
            known = dict(zip(names, at(samples.of(device, names), imu.start), strict=True))
            velocity = np.array([known.get(name, 0) for name in VELOCITY])
            return Guess(velocity, _KNOWN_SPEED * (1 if imu.still else 4))
        if time[0] < imu.start + _RECENT:
            later = np.searchsorted(time, time[0] + _RECENT).clip(0, len(time) - 1)
            speed = np.linalg.norm(values[later] - values[0]) / _RECENT
            return Guess(np.zeros(3), math.hypot(speed, _KNOWN_SPEED * (1 if imu.still else 4)))
    return Guess(np.zeros(3), _KNOWN_SPEED if imu.still else _UNKNOWN_SPEED)


def _gyro_bias(imu: Strapdown) -> Guess:
    """Even at rest, part of the mean rate may be the vehicle settling on its legs."""
    least = _BIAS_AT_REST if imu.still else _BIAS_IN_MOTION
    return Guess(imu.gyro_bias, math.hypot(least, np.abs(imu.gyro_bias).max() / 2))


def _position_doubt(vehicle: Vehicle, samples: Samples, imu: Strapdown) -> float:
    """How far the start may be from the first fix: by that fix's error, and by the wait for it."""
    doubts = []
    for device in vehicle.used(Kind.GNSS):
        channel, (time, values) = device.channels["down"], samples.of(device, POSITION)
        reported = samples.recording.signal(channel.reported or channel.value)
        error = between(reported, time[0], math.inf).values[:1] * bool(channel.reported)
        later = np.searchsorted(time, 2 * time[0] - imu.start).clip(0, len(time) - 1)
        travel = np.linalg.norm(values[later] - values[0])
        doubts.append(math.hypot(channel.noise, *error, travel, *values[0]))
    return 2 * max(doubts, default=0.5)


def _datums(
    vehicle: Vehicle,
    samples: Samples,
    imu: Strapdown,
    attitude: Rotation,
    turns: Mapping[str, Guess],
) -> dict[str, Array]:
    found = {}
    for device in vehicle.used(Kind.BARO, Kind.RANGE, Kind.VISION):
        first = np.median(
            opening(samples.of(device), imu.start, _RECENT * imu.still).values, axis=0
        )
        arm = attitude.apply(np.subtract(device.arm, vehicle.used(Kind.IMU)[0].arm))
        if device.kind is Kind.VISION:
            first -= Rotation.from_euler("z", -float(turns[device.name].value)).apply(arm)
        elif device.kind is Kind.RANGE:
            first = first * attitude.as_matrix()[2, 2] + arm[2]
        found[device.name] = first
    return found
