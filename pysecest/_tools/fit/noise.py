"""From residuals to variances and bias bounds."""

import dataclasses

import numpy as np

from ..._base.linalg import Array, Mask, parallel
from .series import SIGNIFICANT, WINDOW, at_least_typical, explained, running_mean
from .smoother import Levels, Smoothed, transposed
from .timeline import Timeline

# A log shows only some of the conditions that a sensor will meet.
BIAS_MARGIN = 1.25
# The lengths of the means that match the default method's two memories.
_WINDOWS = WINDOW, 8 * WINDOW
_MAX_PASSES = 30
# No variance changes by more than this factor in one pass.
_STRIDE = 1e3
# Passes end once no variance changes by this share, or by this many standard errors.
_SETTLED, _NEGLIGIBLE = 0.01, 0.2
# A source with fewer degrees of freedom than this is only loosely known.
_LOOSE = 4
# Sensors whose white variances are within this factor are of one grade.
_ONE_GRADE = 10
# A slow error is one of timing if the slope of the signal explains this share of it.
_TIMING = 0.6
# Gaussian values past three deviations hold this share of the variance.
_GAUSSIAN_SHOULDER = 0.0293


def likeliest(smoothed: Smoothed, floor: Array, *, hold_inputs: bool = False) -> Smoothed:
    """Smooth with the Q and R that best explain the readings in use.

    Each pass scales a variance by its squared residuals over their degrees of freedom. This is
    Fellner and Schall's fixed point, and a secant hastens the sources of Q that creep towards it.
    With `hold_inputs`, the inputs get no less noise than the model gives them.
    """
    timeline, levels = smoothed.timeline, smoothed.levels
    sources = noise_sources(levels.driving)
    pivots = np.argmax(sources != 0, axis=1)
    least = np.r_[np.zeros(len(levels.Q)), np.diag(timeline.model.input_noise) * hold_inputs][
        pivots
    ]
    pace, before = np.ones(len(sources)), np.zeros(len(sources))
    for count in range(_MAX_PASSES):
        squares, freedom = _source_squares(smoothed, sources)
        # At its upper end, a noise that the log cannot pin down would spoil an extended filter.
        step = np.log(_ratio(squares, freedom + timeline.model.nonlinear))
        with np.errstate(divide="ignore"):
            lowest = np.log(least / np.sum(sources**2, axis=0)[pivots])
        step = np.maximum(step, lowest)
        R = _next_variances(smoothed, floor)
        slowing = np.divide(step, before, out=np.full(len(step), -np.inf), where=before != 0)
        pace, before = (pace / (1 - slowing).clip(0.4)).clip(1, 16), step
        hastened = np.maximum(step + ((pace - 1) * step).clip(-1, 1), lowest)
        sources = sources * np.exp(hastened / 2)[:, None]
        settled = np.all(np.abs(step) <= np.maximum(_SETTLED, _NEGLIGIBLE / np.sqrt(freedom + 1)))
        settled &= np.allclose(R, levels.R, rtol=_SETTLED, atol=0)
        if settled and count:
            break
        W, n = sources.T @ sources, len(levels.Q)
        levels = dataclasses.replace(levels, Q=W[:n, :n], input_noise=W[n:, n:], R=R)
        levels = _restarted(smoothed, levels)
        smoothed = Smoothed(timeline, levels, smoothed.use)
    return smoothed


def _restarted(smoothed: Smoothed, levels: Levels) -> Levels:
    """With a vague prior that follows the logs, so that a rough x0 does not pass for noise.

    A nonlinear model keeps its own. An extended filter must start close, and without that anchor
    the state and the offsets could wander off together.
    """
    if smoothed.timeline.model.nonlinear:
        return levels
    timeline, x0 = smoothed.timeline, levels.x0.copy()
    x0[: len(timeline.pieces)] = smoothed.x[[piece.start for piece in timeline.pieces]]
    span = len(timeline) if timeline.model.time == "discrete" else timeline.time[-1]
    vague = 1e4 * np.minimum(smoothed.variance, np.diag(timeline.model.P0 + span * levels.Q))
    return dataclasses.replace(levels, x0=x0, P0=np.diag(vague))


def white_variance(smoothed: Smoothed, floor: Array) -> Array:
    """The part of each channel's scatter that changes from one reading to the next."""
    white = floor.copy()
    for c, use in enumerate(smoothed.use.T):
        if use.sum() > 1:
            jumps = np.diff(smoothed.residual[use, c])
            white[c] = max(floor[c], jumps @ jumps / 2 / smoothed.freedom[:, c].sum())
    return white


def _next_variances(smoothed: Smoothed, floor: Array) -> Array:
    R, count, freedom = smoothed.levels.R, smoothed.use.sum(axis=0), smoothed.freedom.sum(axis=0)
    squares = np.sum(np.where(smoothed.use, smoothed.residual, 0) ** 2, axis=0)
    # No sensor is called more precise than the others can confirm: its residuals keep at least the
    # degrees of freedom by which their sum of squares could be off.
    confirmed = _ratio(np.minimum(np.sqrt(2 * count), count / 4), freedom)
    total = np.maximum(R * np.maximum(_ratio(squares / R, freedom), confirmed), floor)
    white, heard = np.minimum(white_variance(smoothed, floor), total), count > 0
    return np.where(heard, _pooled(smoothed.timeline, total, white, heard), R)


