"""Raise the noise that a log's parameters state to what its samples show."""

from dataclasses import replace

import numpy as np

from ..._base.linalg import Array
from ..._logs.recorded import Signal
from .samples import Samples
from .vehicle import RATE, Device, Kind, Vehicle

# Seconds. What changes between an IMU's means over this time is vibration, and not motion.
_QUICK = 0.02
# The noise is that of the rougher seconds, since a log may be mostly on the ground; but not that
# of the roughest, which may be a crash.
_ROUGH = 0.75
# Samples per second from which a sensor's scatter can be told from the vehicle's motion.
_FAST = 4
_WITHOUT_GAPS = 0.9


def with_measured_noise(vehicle: Vehicle, samples: Samples) -> Vehicle:
    """Only scatter counts. A slow error may be a fault, which the model must not excuse."""
    return replace(vehicle, devices=[_measured(device, samples) for device in vehicle.devices])


def _measured(device: Device, samples: Samples) -> Device:
    if device.rate < _FAST or (device.unused and device.kind is not Kind.IMU):
        return device
    channels = dict(device.channels)
    for name, channel in device.channels.items():
        # Integrals that leave no gaps miss no turn. A shaken accelerometer errs all the same.
        if name in RATE and device.span * device.rate > _WITHOUT_GAPS:
            continue
        signal = samples.of(device, [name])
        if device.kind is Kind.IMU:
            seen = _density(signal, device.rate)
        else:
            seen = _scatter(signal.values[:, 0], round(device.rate), 0.5)
        channels[name] = replace(channel, noise=max(channel.noise, seen))
    return replace(device, channels=channels)


def _density(signal: Signal, rate: float) -> float:
    """The root of a spectral density."""
    size = max(round(_QUICK * rate), 1)
    means = _blocks(signal.values[:, 0], size).mean(axis=1)
    return _scatter(means, round(rate / size), _ROUGH) * float(np.sqrt(size / rate))


def _scatter(values: Array, per_second: int, quantile: float) -> float:
    """The deviation of white noise, as a quantile over the seconds."""
    # Third differences leave nothing of a steady acceleration, and have 20 times the variance.
    seconds = _blocks(np.diff(values, 3) ** 2 / 20, per_second).mean(axis=1)
    return float(np.sqrt(np.quantile(seconds, quantile))) if len(seconds) else 0.0


def _blocks(values: Array, size: int) -> Array:
    return values[: len(values) // size * size].reshape(-1, size)
