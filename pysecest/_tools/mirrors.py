"""Second solutions: a distant state at which the sensors that p liars leave would read the same.

Ranges to beacons in a line or a plane have one on its other side. They are sought by Gauss-Newton
steps from many starts, at a few instants of a run.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.linalg import Array, Mask
from .._model import along, plant
from .._model.angles import wrapped
from .._model.model import Model

INSTANTS, STARTS, ITERATIONS = 6, 16, 30
# Beyond this many sets of sensors, as many are drawn at random.
MAX_SETS = 64
# Readings are the same if the sum of their squared differences, in deviations, is within this.
SAME = 9.0
# A state is distant past this many of the deviations with which those readings fix it.
DISTANT = 10.0
# The starts lie between these powers of ten of such deviations away.
_REACH = 1.0, 4.0


class Mirror(NamedTuple):
    """At this `time` and `without` some sensors, the others read the same at `x` and at `image`."""

    time: float
    without: tuple[str, ...]
    x: dict[str, float]
    image: dict[str, float]


def mirrors(model: Model, time: Array, x: Array, rows: Array) -> tuple[list[Mirror], bool]:
    """The first of each set of sensors, and whether every set was tried.

    `x` and `rows` have the state and the row of each step of a run.
    """
    if not model._readouts:
        return [], True
    rng, total = np.random.default_rng(0), int(model._units.max()) + 1
    liars = min(model.max_attacked, total)
    if exact := math.comb(total, liars) <= MAX_SETS:
        sets = list(itertools.combinations(range(total), liars))
    else:
        sets = sorted({tuple(sorted(rng.permutation(total)[:liars])) for _ in range(MAX_SETS)})
    lost = np.array([np.isin(model._units, units) for units in sets])
    names, found = np.array([sensor.name for sensor in model.sensors]), dict[int, Mirror]()
    for window in np.array_split(np.arange(len(x)), min(INSTANTS, len(x))):
        k, row = window[len(window) // 2], _typical_row(model, rows[window])
        for i, image in _Instant(model, x[k], row, ~lost[:, model.owner]).images(rng):
            own = {state: float(x[k, model.states.index(state)]) for state in image}
            found.setdefault(i, Mirror(float(time[k]), (*names[lost[i]].tolist(),), own, image))
    return list(found.values()), exact


def _typical_row(model: Model, rows: Array) -> Array:
    """The middle one, with the nearest sample of each sensor that has any."""
    row = rows[len(rows) // 2].copy()
    for i in range(len(model.sensors)):
        sent = np.flatnonzero(~np.isnan(rows[:, np.flatnonzero(model.owner == i)]).all(axis=1))
        if len(sent):
            own = np.flatnonzero(model._layout.row_owner == i)
            row[own] = rows[sent[np.abs(sent - len(rows) // 2).argmin()], own]
    return row


class _Instant:
    """The readings at x, for each set of channels that is `kept`. Each set has `STARTS` points."""

    def __init__(self, model: Model, x: Array, row: Array, kept: Mask) -> None:
        self._model, self._x, self._row = model, x, row
        self._h = along.readings(model, x[None], row[None])[0][0]
        heard = ~np.isnan(row[: len(self._h)]) & ~np.isnan(self._h)
        weights = (kept & heard) / (plant.deviations(model.R) + model.bias)
        self._weights = weights.repeat(STARTS, axis=0)
        self._points = np.tile(x, (len(self._weights), 1))
        self._slopes = self._misfit(self._points)[1][::STARTS]
        self._read = self._slopes.any(axis=(0, 1))
        self._scale = 1 / np.linalg.norm(self._slopes, axis=1).max(axis=0)[self._read]

    def images(self, rng: np.random.Generator) -> Iterator[tuple[int, dict[str, float]]]:
        """Each set that has any, and its nearest: by name, the states that its readings fix."""
        if not self._read.any():
            return
        x, read, starts = self._x, np.flatnonzero(self._read), self._points.copy()
        fixed, deviation = (M.repeat(STARTS, axis=0) for M in self._resolved())
        reach = 10 ** np.resize(np.linspace(*_REACH, STARTS), len(starts))[:, None] * deviation
        starts[:, read] += reach * rng.normal(size=reach.shape)
        apart = self._apart(self._solved(starts))
        distance = np.max(np.abs(apart[:, read]) / np.where(fixed, deviation, np.inf), axis=1)
        there, halfway = (np.sum(self._misfit(x + k * apart)[0] ** 2, axis=1) for k in (1, 0.5))
        distance[~((there <= SAME) & (halfway > SAME) & (distance > DISTANT))] = np.inf
        for i, own in enumerate(distance.reshape(-1, STARTS)):
            if np.isfinite(own.min()):
                k = i * STARTS + own.argmin()
                image = wrapped(x + apart[k], self._model.wrap)
                yield i, {self._model.states[j]: float(image[j]) for j in read[fixed[k]]}

    def _resolved(self) -> tuple[Mask, Array]:
        """By set, and by state that is read: whether the readings fix it near x, and how well."""
        balanced = self._slopes[:, :, self._read] * self._scale
        inverse = np.linalg.pinv(balanced, rcond=1e-9)
        fixed = np.diagonal(inverse @ balanced, axis1=1, axis2=2) > 1 - 1e-6
        return fixed, self._scale * np.linalg.norm(inverse, axis=2)

    def _misfit(self, points: Array) -> tuple[Array, Array]:
        """Each reading less that at x, in deviations, and its slopes; then the unit lengths."""
        model, weights = self._model, self._weights
        h, C = along.readings(model, points, np.tile(self._row, (len(points), 1)))
        residuals = [np.where(weights > 0, wrapped(h - self._h, model._channel_wrap), 0) * weights]
        slopes = [C * weights[..., None]]
        for members in model._unit_vectors:
            along_it = 1e3 * points * np.isin(np.arange(len(self._x)), members)
            residuals.append(np.sum(along_it * points, axis=1, keepdims=True) / 2 - 500)
            slopes.append(along_it[:, None])
        return np.nan_to_num(np.hstack(residuals), nan=1e30).clip(-1e30, 1e30), np.hstack(slopes)

    def _solved(self, points: Array) -> Array:
        """Levenberg and Marquardt's steps towards the same readings."""
        damping, one = np.full(len(points), 1e-6), np.eye(len(self._scale))
        residuals, slopes = self._misfit(points)
        for _ in range(ITERATIONS):
            J = (slopes[:, :, self._read] * self._scale).clip(-1e30, 1e30)
            normal = J.swapaxes(1, 2) @ J
            normal += (damping * (1 + np.trace(normal, axis1=1, axis2=2)))[:, None, None] * one
            steps = np.linalg.solve(normal, J.swapaxes(1, 2) @ residuals[..., None])[..., 0]
            trial = points.copy()
            trial[:, self._read] -= steps * self._scale
            new, their_slopes = self._misfit(trial)
            better = np.sum(new**2, axis=1) < np.sum(residuals**2, axis=1)
            points[better], residuals[better] = trial[better], new[better]
            slopes[better] = their_slopes[better]
            damping = np.where(better, damping / 10, damping * 30).clip(1e-12, 1e6)
            if np.all(np.abs(steps) < 0.01):
                break
        return points

    def _apart(self, points: Array) -> Array:
        """From x. An angle goes the shorter way, and a quaternion is the same as its negative."""
        for members in (members for members in self._model._unit_vectors if len(members) == 4):
            points[np.ix_(points[:, members] @ self._x[members] < 0, members)] *= -1
        return wrapped(points - self._x, self._model.wrap)
