"""The lasso and the median from tables, as the papers write them."""

import functools

import numpy as np

from ..._base.linalg import Array, Mask
from ..._base.memo import Memo
from ..._model.model import Model
from ..._model.plant import STATE_LIMIT, Step
from ..._runtime.reference import Result
from ..._runtime.textbook import is_lost
from . import fusion
from .decomposition import by_blocks
from .solvers import GeneralSolver
from .tables import Phase, Plan

# Missed samples in a row that a local estimator coasts through.
PATIENCE = 16
# Errors grow while an estimator coasts, so each missed sample adds a settling time. This many of
# them forget an error as large as any state.
RECOVERY = 12
# Local estimators that have missed samples disagree more than the tables say. While there are
# any, an alarm needs this much more.
UNSETTLED_DOUBT = 4.0


def spare_sensors(model: Model, plan: Plan) -> int:
    """How many sensors may be unsettled, and so count as liars, besides `max_attacked` others."""
    n, voted = len(model.states), plan.coordinates.voted
    votes = [
        np.count_nonzero(p.problem.vote.reshape(-1, n)[:, :voted], axis=0) for p in plan.phases
    ]
    return int((np.min(votes, initial=2 * len(model.sensors) + 1) - 1) // 2 - model.max_attacked)


def _solver_of_phase(plan: Plan, name: str, k: int) -> GeneralSolver:
    return GeneralSolver(plan.phases[k].problem, name)


class LassoReference:
    """Steps the local estimators `Y`, and fuses them with `solver`, or else by their median."""

    def __init__(self, model: Model, plan: Plan, solver: str | None) -> None:
        self.model, self.plan = model, plan
        self.x, self.Y = model.x0, np.zeros(len(plan.phases[0].scale))
        self._solver = solver and Memo(functools.partial(_solver_of_phase, plan, solver))
        self._spare = spare_sensors(model, plan)
        self._missed = np.zeros(len(model.channels))
        self._unsettled = np.zeros(len(model.sensors))  # steps until its gaps are forgotten

    def step(self, step: Step) -> Result:
        model, plan, k = self.model, self.plan, step.index
        phase = plan.phase(k)
        problem, (Phi, L, _) = phase.problem, phase.recursion
        due = step.due
        # Li and Mo, equation 5. At step 0 the prior takes the place of the input.
        known = step.B @ step.u if k else model.x0
        if lost := is_lost(step.A @ self.x + step.B @ step.u, step):
            self._missed[:], self._unsettled[:] = 0, RECOVERY * plan.settling
        y = self._readings(step, phase, due & ~step.seen, known)
        self.Y = by_blocks(Phi, self.Y) + L @ y + (problem.H - L @ step.C) @ known
        if lost:
            self.Y = problem.H @ model.x0

        self.x = fusion.median(problem, plan.coordinates.T, plan.coordinates.voted, self.Y)
        self.residual, solved = (self.Y - problem.H @ self.x)[: len(problem.S)], True
        if self._solver:
            z = self._solver(plan.place(k))(self.residual)
            self.x, solved = (self.x, False) if z is None else (self.x + problem.F @ z, True)
        self.x = self.x.clip(-STATE_LIMIT, STATE_LIMIT)

        unsettled = int(np.count_nonzero(self._unsettled))
        vague, doubt = plan.doubt[k] if k < len(plan.doubt) else (1.0, 1.0)
        scores = np.abs(self.residual * problem.alarm).reshape(-1, len(self.x)).max(axis=1)
        scores = scores / doubt / (UNSETTLED_DOUBT if unsettled else 1)
        covered = (
            int(np.count_nonzero(scores > 1)) <= model.max_attacked and unsettled <= self._spare
        )
        return Result(self.x, vague * phase.covariance, solved and covered, scores > 1, scores)

    def _readings(self, step: Step, phase: Phase, missing: Mask, known: Array) -> Array:
        """A missing sample is what its own sensor expects, or in a long gap what all of them do."""
        self._missed = np.where(step.seen, 0, self._missed + missing)
        settling, gaps = self.plan.settling, np.bincount(self.model.owner, missing)
        left = np.maximum(self._unsettled - 1, 0)
        self._unsettled = np.minimum(left + gaps * settling, RECOVERY * settling)
        own, fused = phase.recursion.guess @ self.Y, step.C @ step.A @ self.x
        expected = np.where(self._missed <= PATIENCE, own, fused) + step.C @ known
        return np.where(missing, expected, step.y)
