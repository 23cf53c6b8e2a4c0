"""The review of the accused: a local search over sets of sensors, by the regression."""

import numpy as np

from ...._base.linalg import Array, Mask
from ..thresholds import THRESHOLD
from .suspects import Suspects


class Reviewer:
    """Holds the reviews of one estimator. A set's cost is its misfit plus a price per member."""

    def __init__(self, suspects: Suspects) -> None:
        self._suspects, self._limits = suspects, suspects.parameters.limits
        self._max_attacked = suspects.parameters.model.max_attacked

    def review(self, P: Array, C: Array, alarm: bool) -> int | None:
        """Review the accused; only an `alarm` lets their number grow.

        If one has served its probation, it is returned instead.
        """
        s = self._suspects
        s.pending = False
        self._regressions = [sums.regression(P, C, s.wander) for sums in s.memories]
        misfit, evidence = self._fit(s.accused)
        innocent = np.where(s.reformed, self._limits.significant, self._limits.innocent)
        for i, guilty in enumerate(evidence - s.strain > innocent):
            if guilty:
                s.probation[i], s.reformed[i] = THRESHOLD.PROBATION, False
            elif s.accused[i] and s.probation[i] == 0:
                return i

        # A sensor with little evidence against it must not lose its place to mere noise.
        self._protection = np.maximum(
            self._limits.significant - evidence, s.suspect * THRESHOLD.EXCHANGE / 2
        )
        self._places = self._max_attacked if alarm else s.accused.sum()
        self._decide(misfit, alarm)
        return None

    def _fit(self, out: Mask) -> tuple[float, Array]:
        """The misfit and the evidence over both memories, without the sensors in `out`."""
        self._fits = [regression.fit(out) for regression in self._regressions]
        strain = self._suspects.strain
        misfit = sum(fit.misfit for fit in self._fits) + strain[~out].sum()
        return misfit, sum((fit.evidence for fit in self._fits), strain)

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
        in_turn = sorted(np.flatnonzero(s.accused).tolist(), key=lambda i: (i <= s.turn, i))
        heard = [i for i in in_turn if alarm or i == in_turn[0] or not s.suspect[i]]
        convicted = [i for i in heard if self._hearing(i) > misfit + THRESHOLD.CONVICTION]
        s.turn = in_turn[0] if in_turn else s.turn
        if self._least < misfit:
            s.accuse(self._best)
            s.pending = True
        else:
            s.suspect[convicted] = True

    def _hearing(self, freed: int | None) -> float:
        """The least cost of the rival sets found without sensor `freed`.

        It adds sensors greedily to beyond the number of the accused, and removes the least guilty
        again: liars that mask each other only show together.
        """
        accused = self._suspects.accused
        open_to = np.arange(len(accused)) != freed
        most = accused.sum() + (THRESHOLD.BEYOND if self._max_attacked > 1 else freed is None)
        rival = accused & open_to
        least, evidence = self._consider(rival)
        while rival.sum() < most:
            candidates = np.where(open_to & ~rival, evidence, -np.inf)
            if not candidates.max() > THRESHOLD.WORTH_TRYING:
                break
            ahead = self._max_attacked > 1 and rival.sum() + 2 <= most
            ahead &= candidates.max() > THRESHOLD.CONVICTION
            rival[self._pick_of_pair(candidates) if ahead else candidates.argmax()] = True
            cost, evidence = self._consider(rival)
            least = min(cost, least)
        while rival.sum() > accused.sum() > 0:
            rival[np.where(rival, evidence, np.inf).argmin()] = False
            cost, evidence = self._consider(rival)
            least = min(cost, least)
        return least

    def _consider(self, rival: Mask) -> tuple[float, Array]:
        """A rival set's cost and evidence. It is kept as the best if it is worth changing to."""
        accused = self._suspects.accused
        more = rival.sum() - accused.sum()
        misfit, evidence = self._fit(rival)
        cost = misfit + max(more, 0) * self._limits.significant
        priced = cost + THRESHOLD.EXCHANGE * (more <= 0) + self._protection[accused & ~rival].sum()
        if more >= 0 and rival.sum() <= self._places and priced < self._least:
            self._least, self._best = priced, rival.copy()
        return cost if rival.sum() <= self._max_attacked else np.inf, evidence
