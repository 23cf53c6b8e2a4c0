"""A made-up flight, and what ideal sensors would read on it. It shares no code with the product."""

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

import pysecest
from pysecest._tools.navigation import draft

# Zurich in November 2023, where the field is 48.4 µT with a dip of 63.4° and a declination of 3.4°.
ORIGIN, DATE = (47.4, 8.5, 480.0), 1_700_000_000
FIELD = np.array([21.6, 1.3, 43.3])
HEADING, SECONDS, BOOT = 2.2, 16, 20
GROUND = 0.3  # metres below the start


def times(rate):
    return np.arange(0.003 * (rate < 50), SECONDS, 1 / rate)


def _begun(t):
    """It rests for two seconds, and takes two more to get going."""
    s = np.clip((t - 2) / 2, 0, 1)[:, None]
    return s**3 * (10 - 15 * s + 6 * s**2)


def attitude(t):
    swing = _begun(t) * np.c_[0.3 * np.sin(1.1 * t), 0.2 * np.sin(1.7 * t), np.sin(0.8 * t)]
    return Rotation.from_euler("xyz", swing + np.array([0.05, -0.08, HEADING]))


def position(t, arm=(0, 0, 0)):
    path = _begun(t) * np.c_[3 * np.sin(1.3 * t), 4 * np.cos(0.9 * t), -3 - np.sin(0.7 * t)]
    return path + attitude(t).apply(arm)


def velocity(t, arm=(0, 0, 0)):
    return (position(t + 1e-3, arm) - position(t - 1e-3, arm)) / 2e-3


def force(t):
    return attitude(t).inv().apply((velocity(t + 1e-3) - velocity(t - 1e-3)) / 2e-3 - [0, 0, 9.806])


def rate(t):
    return (attitude(t - 1e-3).inv() * attitude(t + 1e-3)).as_rotvec() / 2e-3


def place(t, arm=(0, 0, 0)):
    return np.c_[pymap3d.ned2geodetic(*position(t, arm).T, *ORIGIN)]


def pascals(t):
    return 96_000 * np.exp(position(t)[:, 2] / 8_340)


def microtesla(t):
    return attitude(t).inv().apply(FIELD)


def distance(t):
    return (GROUND - position(t)[:, 2]) / attitude(t).apply([0, 0, 1])[:, 2]


def image_rate(t):
    """How fast the ground seems to turn about x and y: moving right looks like rolling left."""
    forward, right, _ = attitude(t).inv().apply(velocity(t)).T
    return rate(t)[:, :2] + np.c_[-right, forward] / distance(t)[:, None]


def seen(t):
    """The position in a frame with another origin and heading."""
    return Rotation.from_euler("z", -0.7).apply(position(t)) + np.array([5, -2, 1])


class Drafted:
    """What `init` makes of a log."""

    def __init__(self, path):
        self.draft, self._path = draft(str(path)), path
        self.devices = {device.name: device for device in self.draft.vehicle.devices}
        self.used = [name for name, device in self.devices.items() if not device.unused]
        self._map = path.with_name("map.toml")
        self._map.write_text(self.draft.map, "utf-8")
        path.with_name("model.toml").write_text(self.draft.model, "utf-8")
        self.model = pysecest.load(path.with_name("model.toml"))

    def log(self):
        return pysecest.read_log(self._path, self.model, map=self._map)

    def errors(self, method="kalman", zero=BOOT):
        """The largest error of each state and of the attitude, once the filter has settled."""
        log = self.log()
        estimator = pysecest.design(self.model, method).estimator()
        found = estimator.run(log.y, log.u, dt=log.dt, extras=log.extras)
        assert not found.suspected.any()
        t, x = log.time - zero, dict(zip(self.model.states, found.x.T, strict=True))
        truth = np.c_[position(t), velocity(t)].T
        names = "north", "east", "down", "vn", "ve", "vd"
        errors = {n: x[n] - true for n, true in zip(names, truth, strict=True) if n in x}
        q = Rotation.from_quat(np.c_[x["qx"], x["qy"], x["qz"], x["qw"]])
        turn = np.degrees((q * attitude(t).inv()).as_rotvec())
        down = (q.inv().apply([0, 0, 1]) * attitude(t).inv().apply([0, 0, 1])).sum(axis=1)
        errors |= {"tilt": np.degrees(np.arccos(down.clip(-1, 1))), "heading": turn[:, 2]}
        return {name: np.abs(error[t > 8]).max() for name, error in errors.items()}