def _pooled(timeline: Timeline, total: Array, white: Array, heard: Mask) -> Array:
    """Credit no channel with less slow error than its peers' median, for its white noise.

    Where slow errors outweigh the white noise of sensors of one grade, that holds outright. So it
    does for nonlinear sensors of any grade, which see different things and check each other less.
    """
    C, span = timeline.kinds, np.inf if timeline.model._readouts else np.log(_ONE_GRADE)
    peers, gain = parallel(C) & (heard | ~heard[:, None]), np.sum(C**2, axis=1).clip(1e-100)
    grade = np.log(white / gain)
    graded = peers & (np.abs(grade - grade[:, None]) < span)
    outright = gain * at_least_typical((total - 2 * white) / gain, graded)
    return np.maximum(white * at_least_typical(total / white, peers), outright)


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


def _source_squares(smoothed: Smoothed, sources: Array) -> tuple[Array, Array]:
    """Each source's squared residuals, and their degrees of freedom."""
    seen = smoothed.per_unit_noise(smoothed.adjoint @ transposed(smoothed.adjoint))
    expected = smoothed.per_unit_noise(smoothed.spread)
    squares, freedom = (np.sum(sources @ G * sources, axis=1) for G in (seen, expected))
    return squares, freedom.clip(0)


def _ratio(squares: Array, freedom: Array) -> Array:
    """The added 1 keeps a variance that the log cannot pin down at its upper end, not at zero."""
    informed = freedom > 1e-12
    ratio = (squares + 1) / np.where(informed, freedom, 1)
    return np.where(informed, ratio.clip(1 / _STRIDE, _STRIDE), 1.0)


def loosely_known(smoothed: Smoothed) -> list[int]:
    """The states, and after them the inputs, whose own noise the log says little about."""
    sources = noise_sources(smoothed.levels.driving)
    loose = sources[_source_squares(smoothed, sources)[1] < _LOOSE]
    return [int(np.flatnonzero(source)[0]) for source in loose]


def with_tails(smoothed: Smoothed, aside: Mask) -> Array:
    """R, with the variance of those readings set `aside` that are the tail of the noise itself.

    A heavy tail has a shoulder, at three to six deviations, and spikes have none. So the readings
    set aside add at most as much variance as the shoulder has in excess.
    """
    R, count = smoothed.levels.R, smoothed.use.sum(axis=0)
    squares = (
        np.nan_to_num(smoothed.standardised).clip(-1e6 * np.sqrt(R), 1e6 * np.sqrt(R)) ** 2 / R
    )
    shoulder = np.sum(squares * (smoothed.use & (squares > 9)), axis=0) - _GAUSSIAN_SHOULDER * count
    tail = np.minimum(np.sum(squares * aside, axis=0), shoulder).clip(0)
    return R * (1 + tail / count.clip(1))


def bias_bounds(smoothed: Smoothed, floor: Array) -> Array:
    """The largest slow error of each channel, with a margin; 0 where white noise explains it."""
    R, C = smoothed.levels.R, smoothed.timeline.C
    white, alike = np.minimum(white_variance(smoothed, floor), R), parallel(C)
    # In deviations: how much of a peer's slow error shows in each channel, through the estimate.
    precision = np.linalg.norm(C, axis=1) / np.sqrt(R) + 1e-100
    pull = (
        alike
        * np.outer(precision / (alike @ precision**2), precision)
        * ~np.eye(len(R), dtype=bool)
    )
    largest = np.zeros(len(R))
    for window in _WINDOWS:
        excused = pull @ largest
        for c in np.flatnonzero((count := smoothed.use.sum(axis=0)) >= window):
            residual = smoothed.residual[smoothed.use[:, c], c] / np.sqrt(R[c])
            slow = np.abs(running_mean(residual, window)).max()
            chance = white[c] / R[c] / window * (SIGNIFICANT**2 + 2 * np.log(count[c] / window))
            largest[c] = max(largest[c], slow * (slow > excused[c] + np.sqrt(chance)))
    # Whichever sensor is out of step in this run, any of its peers may be in the next.
    timing = np.array(
        [size * (size > 0 and _out_of_step(smoothed, c)) for c, size in enumerate(largest)]
    )
    shared = precision * np.max(alike * timing / precision, axis=1)
    return BIAS_MARGIN * np.sqrt(R) * np.maximum(at_least_typical(largest, alike), shared)


def _out_of_step(smoothed: Smoothed, c: int) -> bool:
    """Whether most of a channel's slow error follows the slope of its signal."""
    timeline, use = smoothed.timeline, smoothed.use[:, c]
    signal = smoothed.signal[:, c]
    slope = timeline.shifted(signal, timeline.interval) - timeline.shifted(
        signal, -timeline.interval
    )
    error, slope = (running_mean(values[use]) for values in (smoothed.residual[:, c], slope))
    return bool(use.sum() > _WINDOWS[-1] and explained(error, slope) > _TIMING)
