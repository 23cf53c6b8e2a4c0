"""How closely a vehicle's IMUs agree, which is what a lying one is measured by."""

from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array
from ..fit.sources import differences
from .samples import Samples
from .vehicle import Kind, Vehicle

# What sound accelerometers may differ by for long, in m/s², and gyros, in rad/s.
_BIAS = np.repeat([0.5, 0.02], 3)
# Seconds at the start, in which the IMUs' offsets are taken. A later one may be a fault.
_OPENING = 5.0


class Agreement(NamedTuple):
    """For each input: the limit on a bias, and each IMU's variance and offset."""

    bias: Array
    variances: Array
    offsets: Array


def agreement_of(vehicle: Vehicle, samples: Samples) -> Agreement | None:
    """None if there is only one IMU."""
    if len(imus := vehicle.used(Kind.IMU)) < 2:
        return None
    signals = [samples.of(imu) for imu in imus]
    time = signals[0].time[signals[0].time >= max(signal.time[0] for signal in signals)]
    held = np.stack([s.values[np.searchsorted(s.time, time, "right") - 1] for s in signals])
    variances = np.array([[c.noise**2 * imu.rate for c in imu.channels.values()] for imu in imus])
    for j in range(len(_BIAS)):
        if found := differences(held[:, :, j].T):
            variances[:, j] = np.maximum(variances[:, j], found[1])
    opening = held[:, time <= time[:1].sum() + _OPENING]
    offsets = np.median(opening - opening[0], axis=1) if len(time) else np.zeros((len(imus), 6))
    return Agreement(_BIAS, variances, offsets.clip(-2 * _BIAS, 2 * _BIAS))
