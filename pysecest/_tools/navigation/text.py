"""Fill in the templates of the model and of the map."""

import functools
import textwrap
from collections.abc import Collection, Iterable
from typing import Any

import jinja2
import numpy as np
import tomlkit

from ..._base.linalg import Array
from .agreement import Agreement
from .alignment import Start
from .vehicle import Device, Kind, Vehicle

# Each further liar multiplies the filters that the default method runs.
_MOST_LIARS = 2
# In m/s²: the manoeuvres to allow for, however calm the log is.
_GENTLEST = 1.0
# Metres. A shorter lever arm is not worth its terms.
_SHORTEST_ARM = 0.005


def rendered(
    vehicle: Vehicle, start: Start, agreement: Agreement | None, log: str
) -> tuple[str, str]:
    """The model and the map. `log` is the name to credit."""
    imu, *others = vehicle.used(Kind.IMU)
    sensors = [device for device in vehicle.used() if device.kind is not Kind.IMU]
    quaternion = np.roll(start.attitude.as_quat(canonical=True), 1)
    context = {kind.value: vehicle.used(kind) for kind in Kind} | {
        "imu": imu,
        "sources": vehicle.used(Kind.IMU) if others else [],
        "agreement": agreement,
        "log": log,
        "start": start,
        "assumptions": vehicle.assumptions,
        "unused": [device for device in vehicle.devices if device.unused],
        "ahead": start.attitude.apply([1, 0, 0]).round(3),
        "quaternion": quaternion,
        "quaternion_doubt": _quaternion_doubt(quaternion, start),
        # The samples of a second share one manoeuvre, so they may count only as one.
        "gravity_noise": max(start.manoeuvres, _GENTLEST) ** 2 * imu.rate,
        "max_attacked": min(
            len(sensors), max(len(sensors) // 2, 1), _MOST_LIARS, len(others) or len(sensors)
        ),
    }
    environment = _environment(imu)
    model, chart = (environment.get_template(f"{name}.toml.j2") for name in ("model", "map"))
    return model.render(context).lstrip(), chart.render(context)


def _quaternion_doubt(q: Array, start: Start) -> Array:
    """A deviation for each entry. A turn about the vertical moves w with z, and x with y."""
    of_heading = q**2 + q[::-1] ** 2
    variance = of_heading * start.heading_doubt**2 + (1 - of_heading) * start.tilt_doubt**2
    return np.asarray(np.sqrt(variance) / 2)


def _environment(imu: Device) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        extensions=["jinja2.ext.do"],
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "arm": functools.partial(_arm, imu),
        "comment": _comment,
        "entries": lambda vector, count=3: [f"{vector}[{i}]" for i in range(count)],
        "prefix": lambda name, prefix: prefix + name,
        "exact": lambda values: repr(list(values)),
        "number": _number,
        "prefixed": lambda axes, prefix: [prefix + axis for axis in axes],
        "squares": lambda doubt, names: _squares(np.broadcast_to(doubt, len(names))),
        "toml": _toml,
        "variances": _variances,
    }
    return environment


def _arm(imu: Device, device: Device) -> list[float]:
    """From the IMU; empty if it makes no difference."""
    arm = np.subtract(device.arm, imu.arm)
    matters = device.kind not in (Kind.BARO, Kind.MAG) and np.abs(arm).max() > _SHORTEST_ARM
    return list(arm.round(3)) if matters else []


def _squares(deviations: Iterable[float]) -> list[float]:
    return [float(f"{deviation**2:.2g}") for deviation in deviations]


def _variances(device: Device, names: Collection[str]) -> list[float] | float:
    """One number, if that will do."""
    found = _squares(device.channels[name].noise for name in names)
    return found if len(set(found)) > 1 else found[0]


def _number(value: float) -> str:
    return f"{round(float(value), 12) + 0:.5g}".replace("e-0", "e-")


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomlkit.string(value).as_string() if isinstance(value, str) else _number(value)


def _comment(text: str) -> str:
    """Whatever a file's name holds, it stays inside the comment."""
    printable = "".join(c if c.isprintable() else "?" for c in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ")
