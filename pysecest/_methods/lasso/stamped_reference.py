"""The lasso and the median for time-stamped samples, in NumPy. Each step poses its own problem."""

import numpy as np

from ..._model import plant
from ..._model.model import Model
from ..._model.plant import STATE_LIMIT, Step
from ..._runtime.reference import Result
from . import fusion
from .coordinates import has_majority
from .decomposition import by_blocks
from .stamped import FLOOR, StampedPlan
from .stamped_decomposition import REACH, Decomposition
from .stamped_rows import LEAST, Rows, coordinate_units, rows_of
from .stamped_weighing import Ballot, Weighing


class StampedReference:
    """Poses problem (20) at each step, and solves it with `solver`, or else takes the median."""

    def __init__(self, model: Model, plan: StampedPlan, solver: str | None) -> None:
        self.model, self.plan, self._solver = model, plan, solver
        self.x = self._prediction = model.x0
        self.local = Decomposition(model, plan.coordinates)

    def step(self, step: Step) -> Result:
        self._prediction = self.local.step(step, self.x)
        ballot, n = self.ballot(), len(self.x)
        move = still = np.zeros(n)
        solved = True
        if self._solver:
            found = Weighing(self.model, self.plan, ballot).solve(self._solver)
            move, solved = (still, False) if found is None else (found, True)
        self.x = (ballot.median + move).clip(-STATE_LIMIT, STATE_LIMIT)
        if not ballot.majority:  # a lie may have got through, and the C keeps its rounding
            self.local.distrust(self.x, REACH["float64"].rounding)

        scores = ballot.scores(still if ballot.majority else move)
        few = int(np.count_nonzero(scores > 1)) <= self.model.max_attacked
        certified = solved and ballot.majority and self.local.apart and few
        P = self.local.P
        if not self._solver:
            P = fusion.median_covariance(self.plan.coordinates.T, ballot.voting, ballot.W)
            P = P + self.local.W[-n:, -n:]
        return Result(self.x, P, certified, scores > 1, scores)

    def ballot(self) -> Ballot:
        """Every sensor's rows after the last step, and their median."""
        local, coordinates, model = self.local, self.plan.coordinates, self.model
        m, n, _ = local.G.shape
        own = np.einsum("ijik->ijk", local.W[:-n, :-n].reshape(m, n, m, n))
        sensors = zip(self.plan.sees, local.G, own, strict=True)
        rows = [rows_of(coordinates, *sensor, local.P) for sensor in sensors]
        V, covariance, votes, importance = Rows(*map(np.array, zip(*rows, strict=True)))
        W = by_blocks(V, by_blocks(V, local.W[:-n, :-n]).T)
        np.einsum("ijik->ijk", W.reshape(m, n, m, n))[:] = covariance
        abstains = ~votes[..., None].any(axis=1, keepdims=True)
        H = np.where(abstains, V @ local.G, votes[..., None] * coordinates.back).reshape(-1, n)

        size = plant.deviations(np.abs(W)).reshape(m, n)
        size = size + LEAST * coordinate_units(coordinates, local.P)
        size = np.where(votes & (size > 0), size, 1.0)
        voting = fusion.sharpest(model, votes, size, fusion.VAGUE)
        Y = by_blocks(V, local.zeta[:-n] - local.G.reshape(-1, n) @ self._prediction)
        cast = zip(Y.reshape(m, n).T, voting.T, strict=True)
        move = coordinates.T @ [np.median(y[use]) if use.any() else 0.0 for y, use in cast]

        bias = (np.abs(by_blocks(V, local.bias[:-n])) @ model.bias).reshape(m, n)
        gram = np.einsum("ijlj->jil", W.reshape(m, n, m, n))
        reach = fusion.honest_reach(gram, bias, voting, votes) + FLOOR * size
        majority = bool(has_majority(model, votes)[: coordinates.voted].all())
        astray = majority * np.max(voting * (fusion.ALARM * size + bias), axis=0)  # the median's
        reach = reach.ravel() + ~votes.ravel() * (np.abs(H @ coordinates.T) @ astray)
        return Ballot(
            median=self._prediction + move,
            Y=Y - H @ move,
            H=H,
            F=np.hstack(list(np.linalg.inv(V))),
            W=W,
            size=size.ravel(),
            reach=reach,
            importance=importance.ravel(),
            votes=votes,
            voting=voting,
            majority=majority,
        )
