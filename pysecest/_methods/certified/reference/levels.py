"""How far the plant is from its model, as all lanes take it to be."""

import numpy as np

from ...._analysis import Units
from ...._base.linalg import Array
from ...._model.plant import READING_LIMIT
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .lane import Lane
from .track import Outcome

LEVEL_LIMIT = 1e12


def shared(units: Units, values: Array, voters: int) -> float:
    """The largest value that more units reach than can lie, and half of the `voters` too."""
    most = units.shared(values)
    return max((v for v in values if v <= most and 2 * np.sum(values >= v) >= voters), default=0.0)


class Levels:
    """The noise level multiplies R and Q. The motion level, in rungs, multiplies Q alone."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, model = parameters, parameters.model
        self.noise, self.motion, self.wary = 1.0, 0, False
        self._z, self.roughness = np.zeros(len(model.channels)), np.ones(len(model.channels))
        self._outliers = np.zeros(len(model.sensors))

    def on_Q(self, rungs: int = 0) -> float:
        return float(self.noise * THRESHOLD.AGILITY ** ((self.motion + rungs) / 2))

    def follow(self, best: Lane, sheltered: bool) -> float:
        """Take in the best lane's readings. Returns the factor by which the noise has changed."""
        parameters, before, believed = self._parameters, self.noise, best.believes
        owner, limits, units = parameters.model.owner, parameters.limits, parameters.units
        z = np.clip([k.z * best.scale**0.5 for k in best.tracks], -READING_LIMIT, READING_LIMIT)
        heard = np.array([k.outcome is not Outcome.ABSENT and not best.glitch for k in best.tracks])
        outlier = np.bincount(owner, heard & (before * z**2 > limits.gate)) > 0
        older = np.maximum(self._outliers - (np.bincount(owner, heard) > 0), 0)
        self._outliers = np.where(outlier, THRESHOLD.LONG_MEMORY, older)

        if not units.exceed(best.failures > 0):
            heard &= [not k.aside for k in best.tracks]
        shown = before * np.minimum((z - self._z) ** 2 / 2, THRESHOLD.FAR * best.scale)
        change = (np.minimum(shown, LEVEL_LIMIT) - self.roughness) / THRESHOLD.NOISE_MEMORY
        self.roughness, self._z = self.roughness + heard * change, np.where(heard, z, self._z)
        roughest = np.array([self.roughness[owner == i].max() for i in range(len(believed))])
        common = 0 if sheltered else shared(units, roughest * believed, int(believed.sum()))
        onset = THRESHOLD.MISFIT if self.wary or before > 1 else limits.onset
        raised = THRESHOLD.NOISE_MARGIN * common if common > onset else 1.0
        self.noise = max(raised, before * (1 - THRESHOLD.NOISE_FALL))
        self.wary = not sheltered and units.exceed(self._outliers > 0)
        return self.noise / before
