"""Each sensor's offset, scale error and latency, as far as a log pins them down.

All three add an error of known shape to a channel: a constant, its signal, and its signal's slope.
Their sizes come from generalised least squares through the smoother, in which a sensor's slow noise
counts as what it is: an error of the same shape that will not be there in the next run.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ..._base.linalg import Array, Mask, parallel, symmetric
from ..._model.model import Model
from .series import SIGNIFICANT, at_least_typical, colour, rounded, unexplained
from .smoother import Levels, Smoothed
from .timeline import Timeline

# A larger factor than this, either way, is no scale error.
MAX_SCALE = 2.0
# A scale error is worth fitting from this share of the variance by which its channel differs from
# the rest. A latency costs time on the target, and must also exceed the estimate's own variance,
# which a controller's inputs can mimic.
_MATERIAL_SCALE, _MATERIAL_LATENCY = 0.05, 0.25
# Unsynchronised sensors are up to a row apart, and by another amount in each run.
_MIN_LATE_ROWS = 1.5
# Short of this many standard errors on any channel by itself, neither is looked for.
_HINT = 3.5
# With time stamps, a delay that would change by less than this share stays.
_SAME_DELAY = 0.05
# The other sensors must say this many times more about a scale than the size of Q does.
_REDUNDANT = 10
# The most offsets that are taken to stand out from the rest.
_MAX_OUTSTANDING = 8
# The variances, in a channel's R, that offsets may have in common.
_SPREADS = np.logspace(-4, 16, 61)


class _Evidence(NamedTuple):
    """The log-likelihood ``g'θ − θ'Hθ/2`` of the errors' sizes, from the values that were given."""

    H: Array
    g: Array

    def blurred(self, variance: Array) -> "_Evidence":
        """What is left if chance adds to each size."""
        unit = np.sqrt(np.diag(self.H).clip(0) + 1e-300)
        H = self.H / np.outer(unit, unit)
        both = np.linalg.solve(np.eye(len(H)) + H * (variance * unit**2), np.c_[H, self.g / unit])
        return _Evidence(symmetric(both[:, :-1]) * np.outer(unit, unit), both[:, -1] * unit)

    def without(self, j: int, variance: float = np.inf) -> "_Evidence":
        """What is left if size j is unknown, with this variance."""
        column = self.H[:, j] / (self.H[j, j] + 1 / variance)
        return _Evidence(self.H - np.outer(column, self.H[j]), self.g - column * self.g[j])

    def strongest(self, among: Mask) -> int | None:
        """The size that most clearly is not 0, if any is."""
        z = among * np.abs(self.g) / np.sqrt(np.where(among, np.diag(self.H), 1))
        return int(z.argmax()) if z.max() >= SIGNIFICANT else None


