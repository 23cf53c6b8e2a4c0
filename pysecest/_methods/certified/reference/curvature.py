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
        self._looked = 0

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

    def _is_near_fold(self, lane: Lane) -> bool:
        """Whether the remainders for an error at its reach would move it by half as much again."""
        assert self._curves
        curves, parameters, heard = (
            self._curves,
            self._parameters,
            lane.hears[self._curves.model.owner],
        )
        deviations = np.sqrt(np.diag(lane.P).clip(0) + np.finfo(float).tiny)
        errors = parameters.limits.quantile * lane.P / deviations[:, None]
        with np.errstate(all="ignore"):
            C = curves.slopes(lane.x, heard)
            rests = [(curves.slopes(lane.x - d, heard) - C) @ d / 2 for d in errors]
            moved = np.sum(lane.response * rests, axis=1)
            return bool(np.any(2 * np.abs(moved) > np.diag(errors) + parameters.floor))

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
