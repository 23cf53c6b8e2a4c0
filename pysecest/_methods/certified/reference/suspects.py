"""Who is accused and who is a suspect, and the evidence that is gathered on all sensors."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from ...._runtime.textbook import worst_per_sensor
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .evidence import Sums
from .trusted import Update


class Suspects:
    """The `accused` explain the evidence best; those who clearly must be in it are `suspect`."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.reset()

    def reset(self) -> None:
        """Accuse nobody, and know nothing."""
        m = len(self.parameters.model.sensors)
        self.accused, self.suspect = np.zeros(m, bool), np.zeros(m, bool)
        self.probation = np.zeros(m, int)
        self.clock = 0  # steps into the round
        self.turn = 0  # the sensor that last had a hearing
        self.pending = False  # the accused have just changed, and are heard at the next step
        self.clear_evidence()

    def clear_evidence(self) -> None:
        """Start all sums again."""
        self.memories = [Sums(self.parameters, keep) for keep in self.parameters.keep]
        self.strain = np.zeros(len(self.accused))  # recent surprises of each one's own witness
        self.scores = np.zeros(len(self.accused))  # by the sums, at the end of the last round
        self._vagueness = 0.0

    def accuse(self, accused: Mask) -> None:
        """Change the set of the accused."""
        self.probation[accused != self.accused] = THRESHOLD.PROBATION
        if np.any(accused != self.accused):
            self._vagueness = (
                0.0  # a filter that is sharpened by a liar's return must not forget it
            )
        self.accused, self.suspect = accused.copy(), self.suspect & accused

    def observe(self, update: Update, step: Step) -> None:
        """Gather a step's evidence. Sensors just set aside are accused, if all find a place."""
        wanted = update.aside | self.accused
        self.probation -= wanted & self.reported(step) & (self.probation > 0)
        if wanted.sum() <= self.parameters.model.max_attacked:
            self.accuse(wanted)
        self._follow_filter(update.P)
        for sums in self.memories:
            sums.add(update, step)

    def tick(self) -> None:
        """End a step; at the end of a round, test the sums and let them fade."""
        self.clock = (self.clock + 1) % THRESHOLD.ROUND
        if self.clock == 0:
            self.scores = np.max([sums.fade() for sums in self.memories], axis=0)
            self.strain *= self.parameters.keep[-1]

    def reported(self, step: Step) -> Mask:
        """The sensors with any reading at this step."""
        return worst_per_sensor(self.parameters.model, step.seen.astype(float)) > 0

    def note_surprises(self, surprises: Array) -> None:
        """Remember surprises of the sensors' own witnesses, which no other sensor can cause."""
        self.strain += np.maximum(surprises, 0)

    def expose(self, exposed: Mask) -> None:
        """These have contradicted themselves: they need no hearing, and their past is no guide."""
        self.suspect |= self.accused & exposed
        self.scores[exposed] = self.strain[exposed] = 0
        for sums in self.memories:
            sums.forget(exposed[self.parameters.model.owner])

    def _follow_filter(self, P: Array) -> None:
        """The large corrections of a filter that was vague would drown everything else."""
        vagueness = max(1.0, np.max(np.diag(P) / self.parameters.scale**2))
        if vagueness * THRESHOLD.SHARPENING < self._vagueness:
            self.clear_evidence()
        self._vagueness = max(vagueness, self._vagueness)
