"""What a gate knows: the sensors that are held out for what their own samples did."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step, deviations
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .screened_filter import Prediction, Update


class Holds:
    """Each sensor's `debt` of failed samples, its `record`, and its jump if it has one.

    Every `Step` here has the model's own noise.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._limit, self._owner = parameters.limits.residual, parameters.model.owner
        self._contested = parameters.protection.contested
        self.debt, self.record = np.zeros((2, len(parameters.model.sensors)), int)
        self._onset = np.zeros(len(self.debt))  # its witness's surprise at the jump, or 0
        self._former = np.zeros(len(self.debt))  # the same, until its debt is paid
        self._served = np.zeros_like(self.debt)  # samples held, within its record
        self._absurd = np.zeros(len(self.debt), bool)  # so was a sample, and none has passed since
        self._jump = np.zeros(len(self._owner))
        self.lead = np.zeros(len(self._owner))  # of each channel's last sample over the estimate

    @property
    def held(self) -> Mask:
        return self.debt > 1

    @property
    def jumped(self) -> Mask:
        return self._onset > 0

    @property
    def paid(self) -> Mask:
        """Who has just paid off a short debt, for which it was held."""
        return (self.record == THRESHOLD.WATCH - 1) & (self._served < 2 * THRESHOLD.PROBATION)

    @property
    def _on_parole(self) -> Mask:
        """Whose long jump has seemed to end, as it would at an outlier."""
        return ~self.jumped & (self._former > 0) & (self.debt > THRESHOLD.ROUND)

    def release(self, sensors: Mask) -> None:
        self.debt[sensors] = self.record[sensors] = 0
        self._onset[sensors] = self._former[sensors] = 0
        self._absurd[sensors] = self._served[sensors] = 0

    def pardon(self) -> None:
        """Drop the jumps of one sample: at a leap, those sensors only saw it first."""
        self._onset[~self.held] = 0

    def change(self, step: Step, before: Prediction) -> Array:
        """How far each channel has moved beyond what the model predicts, in its deviations."""
        return (step.seen & ~step.absurd) * (before.innovation - self.lead) / deviations(step.R)

    def follow(self, i: int, step: Step, before: Prediction, surprise: float, level: float) -> bool:
        """Follow sensor i's jump through this sample, and say whether it has ended.

        If it has none, the sample can begin one, unless the sensor then keeps moving.
        """
        if self._on_parole[i]:
            return False
        own, had = self._owner == i, self.jumped[i]
        sigma = deviations(step.R)[own]
        change, jump = self.change(step, before)[own], had * self._jump[own] / sigma
        hidden = np.sum((before.spread / np.diag(step.R))[own])
        sequel = had and self.debt[i] == 1
        again = not sequel and 4 * surprise > max(self._onset[i], 2 * self._limit)
        back = 4 * np.sum((jump + change) ** 2) < change @ change
        # It returns once coasting is worse than the jump, if none may ever vouch for it, or if
        # heavy tails could have made that onset.
        mild = self._onset[i] < THRESHOLD.MILD * self._limit
        outgrown = hidden > jump @ jump and (again or mild or self._contested[i])
        void = outgrown or (sequel and 2 * jump @ change > jump @ jump)
        jumps = change @ change > hidden + 2 * self._limit * level
        if had and (void or (back and (again or jumps or self.debt[i] < THRESHOLD.PROBATION))):
            self._onset[i], self._former[i] = 0, 0 if void else self._former[i]
            return True
        if jumps and not sequel:
            self._jump[own] = (jump + change) * sigma
            if not had:
                self._onset[i] = self._former[i] = surprise
        return False

    def account(self, step: Step, update: Update, reported: Mask) -> Mask:
        """Enter this step's samples.

        Returns the sensors whose jump the others show to be gone, or that are absurd no longer.
        """
        sound = step.seen & ~step.absurd
        jump = sound * self._jump
        lead = np.bincount(self._owner, jump * (jump - 2 * update.residual) / update.variance)
        vouched = self.jumped & (lead > THRESHOLD.CONVICTION)
        relapsed = self._on_parole & (lead < -THRESHOLD.CONVICTION)
        self._onset = np.where(relapsed, self._former, self._onset * ~vouched)
        failed = update.aside & (update.scores > 1)
        sane = self._absurd & reported & ~failed
        self._absurd = (
            self._absurd | (failed & (np.bincount(self._owner, step.absurd) > 0))
        ) & ~sane
        failed |= self.jumped
        self.debt = (self.debt + reported * np.where(failed, 1, -1)).clip(0, THRESHOLD.PROBATION)
        self._former *= self.debt > 0
        record = np.where(self.held, THRESHOLD.WATCH, np.maximum(self.record - 1, 0))
        self.record = np.where(reported, record, self.record)
        self._served = (self._served + (reported & self.held)) * (self.record > 0)
        self.hear(step, update.correction)
        self.lead[sound] = update.residual[sound]
        return vouched | sane

    def hear(self, step: Step, move: Array) -> None:
        """Follow a move of the estimate."""
        self.lead -= step.C @ move
