"""What an IMU alone says of a run's start: the tilt, and the path but for its heading."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ..._base.linalg import Array
from ..._logs.recorded import Signal
from .samples import between

# Seconds. The gyros alone do not hold the attitude for longer.
_LONGEST = 300
# The seconds over which the force is taken for gravity, at rest and in motion.
_AT_REST, _IN_MOTION = 1.0, 5.0
# A vehicle is at rest while its means over a fifth of that second keep within these of each other,
# in m/s² and rad/s. A gyro's bias is below the last, so a larger rate is a steady turn.
_STEADY_FORCE, _STEADY_RATE, _LARGEST_BIAS = 0.2, 0.02, 0.05


class Strapdown:
    """Integrates the IMU's force and rate, in level axes whose x is the body's at the start.

    Attributes
    ----------
    still
        Whether the vehicle starts at rest.
    gyro_bias
        The mean rate there; else 0.
    level
        The rotation from the body at the start to those axes.
    velocity
        The integral of the horizontal force, as x + iy.
    manoeuvres
        The RMS of its change in a second, along each axis.
    """

    def __init__(self, imu: Signal) -> None:
        self.start = float(imu.time[0])
        self.time, values = between(imu, self.start, self.start + _LONGEST)
        first = values[self.time <= self.start + _AT_REST]
        means = np.array([part.mean(axis=0) for part in np.array_split(first, min(5, len(first)))])
        spread, rate = np.ptp(means, axis=0), first[:, 3:].mean(axis=0)
        self.still = bool(
            spread[:3].max() < _STEADY_FORCE
            and spread[3:].max() < _STEADY_RATE
            and np.abs(rate).max() < _LARGEST_BIAS
        )
        self.gyro_bias = rate * self.still
        self.settled = self.start + (_AT_REST if self.still else _IN_MOTION)

        angles = (values[1:, 3:] + values[:-1, 3:]) / 2 - self.gyro_bias
        turned = _accumulated(np.vstack([np.zeros(3), angles * np.diff(self.time)[:, None]]))
        x, y, z = turned.apply(values[:, :3])[self.time <= self.settled].mean(axis=0)
        self.gravity = float(np.linalg.norm([x, y, z]))
        roll, pitch = np.arctan2(-y, -z), np.arctan2(x, np.hypot(y, z))
        self.level = Rotation.from_euler("xyz", [roll, pitch, 0])
        self._attitude = self.level * turned
        force = self._attitude.apply(values[:, :3])
        self.velocity = cumulative_trapezoid(force[:, 0] + 1j * force[:, 1], self.time, initial=0)
        gained = np.interp(self.time + 1, self.time, self.velocity) - self.velocity
        self.manoeuvres = float(np.sqrt(np.mean(np.abs(gained) ** 2) / 2))

    def levelled(self, signal: Signal) -> Array:
        """Vectors in the body's axes, turned to the level ones."""
        rows = np.searchsorted(self.time, signal.time).clip(0, len(self.time) - 1)
        return np.asarray(self._attitude[rows].apply(signal.values))


def _accumulated(steps: Array) -> Rotation:
    """The product of all the rotation vectors up to each, by doubling the stride."""
    q, stride = Rotation.from_rotvec(steps).as_quat(), 1
    while stride < len(q):
        q[stride:] = (Rotation.from_quat(q[:-stride]) * Rotation.from_quat(q[stride:])).as_quat()
        stride *= 2
    return Rotation.from_quat(q)
