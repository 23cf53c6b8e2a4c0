"""Name a vehicle's devices, and say which of them a model cannot use."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.errors import LogError
from ..._base.linalg import Array
from ..._logs.recorded import Recording
from ..._logs.recorded.functions import is_fix
from ..._logs.recorded.positions import HIGHEST_FLIGHT
from .samples import Samples
from .vehicle import Device, Kind, Vehicle

# Samples per second. A slower IMU misses too much of the motion to be integrated.
SLOWEST_IMU = 8
_FEWEST_SAMPLES = 3


def origin_of(vehicle: Vehicle, recording: Recording) -> tuple[float, ...] | None:
    """The latitude, longitude and height of the first fix, if there is one."""
    fixes = []
    for device in vehicle.used(Kind.GNSS):
        signals = [recording.signal(part) for part in device.place]
        if all(len(signal.time) for signal in signals):
            time = signals[0].time
            latitude, longitude, height = (np.interp(time, *signal) for signal in signals)
            sound = is_fix(latitude, longitude) & (np.abs(height) < HIGHEST_FLIGHT)
            fixes += np.c_[time, latitude, longitude, height][sound][:1].tolist()
    return tuple(round(float(part), 8) for part in min(fixes)[1:]) if fixes else None


def selected(vehicle: Vehicle, samples: Samples) -> Vehicle:
    """With names and rates, and without the devices that are of no use.

    Raises
    ------
    LogError
        If no IMU will do.
    """
    totals, counts = Counter(d.kind for d in vehicle.devices), Counter[Kind]()
    devices: list[Device] = []
    for device in vehicle.devices:
        name = device.kind + str(counts[device.kind]) * (totals[device.kind] > 1)
        counts[device.kind] += 1
        time, values = samples.of(device)
        time = np.unique(time)
        device = replace(device, name=name)
        if len(time) >= _FEWEST_SAMPLES:
            rate = 1 / float(np.median(np.diff(time)))
            device = replace(device, rate=rate, max_rate=_max_rate(time, rate))
        lack = ""
        if not device.rate or (device.kind is Kind.GNSS and not samples.origin):
            lack = "it has no 3-D fix" if device.kind is Kind.GNSS else "it has no valid readings"
        elif not values.any():
            lack = "it reads only zeros"
        devices.append(replace(device, unused=device.unused or lack or _objection(device, devices)))

    if not replace(vehicle, devices=devices).used(Kind.GNSS, Kind.VISION, Kind.FLOW):
        spare = replace(vehicle, devices=devices).used(Kind.IMU)[1:]
        why = "nothing measures the velocity, so the first IMU is trusted to show gravity"
        devices = [replace(d, unused=why) if d in spare else d for d in devices]
    if not (vehicle := replace(vehicle, devices=devices)).used(Kind.IMU):
        reasons = [f"{d.source}: {d.unused}" for d in devices if d.kind is Kind.IMU]
        raise LogError("; ".join(["it has no IMU to navigate by", *reasons]))
    return vehicle


def _max_rate(time: Array, rate: float) -> int:
    """With room for the log's own bursts. A receiver lets two packets through at any rate."""
    burst = 1 / np.min(time[2:] - time[:-2])
    return math.ceil(float(f"{np.clip(1.2 * burst, 2 * rate, 10 * rate):.2g}"))


def _objection(device: Device, earlier: Sequence[Device]) -> str:
    used = {other.kind for other in earlier if not other.unused}
    imus = [other for other in earlier if other.kind is Kind.IMU and not other.unused]
    if device.kind is Kind.IMU and imus and device.rate < imus[0].rate / 2:
        return f"it is logged at {device.rate:.3g} Hz, too slowly to compare with {imus[0].name}"
    if device.kind is Kind.IMU and device.rate < SLOWEST_IMU:
        return f"it is logged at {device.rate:.3g} Hz, and at least {SLOWEST_IMU} Hz is needed"
    if device.kind is Kind.FLOW and Kind.RANGE not in used:
        return "no range finder gives the distance to the ground"
    return ""
