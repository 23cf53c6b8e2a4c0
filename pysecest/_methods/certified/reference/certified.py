"""One step of the certified method, as csrc/certified/certified.c takes it."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model import flow
from ...._model.plant import Step
from ...._runtime.reference import Result
from ..audit import NO_BOUND, AuditReference
from ..parameters import Parameters
from . import fallback, neighbours
from .contest import Contest
from .curvature import Curvature
from .lane_update import step_lane
from .levels import Levels
from .protection import protection
from .readings import Readings
from .track import Outcome


class CertifiedReference:
    """The likeliest lane gives the estimate, and all that may be clean give the bound."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, parameters.model
        self._readings, self._levels = Readings(parameters), Levels(parameters)
        self._contest, self._curvature = Contest(parameters, self._levels), Curvature(parameters)
        self._audit = AuditReference(parameters.audit) if parameters.audit else None
        self._aside = np.zeros(len(self._model.sensors), bool)
        self._largest = parameters.largest("float64")
        self._certified, self._bound = False, np.full(len(self._largest), NO_BOUND)

    def start(self, x0: Array, P0: Array | None) -> None:
        for lane in self._contest.lanes:
            lane.x, lane.P = x0, lane.P if P0 is None else P0
        if self._audit:
            self._audit.start(x0, P0)

    def step(self, step: Step) -> Result:
        contest, levels = self._contest, self._levels
        self._readings.take(step)
        reported = np.bincount(self._model.owner, self._readings.seen) > 0
        for lane in contest.running:
            step_lane(lane, step, self._readings, levels)
        if reported.any():
            self._choose(reported, levels.noise * np.diag(step.R))
            self._adapt()
        scores = np.array([self._score(i) for i in range(len(reported))])
        suspected, clear = self._name(scores)
        self._certified = self._vouch(step) and clear
        best, factors = contest.best, (levels.noise, levels.on_Q())
        return Result(best.x, best.P, self._certified, suspected, scores, factors)

    def bound(self) -> Array:
        if not self._certified:
            return np.full(len(self._bound), NO_BOUND)
        if self._audit:
            return self._audit.bound()
        if self._model._readouts:
            return self._curvature.widened(self._contest.best.x, self._bound)
        return self._bound

    def _choose(self, reported: Mask, noise: Array) -> None:
        """Find the best lane, and arrange the others around it."""
        contest = self._contest
        parent, base = contest.parent, contest.base
        contest.judge(reported, noise)
        adopted = contest.adopt(parent)
        if self._parameters.lineup.neighbours and contest.parent is not parent:
            neighbours.centre(contest, parent)
        fallback.resume(contest, noise)
        contest.base = fallback.base(contest)
        if adopted or contest.base is not base or contest.parent is not parent:
            contest.start_probes()
        contest.settle()
        contest.restart()
        for k in range(0, len(contest.fallbacks), 2):
            fallback.renew(contest, contest.fallbacks[k : k + 2], reported)

    def _adapt(self) -> None:
        """Let the noise level follow the readings. When it rises, all that is known shrinks."""
        contest, best = self._contest, self._contest.best
        doubt = (
            all(lane.refuted for lane in contest.sets) and not self._parameters.lineup.neighbours
        )
        if (rise := self._levels.follow(best, doubt)) > 1:
            for lane in contest.lanes:
                lane.widen(rise)
                for track in lane.tracks:
                    track.misfit /= rise

    def _score(self, i: int) -> float:
        """The greater of sensor i's distance over the gate, and its evidence over the entry."""
        best, limits = self._contest.best, self._parameters.limits
        believed = best.believes[i]
        rival = min(
            [limits.entry, *(a.cost for a in self._contest.lanes if a.believes[i] != believed)]
        )
        z = [abs(k.z) for k in best.of(i).values() if k.outcome is not Outcome.ABSENT]
        evidence = 1 + (-rival if believed else rival) / limits.entry
        return float(max(max(z, default=0) / limits.gate**0.5, evidence))

    def _name(self, scores: Array) -> tuple[Mask, bool]:
        """The suspects, and whether the verdicts are clear and the liars are not too many."""
        parameters, best, units = self._parameters, self._contest.best, self._parameters.units
        skipped = [
            best.skipped(self._readings, i, parameters.limits.gate) for i in range(len(scores))
        ]
        lasting = ~best.believes | ((best.failures > 1) & ~units.trusted & (self._aside | skipped))
        failed = ~lasting & skipped & ~units.trusted
        aside = failed | lasting
        defended = np.zeros_like(aside)
        for lane in self._contest.sets:
            defended |= lane.believes & (lane.failures == 0) & lane.may_be_clean
        opening = np.any(self._readings.samples < parameters.opening)
        disputed = aside & defended & (opening | parameters.contested)
        amiss = disputed.any() or np.any(scores[units.trusted] > 1)
        self._aside = aside & ~disputed
        return self._aside, not (amiss or units.exceed(failed) or units.exceed(lasting))

    def _vouch(self, step: Step) -> bool:
        """Whether the bound of this step holds."""
        model, best, levels = self._model, self._contest.best, self._levels
        factors = levels.noise, levels.on_Q()
        sound = not best.unsound and not (levels.wary and self._parameters.skew.any())
        turns = np.divide(best.x, model.wrap, out=0 * best.x, where=model.wrap > 0).round()
        sound &= bool(np.all(np.abs(best.x - turns * model.wrap) < self._largest))
        if model.nonlinear:
            tangent = flow.tangent(model, best.x)
            sound &= not self._curvature.watch(best, tangent @ best.P @ tangent, step, factors)
        if self._audit:
            return self._audit.step(step, best.x, factors) and sound
        bound = protection(self._contest, self._curvature.bend**0.5)
        self._bound = self._bound if bound is None else bound
        return bound is not None and sound
