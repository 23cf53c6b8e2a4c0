"""Put what was found into the user's model, and leave the rest of it as it is."""

from typing import Any

import numpy as np

from ..._base.linalg import Array, parallel
from ..._model.model import Model
from ..._model.plant import deviations
from . import noise
from .rounds import Findings
from .series import rounded

# Rounding an offset or a scale moves no reading by more than this many deviations.
_ROUNDING = 0.01


def fitted_model(findings: Findings) -> Model:
    """The model with the fitted values, in no more digits than they deserve."""
    smoothed = findings.smoothed
    model, levels, heard = smoothed.timeline.model, smoothed.levels, smoothed.use.any(axis=0)
    variance, bias = _noise(findings)
    widening = np.sqrt(variance) / deviations(model.R)
    R = _tidy(model.R * np.outer(widening, widening))
    scale, step = fitted_scale(findings), _ROUNDING * np.sqrt(levels.R)
    fitted = heard & (levels.offset != model.offset)
    offset = np.where(fitted, _to_nearest(levels.offset, step), model.offset)
    sensors = []
    for i, sensor in enumerate(model.sensors):
        own = model.owner == i
        changes: dict[str, Any] = {"offset": offset[own], "bias": bias[own]}
        changes["delay"] = levels.delay[i]
        changes["R"] = None if sensor.R is None else R[np.ix_(own, own)]
        changes["C"] = np.where(
            scale[own, None] == 1, sensor.C, rounded(scale[own, None] * sensor.C, 12)
        )
        sensors.append(sensor._replace(**changes))
    shared = {"R": R} if model.sensors[0].R is None else {}
    if model.input_noise.any():
        shared["input_noise"] = _tidy(levels.input_noise)
    return model.replace(sensors=sensors, Q=_tidy(levels.Q), P0=_prior(findings), **shared)


def fitted_scale(findings: Findings) -> Array:
    """The factor on each channel's row of C."""
    smoothed = findings.smoothed
    reach = np.abs(smoothed.signal).max(axis=0)
    step = _ROUNDING / (reach / np.sqrt(smoothed.levels.R)).clip(1)
    return np.where(smoothed.use.any(axis=0), _to_nearest(smoothed.levels.scale, step), 1.0)


def _noise(findings: Findings) -> tuple[Array, Array]:
    """Each channel's variance and bias. A broken one gets those of a healthy one."""
    smoothed = findings.smoothed
    model, heard = smoothed.timeline.model, smoothed.use.any(axis=0)
    variance = np.where(heard, noise.with_tails(smoothed, findings.aside), np.diag(model.R))
    bias = np.where(heard, noise.bias_bounds(smoothed, findings.floor), model.bias)
    size = np.linalg.norm(smoothed.timeline.C, axis=1)
    for c in findings.broken:
        variance[c] = findings.rough[c]
        if (peers := parallel(smoothed.timeline.C)[c] & heard).any():
            units = size[c] / size[peers]
            variance[c], bias[c] = max(variance[peers] * units**2), max(bias[peers] * units)
    return variance, np.where(bias == model.bias, bias, rounded(bias))


def _prior(findings: Findings) -> Array:
    """A prior that a log's own start contradicts would make every sensor a suspect."""
    timeline, levels = findings.smoothed.timeline, findings.smoothed.levels
    model = timeline.model
    miss = np.abs(levels.x0[: len(timeline.pieces)] - model.x0).max(axis=0)
    wrong = miss > 4 * np.sqrt(np.diag(model.P0) + np.diag(levels.Q) * (model.dt or 0))
    return _tidy(model.P0 + np.diag(wrong * miss**2)) if wrong.any() else model.P0


def _to_nearest(values: Array, step: Array) -> Array:
    decimals = -np.floor(np.log10(step)).astype(int)
    return np.array(list(map(round, values.tolist(), decimals.tolist()))) + 0.0


def _tidy(M: Array) -> Array:
    """Few digits, unless rounding correlations could cost a covariance its definiteness."""
    return M if (M - np.diag(np.diag(M))).any() else rounded(M)
