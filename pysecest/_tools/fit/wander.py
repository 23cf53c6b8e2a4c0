"""Sensors of a nonlinear model whose errors wander, with nothing beside them to show it.

A receiver smooths its own output. The likeliest white noise is then a centimetre, and the plant is
made to follow the metres by which it wanders. So such errors are measured once, against the model
as it was given, and the fit may not go below what they are worth.
"""

import dataclasses

import numpy as np

from ..._base.linalg import Array, Mask, parallel
from .series import usual_size
from .smoother import Levels, Smoothed
from .timeline import Timeline

# Residuals wander if each is correlated this well with the next.
_WANDERING = 0.7
# In usual sizes. What lies beyond is a fault, and no part of the wander.
_CLIP = 4


def worth(timeline: Timeline, levels: Levels, use: Mask) -> Array:
    """Per channel, the variance of white noise that would be as harmful; 0 unless it wanders.

    That is the long-run variance of its residuals, but no more than the `R` that it was given.
    """
    stated, found = np.diag(timeline.model.R), np.zeros(use.shape[1])
    lone = use.any(axis=0) & (parallel(timeline.kinds).sum(axis=1) == 1)
    if not (timeline.model.nonlinear and lone.any()):
        return found
    residual = Smoothed(timeline, dataclasses.replace(levels, R=stated), use).residual
    wanders = np.zeros_like(lone)
    for c in np.flatnonzero(lone):
        errors = residual[use[:, c], c] - np.median(residual[use[:, c], c])
        errors = errors.clip(-(limit := _CLIP * usual_size(errors)), limit)
        variance, change = np.mean(errors**2), np.mean(np.diff(errors) ** 2) / 2
        if change > 0:
            # For a first-order process, change / variance is 1 − ρ, and the factor (1+ρ) / (1−ρ).
            found[c] = min(variance * max(2 * variance / change - 1, 1), stated[c])
            wanders[c] = change < (1 - _WANDERING) * variance
    # What smooths one of a sensor's outputs smooths the others.
    owner = timeline.model.owner
    return np.asarray(found * np.isin(owner, owner[wanders]))