def calibrated(smoothed: Smoothed, given: Levels, *, scale: bool, latency: bool) -> Levels:
    """New offsets, and if asked scales and delays. What the log does not call for is as `given`."""
    levels, use, model = smoothed.levels, smoothed.use, smoothed.timeline.model
    channels, signal = len(levels.R), smoothed.signal
    centre = np.sum(signal * use, axis=0) / use.sum(axis=0).clip(1)
    shapes = np.stack([use, signal - centre, -_slopes(smoothed.timeline, signal, levels.R)]) * use
    residual = np.where(use, smoothed.residual, 0)
    score = np.sum(shapes * smoothed.weight * residual, axis=1)
    # The signal is only an estimate, and it leans towards each reading's own noise.
    score[1] -= np.sum(smoothed.leverage * use, axis=0) / levels.scale
    energy = np.sum(shapes**2 * smoothed.weight, axis=1)
    excess = _chance(smoothed, shapes)
    chance = excess / energy.clip(1e-300)
    applied = np.stack(
        [
            levels.offset - given.offset + (levels.scale - 1) * centre,
            levels.scale - 1,
            (levels.delay - given.delay)[model.owner],
        ]
    )
    share = smoothed.freedom.sum(axis=0) / use.sum(axis=0).clip(1)
    asked = np.array([[False], [scale], [latency]])
    hinted = asked & (score**2 > _HINT**2 * energy * share * (1 + excess))
    if not (hinted.any() or applied[1:].any()):
        evidence = _evidence(smoothed, shapes[:1], score[:1], (levels.offset - given.offset)[None])
        offset = given.offset + _offsets(evidence.blurred(chance[0]), levels.R)
        return dataclasses.replace(levels, offset=offset)

    H, g = _evidence(smoothed, shapes, score, applied).blurred(chance.ravel())
    # The channels of a sensor share its delay.
    members = model.owner[:, None] == np.arange(len(model.sensors))
    T = sl.block_diag(np.eye(2 * channels), members)
    evidence = _Evidence(T.T @ H @ T, T.T @ g)
    # A rough signal errs by more, for its latency, than its slope over a long span shows.
    energy[2] = np.sum(
        _slopes(smoothed.timeline, signal, 0 * levels.R) ** 2 * smoothed.weight, axis=0
    )
    sizes = _few(evidence, smoothed, asked * energy * share / use.sum(axis=0).clip(1))
    factor, delay = 1 + sizes[channels : 2 * channels], given.delay + sizes[2 * channels :]
    sizes[:channels] = (factor - 1) * centre
    rest = _Evidence(H[:channels, :channels], (evidence.g - evidence.H @ sizes)[:channels])
    offset, factor = given.offset + _offsets(rest, levels.R), factor.clip(1 / MAX_SCALE, MAX_SCALE)
    delay = possible_delays(model, delay, levels.delay)
    return dataclasses.replace(levels, offset=offset, scale=factor, delay=delay)


def possible_delays(model: Model, wanted: Array, before: Array) -> Array:
    """The nearest that a model can hold. If a sensor seems early, the others are late."""
    wanted = wanted - min(wanted.min(), 0)
    if model.dt:
        delay = rounded(np.rint(wanted / model.dt) * model.dt, 12)
        return np.where(np.abs(delay - before) < model.dt / 2, before, delay)
    return np.where(np.abs(wanted - before) <= _SAME_DELAY * before, before, rounded(wanted))


def _slopes(timeline: Timeline, signal: Array, R: Array) -> Array:
    """Each signal's slope, over a span in which it moves as far as the channel errs.

    A latency of many steps then shows at its full size, even where the signal is rough.
    """
    slopes = np.zeros_like(signal)
    for c, values in enumerate(signal.T):
        for span in timeline.interval * 2.0 ** np.arange(7):
            change = timeline.shifted(values, span) - timeline.shifted(values, -span)
            if change.var() > 2 * R[c]:
                break
        slopes[:, c] = change / (2 * span)
    return slopes


def _chance(smoothed: Smoothed, shapes: Array) -> Array:
    """How much more than white noise of variance R each channel's noise resembles each shape."""
    excess = np.ones((len(shapes), shapes.shape[2]))
    for c in np.flatnonzero(smoothed.use.any(axis=0)):
        own = shapes[:, smoothed.use[:, c], c]
        noise = unexplained(smoothed.residual[smoothed.use[:, c], c], own[1:].T)
        for kind, shape in enumerate(own):
            size = np.mean((shape * noise) ** 2) / (np.mean(shape**2) + 1e-300)
            excess[kind, c] = colour(shape * noise) * max(1, size / smoothed.levels.R[c])
    excess[1] = excess[:2].max(axis=0)
    alike = parallel(smoothed.timeline.kinds)
    return np.array([at_least_typical(row, alike) for row in excess]) - 1


def _evidence(smoothed: Smoothed, shapes: Array, score: Array, applied: Array) -> _Evidence:
    channels = np.tile(np.arange(shapes.shape[2]), len(shapes))
    H = symmetric(smoothed.information(np.hstack(list(shapes)), channels))
    return _Evidence(H, score.ravel() + H @ applied.ravel())


