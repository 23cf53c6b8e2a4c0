"""Each sensor's standing from step to step, whichever the method: see csrc/core/estimator.h."""

from typing import Any

import numpy as np

from .._analysis import Units
from .._base.linalg import Mask
from .._model.model import Model
from .verdicts import Reason, SensorState

# A sensor is out once this many of its samples in a row have been set aside.
STRIKES = 2


class Standing:
    """It goes back and forth in time with a reference. No array is changed in place.

    Attributes
    ----------
    exclusions
        How often each sensor has gone out.
    """

    def __init__(self, model: Model) -> None:
        self._units = Units(model)
        self.states, self._strikes, self.exclusions = np.zeros((3, len(model.sensors)), int)

    def judge(self, reference: Any, reported: Mask, suspected: Mask, unexplained: bool) -> Reason:
        """Follow a step, and return the method's own reasons.

        A method without verdicts of its own gets one if its lack of a guarantee is `unexplained`.
        """
        if hasattr(reference, "verdicts"):
            states, reasons = reference.verdicts()
            self.states = np.array(states, int)
            self._strike(STRIKES * (self.states >= SensorState.EXCLUDED))
            return Reason(reasons)
        self._strike(np.where(reported, suspected * (self._strikes + 1), self._strikes))
        self.states = np.where(self._strikes == STRIKES, SensorState.EXCLUDED, suspected)
        if not unexplained:
            return Reason(0)
        return Reason.TOO_MANY_LIARS if self._units.exceed(suspected) else Reason.NO_BOUND

    def admit(self, i: int) -> None:
        others = np.arange(len(self.states)) != i
        self.states, self._strikes = self.states * others, self._strikes * others

    def _strike(self, strikes: Any) -> None:
        self.exclusions = self.exclusions + ((strikes >= STRIKES) & (self._strikes < STRIKES))
        self._strikes = np.minimum(strikes, STRIKES)
