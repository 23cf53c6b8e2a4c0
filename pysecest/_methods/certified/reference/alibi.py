"""A unit is not left out for a steady offset that other units explain better between them."""

import numpy as np

from ...._base.linalg import Array
from ...._model.plant import SPREAD_LIMIT, Step
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .contest import Contest
from .lane import Lane
from .track import Outcome, wrapped


class Alibi:
    """The regression of the centre's innovations on a steady offset of each channel."""

    def __init__(self, parameters: Parameters) -> None:
        model = self._model = parameters.model
        self._units, count = parameters.units, len(model.channels)
        self._unit_of = self._units.of[model.owner]
        self._response = np.zeros((len(model.states), count))
        self._sums = np.zeros((count, count + 1))

    def gather(self, centre: Lane, step: Step, level: float) -> None:
        """Take in the readings that the centre has just used."""
        used = [track.outcome is Outcome.USED for track in centre.tracks]
        C, own = step.C[used], np.eye(len(used))[used]
        self._response = (step.A @ self._response).clip(-SPREAD_LIMIT, SPREAD_LIMIT)
        weighted = (own - C @ self._response) / (level * np.diag(step.R)[used, None])
        self._response = self._response + centre.P @ C.T @ weighted
        residual = list(map(wrapped, step.y[used] - C @ centre.x, self._model._channel_wrap[used]))
        self._sums *= 1 - 1 / THRESHOLD.LONG_MEMORY
        self._sums += weighted.T @ np.c_[own - C @ self._response, residual]

    def hear(self, contest: Contest, centre: Lane) -> None:
        """Put the parent back behind the centre, if its unit has an alibi."""
        rival = contest.parent
        if self._holds(centre, rival.toggles):
            rival.cost = centre.cost + THRESHOLD.READMIT
            contest.best = centre if contest.best is rival else contest.best
            contest.parent = centre

    def _holds(self, centre: Lane, accused: int) -> bool:
        """Whether as many units as may still lie explain more without the accused than with it."""
        heard, spare = centre.hears[self._model.owner], self._units.liars - centre.liars()
        skips = any(track.skipped for track in centre.of(centre.hears).values())
        if skips or not (spare and heard[self._unit_of == accused].all()):
            return False
        known = self._sums.copy()
        for c in np.flatnonzero(~heard).tolist():
            self._eliminate(c, known)
        explained = [self._explain(known, spare, u, accused) for u in range(self._units.total)]
        return max(explained) > explained[accused]

    def _explain(self, known: Array, count: int, unit: int, accused: int) -> float:
        """How much a unit explains, with the best further ones but for the accused."""
        rows, total = known.copy(), 0.0
        for _ in range(count):
            channels = np.flatnonzero(self._unit_of == unit).tolist()
            total += sum(self._eliminate(c, rows) for c in channels)
            gains = self._gains(rows) * (self._unit_of != accused) * (self._unit_of >= 0)
            unit = int(self._unit_of[gains.argmax()]) if gains.any() else unit
        return total

    def _gains(self, rows: Array) -> Array:
        """How much of what is left an offset on each channel explains, if it can be told apart."""
        own = np.diag(rows)
        distinct = own > np.finfo(float).eps ** 0.5 * np.abs(np.diag(self._sums))
        return np.asarray(rows[:, -1] ** 2 / np.where(distinct, own, np.inf))

    def _eliminate(self, c: int, rows: Array) -> float:
        """Fit the offset of channel c, and take it out of the rows."""
        if gain := float(self._gains(rows)[c]):
            rows -= np.outer(rows[:, c] / rows[c, c], rows[c])
        rows[c] = 0
        return gain
