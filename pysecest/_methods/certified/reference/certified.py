"""One step of the certified estimator."""

import itertools
from dataclasses import replace

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import STATE_LIMIT, Curves, Step
from ...._runtime.reference import Result
from ...._runtime.textbook import is_lost, predict, worst_per_sensor
from ..bound import NO_BOUND
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from ..witness import aids
from .agreement import Search
from .bound import step_bound
from .coast import Coast
from .curvature import curved_bound, watch_curvature
from .holds import Holds
from .levels import Levels
from .review import Reviewer
from .screened_filter import Prediction, Standing, Update, screened_update
from .suspects import Suspects
from .witness import EPSILON, Witness


class CertifiedReference:
    """A Kalman filter on the sensors it believes, whose every estimate is put to the witnesses."""

    def __init__(self, parameters: Parameters) -> None:
        model = parameters.model
        self._parameters, self._units = parameters, parameters.units
        self._contested = parameters.protection.contested & ~self._units.trusted
        self._witnesses = [Witness(parameters, i) for i in range(len(model.sensors))]
        self._search = Search(parameters, self._witnesses)
        self._levels, self._holds = Levels(parameters), Holds(parameters)
        self._suspects = Suspects(parameters, self._levels)
        self._reviewer = Reviewer(self._suspects)
        self._x, self._P = model.x0, model.P0
        self._coast = Coast(parameters, self._x, self._P)
        self._opening = THRESHOLD.OPENING * parameters.opens  # steps left
        self._deadlock = 0  # fits since the witnesses last agreed
        self._chores = ["review", "coarsen", "search"]  # in the order of their turns
        self._alarm = False  # a test has failed since the last review
        self._coarse = False  # the estimate has outgrown the precision since the last blur
        self._settling = 0  # the witness that last tried its tables
        self._certified = False
        self._curves: Curves | None = None  # at the last step
        self._largest = parameters.largest("float64")

    def start(self, x0: Array, P0: Array | None) -> None:
        """Replace the model's prior."""
        self._x, self._P = x0, self._P if P0 is None else P0
        self._coast = Coast(self._parameters, self._x, self._P)
        for witness in self._witnesses:
            witness.reset(x0, P0)

    def step(self, step: Step) -> Result:
        levels, holds, suspects = self._levels, self._holds, self._suspects
        x, P = predict(self._x, self._P, replace(step, Q=levels.motion * step.Q))
        if lost := is_lost(x, step):
            nothing = np.zeros_like(step.seen)
            step = replace(step, seen=nothing, absurd=nothing)
        before = Prediction.of(x, P, step)
        before = levels.before_update(step, before, holds, suspects.bias(), self._aside())

        assumed = levels.noise, levels.motion
        surprises = np.array([w.step(step, *assumed) for w in self._witnesses])
        jolted, standing = self._judge(step, before, surprises)
        unsound = jolted or levels.leap
        rise = levels.after_witnesses(surprises)
        if rise > THRESHOLD.LEVEL_ON:
            self._reconsider(1 if jolted else rise)

        update = screened_update(
            self._parameters,
            before,
            levels.noisier(step),
            self._aside(),
            standing,
            levels.watch > 0,
        )
        self._blur_if_huge(x, update.correction)
        self._x, self._P = update.x, update.P
        urgent = self._account(step, update)
        self._curves = step.curves
        if step.curves:
            watch_curvature(self._parameters, self._witnesses, assumed, step, x, update)
        if self._parameters.coasts:
            self._coast.predict(step)
        if lost or not np.all(np.abs(self._x) <= self._largest):
            lost |= not np.all(np.abs(self._x) < STATE_LIMIT)
            self._coarse = self._coast.lost = True
        unsound |= self._coarse
        suspects.tick()
        scores = np.max([update.scores, suspects.scores, self._disagreement()], axis=0)

        self._call_review(urgent, scores > 1, update.aside)
        aside = suspects.suspect.copy() if self._do_chore(step, lost) else update.aside
        if self._opening and (unproven := self._unproven(aside)).any():
            aside, unsound = aside & ~unproven, True
        self._certified = self._is_certified(aside, scores > 1) and not unsound
        return Result(
            self._x, self._P, self._certified, aside, np.sqrt(scores), (levels.noise, levels.motion)
        )

    def bound(self) -> Array:
        """The bound on each state's error at the last step."""
        if not self._certified:
            return np.full(len(self._x), NO_BOUND)
        if self._parameters.coasts:
            bound = self._coast.bound(self._x)
        else:
            said = [witness.testimony(self._x) for witness in self._witnesses]
            bound = step_bound(self._parameters.bound, said)
        if self._curves:
            bound = curved_bound(self._parameters, self._curves, self._x, bound)
        return np.minimum(bound + EPSILON * np.abs(self._x), NO_BOUND)

    def _ages(self) -> np.ndarray:
        return np.array([witness.age for witness in self._witnesses])

    def _disagreement(self) -> Array:
        return np.array([witness.disagreement(self._x) for witness in self._witnesses])

    def _dissent(self, age: int) -> Mask:
        """The witnesses that disagree, or have not taken `age` samples since they restarted."""
        return (self._ages() < age) | (self._disagreement() > 1)

    def _aside(self) -> Mask:
        """Who is out before being tested. If no fixed set explains the past, only jumps count."""
        holds, units = self._holds, self._units
        lasting = self._suspects.suspect | holds.held
        remembers = not units.exceed(lasting) and units.count(holds.record > 0) <= 2 * units.liars
        return holds.jumped | (remembers & lasting)

    def _judge(self, step: Step, before: Prediction, surprises: Array) -> tuple[bool, Standing]:
        """Judge each sample by its own witness: was the plant jolted, and how does each stand?"""
        parameters, holds, suspects = self._parameters, self._holds, self._suspects
        model, limits, levels = parameters.model, parameters.limits, self._levels
        refused, unusual = surprises > limits.contradiction, surprises > limits.usual
        skipped = np.array([witness.skipped for witness in self._witnesses])
        mature = self._ages() == parameters.mature
        jolted = self._units.exceed(mature & np.where(suspects.reported(step), refused, skipped))
        standing = self._standing(unusual, refused)
        far = worst_per_sensor(model, before.distance(parameters, levels.noisier(step))) > 1
        offence = unusual & mature & ~skipped & far & np.isfinite(standing.passing)
        offence &= not levels.leap
        if levels.leap:
            holds.pardon()
        for i in np.unique(model.owner[step.seen & ~step.absurd]).tolist():
            if (offence[i] or holds.jumped[i]) and holds.follow(
                i, step, before, surprises[i], levels.noise
            ):
                suspects.forgive(i)
            if not (refused[i] or levels.wander or self._units.exceed(unusual)):
                suspects.note_surprise(i, surprises[i] - limits.usual[i])
            self._witnesses[i].judge(surprises[i], jolted)
            if self._witnesses[i].age == 0:  # it has contradicted itself, so it needs no hearing
                suspects.suspect[i] = suspects.accused[i]
        if jolted and aids(model):  # the others have reckoned from what the jolt has moved
            for witness in itertools.compress(self._witnesses, ~refused):
                witness.fade(THRESHOLD.FADE / max(self._units.shared(surprises), 1) ** 0.5)
        return jolted, standing

    def _reconsider(self, rise: float) -> None:
        """A level has risen late, so witnesses and accusations have rested on a wrong model."""
        for witness in self._witnesses if rise > 1 else []:
            witness.fade(rise**-0.5)
        for i in np.flatnonzero(~self._holds.held).tolist():
            self._suspects.forgive(i)

    def _standing(self, unusual: Mask, refused: Mask) -> Standing:
        """An honest sensor fails too when liars have pulled the prediction, so it takes more.

        Where it cannot be outvoted, no failure says whose fault it is. Only its own samples can.
        """
        tainted = (self._ages() < THRESHOLD.ELIGIBLE) | (self._holds.record > 0)
        passing = np.where(tainted | unusual | (self._holds.debt > 0), 1.0, THRESHOLD.GROSS)
        passing[self._units.trusted | (self._contested & ~tainted & ~refused)] = np.inf
        # A steady bias would not have upset its own witness.
        unsettled = (self._holds.record > 0) & (self._ages() < self._parameters.mature)
        shaken = (unsettled | refused) & ~self._units.trusted & self._parameters.allowance.any()
        return Standing(np.where(shaken, 1.0, passing), shaken)

    def _account(self, step: Step, update: Update) -> bool:
        """Gather the evidence. Says whether a reading has failed that is no mere outlier."""
        holds, suspects, noisy = self._holds, self._suspects, self._levels.noisier(step)
        for i in np.flatnonzero(holds.account(step, update, suspects.reported(step))).tolist():
            suspects.forgive(i)
        suspects.watch(holds, step)
        for i in np.flatnonzero(suspects.suspect & update.aside & ~suspects.forgiven).tolist():
            if suspects.has_reformed(i, update, noisy):
                suspects.forgive(i)
                self._witnesses[i].conform(self._x)
        outlier = update.aside & (holds.debt == 1)
        # An outlier is no evidence, and more liars than have places would frame the rest.
        ignored = update.aside & ~suspects.accused & (outlier | self._units.exceed(holds.held))
        suspects.observe(update.tempered(self._parameters, ignored), noisy)
        return bool(
            np.any((update.scores > 1) & ~suspects.suspect & ~self._dealt_with(update.aside))
        )

    def _dealt_with(self, aside: Mask) -> Mask:
        """Whose failure is no cause for alarm: an outlier, or held and accused already."""
        return aside & ((self._holds.debt == 1) | self._suspects.accused)

    def _call_review(self, urgent: bool, failed: Mask, aside: Mask) -> None:
        """Note whether a review is due."""
        suspects = self._suspects
        failed = failed & ~suspects.suspect
        if np.any(failed & ~self._holds.held):
            self._levels.watch = THRESHOLD.WATCH
        alarm = urgent or bool(np.any(failed & ~self._dealt_with(aside)))
        due = suspects.clock == 0 and (alarm or bool(suspects.accused.any()))
        suspects.pending |= urgent or due
        self._alarm |= suspects.pending and alarm

    def _do_chore(self, step: Step, lost: bool) -> bool:
        """Do the next of those that are due. Says whether a search has succeeded."""
        searches = self._units.exceed(self._dissent(THRESHOLD.ELIGIBLE))
        if not searches:
            self._rest()
        due = {"review": self._suspects.pending, "coarsen": self._coarse, "search": searches}
        chore = "coarsen" if lost else next(filter(due.get, self._chores), None)
        if chore is None:
            self._settle()
            return False
        after = self._chores.index(chore) + 1
        self._chores = self._chores[after:] + self._chores[:after]
        if chore == "review":
            self._review(step.C, self._alarm)
            self._alarm = False
        elif chore == "coarsen":
            self._coarsen(lost)
        return chore == "search" and self._recover(step)

    def _settle(self) -> None:
        """The next witness that is near its tables tries them."""
        if near := [i for i, witness in enumerate(self._witnesses) if witness.is_near_tables()]:
            self._settling = next((i for i in near if i > self._settling), near[0])
            self._witnesses[self._settling].settle()

    def _rest(self) -> None:
        self._deadlock = 0
        self._search.restart()

    def _unproven(self, aside: Mask) -> Mask:
        """Until all have been heard: those aside whom some choice of the liars leaves honest."""
        heard = np.all(self._suspects.memories[-1].count > THRESHOLD.ELIGIBLE)
        self._opening = 0 if heard else self._opening - 1
        doubtful = aside & ~self._holds.jumped & ~np.array([w.skipped for w in self._witnesses])
        honest = np.zeros_like(aside)
        for unit in range(self._units.total if doubtful.any() else 0):
            if found := self._search.greedy(self._x, self._P, self._units.members([unit])):
                honest |= found[0]
        return doubtful & honest

    def _is_certified(self, aside: Mask, failed: Mask) -> bool:
        """An outlier beside the liars is no further liar, but several at once may be."""
        lasting = self._suspects.suspect | self._holds.held
        dissent = self._dissent(self._parameters.mature) | [w.bent for w in self._witnesses]
        disputed = dissent & (self._units.count(dissent) > self._parameters.protection.spare)
        disputed |= self._contested & failed & ~aside
        return not (disputed.any() or any(map(self._units.exceed, (lasting, aside & ~lasting))))

    def _review(self, C: Array, alarm: bool) -> None:
        """Let the evidence change the suspects, and clear one that has served its probation."""
        suspects = self._suspects
        suspects.strain[self._holds.jumped & suspects.accused] = THRESHOLD.STRAIN
        unproven = self._holds.jumped | (self._ages() < self._parameters.mature)
        suspects.probation = np.maximum(suspects.probation, self._units.beside(self._holds.held))
        suspects.probation[self._units.beside(unproven)] = THRESHOLD.PROBATION
        if (served := self._reviewer.review(self._P, C, alarm)) is not None:
            suspects.probation[served] = THRESHOLD.PROBATION
            if suspects.reformed[served] or self._fits_in(served):
                suspects.readmit(served)

    def _fits_in(self, i: int) -> bool:
        """Whether the witnesses of sensor i's unit fit those of the sensors that are not suspects.

        One that knows more than the estimate does cannot agree with it, but may on another state.
        """
        own = self._units.beside(i)
        out = self._suspects.suspect | (self._ages() < THRESHOLD.ELIGIBLE)
        members, agrees = own | ~self._units.beside(out), self._disagreement()[own].max() <= 1
        return agrees or self._search.fit(members, self._x, self._P)[1] is None

    def _recover(self, step: Step) -> bool:
        """Move to where enough witnesses agree, if there is such a place, and suspect the others.

        If none turns up for long, the model has been wrong, and the dissenters must forget it.
        """
        holds, suspects = self._holds, self._suspects
        doubted = suspects.suspect if self._units.liars > 1 else suspects.accused
        found = self._search.step(self._x, self._P, doubted)
        if found and self._is_partisan(found[0]):
            self._rest()
            return False
        if not found or not self._is_credible(step, *found):
            self._deadlock += 1
            if self._deadlock >= THRESHOLD.PATIENCE and self._search.lapped:
                for witness in self._witnesses:
                    witness.conform(self._x)
                self._rest()
            return False
        members, move = found
        self._rest()
        self._blur_if_huge(self._x, move)
        self._x, self._P = self._x + move, self._P + np.outer(move, move)
        holds.hear(step, move)
        holds.release(members)
        suspects.clear_evidence()
        # A witness that has just restarted is no member, but that is nothing against it.
        heard = self._units.beside(self._units.leads & (self._ages() >= THRESHOLD.ELIGIBLE))
        suspects.accuse(~members & (heard | suspects.accused))
        suspects.suspect = suspects.accused.copy()
        return True

    def _is_credible(self, step: Step, members: Mask, move: Array) -> bool:
        """Witnesses may hold old lies, unless it is the filter that has strayed from them all."""
        skewed = [sensor.skew is not None for sensor in self._parameters.model.sensors]
        if np.any(members & skewed & (self._holds.record > 0)):  # they can agree on a fault
            return False
        past = self._parameters.skew * (step.C @ move - self._holds.lead) > 0
        if np.any(past & ~members[self._parameters.model.owner]):
            return False
        refused = members & (self._holds.debt > THRESHOLD.ROUND)
        return not self._units.exceed(self._holds.record > 0) or self._units.exceed(refused)

    def _is_partisan(self, members: Mask) -> bool:
        """Whether they are one side of a dispute, and nothing else speaks against the other."""
        blamed = self._suspects.suspect | self._holds.held | (self._ages() < THRESHOLD.ELIGIBLE)
        return bool(
            members[self._contested].any() and not (members | blamed)[self._contested].all()
        )

    def _blur_if_huge(self, x: Array, move: Array) -> None:
        """The C keeps what the witnesses know relative to the estimate, and rounds a huge move."""
        if not np.all(np.abs(move) * EPSILON <= THRESHOLD.NEGLIGIBLE * self._parameters.scale):
            for witness in self._witnesses:
                witness.blur(np.abs(x) + np.abs(move))

    def _coarsen(self, lost: bool) -> None:
        """The precision does not hold the estimate. If it is `lost`, start again from x0."""
        for witness in self._witnesses:
            witness.blur(np.abs(self._x))
        self._coarse = False
        if lost:
            self._x, self._holds = self._parameters.model.x0, Holds(self._parameters)
            self._suspects.reset()