def _few(evidence: _Evidence, smoothed: Smoothed, energy: Array) -> Array:
    """Scale errors and latencies on as few sensors as explain the log, the clearest first.

    What all sensors share cannot be told from the state, so one of each kind stays as it is.
    """
    model, channels = smoothed.timeline.model, energy.shape[1]
    scales, delays = slice(channels, 2 * channels), slice(2 * channels, None)
    least = 1e-6 * np.diag(evidence.H).clip(1e-300)
    for c in range(channels):
        if evidence.H[c, c] > max(least[c], 1e-9 * smoothed.weight[:, c].sum()):
            evidence = evidence.without(c)
    leverage, heard = np.sum(smoothed.leverage * smoothed.use, axis=0), smoothed.use.any(axis=0)
    # A scale would break an angle's period, and would be right for C x but not for D u.
    scaling = energy[1] / _MATERIAL_SCALE * (model._channel_wrap == 0) * ~model.D.any(axis=1)
    lagging = energy[2] / (leverage / smoothed.use.sum(axis=0).clip(1)).clip(_MATERIAL_LATENCY)
    first = np.searchsorted(model.owner, range(len(model.sensors)))
    weight = np.r_[np.zeros(channels), scaling, np.maximum.reduceat(lagging, first)]
    shortest = _MIN_LATE_ROWS * smoothed.timeline.interval
    longest = np.array([smoothed.timeline.longest_latency(c) for c in first])
    peers = parallel(smoothed.timeline.C) & heard & ~np.eye(channels, dtype=bool)
    rest, chosen = evidence, np.zeros(len(weight), bool)
    while True:
        known = np.diag(rest.H)
        open_ = ~chosen & (known > least) & (rest.g**2 * weight > known**2)
        open_[scales] &= known[scales] > _REDUNDANT * (leverage + leverage @ chosen[scales])
        open_[scales] &= (peers & ~chosen[scales]).any(axis=1) | ~peers.any(axis=1)
        open_[delays] &= chosen[delays].sum() + 1 < len(set(model.owner[heard]))
        seconds = np.abs(rest.g[delays]) / np.where(open_, known, 1)[delays]
        open_[delays] &= (shortest <= seconds) & (seconds <= longest)
        if (j := rest.strongest(open_)) is None:
            break
        rest, chosen[j] = rest.without(j), True
    sizes = np.zeros(len(weight))
    sizes[chosen] = np.linalg.solve(evidence.H[np.ix_(chosen, chosen)], evidence.g[chosen])
    return sizes


def _offsets(evidence: _Evidence, R: Array) -> Array:
    """The offsets' posterior mean, under the prior that makes the log likeliest.

    Under each prior a few offsets stand out, and the rest are 0 or have one spread, in their own
    deviations. An offset that the log cannot pin down shrinks to 0. So does the part that all
    sensors share, which leaves the estimate where the most precise of them would put it.
    """
    unit = np.sqrt(R)
    whole = rest = _Evidence(evidence.H * np.outer(unit, unit), evidence.g * unit)
    own, gained, priors = np.zeros(len(R)), 0.0, []
    for _ in range(_MAX_OUTSTANDING + 1):
        values, vectors = np.linalg.eigh(rest.H)
        known = values > 1e-12 * np.abs(whole.H).max()
        growth = 1 + _SPREADS[:, None] * values[known]
        fits = _SPREADS[:, None] * (rest.g @ vectors)[known] ** 2 / growth - np.log(growth)
        priors.append((gained, own.copy()))
        spread = _SPREADS[fits.sum(axis=1).argmax()]
        priors.append((gained + fits.sum(axis=1).max() - SIGNIFICANT**2 / 2, own + spread))
        j = rest.strongest((own == 0) & (np.diag(rest.H) > 1e-6 * np.diag(whole.H).clip(1e-6)))
        if j is None:
            break
        own[j], z2 = (rest.g[j] / rest.H[j, j]) ** 2, rest.g[j] ** 2 / rest.H[j, j]
        gained += z2**2 / (1 + z2) - np.log(1 + z2) - 2 * np.log(len(R))
        rest = rest.without(j, own[j])
    variance = max(priors, key=lambda prior: prior[0])[1]
    return unit * variance * whole.blurred(variance).g
