"""A body that tumbles, with three units that report its attitude."""

import functools

import numpy as np
from scipy.spatial.transform import Rotation

import pysecest

Q = ["qw", "qx", "qy", "qz"]
DEFINE = {"q": "[qw, qx, qy, qz]", "turning": "quaternion_rate(q, [wx, wy, wz])"}
RATE, DT = np.array([0.4, -0.7, 1.5]), 0.02
START = Rotation.from_euler("ZYX", [0.5, -0.3, 0.2])


def scalar_first(turns):
    return np.roll(turns.as_quat(), 1, axis=-1)


def rotation_of(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


def body(h=Q, key="rotation", **changes):
    arguments = {
        "name": "rig",
        "time": "continuous",
        "dt": DT,
        "states": Q,
        "inputs": ["wx", "wy", "wz"],
        "define": DEFINE,
        "f": [f"turning[{i}]" for i in range(4)],
        "Q": 1e-7,
        "input_noise": 1e-5,
        "x0": scalar_first(START),
        "P0": 1e-4,
        "max_attacked": 1,
        "sensors": [pysecest.Sensor(name, h=h, R=1e-4) for name in "abc"],
        key: [Q],
    }
    return pysecest.Model(**arguments | changes)


@functools.cache
def tumble(steps):
    """The true attitudes, the three units' readings with a continuous sign, and the inputs."""
    truth = START * Rotation.from_rotvec(DT * np.arange(steps)[:, None] * RATE)
    y = scalar_first(truth)[:, None] + 0.01 * np.random.default_rng(0).normal(size=(steps, 3, 4))
    return truth, y, np.tile(RATE, (steps, 1))


def with_any_sign(y):
    """As a table, after each sample has drawn its sign."""
    signs = np.random.default_rng(1).choice([-1, 1], (*y.shape[:2], 1))
    return (signs * y).reshape(len(y), -1)


def degrees_from(truth, x):
    return np.degrees((truth * rotation_of(x).inv()).magnitude())
