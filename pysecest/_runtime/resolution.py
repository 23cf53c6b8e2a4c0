"""Whether float64 resolves the noise beside a model's terms: see csrc/core/resolution.h."""

import numpy as np

from .._base.linalg import Array, Mask
from .._model import plant, sensing
from .._model.model import Model
from .._model.plant import Step
from .textbook import output_variance

ROUNDOFF = np.finfo(float).eps / 2
HARMLESS_SHARE, HARMFUL_SHARE = 1e-3, 0.125
LONGEST_MEMORY = 1e4


def of_readings(
    model: Model, step: Step, row: Array, u: Array, x: Array, P: Array, suspected: Mask
) -> bool:
    """`u` has the inputs at this instant, and x and P are the step's result."""
    if not (model._readouts or model.offset.any() or model.D.any()):
        return True
    size = np.abs(model.offset) + (np.abs(model.D) @ np.abs(u) if model.D.any() else 0)
    for i, place in enumerate(sensing.parameter_places(model) if model._readouts else ()):
        if place and suspected[i]:
            size[model.owner == i] = 0
        elif step.seen[model.owner == i].any():
            size[model.owner == i] += model._guard(1 + i).sizes(x, u, row[place:])[0]
    error, sigma = ROUNDOFF * size, plant.deviations(step.R)
    if not (matters := step.seen & (error > HARMLESS_SHARE * sigma)).any():
        return True
    spread = np.sqrt(output_variance(step.C, P))
    harms = (error > HARMFUL_SHARE * sigma) | ((error > spread) & (spread > 0))
    return not np.any(matters & harms)


def of_plant(model: Model, step: Step, u: Array, x: Array, P: Array) -> bool:
    """`u` has the inputs since the previous step."""
    if not step.interval:
        return True
    if model._motion:
        seconds = step.interval if model.time == "continuous" else 1
        size = seconds * model._guard(0).sizes(x, u)[0]
    else:
        size = np.abs(step.B) @ np.abs(u)
    error, spread = ROUNDOFF * size, np.sqrt(np.diag(P).clip(0))
    if not (matters := (LONGEST_MEMORY * error > spread) & (size > 8 * np.abs(x))).any():
        return True
    noise = np.diag(step.Q).clip(0)
    forgotten = noise / np.maximum(spread, np.sqrt(noise)).clip(np.finfo(float).tiny)
    allowed = np.where(noise > 0, forgotten, HARMLESS_SHARE * plant.finest(model))
    return not np.any(matters & (error > allowed))
