"""The Kalman update on the sensors in use, which commits no reading that fails its test."""

from typing import NamedTuple

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from ...._runtime.textbook import output_variance, update, worst_per_sensor
from ..nominal import residual_variance
from ..parameters import Parameters
from ..thresholds import THRESHOLD


class Prediction(NamedTuple):
    """The estimate before this step's readings, and how they differ from it."""

    x: Array
    P: Array
    innovation: Array  # per channel; 0 where there is no sound reading
    spread: Array  # the variance of C x, where there is any reading

    @classmethod
    def of(cls, x: Array, P: Array, step: Step) -> "Prediction":
        innovation = np.where(step.seen & ~step.absurd, step.y - step.C @ x, 0.0)
        return cls(x, P, innovation, step.seen * output_variance(step.C, P))

    def distance(self, parameters: Parameters, step: Step) -> Array:
        """Each channel's score against the prediction alone."""
        variance = self.spread + np.diag(step.R)
        return excess(parameters, self.innovation, parameters.allowance, variance)


class Update(NamedTuple):
    """The outcome of one step of the filter."""

    x: Array
    P: Array
    correction: Array
    residual: Array  # per channel: y − C x
    variance: Array  # of the residual, if all sensors in use are honest
    spread: Array  # the variance of C x
    scores: Array  # per sensor: the squared normalised residual, over its limit
    aside: Mask

    def tempered(self, parameters: Parameters, ignored: Mask) -> "Update":
        """With no residual of a sensor aside beyond a gross failure, and none of the `ignored`."""
        owner, limit = parameters.model.owner, parameters.limits.residual
        most = np.sqrt(THRESHOLD.GROSS * limit * self.variance) + parameters.allowance
        residual = np.where(self.aside[owner], self.residual.clip(-most, most), self.residual)
        return self._replace(residual=residual * ~ignored[owner])


def excess(parameters: Parameters, value: Array, allowance: Array, variance: Array) -> Array:
    """How far `value` is past an allowance, squared, over what passes at this variance."""
    return np.maximum(np.abs(value) - allowance, 0) ** 2 / (parameters.limits.residual * variance)


def foremost(values: Array, among: Mask) -> int:
    """The place of the largest value, or of the first among those that only rounding parts."""
    first, *rest = np.flatnonzero(among).tolist()
    for i in rest:
        first = i if values[i] > values[first] * (1 + THRESHOLD.TIE) else first
    return first


class Standing(NamedTuple):
    """What it takes to set each sensor aside."""

    passing: Array  # the score up to which it stays in
    shaken: Mask  # its bias excuses nothing against the prediction


def screened_update(
    parameters: Parameters,
    before: Prediction,
    step: Step,
    aside: Mask,
    standing: Standing,
    wary: bool,
) -> Update:
    """Update the prediction, setting more sensors aside until the rest pass or the budget is spent.

    Unlike the C, this takes one out by doing the update again. It heeds a skew only if `wary`.
    """
    model, budget = parameters.model, max(parameters.units.liars, 1)
    widened = Prediction.of(before.x, before.P, step)
    variance = widened.spread + np.diag(step.R)
    allowance = parameters.allowance * ~standing.shaken[model.owner]
    distance = excess(parameters, before.innovation, allowance, variance)
    far = worst_per_sensor(model, np.where(step.absurd, np.inf, distance))
    # Large errors would mask each other in the residuals, and many would outrun the budget.
    failing = ~aside & (far > standing.passing)
    goes = (far > THRESHOLD.GROSS) | standing.shaken | (failing.sum() > budget)
    aside, slanted = aside | (failing & goes), np.zeros_like(step.seen)
    if wary and parameters.skew.any():
        slanted = _slanted(parameters, before.innovation, variance)
        trial = _trial(parameters, before, step, aside, slanted)
        slanted = _slanted(parameters, trial.residual, trial.variance)
    for _ in range(budget):
        trial = _trial(parameters, before, step, aside.copy(), slanted)
        if not (failing := ~aside & (trial.scores > standing.passing)).any():
            return trial
        aside[foremost(trial.scores, failing)] = True
    return _trial(parameters, before, step, aside, slanted)


def _slanted(parameters: Parameters, errors: Array, variance: Array) -> Mask:
    """The channels that err on the side of their faults by more than their noise."""
    return parameters.skew * errors > np.sqrt(THRESHOLD.SLANT * variance)


def _trial(
    parameters: Parameters, before: Prediction, step: Step, aside: Mask, slanted: Mask
) -> Update:
    use = step.seen & ~step.absurd & ~slanted & ~aside[parameters.model.owner]
    x, P = update(before.x, before.P, step, use)
    noise, spread = np.diag(step.R), output_variance(step.C, P)
    residual = step.seen * (step.y - step.C @ x)
    variance = residual_variance(noise, spread, use)
    allowance = parameters.allowance * np.minimum(variance / noise, 1)
    scores = worst_per_sensor(parameters.model, excess(parameters, residual, allowance, variance))
    return Update(x, P, x - before.x, residual, variance, spread, scores, aside)
