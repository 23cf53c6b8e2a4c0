"""The review of the accused: a local search over sets of sensors, by the regression."""

import numpy as np

from ...._linalg import Array, Mask
from .evidence import Fit
from .suspects import PROBATION, Suspects

# Steps from one review to the next, while there is anything to review.
REVIEW_EVERY = 4
# In units of χ²: the evidence that makes a sensor worth trying in a rival set; the lead by which a
# rival set takes over; and the lead over all sets without it that makes a sensor a suspect.
WORTH_TRYING = 4
EXCHANGE = 6
CONVICTION = 10


class Reviewer:
    """Holds the reviews of one estimator. A set's cost is its misfit plus a price per member."""

    def __init__(self, suspects: Suspects) -> None:
        self._suspects, self._limits = suspects, suspects.parameters.limits
        self._max_attacked = suspects.parameters.model.max_attacked
        self._turn = 0
        self.wait = 0

    def review(self, P: Array, C: Array, alarm: bool) -> Array | None:
        """Review the accused; only an `alarm` lets their number grow.

        Returns the filter's mean error, if the suspects changed and it is known.
        """
        s, self.wait = self._suspects, REVIEW_EVERY
        self._regressions = [sums.regression(P, C) for sums in s.memories]
        misfit, _, evidence = self._fit(s.accused)
        for i, guilty in enumerate(evidence > self._limits.innocent):
            if guilty:
                s.probation[i] = PROBATION
            elif s.accused[i] and s.probation[i] == 0:
                s.accuse(s.accused & (np.arange(len(evidence)) != i))
                return None

        # A sensor with little evidence against it must not lose its place to mere noise.
        self._protection = np.maximum(self._limits.significant - evidence, 0)
        self._places = self._max_attacked if alarm else s.accused.sum()
        before = s.suspect.copy()
        self._decide(misfit, alarm)
        if np.array_equal(before, s.suspect):
            return None
        misfit, errors, _ = self._fit(s.suspect)
        if not misfit < self._limits.significant + len(C):
            return None  # with liars left in it, the fit's error is no guide
        for sums, error in zip(s.memories, errors, strict=True):
            sums.shift(C, error, errors[0])
        return errors[0]

    def _fit(self, out: Mask) -> Fit:
        misfits, errors, evidence = zip(*(r.fit(out) for r in self._regressions), strict=True)
        strain = self._suspects.strain
        return Fit(sum(misfits) + strain[~out].sum(), np.array(errors), sum(evidence) + strain)

    def _decide(self, misfit: float, alarm: bool) -> None:
        """Hear the accused. Then the best rival set takes over, or else the hearings convict."""
        s = self._suspects
        self._least, self._best = misfit, s.accused
        if alarm:
            self._hearing(None)
        in_turn = sorted(np.flatnonzero(s.accused).tolist(), key=lambda i: (i <= self._turn, i))
        heard = [i for i in in_turn if alarm or i == in_turn[0] or not s.suspect[i]]
        convicted = [i for i in heard if self._hearing(i) > misfit + CONVICTION]
        self._turn = in_turn[0] if in_turn else self._turn
        if self._least < misfit:
            s.accuse(self._best)
            self.wait = 1
        else:
            s.suspect[convicted] = True

    def _hearing(self, freed: int | None) -> float:
        """The least cost of the rival sets found without sensor `freed`.

        It adds sensors greedily to beyond the number of the accused, and removes the least guilty
        again: liars that mask each other only show together.
        """
        accused = self._suspects.accused
        open_to = np.arange(len(accused)) != freed
        most = accused.sum() + (2 if self._max_attacked > 1 else freed is None)
        rival = accused & open_to
        least, evidence = self._consider(rival)
        while rival.sum() < most:
            candidates = np.where(open_to & ~rival, evidence, -np.inf)
            if not candidates.max() > WORTH_TRYING:
                break
            rival[candidates.argmax()] = True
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
        misfit, _, evidence = self._fit(rival)
        cost = misfit + max(more, 0) * self._limits.significant
        priced = cost + EXCHANGE * (more <= 0) + self._protection[accused & ~rival].sum()
        if more >= 0 and rival.sum() <= self._places and priced < self._least:
            self._least, self._best = priced, rival.copy()
        return cost if rival.sum() <= self._max_attacked else np.inf, evidence
