"""Models with trusted sensors and groups."""

import numpy as np

from bench.spoofing import variants
from pysecest import Model, Sensor
from tests.support import random_model

CARS = variants()
CAR = CARS["two position sensors"]


def awkward():
    """Each way in which a witness can take its aids."""
    rng, base = np.random.default_rng(3), random_model(4, n=5, sensors=5, radius=0.999)
    mixed = [
        Sensor("a", rng.normal(size=(2, 5)), [[0.04, 0.01], [0.01, 0.02]], group="g", bias=0.05),
        Sensor("t", rng.normal(size=(2, 5)), 0.05, trusted=True, bias=0.02, every=2, phase=1),
        Sensor("b", rng.normal(size=5), 0.03),
        Sensor("c", rng.normal(size=5), 0.03, group="g", every=3),
        Sensor("u", rng.normal(size=5), 0.1, trusted=True),
        Sensor("d", rng.normal(size=5), 0.03),
    ]
    trio = [Sensor("a", 1), Sensor("b", 1), Sensor("t", 1, trusted=True)]
    compass = Sensor("compass", [1, 0], 0.01, trusted=True, wrap="2*pi")
    turning = {"A": [[1, 0.1], [0, 0.98]], "Q": [1e-4, 0.01], "x0": [3, 2], "P0": 0.1}
    return {
        "mixed": base.replace(sensors=mixed, max_attacked=2),
        "correlated": Model(A=1, Q=0.1, P0=1, R=np.eye(3) + 0.3, sensors=trio, max_attacked=1),
        "angle": Model(**turning, sensors=[Sensor("a", [0, 1], 0.01), compass], max_attacked=1),
        "stamped": CAR.replace(
            dt=None, sensors=[Sensor(s.name, s.C, s.R, trusted=s.trusted) for s in CAR.sensors]
        ),
        "more liars than units": CARS["one position sensor"].replace(max_attacked=3),
    }
