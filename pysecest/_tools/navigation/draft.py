"""Draft a model and a map from a log, and say what was found and what was assumed."""

import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..._base.errors import LogError, ModelError
from ..._logs.notes import PlacedError
from ..._model.reader import parse
from .agreement import agreement_of
from .alignment import aligned
from .noise import with_measured_noise
from .samples import Samples
from .selection import origin_of, selected
from .sources import discover
from .text import rendered
from .vehicle import Device, Kind, Vehicle


@dataclass(frozen=True)
class Draft:
    """The texts of the two files, and the vehicle that they describe."""

    model: str
    map: str
    vehicle: Vehicle

    def __str__(self) -> str:
        devices = self.vehicle.devices
        names, sources = (
            max(len(getattr(d, part)) for d in devices) for part in ("name", "source")
        )
        lines = [f"  {d.name:{names}}  {d.source:{sources}}  {_use(d)}" for d in devices]
        said = (textwrap.fill(sentence, 100) for sentence in self.vehicle.assumptions)
        return "\n".join([*lines, "", *said])


def draft(path: str, progress: Callable[[int], None] = lambda _: None) -> Draft:
    """From a PX4 or ArduPilot log, or a ROS bag. `progress` is told how many rows have been read.

    Raises
    ------
    LogError
        With the log's name and the cause.
    """
    try:
        vehicle, recording = discover(path, progress)
        samples = Samples(recording, origin_of(vehicle, recording))
        vehicle, start = aligned(with_measured_noise(selected(vehicle, samples), samples), samples)
        vehicle = replace(vehicle, assumptions=[*_limits(vehicle), *vehicle.assumptions])
        name = os.path.basename(os.path.abspath(path))
        model, chart = rendered(vehicle, start, agreement_of(vehicle, samples), name)
        parse(model)
    except PlacedError:
        raise
    except LogError as error:
        raise LogError(f"{path}: {error}") from None
    except ModelError as error:
        raise LogError(f"{path}: its values make no valid model: {error}") from None
    return Draft(model, chart, vehicle)


def _limits(vehicle: Vehicle) -> list[str]:
    """What the model cannot know, if anything."""
    if vehicle.used(Kind.GNSS):
        return []
    if vehicle.used(Kind.VISION):
        return ["There is no fix, so the position counts from where the vehicle starts."]
    known = "the attitude"
    if vehicle.used(Kind.FLOW):
        known = "the attitude, the velocity and the height"
    elif vehicle.used(Kind.BARO, Kind.RANGE):
        known = "the attitude and the height"
    return [f"There is no fix, so the model has only {known}."]


def _use(device: Device) -> str:
    if device.unused:
        return f"not used: {device.unused}"
    delay = f", {1000 * device.delay:.0f} ms late" if device.delay else ""
    return f"{device.rate:.3g} Hz{delay}"
