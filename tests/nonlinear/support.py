"""Small nonlinear models, one of each kind."""

import functools

import numpy as np

import pysecest
from pysecest import Model, Sensor
from tests.support import example

CORNERS = {"a": (0, 0), "b": (10, 0), "c": (10, 8), "d": (0, 8)}


def one_state(f=0, h="x", **changes):
    arguments = {"states": ["x"], "f": f, "Q": 0.01, "P0": 1, "max_attacked": 0, "dt": 0.1}
    arguments |= {"time": "continuous", "sensors": [Sensor("s", h=h, R=0.01)]}
    return Model(**arguments | changes)


def _ranges(**more):
    return [
        Sensor(name, h="range", R=0.01, define={"bx": x, "by": y}, **more)
        for name, (x, y) in CORNERS.items()
    ]


@functools.cache
def models():
    robot = example("robot").replace(name="rig")
    stepped = ["x + 0.1*speed*cos(heading)", "y + 0.1*speed*sin(heading)", "heading + right - left"]
    moving = [
        Sensor(name, h="range", R=0.01, parameters={"bx": x, "by": y}, reports_std=True)
        for name, (x, y) in CORNERS.items()
    ]
    bearing = Sensor("cam", h="atan2(y, x - 9) - heading", R=1e-3, wrap="2*pi")
    odometer = Sensor("flow", h="speed*cos(heading)", R=0.01, every=3, phase=1)
    mixed = [Sensor("line", [1, 0, 0], 0.04, D=[0.5, 0]), bearing, odometer]
    return {
        "fixed": robot,
        "stamped": robot.replace(dt=None, sensors=moving),
        "discrete": robot.replace(time="discrete", f=stepped, Q=1e-5),
        "mixed": robot.replace(sensors=[*_ranges(bias=0.02), *mixed]),
        "delayed": robot.replace(sensors=[*_ranges()[:3], _ranges(delay=0.2)[3]]),
        "linear plant": Model(
            name="rig",
            time="continuous",
            states=["x", "y", "vx", "vy", "z"],
            A=np.diag([1, 1, 0], 2) - np.diag([0, 0, 0.1, 0.1, 1]),
            Q=[0, 0, 0.01, 0.01, 0.01],
            x0=[5, 4, 0.1, 0, 0],
            P0=0.01,
            define={"range": "sqrt((x - bx)**2 + (y - by)**2 + (z - 2)**2)"},
            sensors=_ranges(),
            max_attacked=1,
        ),
        "stiff": Model(
            name="rig",
            time="continuous",
            dt=0.1,
            states=["angle", "rate", "current"],
            inputs=["volts"],
            f=["rate", "current - 9*sin(angle) - rate*abs(rate)", "40*(volts - current)"],
            Q=[0, 1e-3, 1e-2],
            x0=[1, 0, 0],
            P0=0.01,
            C=[[1, 0, 0]] * 3,
            R=1e-3,
            max_attacked=1,
        ),
        "attitude": Model(
            name="rig",
            time="continuous",
            states=["w", "i", "j", "k"],
            inputs=["p", "q", "r"],
            unit=[["w", "i", "j", "k"]],
            f=[
                "-(i*p + j*q + k*r) / 2",
                "(w*p + j*r - k*q) / 2",
                "(w*q + k*p - i*r) / 2",
                "(w*r + i*q - j*p) / 2",
            ],
            Q=1e-6,
            input_noise=1e-4,
            x0=[0.5, 0.5, -0.5, 0.5],
            P0=1e-3,
            drive=["sin(time)", 0.5, "cos(2*time)"],
            sensors=[
                Sensor(f"s{n}", h=["2*(i*k - w*j)", "2*(j*k + w*i)", "2*(i*j + w*k)"], R=1e-3)
                for n in range(3)
            ],
            max_attacked=1,
        ),
    }


@functools.cache
def designed(kind, method):
    return pysecest.design(models()[kind], method)


def estimates(design, run, backend="c", precision="float64", **more):
    estimator = design.estimator(backend, precision)
    return estimator.run(run.y, run.u, dt=run.dt, extras=run.extras, **more)
