"""Plants, noises and checks that the tests of `fit` share."""

import dataclasses

import numpy as np
from scipy.signal import lfilter

import pysecest
from pysecest import Sensor
from pysecest._logs import Log


def with_readings(run, y):
    return dataclasses.replace(run, y=y)


def markov(rho, shape, rng):
    """First-order Gauss-Markov noise of unit variance."""
    start = rho * rng.normal(size=(1, shape[1]))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=shape), axis=0, zi=start)[0]


def gauges(count=4, **changes):
    """Like sensors of a level that wanders, with placeholders for the noise."""
    sensors = [Sensor(name, [1], 1) for name in "abcdefg"[:count]]
    return pysecest.Model(
        **{"A": 1, "Q": 1, "P0": 100, "max_attacked": 1, "sensors": sensors} | changes
    )


def log_of(model, y, time=None):
    """A log without inputs."""
    time = np.arange(len(y)) * model.dt if time is None else time
    dt = np.diff(time, prepend=time[0]) if model.stamped else None
    return Log(model, time, y, np.zeros((len(y), 0)), dt, np.ones(len(y), bool))


def swell(time):
    """A smooth signal that does not repeat."""
    return 20 * np.sin(time / 50) + 10 * np.sin(time / 17)


def suspected(model, log):
    """The share of rows in which the default method names each sensor."""
    return pysecest.design(model).estimator().run(log.y, log.u, dt=log.dt).suspected.mean(axis=0)
