"""Plants whose inputs come from sources."""

import numpy as np

from pysecest import InputSource, Model, Sensor


def cart(sources=3, dt=0.02, **changes):
    """Accelerometers drive a cart, and three slow sensors measure its place."""
    given = {
        "time": "continuous",
        "dt": dt,
        "states": ["place", "speed"],
        "inputs": ["a"],
        "A": [[0, 1], [0, 0]],
        "B": [[0], [1]],
        "Q": 0,
        "input_noise": 0.1**2 * 0.02,
        "P0": [1, 0.1],
        "drive": ["3*sin(2*time)"],
        "max_attacked": 1,
        "defence": "outvote" if sources > 2 else "detect",
        "sensors": [Sensor(f"s{i}", [1, 0], 0.04, every=5 if dt else 1) for i in range(3)],
        "input_sources": [InputSource(f"imu{i}", ["a"], 0.1**2) for i in range(sources)],
    }
    return Model(**given | changes)


def rover(dt=0.05):
    """Gyros turn it, the caller gives its speed, and a sensor on a mast feels both."""
    return Model(
        time="continuous",
        dt=dt,
        states=["x", "y", "yaw"],
        inputs=["v", "w"],
        f=["v*cos(yaw)", "v*sin(yaw)", "w"],
        drive=["2", "0.4*cos(time)"],
        Q=1e-5,
        input_noise=[1e-4, 0.02**2 * 0.05],
        P0=[0.1, 0.1, 0.001],
        max_attacked=1,
        sensors=[Sensor(f"s{i}", h=["x + 0.1*w", "y"], R=0.04) for i in range(3)],
        input_sources=[InputSource(f"gyro{i}", ["w"], 0.02**2) for i in range(3)],
    )


def lying(run, channel, size, start=100):
    y = run.y.copy()
    y[start:, run.model.channels.index(channel)] += size
    return y


def estimate(design, run, y=None, backend="c", **options):
    y = run.y if y is None else y
    return design.estimator(backend).run(y, run.u, dt=run.dt, extras=run.extras, **options)


def rms(out, run):
    return np.sqrt(np.mean((out.x - run.x)[100:, 0] ** 2))
