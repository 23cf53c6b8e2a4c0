"""The Kalman update on the trusted sensors, which commits no reading that fails its test."""

from typing import NamedTuple

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from ...._runtime.textbook import output_variance, update, worst_per_sensor
from ..nominal import residual_variance
from ..parameters import Parameters
from ..thresholds import THRESHOLD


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
    failed: bool  # a sensor that was not already aside has failed


def excess(parameters: Parameters, value: Array, allowance: Array, variance: Array) -> Array:
    """How far `value` is past an allowance, squared, over what passes at this variance."""
    return np.maximum(np.abs(value) - allowance, 0) ** 2 / (parameters.limits.residual * variance)


def screened_update(
    parameters: Parameters, x: Array, P: Array, step: Step, aside: Mask, startled: Mask
) -> Update:
    """Update the prediction (x, P), setting more sensors aside until the rest pass.

    An honest sensor fails too when liars have pulled the prediction. So short of a gross failure,
    only a sensor whose own witness is `startled` is set aside.
    """
    model, aside = parameters.model, aside.copy()
    last = model.max_attacked + 3
    for attempt in range(last + 1):
        trial = _trial(parameters, x, P, step, aside.copy())
        failing = np.where(~aside & (startled | (trial.scores > THRESHOLD.GROSS)), trial.scores, 0)
        if failing.max() <= 1:
            break
        # Large errors mask each other in the residuals, so the prediction ranks them first.
        variance = output_variance(step.C, P) + np.diag(step.R)
        far = excess(parameters, step.y - step.C @ x, parameters.allowance, variance)
        gross = (
            worst_per_sensor(model, far * (step.seen & ~step.absurd)) > THRESHOLD.GROSS
        ) & ~aside
        if attempt == 0 and gross.any():
            aside |= gross
        else:
            aside[failing.argmax()] = True
        if attempt == last - 1:
            aside |= failing > 1
    return trial._replace(failed=trial.failed or attempt > 0)


def _trial(parameters: Parameters, before: Array, P: Array, step: Step, aside: Mask) -> Update:
    use = step.seen & ~step.absurd & ~aside[parameters.model.owner]
    x, P = update(before, P, step, use)
    noise, spread = np.diag(step.R), output_variance(step.C, P)
    residual = step.seen * (step.y - step.C @ x)
    variance = residual_variance(noise, spread, use)
    allowance = parameters.allowance * np.minimum(variance / noise, 1)
    scores = worst_per_sensor(parameters.model, excess(parameters, residual, allowance, variance))
    return Update(
        x,
        P,
        x - before,
        residual,
        variance,
        spread,
        scores,
        aside,
        bool(np.any(scores[~aside] > 1)),
    )
