"""A heading and a delay, from manoeuvres that both the IMU and a sensor of position saw.

Both give the horizontal motion as complex numbers, which differ by the factor exp(i heading). An
error of tilt adds a nearly constant acceleration, so changes of acceleration are compared.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..._base.linalg import Array
from ..._logs.recorded import Signal
from .samples import between
from .strapdown import Strapdown

# Seconds between the samples that are differenced: about the length of a manoeuvre.
_STRIDE = 1.0
_DELAYS = np.arange(0, 0.505, 0.01)
# The two must be correlated this well, over this many strides.
_COHERENT, _FEWEST = 0.9, 8


class Match(NamedTuple):
    """The heading of the body at the start, in the sensor's frame; and the sensor's delay."""

    heading: float
    delay: float


def matched(imu: Strapdown, track: Signal, is_velocity: bool) -> Match | None:
    """None if the vehicle did not manoeuvre enough, or if the two disagree."""
    time, values = between(track, imu.start + _DELAYS[-1], imu.time[-1])
    order = 2 if is_velocity else 3
    if len(time) < _FEWEST:
        return None
    # Each row is the samples of one difference. Those that span a gap are left out.
    rows = np.searchsorted(time, time[:, None] + _STRIDE * (np.arange(order + 1) - 0.1))
    rows = rows[rows[:, -1] < len(time)]
    rows = rows[np.abs(np.diff(time[rows]) / _STRIDE - 1).max(axis=1, initial=0) < 0.25]
    if len(rows) * np.median(np.diff(time)) < _FEWEST * _STRIDE:
        return None

    def changes(samples: Array) -> Array:
        """Divided differences, since the samples need not be evenly spaced."""
        found, stamps = samples[rows], time[rows]
        for k in range(1, order + 1):
            found = np.diff(found) / (stamps[:, k:] - stamps[:, :-k])
        return found[:, 0]

    own = imu.velocity if is_velocity else cumulative_trapezoid(imu.velocity, imu.time, initial=0)
    seen = changes(values[:, 0] + 1j * values[:, 1])
    felt = np.array([changes(np.interp(time - delay, imu.time, own)) for delay in _DELAYS])
    # The stretch from the start that agrees best, since a crash or an attack may follow.
    products = np.cumsum(seen * felt.conj(), axis=1)
    energies = np.cumsum(abs(seen) ** 2) * np.cumsum(abs(felt) ** 2, axis=1)
    coherence = abs(products) / np.sqrt(energies + 1e-30)
    coherence[:, time[rows[:, 0]] < time[rows[0, 0]] + _FEWEST * _STRIDE] = 0
    best, end = np.unravel_index(coherence.argmax(), coherence.shape)
    if coherence[best, end] < _COHERENT:
        return None
    return Match(float(np.angle(products[best, end])), round(float(_DELAYS[best]), 2))
