"""A log's readings as plain linear measurements."""

import numpy as np

from ..._base.linalg import Array, parallel
from ..._logs import Log
from ..._model.model import Model, Sensor
from ..._model.sensing import stamped_at

# A reading that owns to this many times its usual deviation says nothing about R.
_POOR = 2.0


def plain_model(model: Model) -> Model:
    """With only who measures what, and who can lie."""
    sensors = [Sensor(s.name, s.C, 1.0, trusted=s.trusted, group=s.group) for s in model.sensors]
    return model.replace(sensors=sensors, wrap=None)


def plain_readings(log: Log) -> Array:
    """Those on schedule and of the usual quality, with angles that count whole turns."""
    model = log.model
    y = np.where(stamped_at(model, np.arange(len(log)))[:, model.owner], log.y, np.nan)
    for c, channel in enumerate(model.channels):
        reported = log.extras.get(f"{channel}.std", np.zeros(len(log)))
        if (given := reported[~np.isnan(y[:, c]) & (reported > 0)]).size:
            y[reported > _POOR * np.median(given), c] = np.nan
    return _unwrapped(model, y) if model._channel_wrap.any() else y


def _unwrapped(model: Model, y: Array) -> Array:
    """Each angle within half a turn of the circular mean of its peers, so that none slips alone."""
    y, period = y.copy(), model._channel_wrap
    size = np.linalg.norm(model.C, axis=1).clip(1e-300)
    alike = parallel(model.C) & np.isclose(period / size, (period / size)[:, None])
    for group in map(np.flatnonzero, np.unique(alike[period > 0], axis=0)):
        turn = period[group] * np.where(model.C[group] @ model.C[group[0]] < 0, -1, 1)
        turns = (y[:, group] - model.offset[group]) / turn
        heard = np.abs(turns) < 1e9
        if not len(steps := np.flatnonzero(heard.any(axis=1))):
            continue
        turns = np.where(heard, turns, 0)
        arrows = np.sum(heard * np.exp(2j * np.pi * turns), axis=1)[steps]
        mean = np.unwrap(np.angle(np.convolve(arrows, np.ones(3))[1:-1])) / (2 * np.pi)
        mean += np.rint(model.C[group[0]] @ model.x0 / turn[0] - mean[0])
        y[np.ix_(steps, group)] += turn * np.rint(mean[:, None] - turns[steps])
    return y
