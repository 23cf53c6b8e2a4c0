"""A log's readings as plain linear measurements."""

import numpy as np

from ..._base.linalg import Array, parallel
from ..._logs import Log
from ..._model import along
from ..._model.model import Model, Sensor
from ..._model.sensing import parameter_places, stamped_at

# A reading that owns to this many times its usual deviation says nothing about R.
_POOR = 2.0


def plain_model(model: Model) -> Model:
    """With only who measures what, and who can lie."""
    if model.nonlinear:
        plain = {"offset": 0, "bias": 0, "delay": 0, "every": 1, "phase": 0, "reports_std": False}
        return model.replace(sensors=[s._replace(R=1.0, **plain) for s in model.sensors])
    sensors = [Sensor(s.name, s.C, 1.0, trusted=s.trusted, group=s.group) for s in model.sensors]
    return model.replace(sensors=sensors, wrap=None)


def quantities(model: Model) -> Array:
    """A row per channel, such that channels which measure the same thing have parallel rows."""
    if not model._readouts:
        return model.C
    rng, count = np.random.default_rng(0), len(model.channels)
    x = model.x0 + rng.normal(size=(4, len(model.x0)))
    rows = rng.normal(size=(4, len(model._layout.row)))
    h = along.readings(model, x, rows)[0].T
    same = np.isclose(h[:, None], h, rtol=1e-12, atol=0).all(axis=2) | np.eye(count, dtype=bool)
    return np.asarray(np.eye(count)[same.argmax(axis=1)])


def kinds(model: Model) -> Array:
    """Likewise for channels that are made alike: nonlinear ones, wherever their anchors are."""
    if not model._readouts:
        return model.C
    reach = np.vstack([program.pattern for program in model._readouts])
    same = (reach[:, None] == reach).all(axis=2)
    texts = np.array([str(h) for s in model.sensors for h in s.h or s.C.tolist()])
    same &= texts[:, None] == texts
    return np.asarray(np.eye(len(same))[same.argmax(axis=1)])


def plain_readings(log: Log) -> Array:
    """Those on schedule and of the usual quality, with angles that count whole turns."""
    model = log.model
    y = np.where(stamped_at(model, np.arange(len(log)))[:, model.owner], log.y, np.nan)
    for i, place in enumerate(parameter_places(model)):
        if place:
            given = log._rows[:, place : place + len(model.sensors[i].parameters)]
            y[np.ix_(~np.isfinite(given).all(axis=1), model.owner == i)] = np.nan
    for c, channel in enumerate(model.channels):
        reported = log.extras.get(f"{channel}.std", np.zeros(len(log)))
        if (given := reported[~np.isnan(y[:, c]) & (reported > 0)]).size:
            y[reported > _POOR * np.median(given), c] = np.nan
    return _unwrapped(model, y) if model._channel_wrap.any() else y


def _unwrapped(model: Model, y: Array) -> Array:
    """Each angle within half a turn of the circular mean of its peers, so that none slips alone."""
    y, period, C = y.copy(), model._channel_wrap, quantities(model)
    size = np.linalg.norm(C, axis=1).clip(1e-300)
    alike = parallel(C) & np.isclose(period / size, (period / size)[:, None])
    for group in map(np.flatnonzero, np.unique(alike[period > 0], axis=0)):
        turn = period[group] * np.where(C[group] @ C[group[0]] < 0, -1, 1)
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
