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
from .levels import Levels
from .track import BEYOND, Outcome

# For a Gaussian error, the mean square of a remainder is this many times that at one deviation.
KURTOSIS = 3


class Curvature:
    """`bend` is the recent sum of the squared remainders, in deviations of the noise."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self.bend = parameters, 0.0
        self._curves: Curves | None = None
        self._astray = self._looked = 0

    def watch(self, lane: Lane, P: Array, step: Step, levels: Levels) -> bool:
        """Add this step's remainders in the best lane. Returns whether they outweigh the noise."""
        assert isinstance(step.curves, Curves)
        model = self._parameters.model
        used = np.array([track.outcome is Outcome.USED for track in lane.tracks])
        sent = {i: v for i, v in step.curves.parameters.items() if used[model.owner == i].any()}
        before = self._curves.parameters if self._curves else {}
        curves = self._curves = dataclasses.replace(step.curves, parameters=before | sent)
        typical = P / np.sqrt(np.diag(P).clip(0) + np.finfo(float).tiny)[:, None]
        probes = [(KURTOSIS, error) for error in typical] + [(1, lane.correction)]
        noise, worst = levels.on_Q() * (lane.diffusion + self._parameters.floor**2), 0.0
        with np.errstate(all="ignore"):
            C = curves.slopes(lane.x, used)
            for times, error in probes:
                of_plant = np.fmin(np.sum(curves.remainder(lane.x, error) ** 2 / noise), BEYOND)
                rest = (curves.slopes(lane.x - error, used) - C) @ error / 2
                squares = np.fmin(rest**2 / np.diag(step.R), BEYOND)[used]
                worst = max(worst, times * (of_plant + squares.max(initial=0) / levels.noise))
        forgotten = step.seen.any() * self.bend / THRESHOLD.NOISE_MEMORY
        self.bend = min(self.bend - forgotten + worst, BEYOND)
        self._astray -= bool(step.seen.any()) and self._astray > levels.wary
        if worst > self._parameters.limits.gate:
            self._astray = THRESHOLD.LONG_MEMORY
        return worst > 1 or self._astray > 0

    def note_loss(self) -> None:
        """A full lane has been disproved, and large remainders may be why."""
        if self.bend > THRESHOLD.ORDINARY:
            self._astray = THRESHOLD.LONG_MEMORY

    def watch_folds(self, lanes: list[Lane], parent: Lane, noise: Array) -> None:
        """Bring each lane's `folded` up to date, as far as a look at one of them allows."""
        doubtful = []
        for lane in lanes:
            left_out = lane.of(~lane.hears)
            borne_out = all(lane.is_within(c, noise, THRESHOLD.FAR) for c in left_out)
            if lane.disproved or (borne_out and not lane.stranded):
                lane.folded = lane.stranded = False
            elif lane.folded:
                lane.stranded |= lane is parent
            else:
                doubtful.append(lane)
        if doubtful:
            lane = next((lane for lane in doubtful if lane.place > self._looked), doubtful[0])
            lane.folded, self._looked = self._is_near_fold(lane), lane.place

    def widened(self, lane: Lane, bound: Array) -> Array:
        """A bound about a lane, with the effect of the remainders that far out."""
        edges = -np.diag(np.minimum(bound, SPREAD_LIMIT))
        more = np.abs(self._effects(lane, edges)).sum(axis=0)
        with np.errstate(over="ignore"):
            return np.where(more < SPREAD_LIMIT, np.minimum(bound + more, NO_BOUND), NO_BOUND)

    def _is_near_fold(self, lane: Lane) -> bool:
        """Whether the remainders for an error at its reach would move it by half as much again."""
        deviations = np.sqrt(np.diag(lane.P).clip(0) + np.finfo(float).tiny)
        errors = self._parameters.limits.quantile * lane.P / deviations[:, None]
        moved = np.abs(np.diag(self._effects(lane, errors)))
        return bool(np.any(2 * moved > np.diag(errors) + self._parameters.floor))

    def _effects(self, lane: Lane, errors: Array) -> Array:
        """For each error, how far the readings' remainders would move a lane if they lasted."""
        assert self._curves
        curves, heard = self._curves, np.asarray(lane.response.any(axis=0))
        with np.errstate(all="ignore"):
            C = curves.slopes(lane.x, heard)
            rests = np.array([(curves.slopes(lane.x - d, heard) - C) @ d / 2 for d in errors])
            return np.sum(lane.response * rests[:, None], axis=2, where=lane.response != 0)
