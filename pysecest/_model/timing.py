"""When a model's sensors measure. Times are in steps, or in ticks if it is time-stamped."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.linalg import frozen
from .sensor import Sensor

MAX_DELAY_STEPS = 10_000
# The least room for a tunable delay, unless its sensor says otherwise: steps, or else seconds.
DELAY_ROOM_STEPS, DELAY_ROOM_SECONDS = 25, 0.25


@dataclass(frozen=True, eq=False)
class Timing:
    """The part of a model that concerns time.

    Attributes
    ----------
    delays, delay_room
        Each sensor's delay, and the longest that it can become.
    phases
        The first step at which each sensor measures, which is its delay before a stamp.
    finite
        The sequences of matrices end, rather than repeat.
    varying
        The matrices can differ from step to step.
    """

    delays: list[int]
    delay_room: list[int]
    phases: NDArray[np.intp]
    finite: bool
    varying: bool

    @classmethod
    def of(
        cls,
        sensors: Sequence[Sensor],
        dt: float | None,
        tick: float,
        tunable: Iterable[int],
        finite: bool,
        varying: bool,
    ) -> "Timing":
        """`tunable` lists the sensors whose delays can be set."""
        unit = dt or tick
        delays = [round(sensor.delay / unit) for sensor in sensors]
        room, least = list(delays), DELAY_ROOM_STEPS if dt else round(DELAY_ROOM_SECONDS / unit)
        for i in tunable:
            given = sensors[i].longest_delay
            room[i] = round(min(given / unit if given else max(2 * room[i], least), 2**30))
        phases = [(s.phase - delay) % s.every for s, delay in zip(sensors, delays, strict=True)]
        return cls(delays, room, frozen(phases, np.intp), finite, varying)


def check(sensors: Sequence[Sensor], time: str, dt: float | None, tick: float, length: int) -> None:
    """Refuse schedules and delays that do not go with a model's kind of time."""
    if length > 1 and time == "continuous":
        raise ModelError('sequences of matrices need time="discrete"')
    for sensor in sensors:
        if dt is None and sensor.every > 1:
            raise ModelError(f"sensor {sensor.name!r}: every counts steps, so it needs a dt")
        if sensor.delay:
            _check_delay(sensor, dt, tick)
        if sensor.delay > (sensor.longest_delay or math.inf):
            raise ModelError(f"sensor {sensor.name!r}: delay is past its longest_delay")


def _check_delay(sensor: Sensor, dt: float | None, tick: float) -> None:
    at = f"sensor {sensor.name!r}: delay"
    longest = MAX_DELAY_STEPS * dt if dt else 2**30 * tick
    if sensor.delay > longest:
        raise ModelError(f"{at} may be {longest:g} s at most, not {sensor.delay:g}")
    if dt and abs(sensor.delay / dt - round(sensor.delay / dt)) > 1e-3:
        below = sensor.delay // dt * dt
        raise ModelError(
            f"{at} must be a whole number of steps, such as {below:g} or {below + dt:g} s, not "
            f"{sensor.delay:g}; a time-stamped model takes any delay"
        )
