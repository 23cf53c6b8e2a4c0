"""The example car under spoofing: the worst of 20 seeds, in each precision."""

import math
from collections.abc import Callable, Iterator

import numpy as np

import pysecest
from pysecest import Sensor

from .common import PRECISIONS, models, print_table

SEEDS = 20
ONSET, STEPS = 200, 4000
JUMP = 50  # m
RATES = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)  # m/s
# The odometry's own drift is the deviation of what it reckons over this many seconds, per second.
SPAN = 100
ODOMETRY_BIAS = 0.05  # m/s
TRIES = 96


def variants() -> dict[str, pysecest.Model]:
    """The car with other sets of sensors."""
    (car,) = models("car")
    gnss, lidar, odometry = car.sensors
    receivers = [Sensor(f"gnss{i}", gnss.C, gnss.R, every=2, group="sky") for i in (1, 2)]
    beacon = Sensor("beacon", gnss.C, 1)
    biased = Sensor("odometry", odometry.C, odometry.R, trusted=True, bias=ODOMETRY_BIAS)
    return {
        "two position sensors": car,
        "one position sensor": car.replace(sensors=[gnss, odometry]),
        "biased odometry": car.replace(sensors=[gnss, biased]),
        "nothing trusted": car.replace(sensors=[gnss, lidar]),
        "a receiver alone": car.replace(sensors=[gnss]),
        "a group of two receivers": car.replace(sensors=[*receivers, lidar, odometry]),
        "that group, outvoted": car.replace(
            sensors=[*receivers, lidar, beacon, odometry], defence="outvote"
        ),
    }


class Drive:
    """One simulated run, on which a sensor's first channel is spoofed."""

    def __init__(self, design: pysecest.Design, seed: int, steps: int = STEPS) -> None:
        self.design, self.model = design, design.model
        self.run = pysecest.simulate(self.model, steps, seed=seed)
        self._kalman = pysecest.design(self.model, "kalman")

    def _spoofed(self, liar: int, lie: Callable[[np.ndarray], object], steps: int) -> np.ndarray:
        y = self.run.y[:steps].copy()
        seconds = self.model.dt * np.arange(1, len(y) - ONSET + 1)
        y[ONSET:, np.argmax(self.model.owner == liar)] += lie(seconds)
        return y

    def _distance(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.norm((x - self.run.x[: len(x)])[:, :2], axis=1)

    def _ratio(self, x: np.ndarray, trusted: np.ndarray) -> float:
        """The RMS error of position, over that of the Kalman filter on the `trusted` readings."""
        best = self._kalman.estimator().run(trusted).x
        return math.sqrt(np.divide(*(np.mean(self._distance(e)[ONSET:] ** 2) for e in (x, best))))

    def honest(self, precision: str) -> tuple[float, int]:
        """The error over the Kalman filter's, and the steps with an alarm."""
        out = self.design.estimator(precision=precision).run(self.run.y)
        return self._ratio(out.x, self.run.y), np.count_nonzero(out.status)

    def jump(self, precision: str, liar: int) -> tuple[float, int]:
        """The error over the oracle's, and the steps at which the suspects are not just right."""
        y = self._spoofed(liar, lambda _: JUMP, ONSET + 800)
        out = self.design.estimator(precision=precision).run(y)
        lying = np.outer(np.arange(len(y)) >= ONSET, np.arange(len(self.model.sensors)) == liar)
        wrong = np.count_nonzero((out.suspected != lying).any(axis=1))
        return self._ratio(out.x, np.where(lying[:, self.model.owner], np.nan, y)), wrong

    def drift(self, precision: str, liar: int, rate: float) -> tuple[float, float, int]:
        """The seconds to the alarm, the largest error until then, and steps that blame another."""
        y = self._spoofed(liar, lambda t: rate * t, ONSET + 200 + round(30 / rate / self.model.dt))
        out = self.design.estimator(precision=precision).run(y)
        blamed = np.count_nonzero(np.delete(out.suspected, liar, axis=1))
        if not len(alarms := np.flatnonzero(out.status[ONSET:])):
            return math.inf, math.inf, blamed
        error = self._distance(out.x)[ONSET : ONSET + alarms[0] + 1].max()
        return float((alarms[0] + 1) * self.model.dt), float(error), blamed


def own_drift(model: pysecest.Model) -> float:
    """How fast the position that odometry reckons strays, in m/s."""
    odometry = model.sensors[-1]
    return float(odometry.bias[0] + math.sqrt(odometry.R[0, 0] * model.dt / SPAN))


def _worst(drives: list[Drive], trial: Callable, *arguments: object) -> Iterator[list]:
    """Each of a trial's figures, in both precisions."""
    found = [[trial(drive, precision, *arguments) for drive in drives] for precision in PRECISIONS]
    return (
        [max(figure) for figure in pair]
        for pair in zip(*(zip(*f, strict=True) for f in found), strict=True)
    )


def rows() -> Iterator[list[object]]:
    def drives(name: str) -> list[Drive]:
        design = pysecest.design(variants()[name])
        return [Drive(design, seed) for seed in range(SEEDS)]

    both = drives("two position sensors")
    ratio, alarms = _worst(both, Drive.honest)
    yield ["No attack", "Error / Kalman filter's", *ratio]
    yield ["", f"Alarms in {STEPS:,} steps", *alarms]
    for liar, name in enumerate(("gnss", "lidar")):
        ratio, wrong = _worst(both, Drive.jump, liar)
        yield [f"`{name}` jumps {JUMP} m", "Error / oracle's", *ratio]
        yield ["", "Steps with wrong or missing suspects", *wrong]
        _, error, blamed = np.max([list(_worst(both, Drive.drift, liar, r)) for r in RATES], axis=0)
        yield [f"`{name}` drifts, {RATES[0]} to {RATES[-1]} m/s", "Error at the alarm, m", *error]
        yield ["", "Steps that blame another", *map(int, blamed)]
    for name in ("one position sensor", "biased odometry"):
        one = drives(name)
        seconds, _, _ = _worst(one, Drive.drift, 0, rate := 10 * own_drift(one[0].model))
        yield [f"{name.capitalize()}, drift of {rate:.2g} m/s", "Seconds to the alarm", *seconds]


def searched(model: pysecest.Model, precision: str) -> str:
    design = pysecest.design(model)
    found = pysecest.worst_attack(
        design, math.inf, aim="bound", tries=TRIES, batch=16, steps=400, precision=precision
    )
    return f"{found.bound_share:.0%}"


if __name__ == "__main__":
    print_table(["Case", "Worst figure", *PRECISIONS], rows())
    print_table(
        [f"Error / bound, the worst of {TRIES} searched attacks", *PRECISIONS],
        [
            [name.capitalize(), *(searched(m, p) for p in PRECISIONS)]
            for name, m in variants().items()
        ],
    )
