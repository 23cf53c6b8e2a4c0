"""Find the channels that are wrong for most of a log, which no noise level may excuse."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask, parallel
from ..._model.model import Model
from .faults import FAULT
from .series import SIGNIFICANT, WINDOW, colour, running_mean, running_median, usual_size
from .smoother import Smoothed
from .timeline import Timeline

# A sensor that is off by more than this factor, exactly in proportion, has a wrong C or unit.
MAX_EXACT_SCALE = 1.25
# Sensors in different places may swing differently by this factor, but not in proportion.
_MAX_SWING = 2.0
# An error is gross from this many times the channel's own white noise, and its peers' errors.
_GROSS = 5.0
# A gross error that comes and goes this many times in a log, without a jump, is coloured noise.
_RECURRING = 20
# The stated deviations are right within the first factor for most sensors, and not within the
# second for a broken one.
_AS_STATED, _NOT_AS_STATED = 3.0, 20.0
_MIN_READINGS = 2 * WINDOW


class Verdicts(NamedTuple):
    """Why each broken channel is; and the seconds by which others only seem to be."""

    reasons: dict[int, str]
    late: dict[int, float]


def noisier_than_stated(timeline: Timeline, heard: Mask, R: Array) -> dict[int, str]:
    """Where the log bears out the model's R for most channels, it is a claim about the rest."""
    ratio = np.sqrt(R / np.diag(timeline.model.R))
    if np.sum(np.abs(np.log(ratio[heard])) < np.log(_AS_STATED)) <= heard.sum() / 2:
        return {}
    peers = parallel(timeline.C) & heard
    return {
        int(c): f"is {ratio[c]:.3g} times as noisy as its R says, unlike the others"
        for c in np.flatnonzero(heard & (ratio > _NOT_AS_STATED))
        if np.median(ratio[peers[c]]) < _AS_STATED
    }


