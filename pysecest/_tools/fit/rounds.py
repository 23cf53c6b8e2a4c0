"""Alternate between setting faults aside, calibrating the sensors and fitting their noise."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.errors import LogError
from ..._base.linalg import Array, Mask, parallel
from ..._logs import Log
from . import broken, noise, wander
from .calibration import calibrated, possible_delays
from .faults import Screen, plausible
from .series import rounding_variance, usual_size
from .smoother import Levels, Smoothed
from .timeline import Timeline

MIN_READINGS = 20
# The smoother subtracts covariances, so one step may shrink a deviation by this much at most.
MAX_GROWTH = 1e4
_MAX_ROUNDS = 5
# The last round moves no reading by more than this many deviations, and changes the verdict on no
# more than this share of a channel.
_SAME_READING, _SAME_FAULTS = 0.15, 0.003


@dataclass(frozen=True)
class Findings:
    """The last smoothing of a timeline, and what was kept out of it.

    Attributes
    ----------
    aside
        The spikes and the faulty stretches.
    broken
        Why each of these channels was not used at all.
    floor, rough
        Per channel: the least that its variance can be, and what its own readings suggest.
    wanders
        The channels whose floor is what their slow errors are worth.
    """

    smoothed: Smoothed
    aside: Mask
    broken: dict[int, str]
    floor: Array
    rough: Array
    wanders: Mask


class Search:
    """Fits ever more of some logs, each time from where it last ended."""

    def __init__(self, logs: Sequence[Log], latency: bool) -> None:
        self._model = model = logs[0].model
        timeline = Timeline(logs, np.array([sensor.delay for sensor in model.sensors]))
        if not (use := _usable(timeline)).any():
            raise LogError(f"a fit needs at least {MIN_READINGS} readings of a sensor")
        self._given, self._floor = _first_guess(timeline, use)
        self._wander = wander.worth(timeline, self._given, use)
        self._floor = np.maximum(self._floor, self._wander)
        self._given = dataclasses.replace(self._given, R=np.maximum(self._given.R, self._wander))
        self._levels, self._warm, self._latency = (
            self._given,
            False,
            latency and not model.nonlinear,
        )
        # A reading that never changes says nothing of its noise, and would pass for perfect.
        still = np.array(
            [len(np.unique(y[u])) < 2 for y, u in zip(timeline.y.T, use.T, strict=True)]
        )
        self._still = still & ~still.all()
        verdicts = broken.against_peers(timeline, use, self._floor)
        self._broken = (
            broken.noisier_than_stated(timeline, ~still, self._given.R) | verdicts.reasons
        )
        self._postpone(verdicts.late)

    def fit(self, logs: Sequence[Log], *, whole: bool = False) -> Findings | None:
        """What the first logs, or their first steps, say; None if too few readings are left."""
        findings = self._rounds(logs)
        for _ in range(whole * len(self._model.channels)):
            if not (findings and self._convict(findings.smoothed)):
                break
            findings = self._rounds(logs)
        return findings

    def _convict(self, smoothed: Smoothed) -> bool:
        """Act on the worst verdict that the model gives, since one fault spoils all residuals."""
        model, use = self._model, self._unbroken(smoothed.timeline)
        reasons, late = broken.against_model(smoothed, use, self._floor)
        if self._postpone(late):
            return True
        if not reasons:
            return False
        excess = np.where(self._still, np.inf, smoothed.levels.R / self._given.R)
        worst, trusted = max(reasons, key=lambda c: excess[c]), model._units[model.owner] < 0
        rivals = np.flatnonzero(parallel(smoothed.timeline.C)[worst] & use.any(axis=0) & ~trusted)
        if trusted[worst] and len(rivals):
            self._broken[int(rivals[0])] = (
                f"disagrees with {model.channels[worst]}, which is trusted"
            )
        else:
            self._broken[worst] = reasons[worst]
        # The noise that was fitted so far has made room for the fault.
        self._levels = dataclasses.replace(self._given, delay=self._levels.delay)
        self._warm = False
        return True

    def _postpone(self, late: dict[int, float]) -> bool:
        """Add to some channels' delays, and say whether that changed any."""
        if not self._latency:
            return False
        before, wanted = self._levels.delay, self._levels.delay.copy()
        sensors = self._model.owner[list(late)]
        wanted[sensors] = before[sensors] + list(late.values())
        delay = possible_delays(self._model, wanted, before)
        self._levels = dataclasses.replace(self._levels, delay=delay)
        return bool((delay != before).any())

    def _unbroken(self, timeline: Timeline) -> Mask:
        use = _usable(timeline)
        use[:, list(self._broken)] = False
        return use

    def _rounds(self, logs: Sequence[Log]) -> Findings | None:
        levels, screen = self._levels, None
        for turn in range(_MAX_ROUNDS):
            if screen is None or (levels.delay != screen.timeline.delay).any():
                timeline = Timeline(logs, levels.delay)
                if not (candidates := self._unbroken(timeline) & ~self._still).any():
                    return None
                screen = Screen(timeline, candidates, self._floor)
                spikes = screen.spikes(np.maximum(self._given.R, levels.R))
                use = candidates & ~spikes
            smoothed = screen.healthy(Smoothed(timeline, levels, use))
            if not self._warm:
                levels, self._warm = (
                    calibrated(smoothed, self._given, scale=False, latency=False),
                    True,
                )
                smoothed = Smoothed(timeline, levels, smoothed.use)
            # Readings that are smoother than R would make the inputs seem perfect.
            smoothed = noise.likeliest(smoothed, self._floor, hold_inputs=bool(self._wander.any()))
            before = smoothed.use
            if screen.in_stretches(before).any():
                doubted = spikes | screen.suspects(smoothed.levels, spikes)
                smoothed = Smoothed(timeline, smoothed.levels, candidates & ~doubted)
            smoothed = screen.healthy(smoothed)
            levels, use = (
                calibrated(
                    smoothed, self._given, scale=not self._model.nonlinear, latency=self._latency
                ),
                smoothed.use,
            )
            same = np.all(np.sum(use != before, axis=0) <= _SAME_FAULTS * use.sum(axis=0))
            if (same and not _moved(smoothed, levels)) or turn == _MAX_ROUNDS - 1:
                break
        self._levels = dataclasses.replace(levels, delay=timeline.delay)
        smoothed, aside = Smoothed(timeline, self._levels, use), candidates & ~use
        return Findings(
            smoothed, aside, dict(self._broken), self._floor, self._given.R, self._wander > 0
        )


