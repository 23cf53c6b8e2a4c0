"""A cart whose noise, offset, delay and calibration are tunable, and runs of it."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import Sensor

DEFAULTS = {"sigma": 0.1, "shift": 0.0, "lag": 0.2, "gust": 0.01, "shake": 0.02, "gain": 1.0}
OTHERS = {"sigma": 0.3, "shift": -0.5, "lag": 0.3, "gust": 0.04, "shake": 0.1, "gain": 1.5}
EXACT = ("status", "suspected", "sensor_states", "reasons", "alarm", "resets", "valid")


def cart(dt=0.1, curved=False, tunable=True, **values):
    """If not `tunable`, it has those values as plain numbers, and knows nothing of formulas."""
    v = DEFAULTS | values
    written = {"R": "sigma**2", "offset": "shift", "delay": "lag"}
    plant = {"Q": [0, "gust"], "input_noise": "shake**2", "define": v, "tunable": list(v)}
    gain = "gain"
    if not tunable:
        written = {"R": v["sigma"] ** 2, "offset": v["shift"], "delay": v["lag"]}
        plant, gain = {"Q": [0, v["gust"]], "input_noise": v["shake"] ** 2}, v["gain"]
    motion = {"A": [[0, 1], [0, -0.1]], "B": [0, 1]}
    last = Sensor("c", [1, 0], 0.01)
    if curved:
        motion = {"f": ["speed", f"push/{gain} - 0.1*tanh(speed)"]}
        last = Sensor("c", h=f"{gain}*place + 0.1*sin(place)", R=0.01)
    late = Sensor("late", [1, 0], **written, every=2 if dt else 1)
    return pysecest.Model(
        name="cart",
        time="continuous",
        dt=dt,
        states=["place", "speed"],
        inputs=["push"],
        P0=1,
        max_attacked=1,
        sensors=[Sensor("a", [1, 0], 0.01), late, last],
        lookback=1,
        alert_limit={"place": 1.5},
        **motion,
        **plant,
    )


def eventful(model, steps=60):
    """The first sensor lies for a while, and then the last falls silent."""
    run = pysecest.simulate(model, steps, seed=1)
    y = run.y.copy()
    y[steps // 4 : steps // 2, 0] += 5
    y[-steps // 4 :, -1] = np.nan
    return y, run.u, run.dt


def take(estimator, run, rows=slice(None)):
    y, u, dt = run
    return estimator.run(y[rows], u[rows], dt=None if dt is None else dt[rows])


def assert_alike(found, expected, tolerance=1e-7):
    for name in EXACT:
        assert_array_equal(getattr(found, name), getattr(expected, name), name)
    for name in ("x", "covariance", "reset_delta", "recent_bound"):
        if getattr(expected, name) is not None:
            assert_allclose(getattr(found, name), getattr(expected, name), tolerance, tolerance)
