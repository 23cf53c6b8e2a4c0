"""One sensor's own filter, as the reference runs it: it always updates its factors."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import Step
from .. import information
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from ..witness import MARGIN, information_of, sources
from .bound import Testimony

EPSILON = np.finfo(float).eps


class Witness:
    """Sensor i's knowledge ``z = U T x + H bias``, up to standard normal noise."""

    def __init__(self, parameters: Parameters, i: int) -> None:
        model = parameters.model
        self._parameters, self._design = parameters, parameters.witnesses[i]
        self._own, self._sensor = model.owner == i, model.sensors[i]
        self._contradiction = parameters.limits.contradiction[i]
        self.limit = parameters.limits.witness[i]
        heard = np.isin(model.owner, sources(model, i))
        self._aided = heard & ~self._own
        self._first, self._wrap = model._phases[i], model._channel_wrap * heard
        # The channels whose biases it follows: its own, and then its aids'.
        self._channels = np.r_[np.flatnonzero(self._own), np.flatnonzero(self._aided)]
        self._bias = model.bias[self._channels]
        self.reset(model.x0)

    def reset(self, x: Array, P0: Array | None = None) -> None:
        """Know only the prior, centred on `x`; by default with the model's covariance."""
        self.age, self.restarted = self._parameters.mature, False
        self.skipped = False  # its last sample contradicted it, and was not taken
        self._bend = 0.0  # the sum of the squared remainders that it remembers
        self.bent = self._sample_bent = False  # the latest outweigh the noise
        self._steady, self._phase, self._nominal = False, 0, True
        self._U, T = self._design.start, self._design.T
        if P0 is not None:
            floor = THRESHOLD.PRIOR_FLOOR * self._parameters.scale
            # It keeps the axes apart. Their own covariances, times their number, cover the rest.
            axes = self._parameters.axes
            within = np.equal.outer(axes.of_state, axes.of_state)
            P0 = P0 * within * (axes.count if P0[~within].any() else 1)
            self._U = information_of(T @ (P0 + np.diag(floor**2)) @ T.T)
        self._Z = np.zeros((len(self._U), 1 + len(self._bias)))  # z, then H
        self._Z[:, 0] = self.V @ x

    @property
    def V(self) -> Array:
        """U T."""
        return self._U @ self._design.T

    def step(self, step: Step, noise: float, motion: float) -> float:
        """Take one step at these levels, and return the surprise: its squared innovation.

        It does not take readings that contradict it.
        """
        sound = step.seen & ~step.absurd
        use = self._own & sound
        if step.index and self._would_unwrap_otherwise(step, sound & (self._wrap > 0)):
            self._restart(THRESHOLD.PARTED)
        self._phase = (step.index - self._first) % self._sensor.every
        self._nominal = noise == motion == 1
        self._steady &= self._nominal and not step.widened[self._own].any()
        self._steady &= use.sum() == (0 if self._phase else self._own.sum())
        if self._steady:
            U, Z, surprise = self._advance(step, use, MARGIN, MARGIN)
            self._steady = surprise <= self._contradiction
        if not self._steady:
            U, Z, surprise = self._advance(step, use, noise, motion)
        self._U, self._Z = U, Z
        return surprise

    def _advance(
        self, step: Step, use: Mask, noise: float, motion: float
    ) -> tuple[Array, Array, float]:
        design, U, Z = self._design, self._U, self._Z
        if step.interval:
            A, Q = design.dynamics(step.A, step.Q, self._parameters.floor)
            link = information.link(A, motion * Q, design.T @ step.B @ step.u[:, None])
            U, Z = information.predict(U, Z, link)
        if (aided := self._aided & step.seen & ~step.absurd).any():
            U, Z, _ = self._update(U, Z, step, aided, noise)
        sharper, known, innovations = self._update(U, Z, step, use, noise)
        sizes = np.linalg.norm(innovations, axis=0)
        surprise = max(sizes[0] - sizes[1:] @ self._bias, 0) ** 2
        return (sharper, known, surprise) if surprise <= self._contradiction else (U, Z, surprise)

    def _update(
        self, U: Array, Z: Array, step: Step, use: Mask, noise: float
    ) -> tuple[Array, Array, Array]:
        C, R = step.C[np.ix_(use, self._design.free)], noise * step.R[np.ix_(use, use)]
        Y = np.c_[step.y, np.eye(len(use))[:, self._channels]][use]
        return information.update(U, Z, C, R, Y)

    def judge(self, surprise: float, jolted: bool) -> None:
        """Age by a sample. One that it has refused is an outlier, but at a second it restarts.

        If the plant was `jolted`, it only makes room for that.
        """
        if surprise <= self._contradiction:
            self.skipped, self.age = False, min(self.age + 1, self._parameters.mature)
        elif jolted:
            self.fade(THRESHOLD.FADE / surprise**0.5)
        elif self.skipped:
            self._restart(THRESHOLD.FADE / surprise**0.5)
        else:
            self.skipped = True

    def _would_unwrap_otherwise(self, step: Step, angles: Mask) -> bool:
        """Whether a reading of an angle is over half a turn from the witness's own prediction."""
        if not angles.any():
            return False
        C, known = step.C[angles], np.linalg.solve(self._U, self._Z[:, 0])
        predicted = (C @ step.A)[:, self._design.free] @ known + C @ step.B @ step.u
        return bool(np.any(2 * np.abs(step.y[angles] - predicted) > self._wrap[angles]))

    def is_near_tables(self) -> bool:
        """Whether it is off its tables, and has no smaller a pivot than they have."""
        if self._steady or not self._design.steady or not self._nominal:
            return False
        return bool(np.all(np.abs(np.diag(self._U)) > np.diag(self._design.steady.U[self._phase])))

    def settle(self) -> None:
        """Claim no more than the tables do, if that is less than the witness knows."""
        assert self._design.steady
        table = self._design.steady.U[self._phase]
        M = np.linalg.solve(self._U.T, table.T).T
        if np.linalg.norm(M, 2) < 1:
            self._U, self._Z, self._steady = table, M @ self._Z, True

    def fade(self, share: float) -> None:
        """Forget all but `share` of what is known. The noise shrinks too, so it stays valid."""
        self._U, self._Z = share * self._U, share * self._Z
        self._bend *= share**2
        self.restarted, self.skipped, self._steady = True, False, False

    def bend(self, shared: float, own: float | None) -> None:
        """Take in this step's squared remainders, and fade if they add up to too much."""
        self._sample_bent = self._sample_bent if own is None else own > THRESHOLD.BENT
        self.bent = self._sample_bent or shared > THRESHOLD.BENT
        self._bend *= 1 if own is None else 1 - 1 / THRESHOLD.BEND_MEMORY
        self._bend += shared + (own or 0)
        if self.bent and self._bend > (most := THRESHOLD.BEND_SHARE * self.limit):
            skipped = self.skipped
            self.fade(np.sqrt(most / self._bend))
            self.skipped = skipped

    def _restart(self, share: float) -> None:
        self.fade(share)
        self.age = 0

    def conform(self, x: Array) -> None:
        """Restart, if it disagrees with `x`."""
        if (disagreement := self.disagreement(x)) > 1:
            self._restart(THRESHOLD.FADE / disagreement**0.5)

    def _rounding(self, sizes: Array) -> float:
        """How far rounding states of these sizes can shift its residual."""
        return float(EPSILON * np.linalg.norm(self.V, axis=0) @ sizes)

    def blur(self, sizes: Array) -> None:
        """Fade until that is negligible."""
        if (shift := self._rounding(sizes)) > THRESHOLD.NEGLIGIBLE:
            self.fade(max(THRESHOLD.NEGLIGIBLE / shift, THRESHOLD.FORGOTTEN))

    def residual(self, x: Array, *, excused: bool = True) -> Array:
        """``z − U T x``; if `excused`, less the best bias within the sensor's bounds."""
        r, bounds = self._Z[:, 0] - self.V @ x, self._bias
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
        r, H = self.residual(x, excused=False), self._Z[:, 1:] * self._bias
        extra = 2 * self._rounding(np.abs(x)) + np.sqrt(self._bend)
        return Testimony(self._U, self._design.T, r, H, self.limit, self.restarted, extra)