def _usable(timeline: Timeline) -> Mask:
    use = plausible(timeline.y)
    return use & (use.sum(axis=0) >= MIN_READINGS)


def _moved(smoothed: Smoothed, new: Levels) -> bool:
    """Whether a new calibration changes the readings enough to change their noise."""
    old, signal = smoothed.levels, smoothed.signal
    change = np.mean((new.offset - old.offset + (new.scale - old.scale) * signal) ** 2, axis=0)
    return bool(np.any(new.delay != old.delay) or np.any(change > _SAME_READING**2 * old.R))


def _first_guess(timeline: Timeline, use: Mask) -> tuple[Levels, Array]:
    """Levels to start from, and the least that each channel's variance can be."""
    model = timeline.model
    R, floor = np.diag(model.R).copy(), np.diag(model.R).copy()
    surprise = np.zeros((len(timeline.pieces), len(R)))
    for c in np.flatnonzero(use.any(axis=0)):
        for i, piece in enumerate(timeline.pieces):
            if len(first := timeline.y[piece, c][use[piece, c]][:3]):
                surprise[i, c] = np.median(first) - model.offset[c] - model.C[c] @ model.x0
        values = timeline.y[use[:, c], c]
        floor[c] = rounding_variance(values)
        if np.ptp(values) > 0:
            R[c] = max(usual_size(np.diff(values, 2)) ** 2 / 6, floor[c])
        floor[c] = max(floor[c], R[c] / MAX_GROWTH**2)
    rest = model.offset, np.ones(len(R)), timeline.delay
    if model.nonlinear:
        x0 = np.tile(model.x0, (len(surprise), 1))
        return Levels(model.Q, R, *rest, x0, model.P0, model.input_noise), floor
    x0 = model.x0 + np.linalg.lstsq(model.C, surprise.T, rcond=1e-6)[0].T
    interval = 1.0 if model.time == "discrete" else timeline.time[-1] / len(timeline)

    def within_reach(M: Array, per_step: float) -> Array:
        return M / max(1.0, per_step * np.max(model.C**2 @ np.diag(M) / R) / MAX_GROWTH)

    Q, P0 = within_reach(model.Q, interval), within_reach(model.P0, 1)
    return Levels(Q, R, *rest, x0, P0, model.input_noise), floor
