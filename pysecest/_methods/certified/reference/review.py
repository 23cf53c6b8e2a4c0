"""The review of the accused: a local search over sets of units, by the regression."""

import numpy as np

from ...._base.linalg import Array, Mask
from ..thresholds import THRESHOLD
from .suspects import Suspects


class Reviewer:
    """Holds the reviews of one estimator. A set's cost is its misfit plus a price per member.

    The first sensor of a unit stands for it, and holds the evidence of all.
    """

    def __init__(self, suspects: Suspects) -> None:
        self._suspects, self._limits = suspects, suspects.parameters.limits
        self._units = suspects.parameters.units
        self._max_attacked = self._units.liars

    def review(self, P: Array, C: Array, alarm: bool) -> int | None:
        """Review the accused; only an `alarm` lets their number grow.

        If one has served its probation, it is returned instead.
        """
        s, units = self._suspects, self._units
        s.pending = False
        self._regressions = [sums.regression(P, C, s.wander) for sums in s.memories]
        misfit, evidence = self._fit(s.accused)
        innocent = np.where(s.reformed, self._limits.significant, units.sums(self._limits.innocent))
        guilty = evidence - units.sums(s.strain) > innocent
        for i in np.flatnonzero(units.leads).tolist():
            if guilty[i]:
                s.probation[i], s.reformed[i] = THRESHOLD.PROBATION, False
            elif s.accused[i] and s.probation[i] == 0:
                return i

        # A sensor with little evidence against it must not lose its place to mere noise.
        self._protection = np.maximum(
            self._limits.significant - evidence, s.suspect * THRESHOLD.EXCHANGE / 2
        )
        if s.parameters.model._readouts:  # the regression's own errors grow with the evidence
            self._protection += THRESHOLD.DISPUTE * s.suspect * evidence
        self._places = self._max_attacked if alarm else units.count(s.accused)
        self._decide(misfit, alarm)
        return None

    def _fit(self, out: Mask) -> tuple[float, Array]:
        """The misfit and the evidence over both memories, without the sensors in `out`."""
        self._fits = [regression.fit(out) for regression in self._regressions]
        strain = self._suspects.strain
        misfit = sum(fit.misfit for fit in self._fits) + strain[~out].sum()
        return misfit, self._units.sums(sum((fit.evidence for fit in self._fits), strain))

    def _pick_of_pair(self, candidates: Array) -> int:
        """The guiltier of the two candidates that explain most together, by the last fit."""
        owner = self._suspects.parameters.model.owner
        fall = np.add.outer(candidates[owner], candidates[owner])
        fall += sum(fit.synergy() for fit in self._fits)
        fall[np.less_equal.outer(owner, owner)] = -np.inf
        if not fall.max() > 0:
            return int(candidates.argmax())
        i, k = owner[list(np.unravel_index(fall.argmax(), fall.shape))]
        return i if candidates[i] > candidates[k] else k

    def _decide(self, misfit: float, alarm: bool) -> None:
        """Hear the accused. Then the best rival set takes over, or else the hearings convict."""
        s = self._suspects
        self._least, self._best = misfit, s.accused
        if alarm and (self._max_attacked > 1 or not s.accused.any()):
            self._hearing(None)
        accused = np.flatnonzero(s.accused & self._units.leads).tolist()
        in_turn = sorted(accused, key=lambda i: (i <= s.turn, i))
        heard = [i for i in in_turn if alarm or i == in_turn[0] or not s.suspect[i]]
        convicted = [i for i in heard if self._hearing(i) > misfit + THRESHOLD.CONVICTION]
        s.turn = in_turn[0] if in_turn else s.turn
        if self._least < misfit:
            s.accuse(self._best)
            s.pending = True
        else:
            s.suspect |= self._units.members(self._units.of[convicted])

    def _hearing(self, freed: int | None) -> float:
        """The least cost of the rival sets found without sensor `freed`.

        It adds sensors greedily to beyond the number of the accused, and removes the least guilty
        again: liars that mask each other only show together.
        """
        accused, units = self._suspects.accused, self._units
        open_to = ~units.members([] if freed is None else [units.of[freed]])
        most = units.count(accused) + (
            THRESHOLD.BEYOND if self._max_attacked > 1 else freed is None
        )
        rival = accused & open_to
        least, evidence = self._consider(rival)
        s = self._suspects
        disputed = s.parameters.protection.contested & (s.strain < THRESHOLD.BETRAYED)
        doubt = THRESHOLD.DISPUTE * least if freed is not None and disputed[freed] else 0
        while units.count(rival) < most:
            candidates = np.where(open_to & units.leads & ~rival, evidence, -np.inf)
            if not candidates.max() > THRESHOLD.WORTH_TRYING:
                break
            ahead = self._max_attacked > 1 and units.count(rival) + 2 <= most
            ahead &= candidates.max() > THRESHOLD.CONVICTION
            rival |= units.beside(
                self._pick_of_pair(candidates) if ahead else int(candidates.argmax())
            )
            cost, evidence = self._consider(rival)
            least = min(cost, least)
        while units.count(rival) > units.count(accused) > 0:
            rival &= ~units.beside(int(np.where(rival, evidence, np.inf).argmin()))
            cost, evidence = self._consider(rival)
            least = min(cost, least)
        return least - doubt

    def _consider(self, rival: Mask) -> tuple[float, Array]:
        """A rival set's cost and evidence. It is kept as the best if it is worth changing to."""
        accused, size = self._suspects.accused, self._units.count(rival)
        more, freed = size - self._units.count(accused), accused & ~rival & self._units.leads
        misfit, evidence = self._fit(rival)
        cost = misfit + max(more, 0) * self._limits.significant
        priced = cost + THRESHOLD.EXCHANGE * (more <= 0) + self._protection[freed].sum()
        if more >= 0 and size <= self._places and priced < self._least:
            self._least, self._best = priced, rival.copy()
        return cost if size <= self._max_attacked else np.inf, evidence
