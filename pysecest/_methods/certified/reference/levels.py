"""The noise and motion levels, by which the model's R and Q are multiplied."""

from dataclasses import replace

import numpy as np

from ...._analysis import Units
from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from ...._runtime.textbook import worst_per_sensor
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .holds import Holds
from .screened_filter import Prediction
from .snapshot import Snapshots

TINY = np.finfo(float).tiny


class Level:
    """A running mean of what each sensor shows, and the `value` that enough of them share."""

    def __init__(self, units: Units) -> None:
        self.value, self._units = 1.0, units
        self._mean, self._last = np.ones((2, len(units.of)))

    def add(self, shown: Array, heard: Mask, confirmed: bool = False) -> None:
        """An outlier hardly moves a mean. A surge, `confirmed` or seen twice, does at once."""
        most, sure = THRESHOLD.LEVEL_CLIP * self.value, np.minimum(shown, self._last)
        mean = self._mean + (np.minimum(shown, most) - self._mean) / THRESHOLD.LEVEL_MEMORY
        surge = shown if confirmed else np.where(sure > most, sure, 0)
        mean = np.maximum(mean, np.minimum(surge, THRESHOLD.LEVEL_SURGE * self.value))
        mean, self._last = np.where(heard, mean, self._mean), np.where(heard, shown, self._last)

        value = min(self._units.shared(mean), THRESHOLD.LEVEL_MOST)
        value = max(value, self.value * (1 - THRESHOLD.LEVEL_FALL))
        least = THRESHOLD.LEVEL_OFF if self.value > 1 else THRESHOLD.LEVEL_ON
        self.value = value if value > least else 1.0
        self._mean = mean * np.where(heard, 1, 1 - THRESHOLD.LEVEL_STALE)


class Levels:
    """Measures both levels for as long as `watch` lasts.

    Attributes
    ----------
    leap
        At this step the plant has left the prediction behind.
    wander
        From 0 to 1: how recently either level has been raised.
    """

    def __init__(self, parameters: Parameters) -> None:
        m, self._units = len(parameters.model.sensors), parameters.units
        self._parameters, self._snapshots = parameters, Snapshots(parameters)
        self._noise, self._motion = Level(self._units), Level(self._units)
        self._far, self._heard, self._rise = np.ones(m), np.zeros(m, bool), 1.0
        self._stray = np.zeros(m)  # the widening that each one's latest sample asked for, alone
        self.watch = THRESHOLD.WATCH * bool(parameters.skew.any())  # a vague prior shows no fault
        self.leap, self.wander = False, 0.0

    @property
    def noise(self) -> float:
        return THRESHOLD.NOISE_MARGIN * self._noise.value if self._noise.value > 1 else 1.0

    @property
    def motion(self) -> float:
        return self._motion.value

    def noisier(self, step: Step) -> Step:
        """The step at the present noise level."""
        return replace(step, R=self.noise * step.R)

    def before_update(
        self, step: Step, before: Prediction, holds: Holds, bias: Array, aside: Mask
    ) -> Prediction:
        """Measure the noise, and return the prediction, widened if there is a leap.

        `bias` stands for each channel's honest one.
        """
        parameters, model, level = self._parameters, self._parameters.model, self.noise
        distance, sound = before.distance(parameters, self.noisier(step)), step.seen & ~step.absurd
        if np.any((worst_per_sensor(model, distance) > 1) & ~aside):
            self.watch = THRESHOLD.WATCH
        count = np.bincount(model.owner, sound)
        self._heard = (count > 0) & (np.bincount(model.owner, step.absurd) == 0) & (self.watch > 0)
        if not self._heard.any():
            return before

        def mean(values: Array) -> Array:
            return np.bincount(model.owner, values) / np.maximum(count, 1)

        self._far = np.where(self._heard, mean(distance) * parameters.limits.residual, self._far)
        misfit = self._snapshots.take(step, before.innovation - bias, level)
        alone = misfit < 0
        change = holds.change(step, before)
        most = self.motion / THRESHOLD.LEVEL_ON  # alone, noise cannot be told from motion
        roughness = mean(change**2) / 2
        shown = np.minimum(roughness, np.where(alone, most, misfit))
        self._noise.add(shown, self._heard)
        self._rise = self.noise / level
        misfit = np.where(
            self._snapshots.out, np.bincount(model.owner) * self._snapshots.among_all, misfit
        )
        apart = np.where(self._units.trusted, 0, misfit / self.noise)
        return self._leap(step, before, apart, aside)

    def _leap(self, step: Step, before: Prediction, apart: Array, aside: Mask) -> Prediction:
        """Reach the sensors that are far from the prediction, if enough of them are.

        They must be near each other, or twice as many if their samples come alone.
        """
        parameters, model, units = self._parameters, self._parameters.model, self._units
        score = before.distance(parameters, self.noisier(step))
        near = apart[model.owner] < np.maximum(parameters.limits.residual, score)
        # Readings that share a skew share their faults, and count only if none of them is near.
        if np.any((parameters.skew != 0) & step.seen & ~step.absurd & (score <= 1)):
            near &= parameters.skew * before.innovation <= 0
        with np.errstate(over="ignore"):
            needed = ((score > 1) * near * before.innovation) ** 2 / (before.spread + TINY)
        needed = worst_per_sensor(model, np.minimum(needed, THRESHOLD.LEVEL_MOST))
        needed[self._snapshots.out & aside] = 0
        reported = np.bincount(model.owner, step.seen) > 0
        self._stray = np.where(reported, needed * (apart < 0), self._stray)
        widening = units.shared(needed * (apart >= 0))
        if units.count(self._stray > 0) > 2 * units.liars:
            widening = max(widening, units.shared(self._stray))
        self.leap = widening > 1
        self._stray *= not self.leap
        return before._replace(P=max(widening, 1) * before.P)

    def after_witnesses(self, surprises: Array) -> float:
        """Measure the motion, and return the most that either level has been multiplied by."""
        if not self._heard.any():
            return 1.0
        before, outputs = self.motion, np.bincount(self._parameters.model.owner)
        surprise = np.minimum(surprises / outputs, self._units.shared(self._far))
        self._motion.add(before * surprise / THRESHOLD.MOTION_RELAX, self._heard, self.leap)
        self.watch, self.leap = self.watch - 1, False
        if max(self.noise, self.motion) > 1:
            self.watch, self.wander = THRESHOLD.WATCH, 1.0
        return max(self.motion / before, self._rise)
