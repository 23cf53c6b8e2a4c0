"""A model made linear along a whole run, for all steps at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array
from . import flow, sensing
from .model import MAX_SUBSTEPS, Model


class Moves(NamedTuple):
    """Per step: where the plant arrives, and the transition of an error on the way.

    `entries` has a column for each state and then each input. Noise of density W, or in discrete
    time of covariance W, adds about ``entries W entries'`` to the error's covariance.
    """

    x: Array
    A: Array
    entries: Array


def moves(model: Model, x: Array, u: Array, seconds: Array) -> Moves:
    """The steps that leave the rows of `x`. One of no seconds goes nowhere."""
    n, timed = x.shape[1], (seconds > 0)[:, None]
    start = _normalised(model, x)
    if model.time == "discrete":
        rate, slopes = _slopes(model, start, u)
        end, A = start + timed * rate, np.eye(n) + timed[..., None] * slopes[..., :n]
        entries = timed[..., None] * _entries(slopes)
    else:
        end, A, entries = _integrated(model, start, u, seconds)
    if not model._unit_vectors:
        return Moves(end, A, entries)
    end = _normalised(model, end)
    tangent = _tangents(model, end)
    return Moves(end, tangent @ A @ _tangents(model, start), tangent @ entries)


def readings(model: Model, x: Array, rows: Array) -> tuple[Array, Array]:
    """What each channel should read at each x, less its offset, and the slope of that.

    `rows` are as a back end takes them. A channel that lacks a parameter reads NaN, with no slope.
    """
    u = rows[:, len(model._layout.row_owner) :]
    h, C = x @ model.C.T, np.tile(model.C, (len(x), 1, 1))
    for i, place in enumerate(sensing.parameter_places(model) if model._readouts else ()):
        given = rows[:, place : place + len(model.sensors[i].parameters)]
        own, lacking = model.owner == i, np.isnan(given).any(axis=1)
        value, slope = model._readouts[i](x.T, u.T, given.T)
        h[:, own] = np.where(lacking, np.nan, value).T
        C[:, own] = np.moveaxis(np.where(lacking, 0, slope), -1, 0)
    if model.D.any():
        h += u @ model.D.T
    sound = np.isfinite(h) & np.isfinite(C).all(axis=2)
    return np.where(sound, h, np.nan), np.where(sound[..., None], C, 0)


def with_inputs(model: Model, rows: Array, u: Array) -> Array:
    """The rows, with the step's inputs where those at its instant are not given."""
    rows = rows.copy()
    now = rows[:, len(model._layout.row_owner) :]
    if model._layout.fed:
        np.copyto(now, u, where=np.isnan(now))
    return rows


def _slopes(model: Model, x: Array, u: Array) -> tuple[Array, Array]:
    """The derivative or the increment, and its Jacobian by the states and then the inputs."""
    if model._motion:
        rate, slopes = model._motion.slopes(x.T, u.T)
        return rate.T, np.moveaxis(slopes, -1, 0)
    AB = np.c_[model.A - (model.time == "discrete") * np.eye(len(model.A)), model.B]
    return np.c_[x, u] @ AB.T, np.broadcast_to(AB, (len(x), *AB.shape))


def _entries(slopes: Array) -> Array:
    n, entries = slopes.shape[1], slopes.copy()
    entries[..., :n] = np.eye(n)
    return entries


def _integrated(model: Model, x: Array, u: Array, seconds: Array) -> Moves:
    """Runge-Kutta pieces, twice as many for each step that they still bend too far."""
    result, bend = _crossed(model, x, u, seconds, 1)
    left: NDArray[np.intp] = np.flatnonzero(~(bend <= flow.MAX_BEND / 16))
    pieces = 2
    while len(left) and pieces <= MAX_SUBSTEPS:
        finer, bend = _crossed(model, x[left], u[left], seconds[left], pieces)
        for whole, part in zip(result, finer, strict=True):
            whole[left] = part
        left, pieces = left[~(bend <= flow.MAX_BEND / 16)], 2 * pieces
    return result


def _crossed(model: Model, x: Array, u: Array, seconds: Array, pieces: int) -> tuple[Moves, Array]:
    n, h = x.shape[1], seconds[:, None] / pieces
    A, entries, bend = np.eye(n), np.zeros((n, n + u.shape[1])), np.zeros(len(x))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(pieces):
            k1 = _slopes(model, x, u)[0]
            k2 = _slopes(model, x + h / 2 * k1, u)[0]
            k3, slopes = _slopes(model, x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + _slopes(model, x + h * k3, u)[0])
            S = slopes[..., :n] * h[..., None]
            mean = np.eye(n) + S / 2 + S @ S / 6
            step = np.eye(n) + S @ mean
            A, entries = step @ A, step @ entries + mean @ _entries(slopes) / pieces
            bend = np.maximum(bend, np.abs(S * np.swapaxes(S, 1, 2)).sum(axis=2).max(axis=1))
    return Moves(x, A, entries * np.sqrt(seconds)[:, None, None]), bend


def _normalised(model: Model, x: Array) -> Array:
    x = x.copy()
    for members in model._unit_vectors:
        x[:, members] /= np.linalg.norm(x[:, members], axis=1, keepdims=True).clip(1e-300)
    return x


def _tangents(model: Model, x: Array) -> Array:
    projections = np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
    for members in model._unit_vectors:
        projections[:, members[:, None], members] -= x[:, members, None] * x[:, None, members]
    return projections
