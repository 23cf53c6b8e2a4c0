"""Find a vehicle's devices in its log. Each recorder has a module, with its names and units."""

import os
from collections.abc import Callable

from ...._base.errors import LogError
from ...._logs.recorded import CSV, Recording, format_of
from ..vehicle import Vehicle
from . import ardupilot, px4, ros

_SOURCES = {"PX4": px4.discover, "ArduPilot": ardupilot.discover, "ROS": ros.discover}


def discover(path: str, progress: Callable[[int], None]) -> tuple[Vehicle, Recording]:
    """The vehicle, and the part of its log that its devices wrote."""
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise LogError("it cannot be a pipe" if os.path.exists(path) else "there is no such file")
    kind = format_of(path)
    if source := _SOURCES.get(kind.name.split()[0]):
        return source(path, progress)
    raise LogError(
        f"it is {'not a log of an autopilot' if kind is CSV else kind.name}; a model can be "
        "drafted from a PX4 ULog, an ArduPilot DataFlash log or a ROS bag"
    )


__all__ = ["discover"]
