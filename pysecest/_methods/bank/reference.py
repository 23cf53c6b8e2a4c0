"""The causal bank in NumPy. Each array has the filters along its first axis."""

import numpy as np

from ..._base.linalg import Array, Mask, symmetric
from ..._model.model import Model
from ..._model.plant import READING_LIMIT, STATE_LIMIT, Step, deviations
from ..._runtime.reference import Result
from ..._runtime.textbook import predict
from .residues import FADING, GROSS, PATIENCE, RESTART_SCORE, TIE_BREAK, Tests


class BankReference:
    """Steps every filter, tests its innovations, and chooses one."""

    def __init__(self, model: Model, members: Mask, tests: Tests, slack: Array, spare: int) -> None:
        self.model, self.members, self.tests = model, members, tests
        self.slack, self.spare = slack, spare
        self.uses = members[:, model.owner]
        self.x = np.tile(model.x0, (len(members), 1))
        self.P = np.tile(model.P0, (len(members), 1, 1))
        self.sums = np.zeros((*self.uses.shape, len(tests.weights)))
        self.missed = np.zeros(len(model.channels), int)
        self.chosen, self.switches, self.jumped = 0, 0, np.zeros(len(model.states))

    def jumps(self) -> tuple[int, Array]:
        return self.switches, self.jumped

    def step(self, step: Step) -> Result:
        before = self.x.copy()
        for f in range(len(self.x)):
            self.x[f], self.P[f] = predict(self.x[f], self.P[f], step)
        absent = step.due & ~step.seen
        self.missed = np.where(step.seen, 0, self.missed + absent)
        score = self._test(self._update(step), step.seen, absent)

        passing = score <= 1
        chosen = self._choose(score) if passing.any() else int(score.argmin())
        if chosen != self.chosen:
            self.jumped = self.jumped + (before[chosen] - before[self.chosen])
            self.chosen, self.switches = chosen, self.switches + 1
        # A sensor is only as doubtful as the best filter that believes it.
        scores = np.where(self.members, score[:, None], np.inf).min(axis=0)
        if passing.any():
            self._restart(score > GROSS, chosen)
        silent = len(set(self.model.owner[self.missed >= PATIENCE]))
        certified = bool(passing.any()) and silent <= self.spare
        suspected = ~self.members[chosen] & (scores > 1)
        return Result(self.x[chosen], self.P[chosen], certified, suspected, scores)

    def _update(self, step: Step) -> Array:
        """Take in one decorrelated channel at a time. Returns the whitened innovations."""
        use, limit = self.uses & step.seen, 2 * READING_LIMIT * deviations(step.R)
        # An estimate beyond any reading starts afresh.
        self.x[(use & (np.abs(step.y - self.x @ step.C.T) >= limit)).any(axis=1)] = self.model.x0
        e = (step.y - self.x @ step.C.T).clip(-limit, limit)
        rows = np.dstack([np.broadcast_to(step.C, (len(e), *step.C.shape)), e]) * use[..., None]
        R = np.where(use[:, :, None] & use[:, None, :], step.R, np.eye(len(step.R)))
        rows = np.linalg.solve(np.linalg.cholesky(R), rows)
        dx, z = np.zeros_like(self.x), np.zeros_like(e)
        for c in np.flatnonzero(step.seen):
            h, innovation = rows[:, c, None, :-1], rows[:, c, -1]
            Ph = self.P @ h.swapaxes(1, 2)
            variance = h @ Ph + 1
            k, innovation = Ph / variance, innovation - (h[:, 0] * dx).sum(axis=1)
            J = np.eye(dx.shape[1]) - k @ h
            self.P = symmetric(J @ self.P @ J.swapaxes(1, 2) + k @ k.swapaxes(1, 2))
            dx += k[..., 0] * innovation[:, None]
            z[:, c] = innovation / np.sqrt(variance[:, 0, 0])
        self.x = (self.x + dx).clip(-STATE_LIMIT, STATE_LIMIT)
        return z

    def _test(self, z: Array, seen: Mask, absent: Mask) -> Array:
        """Each filter's worst statistic over its threshold, in deviations."""
        z = np.sign(z) * (np.abs(z) - self.slack).clip(0, READING_LIMIT)
        terms = np.stack([z] * (len(self.tests.weights) - 1) + [z * z], axis=-1)
        moved = (1 - self.tests.weights) * self.sums + self.tests.weights * terms
        faded = self.sums * (1 - FADING * absent[:, None])
        self.sums = np.where((self.uses & seen)[..., None], moved, faded)
        ratios = np.abs(self.sums).max(axis=1) / self.tests.limits
        return np.maximum(ratios[:, :-1].max(axis=1), np.sqrt(ratios[:, -1]))

    def _choose(self, score: Array) -> int:
        """The passing filter with the smallest variances, relative to the all-sensor filter's."""
        if score[0] <= 1:
            return 0
        variances = np.diagonal(self.P, axis1=1, axis2=2)
        uncertain = variances[0] > 0
        size = 1 + (variances[:, uncertain] / variances[0, uncertain]).sum(axis=1)
        return int(np.where(score <= 1, size * (1 + TIE_BREAK * score), np.inf).argmin())

    def _restart(self, gross: Mask, chosen: int) -> None:
        most = self.tests.limits * RESTART_SCORE
        most[-1] *= RESTART_SCORE
        self.x[gross] = self.x[chosen]
        self.sums[gross] = self.sums[gross].clip(-most, most)
