"""A vehicle as its log shows it, whatever recorded that and whatever is then made of it.

The earth's axes are north, east and down, and the body's are forward, right and down.
"""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

XYZ = ("x", "y", "z")
FORCE, RATE = ("ax", "ay", "az"), ("gx", "gy", "gz")
POSITION, VELOCITY = ("north", "east", "down"), ("vn", "ve", "vd")


class Kind(enum.StrEnum):
    """What a device measures. Its name in a model begins with this."""

    IMU = "imu"  # FORCE in m/s², and RATE in rad/s
    GNSS = "gnss"  # POSITION in m, and any of VELOCITY in m/s
    BARO = "baro"  # `height` in the standard atmosphere, in m
    MAG = "mag"  # XYZ in µT
    RANGE = "range"  # `distance` along the body's down, in m
    FLOW = "flow"  # `x` and `y`: the body's velocity over that distance, in rad/s
    VISION = "vision"  # XYZ in m, with z down but any origin and heading


@dataclass(frozen=True)
class Channel:
    """One quantity that a device reports.

    Attributes
    ----------
    value, reported
        As a map spells them: its samples, and the deviation that it reports with each, if any.
    noise
        The deviation of a sample; for an IMU, the root of the spectral density.
    """

    value: str
    noise: float
    reported: str = ""


@dataclass(frozen=True)
class Device:
    """An IMU or a sensor.

    Attributes
    ----------
    source
        The topic in which it was found.
    delay
        Seconds from a measurement to its stamp; None if the log does not say.
    arm
        Its place on the body, in metres from any point that the vehicle's devices share.
    place
        A receiver's latitude, longitude and height, while it has a fix.
    span
        The seconds over which each sample of an IMU is integrated, if it is.
    unused
        Why a model should do without it, if it should.
    name, rate, max_rate
        In a model; and its samples per second, as a rule and at most. `selection` fills them in.
    """

    kind: Kind
    source: str
    channels: Mapping[str, Channel]
    delay: float | None = 0.0
    arm: tuple[float, ...] = (0.0, 0.0, 0.0)
    place: tuple[str, ...] = ()
    span: float = 0.0
    unused: str = ""
    name: str = ""
    rate: float = 0.0
    max_rate: int = 0


@dataclass(frozen=True)
class Vehicle:
    """Of the `devices` of one kind, the one that the autopilot prefers comes first.

    Attributes
    ----------
    date
        Unix time, if the log shows when it was made.
    assumptions
        Sentences on what the log did not settle.
    """

    devices: Sequence[Device]
    date: float | None = None
    assumptions: Sequence[str] = ()

    def used(self, *kinds: Kind) -> list[Device]:
        """The devices of these kinds, or of all, that a model should have."""
        return [d for d in self.devices if not d.unused and d.kind in (kinds or Kind)]
