"""One step of the certified estimator."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from ...._runtime.reference import Result
from ...._runtime.textbook import is_lost, predict
from ..bound import NO_BOUND
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .agreement import Search
from .bound import step_bound
from .review import Reviewer
from .suspects import Suspects
from .trusted import screened_update
from .witness import Witness


class CertifiedReference:
    """A Kalman filter on the trusted sensors, whose every estimate is put to the witnesses."""

    def __init__(self, parameters: Parameters) -> None:
        model = parameters.model
        self._parameters = parameters
        self._needed = len(model.sensors) - model.max_attacked
        self._witnesses = [Witness(parameters, i) for i in range(len(model.sensors))]
        self._search = Search(parameters, self._witnesses)
        self._suspects = Suspects(parameters)
        self._reviewer = Reviewer(self._suspects)
        self._x, self._P = model.x0, model.P0
        self._deadlock = 0
        self._certified = False
        # Past this size, rounding moves the estimate further than the noise does.
        self._largest = parameters.scale / np.finfo(float).eps

    def start(self, x0: Array, P0: Array | None) -> None:
        """Replace the model's prior."""
        self._x, self._P = x0, self._P if P0 is None else P0
        for witness in self._witnesses:
            witness.reset(x0, P0)

    def _start_over(self, x: Array) -> None:
        """The estimate was lost, as after a long outage on an unstable plant, and is now `x`."""
        self._suspects.reset()
        for witness in self._witnesses:
            witness.reset(x)
            witness.restart(1e-9)

    def step(self, step: Step) -> Result:
        x, P = predict(self._x, self._P, step)
        if is_lost(x, step):
            x = self._parameters.model.x0
            self._start_over(x)
        suspects, mature = self._suspects, self._parameters.mature
        surprises = np.array([witness.step(step) for witness in self._witnesses])
        ages = self._ages()
        suspects.note_surprises(surprises * (ages > 0))
        startled = (surprises > 0) | (ages < THRESHOLD.ELIGIBLE)
        update = screened_update(self._parameters, x, P, step, suspects.suspect, startled)
        self._x, self._P = update.x, update.P
        suspects.observe(update, step)
        self._tell(update.correction)
        suspects.tick()
        scores = np.max([update.scores, suspects.scores, self._disagreement], axis=0)

        suspects.expose((self._ages() == 0) & suspects.reported(step))
        rejected = update.aside & ~suspects.suspect
        reviewed = self._review(step, update.failed, bool(np.any((scores > 1) & ~suspects.suspect)))
        if self._agreeing(THRESHOLD.ELIGIBLE).sum() >= self._needed:
            self._deadlock = 0
        elif self._recover(suspects.suspect):
            rejected[:] = False

        aside = rejected | suspects.suspect
        self._certified = min(self._agreeing(mature).sum(), (~aside).sum()) >= self._needed
        self._certified &= np.all(np.abs(self._x) <= self._largest)
        for witness in [] if reviewed else self._witnesses:
            witness.settle()
        return Result(self._x, self._P, self._certified, aside, np.sqrt(scores))

    def bound(self) -> Array:
        """The bound on each state's error at the last step."""
        if not self._certified:
            return np.full(len(self._x), NO_BOUND)
        return step_bound(self._parameters.bound, [w.testimony(self._x) for w in self._witnesses])

    def _ages(self) -> np.ndarray:
        return np.array([witness.age for witness in self._witnesses])

    def _tell(self, move: Array) -> None:
        """Hear the witnesses after a move. After a huge one, all that they know is rounding."""
        if not np.all(np.abs(move) * THRESHOLD.HUGE_MOVE <= self._largest):
            self._start_over(self._x)
        self._disagreement = np.array(
            [witness.disagreement(self._x) for witness in self._witnesses]
        )

    def _agreeing(self, age: int) -> Mask:
        """The witnesses that agree, and have taken `age` samples since they last restarted."""
        return (self._ages() >= age) & (self._disagreement <= 1)

    def _review(self, step: Step, urgent: bool, alarm: bool) -> bool:
        """Hold a review if one is due, and say whether it was."""
        suspects = self._suspects
        due = suspects.clock == 0 and (alarm or suspects.accused.any())
        if not (urgent or suspects.pending or due):
            return False
        suspects.probation[self._ages() < self._parameters.mature] = THRESHOLD.PROBATION
        served = self._reviewer.review(self._P, step.C, alarm or urgent)
        if served is not None:
            self._readmit(served)
        return True

    def _readmit(self, i: int) -> None:
        """Clear sensor i, if its witness fits those of the sensors that are not suspects.

        One that knows more than the estimate does cannot agree with it, but may on another state.
        """
        suspects = self._suspects
        suspects.probation[i] = THRESHOLD.PROBATION
        others = np.arange(len(self._witnesses)) != i
        members = (~suspects.suspect & (self._ages() >= THRESHOLD.ELIGIBLE)) | ~others
        if self._disagreement[i] <= 1 or self._search.fit(members, self._x)[1] is None:
            suspects.accuse(suspects.accused & others)

    def _recover(self, suspect: Mask) -> bool:
        """Move to where enough witnesses agree, if there is such a place, and suspect the others.

        If none turns up for long, the model has been wrong, and the dissenters must forget it.
        """
        self._deadlock += 1
        if found := self._search.run(self._x, suspect):
            members, move = found
            self._x, self._P = self._x + move, self._P + np.diag(move**2)
            self._suspects.clear_evidence()
            self._suspects.accuse(~members)
            self._suspects.suspect = ~members
            self._tell(move)
            self._deadlock = 0
        elif self._deadlock == THRESHOLD.PATIENCE:
            for witness, disagreement in zip(self._witnesses, self._disagreement, strict=True):
                if disagreement > 1:
                    witness.restart(THRESHOLD.FADE / np.sqrt(disagreement))
            self._deadlock = 0
        return bool(found)
