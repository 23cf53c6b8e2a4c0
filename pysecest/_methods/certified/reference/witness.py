"""One sensor's own filter, as the reference runs it: it always updates its factors."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from .. import information
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from ..witness import MARGIN, information_of
from .bound import Testimony


class Witness:
    """Sensor i's knowledge ``z = U T x + H bias``, up to standard normal noise."""

    def __init__(self, parameters: Parameters, i: int) -> None:
        model = parameters.model
        self._parameters, self._design = parameters, parameters.witnesses[i]
        self._own, self._sensor = model.owner == i, model.sensors[i]
        self._usual, self._contradiction = (
            parameters.limits.usual[i],
            parameters.limits.contradiction[i],
        )
        self.limit = parameters.limits.witness[i]
        self._first, self._wrap = model._phases[i], model._channel_wrap * self._own
        self.reset(model.x0)

    def reset(self, x: Array, P0: Array | None = None) -> None:
        """Know only the prior, centred on `x`; by default with the model's covariance."""
        self.age, self.restarted = self._parameters.mature, False
        self._steady, self._phase = False, 0
        self._U, T = self._design.start, self._design.T
        if P0 is not None:
            self._U = information_of(T @ (P0 + np.diag((1e-2 * self._parameters.scale) ** 2)) @ T.T)
        self._Z = np.zeros((len(self._U), 1 + self._own.sum()))  # z, then H
        self._Z[:, 0] = self.V @ x

    @property
    def V(self) -> Array:
        """U T."""
        return self._U @ self._design.T

    def step(self, step: Step) -> float:
        """Take one step, and return how far the squared innovation is past the usual.

        If the readings contradict the witness, it restarts.
        """
        design, use = self._design, self._own & step.seen & ~step.absurd
        if step.index and self._would_unwrap_otherwise(step, use & (self._wrap > 0)):
            self.restart(1e-9)
        self._phase = (step.index - self._first) % self._sensor.every
        self._steady &= not step.widened[self._own].any()
        self._steady &= use.sum() == (0 if self._phase else self._own.sum())
        margin = MARGIN if self._steady else 1.0
        if step.interval:
            A, Q = design.dynamics(step.A, step.Q, self._parameters.floor)
            link = information.link(A, margin * Q, design.T @ step.B @ step.u[:, None])
            self._U, self._Z = information.predict(self._U, self._Z, link)
        C, R = step.C[np.ix_(use, design.free)], margin * step.R[np.ix_(use, use)]
        Y = np.c_[step.y, np.eye(len(use))[:, self._own]][use]
        self._U, self._Z, innovations = information.update(self._U, self._Z, C, R, Y)

        sizes = np.linalg.norm(innovations, axis=0)
        surprise = max(sizes[0] - sizes[1:] @ self._sensor.bias, 0)
        if surprise**2 > self._contradiction:
            self.restart(THRESHOLD.FADE / surprise)
        elif step.absurd[self._own].any():
            self.age = 0
        else:
            self.age = min(self.age + use.any(), self._parameters.mature)
        return surprise**2 - self._usual

    def _would_unwrap_otherwise(self, step: Step, angles: Mask) -> bool:
        """Whether a reading of an angle is over half a turn from the witness's own prediction."""
        if not angles.any():
            return False
        C, known = step.C[angles], np.linalg.solve(self._U, self._Z[:, 0])
        predicted = (C @ step.A)[:, self._design.free] @ known + C @ step.B @ step.u
        return bool(np.any(2 * np.abs(step.y[angles] - predicted) > self._wrap[angles]))

    def settle(self) -> None:
        """Claim no more than the tables do, once that is less than the witness knows."""
        if self._steady or not self._design.steady:
            return
        table = self._design.steady.U[self._phase]
        if np.all(np.abs(np.diag(self._U)) > np.diag(table)):
            M = np.linalg.solve(self._U.T, table.T).T
            if np.linalg.norm(M, 2) < 1:
                self._U, self._Z, self._steady = table, M @ self._Z, True

    def restart(self, share: float) -> None:
        """Forget all but `share` of what is known. The noise shrinks too, so it stays valid."""
        self._U, self._Z = share * self._U, share * self._Z
        self.age, self.restarted, self._steady = 0, True, False

    def residual(self, x: Array, *, excused: bool = True) -> Array:
        """``z − U T x``; if `excused`, less the best bias within the sensor's bounds."""
        r, bounds = self._Z[:, 0] - self.V @ x, self._sensor.bias
        if excused and bounds.any():
            bias = np.zeros(len(bounds))
            for _ in range(3):
                for k, h in enumerate(self._Z[:, 1:].T):
                    best = np.clip(bias[k] + h @ r / (h @ h + 1e-300), -bounds[k], bounds[k])
                    r, bias[k] = r - (best - bias[k]) * h, best
        return r

    def disagreement(self, x: Array) -> float:
        """At most 1 if the witness agrees with `x`."""
        return float(np.sum(self.residual(x) ** 2) / self.limit)

    def testimony(self, x: Array) -> Testimony:
        """What it says of the error of `x`."""
        r, H = self.residual(x, excused=False), self._Z[:, 1:] * self._sensor.bias
        return Testimony(self._U, self._design.T, r, H, self.limit, self.restarted)
