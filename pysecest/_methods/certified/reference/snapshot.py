"""How this step's readings agree with each other, without the most restless units."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step, deviations
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .evidence_regression import Regression
from .screened_filter import foremost


class Snapshots:
    """Fits each step's innovations on their own, and remembers who has fitted worst."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._unrest = np.ones(len(parameters.model.sensors))
        self.out = np.zeros(len(self._unrest), bool)  # left out of the latest fit
        self.among_all = np.zeros(len(self._unrest))  # the latest misfits, with none left out

    def take(self, step: Step, innovation: Array, level: float) -> Array:
        """Each sensor's misfit, as a mean square in the model's deviations.

        One that is left out gets the worst of the rest, and one that none checks gets −1.
        """
        model, scale, units = self._parameters.model, self._parameters.scale, self._parameters.units
        sound = step.seen & ~step.absurd
        faint = np.c_[np.diag(THRESHOLD.FAINT / scale), np.zeros(len(scale))]
        rows = np.c_[step.C, innovation] * (sound / deviations(step.R))[:, None]
        regression = Regression(faint, rows, sound, model.owner)
        out = self.out = np.zeros(len(model.sensors), bool)
        misfit = among_all = _misfit(regression, out)
        for _ in range(units.liars):
            if (checked := (misfit >= 0) & ~units.trusted).any():
                out |= units.beside(foremost(self._with(misfit), checked))
                misfit = _misfit(regression, out)
        self.among_all = among_all
        clipped = np.minimum(among_all, THRESHOLD.LEVEL_CLIP * level)
        self._unrest = np.where(among_all >= 0, self._with(clipped), self._unrest)
        return np.where(out, misfit.max(), misfit)

    def _with(self, misfit: Array) -> Array:
        return self._unrest + (misfit - self._unrest) / THRESHOLD.LEVEL_MEMORY


def _misfit(regression: Regression, out: Mask) -> Array:
    fit, owner = regression.fit(out), regression.owner
    checked = regression.heard & ~out[owner] & (fit.variance > THRESHOLD.CHECKED)
    total = np.bincount(owner, np.where(checked, fit.residual**2 / fit.variance, 0))
    count = np.bincount(owner, checked)
    return np.where(count > 0, total / np.maximum(count, 1), -1.0)
