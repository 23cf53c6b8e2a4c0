"""One step's lasso, from the time-stamped sensors' rows.

Only the votes and the most important of the remainder are weighed against each other, which fixes
the size of the problem. Any other row is just cut off at its γ, so the Kalman estimate is still
exact.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask
from ..._model.model import Model
from . import fusion
from .fusion import Problem
from .solvers import GeneralSolver
from .stamped import ABSTAINING, FLOOR, LEAST_TRUST, TOLERATED, StampedPlan
from .stamped_rows import LEAST


class Ballot(NamedTuple):
    """One step's N rows, measured from the median. Masks are sensors × n."""

    median: Array
    Y: Array
    H: Array  # N × n
    F: Array  # n × N: the Kalman estimate is median + F Y
    W: Array  # W̃, the covariance of the rows
    size: Array  # each row's deviation
    reach: Array  # the furthest that an honest row strays
    importance: Array
    votes: Mask  # the row estimates its coordinate
    voting: Mask  # and is sharp enough to enter the median
    majority: bool  # every voted coordinate has 2p + 1 votes

    def scores(self, move: Array) -> Array:
        """Each sensor's worst row over its reach, from the median plus `move`."""
        return np.abs((self.Y - self.H @ move) / self.reach).reshape(self.votes.shape).max(axis=1)


class Weighing:
    """The problem in the weighed `rows`, which are mixed and scaled into `Y`.

    Its weights depend on each sensor's *trust*, a factor of at most 1.
    """

    def __init__(self, model: Model, plan: StampedPlan, ballot: Ballot) -> None:
        self._model, self._plan, self._ballot = model, plan, ballot
        self.rows = rows = _weighed(ballot, plan.weighed)
        self._owner, self._votes = rows // len(model.states), ballot.votes.ravel()[rows]
        size, (floor, vote_floor) = ballot.size[rows], plan.floors("float64")
        free = ballot.H[rows] @ plan.coordinates.T[:, : plan.coordinates.voted] / size[:, None]
        W = ballot.W[np.ix_(rows, rows)] / np.outer(size, size)
        W += np.diag(np.where(self._votes, vote_floor, floor) ** 2)
        Z = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
        S = Z @ np.linalg.solve(Z.T @ W @ Z, Z.T)

        sensors = [self._owner == i for i in np.unique(self._owner)]
        E = sl.block_diag(*(_decoupling(S, mine, self._votes) for mine in sensors))
        back = np.linalg.inv(E)
        S = back.T @ S @ back
        scale = np.sqrt(np.maximum(np.diag(S), FLOOR))
        self._S, self._F = S / np.outer(scale, scale), ballot.F[:, rows] * size @ back / scale
        self.Y, self._free = scale * (E @ (ballot.Y[rows] / size)), scale[:, None] * (E @ free)
        self._spread = np.ones(ballot.votes.shape)  # of each vote's multiplier
        self._spread.flat[rows] = scale / size

        # The γ of the remainder. It has no unit of its own, so it takes a typical vote's.
        sizes = ballot.size[ballot.voting.ravel()]
        typical = sizes.mean() if sizes.size else 1.0
        self._cut = plan.deviations if plan.gamma is None else plan.gamma * typical

    def problem(self, trust: Array) -> Problem:
        """Whatever the trust, the honest votes outweigh any p sensors."""
        plan, votes = self._plan, self._ballot.votes
        if plan.gamma is None:
            wanted = trust[:, None] * self._spread
            weights = plan.deviations * fusion.levelled(self._model, votes, wanted)
        else:
            weights = fusion.without_ties(np.full(votes.shape, plan.gamma), votes)
        of_votes = (weights / self._spread).flat[self.rows]
        gamma = np.where(self._votes, of_votes, self._cut * trust[self._owner])
        if self._ballot.majority:
            limit = ABSTAINING * np.max(weights * votes, axis=0)[: plan.coordinates.voted]
            for i in np.flatnonzero(~votes.any(axis=1)):
                mine = self._owner == i
                gamma[mine] /= np.max(gamma[mine] @ np.abs(self._free[mine]) / limit, initial=1)
        unused = np.zeros(0)
        return Problem(unused, self._F, self._S, self._free, gamma, unused, unused)

    def solve(self, solver: str) -> Array | None:
        """The move from the median to the estimate, or None if the solver fails."""
        trust = self._presumed()
        z = GeneralSolver(self.problem(trust), solver)(self.Y)
        if z is not None and self._plan.gamma is None and np.any(self._earned(z) < trust):
            trust = np.minimum(self._earned(z), trust)
            z = GeneralSolver(self.problem(trust), solver)(self.Y)
        return None if z is None else self._move(z, trust)

    def _presumed(self) -> Array:
        """The least trust for the sensors whose scores are beyond doubt, if they are p at most.

        Liars that check each other would otherwise stretch far together.
        """
        liars = self._ballot.scores(np.zeros(len(self._F))) > TOLERATED
        known = self._ballot.majority and liars.sum() <= self._model.max_attacked
        return np.where(liars & (known and self._plan.gamma is None), LEAST_TRUST, 1.0)

    def _earned(self, z: Array) -> Array:
        """Less trust for the sensors that the solution `z` puts far out.

        A liar pulls with all its rows at once, and may have overruled an honest neighbour's one.
        """
        furthest = np.full(len(self._ballot.votes), TOLERATED * self._cut)
        np.maximum.at(furthest, self._owner, np.abs(self.Y - z))
        return np.maximum(TOLERATED * self._cut / furthest, LEAST_TRUST)

    def _move(self, z: Array, trust: Array) -> Array:
        cut = np.repeat(self._cut * trust, len(self._F))
        cleaned = self._ballot.Y.clip(-cut, cut)
        cleaned[self.rows] = 0
        return self._F @ z + self._ballot.F @ cleaned


def _weighed(ballot: Ballot, most: int) -> NDArray[np.intp]:
    """The votes and the most important rows, by sensor, and with its votes first."""
    votes, level = ballot.votes.ravel(), LEAST / 2
    while np.count_nonzero(votes | (ballot.importance > level)) > most:
        level *= fusion.LEVEL
    rows = np.flatnonzero(votes | (ballot.importance > level))
    return rows[np.lexsort((~votes[rows], rows // ballot.votes.shape[1]))]


def _decoupling(S: Array, mine: Mask, votes: Mask) -> Array:
    """The change of one sensor's rows that leaves S diagonal on them, but for vote against vote.

    Each row is cut off at its own γ, so where they are coupled, a lie can stretch much further
    along the weak direction between them.
    """
    count = np.count_nonzero(votes & mine)
    E = sl.cholesky(S[np.ix_(mine, mine)] + FLOOR * np.eye(mine.sum()))
    E[:count] = np.linalg.solve(E[:count, :count], E[:count])
    return E
