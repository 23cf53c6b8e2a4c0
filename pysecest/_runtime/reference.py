"""The back end that steps a method's NumPy reference."""

import copy
import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, Mask
from .._model import plant
from .._model.model import Model
from .._model.plant import Step, Transition
from .estimate import Estimates, Status, allocate


class Result(NamedTuple):
    """What a reference returns from one step."""

    x: Array
    covariance: Array
    certified: bool
    suspected: Mask
    scores: Array


class Reference(Protocol):
    """A method's readable implementation. One that has an error bound also has ``bound()``."""

    def step(self, step: Step) -> Result:
        """Take one step."""


class ReferenceBackend:
    """Cleans each row into a `Step`, and collects the reference's results."""

    def __init__(self, model: Model, start: Callable[[], Reference]) -> None:
        self._model = model
        self._start = start
        self._transition = functools.lru_cache(maxsize=256)(self._compute_transition)
        self.reset()

    def reset(self) -> None:
        self.reference = self._start()
        self._index = 0

    def copy(self) -> "ReferenceBackend":
        """An independent back end, in the same state."""
        twin = copy.copy(self)
        twin.reference = copy.deepcopy(self.reference, {id(self._model): self._model})
        return twin

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        out = allocate(self._model, len(y), bound)
        for k in range(len(y)):
            result = self.reference.step(self._step(y[k], u[k], int(ticks[k])))
            self._index += 1
            out.x[k], out.covariance[k], certified, out.suspected[k], out.scores[k] = result
            trusted = Status.SUSPECTS if result.suspected.any() else Status.OK
            out.status[k] = trusted if certified else Status.UNCERTIFIED
            if out.bound is not None:
                out.bound[k] = self.reference.bound()  # type: ignore[attr-defined]
        return out

    def _compute_transition(self, phase: int, ticks: int) -> Transition:
        if self._model.stamped:
            return plant.discretise(self._model, ticks * self._model.tick)
        return plant.transition(self._model, phase)

    def _step(self, y: Array, u: Array, ticks: int) -> Step:
        model, k, n = self._model, self._index, len(self._model.states)
        if k == 0:
            interval, A, B, Q = 0.0, np.eye(n), np.zeros((n, len(u))), np.zeros((n, n))
        else:
            interval = model.dt or ticks * model.tick
            A, B, Q = self._transition((k - 1) % model.length, ticks)
        C, R, due = plant.observation(model, k)
        seen = due & ~np.isnan(y)
        y = np.where(seen, y - model.offset, 0.0)
        limit = plant.READING_LIMIT * plant.deviations(R)
        return Step(k, interval, A, B, Q, C, R, u, y.clip(-limit, limit), seen, np.abs(y) > limit)
