"""The attack suite: thirteen lies told on one simulated run, and errors in times the oracle's."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

import pysecest
from pysecest._base.linalg import Array, Mask

STEPS, ONSET = 1000, 100
DELAY, BLINK = 25, 60  # steps
GROSS = ("bias100", "noise", "on_off", "bias1e9", "max_float", "infinite")
SUBTLE = ("bias3", "bias6", "bias10", "ramp", "frozen", "delay")
ATTACKS = ("none", *SUBTLE, *GROSS)


@dataclass(frozen=True)
class Trial:
    """An honest run, and the channels that will lie from step `onset` on.

    `y` has a reading in every cell, since a liar can repeat one that it never sent.
    """

    model: pysecest.Model
    x: Array
    y: Array
    sent: Mask
    u: Array
    dt: Array | None
    lying: Mask
    onset: int = ONSET

    def readings(self, attack: str = "none") -> Array:
        """What the estimator receives."""
        y = self.y.copy()
        y[self.onset :, self.lying] = self._lie(attack)[:, self.lying]
        return np.where(self.sent, y, np.nan)

    def estimates(self, estimator: pysecest.Estimator, attack: str = "none") -> pysecest.Estimates:
        estimator.reset()
        return estimator.run(self.readings(attack), self.u, dt=self.dt)

    def measure(self, attacked: bool) -> Callable[[Array], float]:
        """From estimates to their squared error after the onset, in times the oracle's.

        The oracle is the Kalman filter without the liars. Its covariance weighs the states.
        """
        y = np.where(self.lying & attacked, np.nan, self.readings())
        oracle = pysecest.design(self.model, "kalman").estimator().run(y, self.u, dt=self.dt)
        weight = np.linalg.inv(oracle.covariance[self.onset :])

        def total(x: Array) -> float:
            e = (x - self.x)[self.onset :]
            return float(np.einsum("ki,kij,kj->", e, weight, e))

        least = total(oracle.x)
        return lambda x: total(x) / least

    def _lie(self, attack: str) -> Array:
        honest, sigma = self.y[self.onset :], np.sqrt(np.diag(self.model.R))
        age = np.arange(len(honest))[:, None]
        match attack:
            case "none":
                return honest
            case "ramp":
                return honest + sigma * age / 10
            case "frozen":
                return np.broadcast_to(honest[0], honest.shape)
            case "delay":
                return self.y[self.onset - DELAY : -DELAY]
            case "noise":
                return honest + sigma * np.random.default_rng(0).uniform(-150, 150, honest.shape)
            case "on_off":
                return honest + 100 * sigma * (age % (2 * BLINK) >= BLINK)
            case "max_float":
                return np.broadcast_to(np.where(age % 2, -3e38, 3e38), honest.shape)
            case "infinite":
                return np.full(honest.shape, np.inf)
        return honest + sigma * float(attack.removeprefix("bias"))


def trial(
    model: pysecest.Model,
    seed: int,
    steps: int = STEPS,
    onset: int = ONSET,
    errors: Array | None = None,
) -> Trial:
    """`errors` are the sensors', in deviations; by default white. Sensors lie in turn, by seed."""
    run = pysecest.simulate(model, steps, seed=seed)
    if errors is None:
        errors = np.random.default_rng([seed, 1]).standard_normal(run.y.shape)
    y = run.x @ model.C.T + model.offset + errors @ np.linalg.cholesky(model.R).T
    order = np.random.default_rng(0).permutation(len(model.sensors))
    liars = np.roll(order, -seed * model.max_attacked)[: model.max_attacked]
    lying = np.isin(model.owner, liars)
    return Trial(model, run.x, y, ~np.isnan(run.y), run.u, run.dt, lying, onset)


def ratios(
    case: Trial, estimators: Mapping[str, pysecest.Estimator], attacks: Iterable[str] = ATTACKS
) -> dict[str, dict[str, float]]:
    """For each estimator and attack, the error in times the oracle's."""
    measures = {attacked: case.measure(attacked) for attacked in (False, True)}
    return {
        label: {name: measures[name != "none"](case.estimates(each, name).x) for name in attacks}
        for label, each in estimators.items()
    }


WORST_HEAD = ("No attack", "Gross attacks", "Others")


def worst(runs: list[dict[str, float]]) -> list[str]:
    """The cells under `WORST_HEAD`, for the worst of these runs."""
    most = {name: np.max([run[name] for run in runs]) for name in ATTACKS}
    gross, subtle = np.max([most[name] for name in GROSS]), max(SUBTLE, key=most.__getitem__)
    return [f"{most['none']:.2f}", f"{gross:.2f}", f"{most[subtle]:.2f} (`{subtle}`)"]
