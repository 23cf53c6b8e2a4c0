"""From residuals to variances, offsets and bias bounds."""

import dataclasses

import numpy as np

from ..._base.linalg import Array, Mask, symmetric
from .smoother import Levels, Smoothed, Timeline, transposed

# A slow error is the mean of this many consecutive residuals of one channel.
WINDOW = 32
# A log shows only some of the conditions that a sensor will meet.
BIAS_MARGIN = 1.25
# Offsets and slow errors count from this many standard errors.
SIGNIFICANT = 4.0
# No variance changes by more than this factor in one pass.
_STRIDE = 1e3


def running_mean(values: Array, window: int = WINDOW) -> Array:
    """The means of all full windows."""
    window = min(window, len(values))
    return np.convolve(values, np.full(window, 1 / window), "valid")


def rounding_variance(values: Array) -> float:
    """A twelfth of the squared step of readings that are quantised; otherwise next to nothing."""
    distinct = np.unique(values)
    floor = (1e-12 * (np.median(np.abs(values)) or 1.0)) ** 2
    if len(distinct) < 2 or len(distinct) > len(values) / 2:
        return float(floor)
    return float(max(floor, np.quantile(np.diff(distinct), 0.25, method="lower") ** 2 / 12))


def _at_least_typical(ratio: Array, alike: Mask) -> Array:
    """Raise each channel's ratio to the median among its peers.

    A log shows how far sensors drift from each other, but not which of them is right. Left alone,
    the likelihood would declare the smoothest one perfect, and the estimate would follow it only.
    """
    return np.maximum(ratio, [np.quantile(ratio[row], 0.5, method="lower") for row in alike])


def white_variance(smoothed: Smoothed, floor: Array) -> Array:
    """The part of each channel's scatter that changes from one reading to the next."""
    white = floor.copy()
    for c, freedom in enumerate(smoothed.freedom.T):
        if (use := freedom > 0).sum() > 1:
            jumps = np.diff(smoothed.residual[use, c])
            white[c] = max(floor[c], jumps @ jumps / 2 / freedom.sum())
    return white


def next_variances(smoothed: Smoothed, R: Array, floor: Array, alike: Mask) -> Array:
    """One step towards the likeliest R: squared residuals over their degrees of freedom."""
    freedom = smoothed.freedom.sum(axis=0)
    squares = np.sum(np.where(smoothed.freedom > 0, smoothed.residual, 0) ** 2, axis=0)
    total = np.maximum(R * _ratio(squares / R, freedom), floor)
    white = np.minimum(white_variance(smoothed, floor), total)
    heard = freedom > 0
    pooled = white * _at_least_typical(total / white, alike & (heard | ~heard[:, None]))
    return np.where(heard, pooled, R)


def noise_sources(Q: Array) -> Array:
    """Rows q with ``Q = Σ q q'``, one for each state that has noise of its own.

    Scaling them keeps the zeros and the rank that the user gave Q.
    """
    rest, sources = Q.copy(), []
    for i in range(len(Q)):
        if rest[i, i] > 1e-10 * Q[i, i]:
            sources.append(rest[i] / np.sqrt(rest[i, i]) * (np.arange(len(Q)) >= i))
            rest -= np.outer(sources[-1], sources[-1])
    return np.array(sources).reshape(-1, len(Q))


def next_sources(smoothed: Smoothed, timeline: Timeline, sources: Array) -> tuple[Array, Array]:
    """One step towards the likeliest size of each source, and its degrees of freedom.

    This is Fellner and Schall's fixed point, which takes far fewer passes than EM.
    """
    seen = timeline.per_unit_noise(smoothed.adjoint @ transposed(smoothed.adjoint))
    expected = timeline.per_unit_noise(smoothed.spread)
    squares, freedom = (np.sum(sources @ G * sources, axis=1) for G in (seen, expected))
    return sources * np.sqrt(_ratio(squares, freedom))[:, None], freedom


def _ratio(squares: Array, freedom: Array) -> Array:
    """The added 1 keeps a variance that the log cannot pin down at its upper end, not at zero."""
    informed = freedom > 1e-12
    ratio = (squares + 1) / np.where(informed, freedom, 1)
    return np.where(informed, ratio.clip(1 / _STRIDE, _STRIDE), 1.0)


def with_offsets(smoothed: Smoothed, levels: Levels, given: Array) -> Levels:
    """Generalised least squares on as few channels as explain the log, the clearest first.

    An offset that all sensors share often cannot be told from the state. This way the blame falls
    on the few that differ, and the others keep the offsets that they were `given`.
    """
    H = symmetric(smoothed.offset_information())
    residual = np.where(smoothed.weight > 0, smoothed.residual, 0)
    score = np.sum(residual * smoothed.weight, axis=0) + H @ (levels.offset - given)
    rest, left, chosen = H.copy(), score.copy(), []
    least = np.maximum(1e-3 * np.diag(H), 1e-9 * smoothed.weight.sum(axis=0))
    while (open_ := np.diag(rest) > least).any():
        evidence = open_ * np.abs(left) / np.sqrt(np.where(open_, np.diag(rest), 1))
        if evidence[c := evidence.argmax()] < SIGNIFICANT:
            break
        chosen.append(c)
        column = rest[:, c] / rest[c, c]
        rest, left = rest - np.outer(column, rest[c]), left - column * left[c]
    offset = given.copy()
    offset[chosen] += np.linalg.solve(H[np.ix_(chosen, chosen)], score[chosen])
    return dataclasses.replace(levels, offset=offset)


def bias_bounds(smoothed: Smoothed, R: Array, floor: Array, alike: Mask) -> Array:
    """The largest slow error of each channel, with a margin; 0 where white noise explains it."""
    white, largest = np.minimum(white_variance(smoothed, floor), R), np.zeros(len(R))
    for c, use in enumerate(smoothed.freedom.T > 0):
        if (count := use.sum()) >= WINDOW:
            slow = np.abs(running_mean(smoothed.residual[use, c])).max()
            chance = np.sqrt(white[c] / WINDOW * (SIGNIFICANT**2 + 2 * np.log(count / WINDOW)))
            largest[c] = slow * (slow > chance)
    return BIAS_MARGIN * np.sqrt(R) * _at_least_typical(largest / np.sqrt(R), alike)
