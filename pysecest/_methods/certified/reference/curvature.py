"""What making a nonlinear model linear leaves out, and what the bound pays for it."""

import dataclasses

import numpy as np

from ...._base.linalg import Array
from ...._model.plant import SPREAD_LIMIT, Step
from ...._runtime.linearised import Curves
from ..audit import NO_BOUND
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .lane import Lane
from .track import BEYOND, Outcome

# For a Gaussian error, the mean square of a remainder is this many times that at one deviation.
KURTOSIS = 3


class Curvature:
    """`bend` is the recent sum of the squared remainders, in deviations of the noise."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self.bend = parameters, 0.0
        self._curves: Curves | None = None

    def watch(self, lane: Lane, P: Array, step: Step, levels: tuple[float, float]) -> bool:
        """Add this step's remainders in the best lane. Returns whether they outweigh the noise."""
        assert isinstance(step.curves, Curves)
        model = self._parameters.model
        used = np.array([track.outcome is Outcome.USED for track in lane.tracks])
        sent = {i: v for i, v in step.curves.parameters.items() if used[model.owner == i].any()}
        before = self._curves.parameters if self._curves else {}
        curves = self._curves = dataclasses.replace(step.curves, parameters=before | sent)
        typical = P / np.sqrt(np.diag(P).clip(0) + np.finfo(float).tiny)[:, None]
        probes = [(KURTOSIS, error) for error in typical] + [(1, lane.correction)]
        noise, worst = levels[1] * (lane.diffusion + self._parameters.floor**2), 0.0
        with np.errstate(all="ignore"):
            C = curves.slopes(lane.x, used)
            for times, error in probes:
                of_plant = np.fmin(np.sum(curves.remainder(lane.x, error) ** 2 / noise), BEYOND)
                rest = (curves.slopes(lane.x - error, used) - C) @ error / 2
                squares = np.fmin(rest**2 / np.diag(step.R), BEYOND)[used]
                worst = max(worst, times * (of_plant + squares.max(initial=0) / levels[0]))
        forgotten = step.seen.any() * self.bend / THRESHOLD.NOISE_MEMORY
        self.bend = min(self.bend - forgotten + worst, BEYOND)
        return worst > 1

    def widened(self, x: Array, bound: Array) -> Array:
        """A bound about x, and what it takes to reach each sensor's level sets that far out."""
        assert self._curves
        curves, unit = self._curves, self._parameters.floor
        sizes, every = np.minimum(bound, SPREAD_LIMIT), np.ones(len(curves.model.owner), bool)
        with np.errstate(all="ignore"):
            C = curves.slopes(x, every)
            further = [curves.slopes(x + d, every)[:, j] for j, d in enumerate(np.diag(sizes))]
            rest = np.abs(np.transpose(further) - C) @ sizes / 2
            effects = np.abs(C) * unit
            moves = rest[:, None] * effects * unit / np.sum(effects**2, axis=1, keepdims=True)
            more = np.where(effects > 0, moves, 0).max(axis=0)
            return np.where(more < SPREAD_LIMIT, np.minimum(bound + more, NO_BOUND), NO_BOUND)
