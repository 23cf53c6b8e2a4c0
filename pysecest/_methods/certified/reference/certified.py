"""One step of the certified method, as csrc/certified/certified.c takes it."""

import numpy as np
from numpy.typing import NDArray

from ...._base.linalg import Array, Mask
from ...._model import angles, flow
from ...._model.plant import Step
from ...._runtime.reference import Result
from ...._runtime.verdicts import Reason, SensorState
from ..audit import NO_BOUND, AuditReference
from ..parameters import Parameters
from . import fallback, neighbours
from .alibi import Alibi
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
        self._alibi = Alibi(parameters) if parameters.hears_alibis else None
        self._states = np.full(len(self._model.sensors), SensorState.IN_USE)
        self._largest = parameters.largest("float64")
        self._reasons, self._sound = Reason.STARTING, False
        self._jumps, self._jumped = 0, np.zeros(len(self._largest))

    def start(self, x0: Array, P0: Array | None) -> None:
        for lane in self._contest.lanes + self._contest.recent:
            lane.x, lane.P = x0, lane.P if P0 is None else P0
        if self._audit:
            self._audit.start(x0, P0)

    def step(self, step: Step) -> Result:
        contest, levels = self._contest, self._levels
        self._readings.take(step)
        reported = np.bincount(self._model.owner, self._readings.seen) > 0
        for lane in contest.running + contest.recent:
            step_lane(lane, step, self._readings, levels)
        if self._alibi:
            self._alibi.gather(contest.parent, step, levels.noise)
        if reported.any():
            self._choose(reported, levels.noise * np.diag(step.R))
            self._adapt()
        model = self._model
        contest.renew_recent(round(step.interval / model.tick) if model.stamped else step.index > 0)
        scores = np.array([self._score(i) for i in range(len(reported))])
        self._reasons = self._name(scores, reported, step)
        self._reasons |= self._examine(step.driven(*contest.best.u) if step.driven else step)
        self._sound = step.sound and not self._reasons
        self._reasons |= self._vouch(step)
        best, factors = contest.best, (levels.noise, levels.on_Q())
        suspected = self._states != SensorState.IN_USE
        return Result(best.x, best.P, not self._reasons, suspected, scores, factors)

    def bound(self) -> Array:
        if self._reasons or not self._sound:
            return np.full(len(self._largest), NO_BOUND)
        return self._audit.bound() if self._audit else self._protected(recent=False)

    def recent_bound(self) -> Array:
        return self._protected(recent=True) if self._contest.recent else self.bound()

    def verdicts(self) -> tuple[NDArray[np.uint8], Reason]:
        """Each sensor's state, and the reasons for all that is amiss."""
        reasons, out = self._reasons, self._states >= SensorState.EXCLUDED
        if self._levels.on_Q() > 1:
            reasons |= Reason.MODEL
        if np.any(out & self._parameters.lineup.sole):
            reasons |= Reason.COASTING
        return self._states.astype(np.uint8), reasons

    def jumps(self) -> tuple[int, Array]:
        """How often the estimate has jumped by a change of mind, and the sum of the jumps."""
        return self._jumps, self._jumped

    def admit(self, i: int) -> None:
        self._contest.pardon(i)
        self._readings.repeats[self._model.owner == i] = 0
        self._states[i] = SensorState.IN_USE

    def _protected(self, recent: bool) -> Array:
        bound = protection(self._contest, recent, self._curvature.bend**0.5)
        if isinstance(bound, Reason) or not self._sound:
            return np.full(len(self._largest), NO_BOUND)
        curved = self._model._readouts
        return self._curvature.widened(self._contest.best, bound) if curved else bound

    def _choose(self, reported: Mask, noise: Array) -> None:
        """Find the best lane, and arrange the others around it."""
        contest = self._contest
        parent, base = contest.parent, contest.base
        kept = contest.best.x - contest.best.leapt * contest.best.correction
        contest.judge(reported, noise)
        if self._alibi and contest.parent is not parent:
            self._alibi.hear(contest, parent)
        adopted = contest.adopt(parent)
        if self._parameters.lineup.neighbours:
            neighbours.follow(contest, parent)
        fallback.resume(contest, noise)
        contest.base = fallback.base(contest)
        if adopted or contest.base is not base or contest.parent is not parent:
            contest.start_probes()
        contest.settle()
        contest.restart()
        for k in range(0, len(contest.fallbacks), 2):
            fallback.renew(contest, contest.fallbacks[k : k + 2], reported)
        jump = angles.wrapped(contest.best.x - kept, self._model.wrap)
        self._jumps, self._jumped = self._jumps + bool(jump.any()), self._jumped + jump

    def _adapt(self) -> None:
        """Let the noise level follow the readings. When it rises, all that is known shrinks."""
        contest, best = self._contest, self._contest.best
        at_rest = self._levels.on_Q() == 1 and not self._levels.wary
        for lane in contest.full:
            lane.strain = max(lane.strain - at_rest, 0)
        if (rise := self._levels.follow(best, any(lane.sheltered for lane in contest.full))) > 1:
            for lane in contest.lanes + contest.recent:
                lane.widen(rise)
                for track in lane.tracks:
                    track.misfit, track.excess = track.misfit / rise, track.excess / rise
            for lane in contest.sets:
                lane.cost /= 1 if lane.liars(best) else rise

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

    def _name(self, scores: Array, reported: Mask, step: Step) -> Reason:
        """Move each sensor to its next state. Returns the reasons to doubt the verdicts."""
        parameters, best, units = self._parameters, self._contest.best, self._parameters.units
        noise, due = (
            self._levels.noise * np.diag(step.R),
            np.bincount(self._model.owner, step.due) > 0,
        )
        sensors, before = range(len(scores)), self._states
        skipped = [best.skipped(self._readings, i, parameters.limits.gate) for i in sensors]
        gated_out = (
            (best.failures > 1) & ~units.trusted & ((before != SensorState.IN_USE) | skipped)
        )
        lasting = ~best.believes | gated_out
        failed = ~lasting & skipped & ~units.trusted
        defended = np.zeros_like(failed)
        for lane in self._contest.full:
            stands = ((before < SensorState.EXCLUDED) | lane.sheltered) & (not lane.refuted)
            defended |= lane.believes & (lane.failures == 0) & stands
        opening = bool(np.any(self._readings.samples < parameters.opening))
        disputed = (failed | lasting) & defended & (opening | parameters.contested)

        near = [not best.hears[i] and best.agrees(i, noise) and best.finds_near(i) for i in sensors]
        recovering = np.where(
            reported, near & (before >= SensorState.EXCLUDED), before == SensorState.RECOVERING
        )
        out = np.where(recovering, SensorState.RECOVERING, SensorState.EXCLUDED)
        waits = ~due & (before == SensorState.OUTLIER)
        self._states = np.where(lasting, out, (failed | waits) * SensorState.OUTLIER) * ~disputed
        failed |= lasting & (before == SensorState.IN_USE)
        amiss = {
            Reason.DISPUTED: disputed.any(),
            Reason.STARTING: disputed.any() and opening,
            Reason.MODEL: np.any(scores[units.trusted] > 1),
            Reason.TOO_MANY_LIARS: units.exceed(failed) or units.exceed(lasting),
        }
        return Reason(sum(reason for reason, holds in amiss.items() if holds))

    def _examine(self, step: Step) -> Reason:
        """The reasons why the best lane is outside what any bound assumes."""
        model, best, levels = self._model, self._contest.best, self._levels
        reasons = Reason(0)
        if best.unsound or (levels.wary and self._parameters.skew.any()):
            reasons |= Reason.MODEL
        if not np.all(np.abs(angles.wrapped(best.x, model.wrap)) < self._largest):
            reasons |= Reason.PRECISION
        if model.nonlinear:
            if self._contest.parent.liars() and any(lane.disproved for lane in self._contest.full):
                self._curvature.note_loss()
            tangent = flow.tangent(model, best.x)
            if self._curvature.watch(best, tangent @ best.P @ tangent, step, levels):
                reasons |= Reason.CURVATURE
        return reasons

    def _vouch(self, step: Step) -> Reason:
        """The reasons why this step's bound does not hold."""
        if self._audit:
            factors = self._levels.noise, self._levels.on_Q()
            return self._audit.step(step, self._contest.best.x, factors)
        if self._model._readouts:
            noise = self._levels.noise * np.diag(step.R)
            self._curvature.watch_folds(self._contest.full, self._contest.parent, noise)
        bound = protection(self._contest, False, self._curvature.bend**0.5)
        return bound if isinstance(bound, Reason) else Reason(0)