def against_peers(timeline: Timeline, use: Mask, floor: Array) -> Verdicts:
    """Judge each channel by the median of those that measure the same thing."""
    model, found = timeline.model, Verdicts({}, {})
    heard = use.sum(axis=0) >= _MIN_READINGS
    for group in map(np.flatnonzero, np.unique(parallel(timeline.C) & heard, axis=0)):
        voting = _one_per_vote(model, group)
        if len(voting) < 3:
            continue
        units = timeline.C[group] @ timeline.C[group[0]] / np.sum(timeline.C[group[0]] ** 2)
        tracks = [_track(timeline, use[:, c], timeline.y[:, c]) for c in group[voting]]
        median = _median(np.array(tracks) / units[voting, None])
        errors = {
            c: _Error(timeline, timeline.y[:, c], unit * median, use[:, c], floor[c])
            for c, unit in zip(group, units, strict=True)
        }
        sizes = [(error.size, error.slow_size) for error in errors.values()] / np.abs(units)[
            :, None
        ]
        typical = np.sort(sizes[voting], axis=0)[len(voting) // 2]
        for (c, error), unit in zip(errors.items(), np.abs(units), strict=True):
            error.judge(found, int(c), *typical * unit)
    return found


def against_model(smoothed: Smoothed, use: Mask, floor: Array) -> Verdicts:
    """Judge each channel with too few peers by what the model makes of all the readings."""
    timeline, found = smoothed.timeline, Verdicts({}, {})
    model, heard = timeline.model, use.sum(axis=0) >= _MIN_READINGS
    signal, peers = smoothed.signal, parallel(timeline.C) & heard
    errors = {
        int(c): _Error(timeline, timeline.y[:, c], signal[:, c], use[:, c], floor[c])
        for c in np.flatnonzero(heard)
    }
    for c, error in errors.items():
        if len(_one_per_vote(model, np.flatnonzero(peers[c]))) < 3:
            others = [e.size / e.white for other, e in errors.items() if other != c]
            slowness = max(1, np.median(others)) if others else np.inf
            doubt = np.sqrt(np.median(smoothed.leverage[:, c]) * smoothed.levels.R[c])
            error.judge(found, c, 2 * slowness * error.white, doubt)
    return found


def _one_per_vote(model: Model, channels: NDArray[np.intp]) -> NDArray[np.intp]:
    """The places in `channels` of the first of each sensor, or of each group of sensors."""
    owner = model.owner[channels]
    votes = np.where(model._units[owner] < 0, -1 - owner, model._units[owner])
    return np.unique(votes, return_index=True)[1]


def _track(timeline: Timeline, use: Mask, values: Array) -> Array:
    """A channel's readings at every step; NaN across a gap."""
    track, usual = np.full(len(use), np.nan), np.median(np.diff(timeline.time[use]))
    for piece in timeline.pieces:
        time, heard = timeline.time[piece], use[piece]
        if heard.any():
            known = time[heard]
            after = np.searchsorted(known, time).clip(max=len(known) - 1)
            near = heard | (known[after] - known[(after - 1).clip(0)] <= 4 * usual)
            between = np.interp(time, known, values[piece][heard], np.nan, np.nan)
            track[piece] = np.where(near, between, np.nan)
    return track


def _median(tracks: Array) -> Array:
    """Of the tracks less their offsets, at the steps that three of them reach."""
    count, steps = np.sum(~np.isnan(tracks), axis=0), np.arange(tracks.shape[1])

    def middle(rows: Array) -> Array:
        ranked = np.sort(rows, axis=0)
        both = ranked[(count - 1) // 2, steps] + ranked[count // 2, steps]
        return np.where(count >= 3, both / 2, np.nan)

    apart = tracks - middle(tracks)
    offsets = [np.median(row[row == row]) if (row == row).any() else 0 for row in apart]
    return middle(tracks - np.array(offsets)[:, None])


class _Error:
    """A channel's readings less a reference."""

    def __init__(
        self, timeline: Timeline, y: Array, reference: Array, use: Mask, floor: float
    ) -> None:
        self._timeline, self._y, self._reference, self._use = timeline, y, reference, use
        use = use & ~np.isnan(reference)
        self._enough = use.sum() >= _MIN_READINGS
        self.size = self.slow_size = self.white = np.sqrt(floor)
        if self._enough:
            error = y[use] - reference[use]
            error -= np.median(error)
            self.white = max(usual_size(np.diff(error)) / np.sqrt(2), self.white)
            self.size = max(usual_size(error), self.white)
            usual = np.abs(error) <= FAULT * self.size
            self.slow_size = usual_size(running_mean(error[usual]))
            self._error, self._signal, self._usual = error, reference[use], usual

    def judge(self, found: Verdicts, c: int, typical: float, slow_typical: float) -> None:
        """Record a verdict, given the error of a healthy channel and that of its running mean."""
        if not self._enough:
            return
        gain, wrong = self._gain(slow_typical)
        rest = self._error - (gain - 1) * self._signal
        rest -= np.median(rest)
        limit = max(_GROSS * max(typical, self.white), self._timeline.model.bias[c])
        if not wrong and usual_size(rest) <= limit:
            return
        if seconds := self._latency(limit, self._timeline.longest_latency(c)):
            found.late[c] = seconds
        elif wrong and abs(gain) < 0.1:
            found.reasons[c] = "does not follow what the other sensors measure"
        elif wrong:
            found.reasons[c] = f"moves {gain:.2g} times as far as the model says"
        elif not self._is_noise(rest):
            found.reasons[c] = f"strays from the other sensors by about {usual_size(rest):.3g}"

    def _gain(self, doubt: float) -> tuple[float, bool]:
        """The slope of the readings against the reference, and whether it is no scale error."""
        signal, error = (running_mean(v[self._usual]) for v in (self._signal, self._error))
        if signal.std() <= SIGNIFICANT * doubt or np.ptp(signal) <= 1e-9 * np.abs(signal).max():
            return 1.0, False
        signal, error = signal - signal.mean(), error - error.mean()
        slope = signal @ error / (signal @ signal)
        rest = error - slope * signal
        ratio = slope**2 * signal.var() / (rest.var() + 1e-300)
        if ratio * (len(rest) / colour(rest) - 2) < SIGNIFICANT**2:
            return 1.0, False
        most = MAX_EXACT_SCALE if ratio > 9 else _MAX_SWING
        return 1 + slope, not 1 / most < 1 + slope < most

    def _latency(self, limit: float, longest: float) -> float:
        """The delay that brings the readings within `limit` of the reference; 0 if none does."""
        from scipy.optimize import minimize_scalar

        def size(seconds: float) -> float:
            error = (self._y - self._timeline.shifted(self._reference, -seconds))[self._use]
            error = error[~np.isnan(error)]
            return usual_size(error - np.median(error)) if len(error) else np.inf

        reach = longest / 1.5 ** np.arange(1, 18)
        rough = min([*reach, *-reach], key=size)
        best = minimize_scalar(size, bounds=sorted([rough / 1.5, rough * 1.5]), method="bounded")
        return float(best.x) if best.fun <= min(limit, self.size / 2) else 0.0

    def _is_noise(self, error: Array) -> bool:
        jumps = np.abs(np.diff(running_median(error, 5))).max()
        smooth = jumps <= max(2 * FAULT * self.white, usual_size(error) / 2)
        return bool(smooth) and len(error) >= _RECURRING * colour(error)
