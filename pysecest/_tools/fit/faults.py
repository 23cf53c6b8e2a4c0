"""Find the spikes and the faulty stretches in a mostly healthy log."""

import numpy as np

from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask
from ..._methods import design
from ..._model import flow
from .series import WINDOW, running_mean, running_median, usual_size
from .smoother import Levels, Smoothed
from .timeline import Timeline

# In a channel's usual residuals: a fault reaches the first, and lasts while it is past the second.
FAULT, EDGE = 6.0, 2.0
_MAX_PASSES = 12
# The running median of white noise's roughness seldom passes this many usual sizes.
_CALM = 1.1


def plausible(y: Array) -> Mask:
    """The readings that are not so wild that they would cost the smoother its digits."""
    use = np.abs(y) < 1e30
    for c in np.flatnonzero(use.any(axis=0)):
        low, middle, high = np.quantile(y[use[:, c], c], [0.25, 0.5, 0.75], method="lower")
        use[:, c] &= np.abs(y[:, c] - middle) <= 1e6 * (high - low or abs(middle) or np.inf)
    return use


class Screen:
    """Tells faults from healthy readings, among the `candidates` of a timeline."""

    def __init__(self, timeline: Timeline, candidates: Mask, floor: Array) -> None:
        self.timeline, self.candidates, self._floor = timeline, candidates, floor
        self._unrest = self._shared_unrest()

    def _shared_unrest(self) -> Array:
        """Per step: how many times rougher than usual most sensors are. That is nobody's fault."""
        owner, steps = self.timeline.model.owner, np.arange(len(self.timeline))
        rough = np.zeros((owner[-1] + 1, len(steps)))
        for c in np.flatnonzero(self.candidates.sum(axis=0) > 2):
            use = self.candidates[:, c]
            bends = np.abs(np.diff(self.timeline.y[use, c], 2))
            usual = _CALM * max(usual_size(bends), np.sqrt(6 * self._floor[c]))
            level = np.interp(steps, steps[use][1:-1], running_median(bends, WINDOW // 2 + 1))
            rough[owner[c]] = np.maximum(rough[owner[c]], (level / usual).clip(1))
        if len(heard := rough[rough.any(axis=1)]) < 2:
            return np.ones(len(steps))
        return np.sort(heard, axis=0)[(len(heard) - 1) // 2]

    def spikes(self, R: Array) -> Mask:
        """Readings far from their own channel's neighbours. This needs no model or majority."""
        found = np.zeros_like(self.candidates)
        for c in np.flatnonzero(self.candidates.any(axis=0)):
            use = self.candidates[:, c]
            values, limit = self.timeline.y[use, c], FAULT * np.sqrt(R[c]) * self._unrest[use]
            found[use, c] = np.abs(values - running_median(values, 5)) > limit
        return found

    def in_stretches(self, use: Mask) -> Mask:
        """The candidates whose neighbours are mostly not in `use`."""
        found = np.zeros_like(use)
        for c in np.flatnonzero(self.candidates.any(axis=0)):
            heard = self.candidates[:, c]
            found[heard, c] = _mostly(~use[heard, c])
        return found

    def suspects(self, levels: Levels, spikes: Mask) -> Mask:
        """The readings that the default method sets aside, given a generous bias.

        A smoother follows a lasting fault in its most accurate sensor, and blames all the others.
        """
        timeline, found = self.timeline, np.zeros_like(spikes)
        y = np.where(self.candidates & ~spikes, timeline.y - levels.offset, np.nan)
        model, sensors = timeline.plain_model, []
        for i, sensor in enumerate(model.sensors):
            scale, R = levels.scale[model.owner == i, None], levels.R[model.owner == i]
            changes = {"C": scale * sensor.C, "R": R, "bias": FAULT / 2 * np.sqrt(R)}
            sensors.append(sensor._replace(**changes))
        noises = {"input_noise": levels.input_noise} if levels.input_noise.any() else {}
        for piece, x0 in zip(timeline.pieces, levels.x0, strict=False):
            start = {"x0": flow.normalised(model, x0), "P0": levels.P0}
            try:
                trial = model.replace(sensors=sensors, Q=levels.Q, **start, **noises)
                estimator = design(trial).estimator()
            except DesignError:
                break
            named = timeline.estimated(estimator, y, piece).suspected
            # A drift is named only once it has passed the bias, some time after it began.
            lasting = np.transpose([_mostly(column) for column in named.T])
            named[: -(WINDOW // 4)] |= lasting[WINDOW // 4 :]
            found[piece] = named[:, model.owner]
        return found

    def healthy(self, start: Smoothed) -> Smoothed:
        """Smooth without the faults. Candidates that `start` left out get a second hearing."""
        smoothed, z = self._peeled(start)
        cleared = self.candidates & ~smoothed.use & (np.abs(z) < FAULT / 2)
        for c in np.flatnonzero(cleared.any(axis=0)):
            heard = self.candidates[:, c]
            cleared[heard, c] &= ~_mostly(np.abs(z[heard, c]) > EDGE)
        if cleared.sum(axis=0).max() > len(z) / 1000:
            smoothed, _ = self._peeled(
                Smoothed(self.timeline, start.levels, smoothed.use | cleared)
            )
        # Amid a fault, little is left to contradict a reading.
        if (lucky := smoothed.use & self.in_stretches(smoothed.use)).any():
            return Smoothed(self.timeline, start.levels, smoothed.use & ~lucky)
        return smoothed

    def _peeled(self, smoothed: Smoothed) -> tuple[Smoothed, Array]:
        """Smooth again without what is faulty. Also return all the residuals, in usual sizes.

        A fault also pulls the estimate away from honest sensors, so each pass takes only the worst
        faults, and only the worst sensor at any time.
        """
        from scipy.ndimage import maximum_filter1d

        for _ in range(_MAX_PASSES):
            z, use = self._in_usual_sizes(smoothed), smoothed.use.copy()
            size = np.where(use, np.abs(z), 0)
            # What is left then has no weight in any variance.
            if np.all(np.sum((size * (size > FAULT)) ** 2, axis=0) <= use.sum(axis=0) / 20):
                break
            nearby = maximum_filter1d(size, WINDOW, axis=0)
            cores = (size > max(FAULT, size.max() / 4)) & (size > nearby / 1.5)
            cores &= nearby == nearby.max(axis=1, keepdims=True)
            for c in np.flatnonzero(cores.any(axis=0)):
                steps = np.flatnonzero(use[:, c])
                use[steps[_stretches(z[steps, c], cores[steps, c])], c] = False
            smoothed = Smoothed(self.timeline, smoothed.levels, use)
        return smoothed, z

    def _in_usual_sizes(self, smoothed: Smoothed) -> Array:
        z = smoothed.standardised
        for c, use in enumerate(smoothed.use.T):
            if use.any():
                z[:, c] -= np.median(z[use, c])
                z[:, c] /= max(usual_size(z[use, c]), np.sqrt(self._floor[c]))
        return z / self._unrest[:, None]


def _mostly(flags: Mask) -> Mask:
    """Where most of the flags nearby are set."""
    padded = np.pad(flags, WINDOW // 4, "symmetric")
    return running_mean(padded.astype(float), WINDOW // 2 + 1) > 0.5


def _stretches(z: Array, cores: Mask) -> Mask:
    """The cores, and each stretch of large residuals that is more than the echo of a spike."""
    raised = _mostly(np.abs(z) > EDGE)
    stretch = np.cumsum(np.r_[True, raised[1:] != raised[:-1]])
    faulty = np.bincount(stretch, cores) > 2 + np.bincount(stretch) / 10
    return cores | (raised & faulty[stretch])
