"""A drone holds its position while a spoofer drags its GNSS away, and falls back when it cannot.

    python examples/hold/run.py

From 20 s the spoofer pulls. From 50 to 90 s the radio and the camera are lost too, so that nothing
honest measures the position. The same flight is then made with a plain Kalman filter.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import pysecest

Array = NDArray[np.float64]

MODEL = pysecest.load(Path(__file__).with_name("drone.toml"))
DT, STEPS = 0.1, 1200
SPOOFED_FROM, PULL = 20.0, 0.5  # s, m/s
LOST_FROM, LOST_UNTIL = 50.0, 90.0
STIFFNESS, DAMPING = 1.0, 2.0
SLEW = 0.3  # m/s at which the set point returns home


class Controller:
    """Holds the origin while the position is valid. Otherwise it only brakes."""

    def __init__(self) -> None:
        self.mode, self._set_point, self._resets = "hold", np.zeros(2), 0

    def command(self, estimate: pysecest.Estimate) -> Array:
        position, velocity = estimate.x[:2], estimate.x[2:]
        # The estimate has jumped, and the drone has not: keep the error as it was.
        if estimate.resets != self._resets:
            self._set_point = self._set_point + estimate.reset_delta[:2]
            self._resets = estimate.resets
        self.mode = "hold" if estimate.valid[:2].all() else "brake"
        if self.mode == "brake":
            self._set_point = position
        else:
            self._set_point = self._set_point - self._set_point.clip(-SLEW * DT, SLEW * DT)
        return STIFFNESS * (self._set_point - position) - DAMPING * velocity


class Moment(NamedTuple):
    time: float
    position: Array
    mode: str
    estimate: pysecest.Estimate


def readings(time: float, x: Array, rng: np.random.Generator) -> Array:
    y = MODEL.C @ x + np.sqrt(np.diag(MODEL.R)) * rng.normal(size=len(MODEL.channels))
    y[0] += PULL * max(time - SPOOFED_FROM, 0)
    if LOST_FROM <= time < LOST_UNTIL:
        y[2:6] = np.nan
    return y


def fly(design: pysecest.Design, seed: int = 0) -> Iterator[Moment]:
    """The closed loop."""
    rng, estimator, controller = np.random.default_rng(seed), design.estimator(), Controller()
    x, u = np.zeros(4), np.zeros(2)
    for time in DT * np.arange(STEPS):
        estimate = estimator.step(readings(time, x, rng), u)
        u = controller.command(estimate)
        yield Moment(time, x[:2], controller.mode, estimate)
        change = DT * u + np.sqrt(DT * MODEL.Q[2, 2]) * rng.normal(size=2)
        x = x + np.r_[DT * (x[2:] + change / 2), change]


def unguarded() -> pysecest.Design:
    """A filter that believes every sensor, and so always calls its position valid."""
    return pysecest.design(MODEL.replace(max_attacked=0, alert_limit=None), "kalman")


def main() -> None:
    flight, told = list(fly(pysecest.design(MODEL))), ""
    for time, position, mode, estimate in flight:
        pairs = zip(MODEL.sensors, estimate.sensor_states, strict=True)
        out = [f"{s.name} {state!s}" for s, state in pairs if state > pysecest.SensorState.OUTLIER]
        if (news := ", ".join([mode, *out, *["alarm"] * estimate.alarm])) != told:
            print(f"{time:5.1f} s, {np.hypot(*position):4.1f} m from home: {news}")
            told = news
    for name, moments in (("certified", flight), ("kalman", fly(unguarded()))):
        print(f"{name}: at most {max(np.hypot(*m.position) for m in moments):.1f} m from home")


if __name__ == "__main__":
    main()
