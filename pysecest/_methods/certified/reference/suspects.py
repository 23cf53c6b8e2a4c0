"""Who is accused and who is a suspect, and the evidence that is gathered on all sensors."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from ...._runtime.textbook import worst_per_sensor
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .evidence import Sums
from .holds import Holds
from .levels import Levels
from .screened_filter import Update


class Suspects:
    """The `accused` explain the evidence best; those who clearly must be in it are `suspect`."""

    def __init__(self, parameters: Parameters, levels: Levels) -> None:
        self.parameters, self._levels, self._units = parameters, levels, parameters.units
        self.reset()

    def reset(self) -> None:
        """Accuse nobody, and know nothing."""
        m = len(self.parameters.model.sensors)
        self.accused, self.suspect = np.zeros(m, bool), np.zeros(m, bool)
        self.probation = np.zeros(m, int)
        self.reformed = np.zeros(m, bool)  # its lie has been seen to stop
        self._amends = np.zeros(m)  # the evidence for that so far
        self.clock = 0  # steps into the round
        self.turn = 0  # the sensor that last had a hearing
        self.pending = False  # a review is due: the accused have changed, or it has had to wait
        self.forgiven = np.zeros(m, bool)  # at this step, so their sums are yet to be dropped
        self._stale = False  # likewise all sums
        self.clear_evidence()

    def clear_evidence(self) -> None:
        """Start all sums again."""
        self.memories = [Sums(self.parameters, keep) for keep in self.parameters.keep]
        self.strain = np.zeros(len(self.accused))  # recent surprises of each one's own witness
        self.scores = np.zeros(len(self.accused))  # by the sums, at the end of the last round
        self._vagueness = 0.0

    @property
    def wander(self) -> float:
        return self._levels.wander

    def bias(self) -> Array:
        """What stands for each channel's honest bias: its mean residual, within limits."""
        return self.memories[-1].mean.clip(-self.parameters.allowance, self.parameters.allowance)

    def accuse(self, accused: Mask) -> None:
        """Change the set of the accused."""
        changed = accused != self.accused
        self.probation[changed] = THRESHOLD.PROBATION
        self.reformed[changed] = self._amends[changed] = 0
        if changed.any():  # a filter that is sharpened by a liar's return must not forget it
            self._vagueness = 0.0
        self.accused, self.suspect = accused.copy(), self.suspect & accused

    def readmit(self, i: int) -> None:
        """Clear sensor i's unit. If it has reformed, its return's correction is no evidence."""
        reformed = self.reformed[i]
        self.accuse(self.accused & ~self._units.beside(i))
        if reformed and not self.accused.any():
            self._vagueness = np.inf

    def forgive(self, i: int) -> None:
        """Sensor i's lie has stopped, so its past is no guide, nor the others' over that time."""
        if not self.accused[i]:
            return
        self.scores[i] = self.strain[i] = self._amends[i] = 0
        self.reformed[i] = True
        self.forgiven[i] = True
        self._stale |= self._units.count(self.accused) == 1

    def watch(self, holds: Holds, step: Step) -> None:
        """Count down probations, and accuse the sensors that are held, if all find a place.

        One whose lie has stopped serves no longer than its debt.
        """
        room = not self._units.exceed(holds.held | self.accused)
        self.probation -= self.accused & self.reported(step) & (self.probation > 0)
        for i in np.flatnonzero(self.reformed & holds.paid & self.reported(step)).tolist():
            if self._units.beside(i).sum() == 1:
                self.readmit(i)
        if room:
            self.accuse(self._units.beside(holds.held | self.accused))

    def has_reformed(self, i: int, update: Update, step: Step) -> bool:
        """Page's test of a suspect's latest samples, for the end of the lie in its memories."""
        lie, variance = np.zeros(len(step.y)), update.variance
        for mean, spread in (sums.lie() for sums in self.memories):
            larger = step.seen & (np.abs(mean) > np.abs(lie) * (1 + THRESHOLD.TIE))
            lie = np.where(larger, mean, lie)
            variance = np.where(larger, np.maximum(spread, update.variance), variance)
        lead = lie * (lie - 2 * update.residual) - 2 * np.abs(lie) * self.parameters.allowance
        lead *= np.diag(step.R) / variance**2
        self._amends[i] = max(self._amends[i] + lead[self.parameters.model.owner == i].sum(), 0)
        return bool(self._amends[i] > THRESHOLD.ACQUITTAL)

    def observe(self, update: Update, step: Step) -> None:
        """Gather a step's evidence."""
        self._drop_stale(update.P)
        for sums in self.memories:
            sums.add(update, step, self._levels.motion)

    def tick(self) -> None:
        """End a step; at the end of a round, test the sums and let them fade."""
        self.clock = (self.clock + 1) % THRESHOLD.ROUND
        if self.clock == 0:
            self.scores = np.max([sums.fade(self.wander) for sums in self.memories], axis=0)
            self.strain *= self.parameters.keep[-1]
            self._levels.wander = max(self._levels.wander - 1 / THRESHOLD.WARY, 0)

    def reported(self, step: Step) -> Mask:
        """The sensors with any reading at this step."""
        return worst_per_sensor(self.parameters.model, step.seen.astype(float)) > 0

    def note_surprise(self, i: int, excess: float) -> None:
        """Remember a surprise of sensor i's own witness, which no other sensor can cause."""
        self.strain[i] = min(self.strain[i] + max(excess, 0), THRESHOLD.STRAIN)

    def _drop_stale(self, P: Array) -> None:
        """Drop the sums of the forgiven; or all, if a vague filter's would drown the rest."""
        vagueness = max(1.0, np.max(np.diag(P) / self.parameters.scale**2))
        if self._stale or vagueness * THRESHOLD.SHARPENING < self._vagueness:
            self.clear_evidence()
        for sums in self.memories:
            sums.forget(self.forgiven[self.parameters.model.owner])
        self.forgiven[:], self._stale = False, False
        self._vagueness = max(vagueness, self._vagueness)
