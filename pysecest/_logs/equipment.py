"""What a log says of the machine that it was recorded on, apart from its samples."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Mount(NamedTuple):
    """Where a ROS frame is fixed in its parent. The quaternion has its scalar last."""

    parent: str
    translation: tuple[float, ...]
    rotation: tuple[float, ...]


@dataclass
class Equipment:
    """Each entry is the first that the log gives.

    Attributes
    ----------
    parameters
        An autopilot's, by name.
    types, frames
        Of each topic of a bag: as in ``sensor_msgs/Imu``, and the frame in its header.
    mounts
        By frame, from ``/tf_static``.
    """

    parameters: dict[str, float] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    frames: dict[str, str] = field(default_factory=dict)
    mounts: dict[str, Mount] = field(default_factory=dict)
