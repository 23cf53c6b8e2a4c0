"""The back end that steps a method's NumPy reference."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, Mask
from .._base.memo import Memo
from .._model import angles, flow, plant, sensing, tuning
from .._model.model import Model
from .._model.plant import Step, Transition
from . import linearised, resolution
from .estimate import Estimates, Status, allocate
from .prior import Prior
from .standing import Standing
from .supply import Offers
from .verdicts import Reason

# A reading that reports a deviation past this counts as missing.
DEVIATION_LIMIT = 1e15
# A method chooses its own inputs among the sources. Checks use those within so many deviations.
_USUAL_REACH = 5


class Result(NamedTuple):
    """What a reference returns from one step."""

    x: Array
    covariance: Array
    certified: bool
    suspected: Mask
    scores: Array
    levels: tuple[float, float] = (1.0, 1.0)


class Reference(Protocol):
    """A method's readable implementation.

    One that has an error bound also has ``bound()``, and one that takes a prior at run time has
    ``start(x0, P0)``. It may also have ``recent_bound()``, ``verdicts()``, ``jumps()`` and
    ``admit(i)``, as its C has. None wraps its angles: it follows them through any number of turns.
    """

    def step(self, step: Step) -> Result:
        """Take one step."""


class ReferenceBackend:
    """Cleans each row into a `Step`, and collects the reference's results.

    Of the health, it gives only the reasons. `health.MonitoredReference` adds the rest.
    """

    def __init__(self, model: Model, start: Callable[[], Reference]) -> None:
        self._designed, self._start = model, start
        self._std, self._angle = sensing.std_places(model), sensing.angles_read(model)
        self.reset()

    def reset(self, prior: Prior | None = None) -> None:
        self._adopt(self._designed)
        self.reference, self.standing = self._start(), Standing(self._model)
        self._reasons, self._sound = Reason(0), True
        self._index, self._C = 0, self._model.C
        self._given: dict[int, Array] = {}  # each sensor's latest parameters
        self._offers, self._u = Offers.none(self._model), np.zeros(len(self._model.inputs))
        self._x = self._model.x0 if prior is None or prior.x0 is None else prior.x0
        if prior:
            self.reference.start(self._x, prior.P0)  # type: ignore[attr-defined]

    def copy(self) -> "ReferenceBackend":
        """An independent back end, in the same state."""
        twin = copy.copy(self)
        twin.reference = copy.deepcopy(self.reference, {id(self._designed): self._designed})
        twin.standing = copy.copy(self.standing)
        return twin

    @property
    def latest(self) -> "ReferenceBackend":
        """The one that took the last step."""
        return self

    @property
    def delays(self) -> list[int]:
        """Each sensor's, as it is now."""
        return self._model._timing.delays

    def retune(self, values: Mapping[str, float]) -> None:
        """Go on with the model that has these tunable values."""
        self._adopt(tuning.retuned(self._designed, values))

    def admit(self, sensor: int) -> None:
        if hasattr(self.reference, "admit"):
            self.reference.admit(sensor)
        self.standing.admit(sensor)

    def doubt(self, out: Estimates, reason: Reason) -> None:
        """Put the last step, which is the last row of `out`, outside the model."""
        self._sound, out.status[-1] = False, Status.UNCERTIFIED
        out.reasons[-1] |= int(reason)
        if out.bound is not None:
            out.bound[-1] = self.bound()

    def bound(self) -> Array:
        if self._sound and hasattr(self.reference, "bound"):
            return np.asarray(self.reference.bound())
        return np.full(len(self._x), np.finfo(float).max)

    def recent_bound(self) -> Array:
        if self._sound and hasattr(self.reference, "recent_bound"):
            return np.asarray(self.reference.recent_bound())
        return self.bound()

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        out = allocate(self._model, len(y), bound)
        for k in range(len(y)):
            step = self._step(y[k], u[k], int(ticks[k]))
            result = self.reference.step(step)
            self._index += 1
            out.covariance[k], out.suspected[k] = result.covariance, result.suspected
            out.scores[k], out.levels[k] = result.scores, result.levels
            self._x, out.x[k] = result.x, angles.wrapped(result.x, self._model.wrap)
            if self._model._unit_vectors:
                tangent = flow.tangent(self._model, result.x)
                out.x[k] = flow.normalised(self._model, out.x[k])
                out.covariance[k] = tangent @ result.covariance @ tangent
            out.status[k], out.reasons[k] = self._judge(step, result)
            if not self._resolves(step, y[k], u[k], out.x[k], out.covariance[k], result.suspected):
                self._sound, out.status[k] = False, Status.UNCERTIFIED
                out.reasons[k] |= int(Reason.PRECISION)
            if out.bound is not None:
                out.bound[k] = self.bound()
        return out

    def _adopt(self, model: Model) -> None:
        self._model, self._transition = model, Memo(functools.partial(_transition, model), 256)

    def _judge(self, step: Step, result: Result) -> tuple[Status, Reason]:
        reported = np.bincount(self._model.owner, step.seen) > 0
        unexplained, self._sound = step.sound and not result.certified, step.sound
        own = self.standing.judge(self.reference, reported, result.suspected, unexplained)
        if not (result.certified and step.sound):
            return Status.UNCERTIFIED, own | self._reasons
        status = Status.SUSPECTS if result.suspected.any() else Status.OK
        return status, own | (self._reasons & Reason.UNDEFINED)

    def _resolves(
        self, step: Step, row: Array, u: Array, x: Array, P: Array, suspected: Mask
    ) -> bool:
        model, now = self._model, self._inputs_now(row, u)
        u, now = (np.where(model._layout.supplied, self._u, given) for given in (u, now))
        fine = resolution.of_readings(model, step, row, now, x, P, suspected)
        return fine and resolution.of_plant(model, step, u, x, P)

    def _inputs_now(self, row: Array, u: Array) -> Array:
        return (
            np.where(np.isnan(row[-len(u) :]), u, row[-len(u) :]) if self._model._layout.fed else u
        )

    def _step(self, row: Array, u: Array, ticks: int) -> Step:
        model, k, n = self._model, self._index, len(self._model.states)
        if k == 0:
            interval, A, B, Q = 0.0, np.eye(n), np.zeros((n, len(u))), np.zeros((n, n))
        else:
            interval = model.dt or ticks * model.tick
            A, B, Q = self._transition((k - 1) % model.length, ticks)
        C, R, due = plant.observation(model, k)
        y, sigma = row[: len(C)] - model.offset, plant.deviations(R)
        u, now = (
            np.where(model._layout.supplied, 0, given) for given in (u, self._inputs_now(row, u))
        )
        self._reasons = Reason(0)
        if model.D.any():
            y = y - model.D @ now
        reported = np.where(self._std > 0, row[self._std], 0.0)
        seen = due & ~np.isnan(y) & ~(reported > np.maximum(sigma, DEVIATION_LIMIT))
        widened = seen & (reported > sigma)
        if widened.any():
            R = R + np.diag(np.where(widened, reported, sigma) ** 2 - sigma**2)
        y, limit = np.where(seen, y, 0.0), plant.READING_LIMIT * sigma
        y, absurd = y.clip(-limit, limit), np.abs(y) > limit
        step = Step(k, interval, A, B, Q, C, R, u, y, seen, absurd, due, widened, row[: len(C)])
        step = self._supplied(step, now, row) if model.input_sources else self._bent(step, now, row)
        self._C = step.C if step.about else self._C
        if model.nonlinear:
            self._given = self._given | linearised.latest_parameters(model, step, row)
        return step

    def _supplied(self, step: Step, now: Array, row: Array) -> Step:
        """The step under the inputs that the sources agree on, and ready for any others."""
        if step.interval and not self._offers.suffice:
            step, self._reasons = dataclasses.replace(step, sound=False), Reason.INPUT
        self._offers = offers = self._offers.after(self._model, step.y, step.seen, step.absurd)
        step = dataclasses.replace(step, R=offers.widened(step.R))
        limit = plant.READING_LIMIT * plant.deviations(self._model.R)

        def driven(before: Array, after: Array) -> Step:
            y = step.y - (step.seen & ~step.absurd) * (self._model.D @ after)
            own = dataclasses.replace(step, u=step.u + before, y=y.clip(-limit, limit))
            return self._bent(own, now + after, row)

        before, self._u = self._u, offers.mean(self._u, _USUAL_REACH)
        return dataclasses.replace(driven(before, self._u), combine=offers.mean, driven=driven)

    def _bent(self, step: Step, now: Array, row: Array) -> Step:
        """The step about the last estimate, if it depends on that."""
        model, u, received = self._model, step.u, (step.seen, step.absurd)
        if model.nonlinear or self._angle.any():
            about = functools.partial(self._about, step, now, row)
            step = dataclasses.replace(about(self._x), about=about, received=received)
        if model.nonlinear:
            given = self._given | linearised.latest_parameters(model, step, row)
            curves = linearised.Curves(model, step.interval, u.copy(), now.copy(), given)
            step = dataclasses.replace(step, curves=curves)
        return step

    def _about(self, step: Step, u: Array, row: Array, last: Array) -> Step:
        """The step made linear about a `last` estimate, with its angles beside the prediction."""
        if self._model._motion:
            step, reasons = linearised.moved(self._model, step, last)
            self._reasons |= reasons
        x = (step.A @ last + step.B @ step.u).clip(-plant.STATE_LIMIT, plant.STATE_LIMIT)
        rest = np.zeros(len(step.y))
        if self._model._readouts:
            step = dataclasses.replace(step, C=self._C)
            step, rest, reasons = linearised.observed(self._model, step, x, u, row)
            self._reasons |= reasons
        sound, linear = step.seen & ~step.absurd, step.C @ x
        sides = self._model._rotations.sides(step.y * sound, linear + rest)
        y = self._unwrapped(np.where(sound, sides, 1) * step.y - rest, linear, sound)
        return dataclasses.replace(step, y=y)

    def _unwrapped(self, y: Array, predicted: Array, sound: Mask) -> Array:
        """Readings of angles, beside their prediction.

        Those of one angle that are over a quarter of a turn from it take the side of the nearest.
        """
        y, period, direction = y.copy(), self._model._channel_wrap, np.sign(self._angle)
        for angle in np.unique(np.abs(self._angle[sound & (period > 0)])):
            own = sound & (np.abs(self._angle) == angle)
            ahead = direction[own] * (y - predicted)[own] / period[own]
            turns = np.rint(ahead)
            rest = ahead - turns
            if (far := np.abs(rest) > 0.25).any():
                side = np.sign(rest[far][np.abs(rest[far]).argmin()])
                turns -= side * (far & (rest * side < 0))
            y[own] -= direction[own] * turns * period[own]
        return y


def _transition(model: Model, phase: int, ticks: int) -> Transition:
    if model._motion:
        return Transition(model.A, model.B, model.Q)  # to be replaced
    if model.stamped:
        return plant.discretise(model, ticks * model.tick)
    return plant.transition(model, phase)
