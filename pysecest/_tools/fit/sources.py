"""Fit input sources, from how they differ. The rest is fitted on the inputs that they agree on."""

import dataclasses

import numpy as np

from ..._base.linalg import Array
from ..._logs import Log
from .result import Fit
from .series import rounded

# Samples in a stretch. Its mean is a slow error, and the rest is noise.
_STRETCH = 50
# The noise is that of the rougher stretches, since a log may be mostly at rest.
_ROUGH = 0.75
# A bias limit is this many times the slow error that all but the worst stretches stay within.
_MARGIN, _NEARLY_ALL = 2.0, 0.95


def without_sources(logs: list[Log]) -> list[Log]:
    """For a model that takes the sources' median as its inputs."""
    if not logs[0].model.input_sources:
        return logs
    whole = logs[0].model
    # Definitions may name the sources' channels for an alignment, which a fit has no use for.
    gone = {c: 0 for sensor in whole.sensors if sensor._supplies for c in sensor.channels}
    model = whole.replace(input_sources=(), alignment=None, define=gone | whole.define)
    return [
        Log(
            *(model, log.time, log.y[:, : len(model.channels)], log.u, log.dt, log.listed),
            extras={
                name: column for name, column in log.extras.items() if name in model._layout.row
            },
        )
        for log in logs
    ]


def with_sources(plain: Fit, logs: list[Log]) -> Fit:
    """A fit to those logs, with the sources fitted and put back."""
    model, first = logs[0].model, len(plain.model.channels)
    y = np.vstack([log.y for log in logs])
    offset, variance, bias = model.offset.copy(), np.diag(model.R).copy(), model.bias.copy()
    for j in np.flatnonzero(model._layout.supplied):
        own = model._layout.channels_of(j)
        found = differences(np.column_stack([_held(y[:, c]) for c in own]) - model.offset[own])
        if found is not None:
            offset[own], variance[own], bias[own] = offset[own] + found[0], found[1], found[2]
    sources = [
        dataclasses.replace(
            source, R=rounded(variance[own]), offset=rounded(offset[own]), bias=rounded(bias[own])
        )
        for i, source in enumerate(model.input_sources, len(plain.model.sensors))
        for own in [np.flatnonzero(model.owner == i)]
    ]
    return dataclasses.replace(
        plain,
        model=plain.model.replace(
            input_sources=sources, alignment=model.alignment, define=model.define
        ),
        used=np.c_[plain.used, np.isfinite(y[:, first:])],
        scale=np.r_[plain.scale, np.ones(y.shape[1] - first)],
        _heard=~np.isnan(y),
    )


def differences(values: Array) -> tuple[Array, Array, float] | None:
    """From a column for each source: their offsets, their variances, and the bias of any one.

    None if they cannot be compared.
    """
    changed = np.diff(values, axis=0, prepend=np.nan).any(axis=1)
    values, count = values[changed & np.isfinite(values).all(axis=1)], values.shape[1]
    if count < 2 or len(values) < _STRETCH:
        return None
    apart = values - values.mean(axis=1, keepdims=True)
    stretches = apart[: len(apart) // _STRETCH * _STRETCH].reshape(-1, _STRETCH, count)
    # The variance of a difference is the sum of two, which settles each if there are three sources.
    first, second = (np.eye(count)[each] for each in np.triu_indices(count, 1))
    sums = np.quantile((stretches @ (first - second).T).var(axis=1), _ROUGH, axis=0)
    variances = np.maximum(np.linalg.lstsq(first + second, sums, rcond=None)[0], sums.min() / 2)
    slow = stretches.mean(axis=1)
    offsets = np.median(slow, axis=0)
    bias = _MARGIN * np.quantile(np.abs(slow - offsets).max(axis=1), _NEARLY_ALL)
    return (offsets, variances, float(bias)) if variances.all() else None


def _held(column: Array) -> Array:
    """Each sample, until the next."""
    return column[np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))]
