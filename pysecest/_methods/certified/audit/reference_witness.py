"""One sensor's own filter, as the reference runs it."""

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.axes import Axes
from ...._model.plant import Step
from ..thresholds import WITNESS
from . import information
from .audit import Audit
from .reference_bound import Testimony
from .witness import information_of, sources

EPSILON = np.finfo(float).eps


class Witness:
    """Sensor i's knowledge ``z = U T x + H bias``, up to standard normal noise."""

    def __init__(self, audit: Audit, i: int) -> None:
        model = audit.model
        self._audit, self._design = audit, audit.witnesses[i]
        self._own = model.owner == i
        self._contradiction = audit.contradiction[i]
        self.limit = audit.limit[i]
        heard = np.isin(model.owner, sources(model, i))
        self._aided = heard & ~self._own
        self._wrap = model._channel_wrap * heard
        # The channels whose biases it follows: its own, and then its aids'.
        self._channels = np.r_[np.flatnonzero(self._own), np.flatnonzero(self._aided)]
        self._bias = model.bias[self._channels]
        self.reset(model.x0)

    def reset(self, x: Array, P0: Array | None = None) -> None:
        """Know only the prior, centred on `x`; by default with the model's covariance."""
        self.age, self.restarted = self._audit.mature, False
        self.skipped = False  # its last sample contradicted it, and was not taken
        self._U, T = self._design.start, self._design.T
        if P0 is not None:
            floor = WITNESS.PRIOR_FLOOR * self._audit.scale
            # It keeps the axes apart. Their own covariances, times their number, cover the rest.
            axes = Axes.of(self._audit.model)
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
            self._restart(WITNESS.PARTED)
        design, U, Z = self._design, self._U, self._Z
        if step.interval:
            A, Q = design.dynamics(step.A, step.Q, self._audit.plan.floor)
            link = information.link(A, motion * Q, design.T @ step.B @ step.u[:, None])
            U, Z = information.predict(U, Z, link)
        if (aided := self._aided & step.seen & ~step.absurd).any():
            U, Z, _ = self._update(U, Z, step, aided, noise)
        sharper, known, innovations = self._update(U, Z, step, use, noise)
        sizes = np.linalg.norm(innovations, axis=0)
        surprise = max(sizes[0] - sizes[1:] @ self._bias, 0) ** 2
        self._U, self._Z = (sharper, known) if surprise <= self._contradiction else (U, Z)
        return float(surprise)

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
            self.skipped, self.age = False, min(self.age + 1, self._audit.mature)
        elif jolted:
            self.fade(WITNESS.FADE / surprise**0.5)
        elif self.skipped:
            self._restart(WITNESS.FADE / surprise**0.5)
        else:
            self.skipped = True

    def _would_unwrap_otherwise(self, step: Step, angles: Mask) -> bool:
        """Whether a reading of an angle is over half a turn from the witness's own prediction."""
        if not angles.any():
            return False
        C, known = step.C[angles], np.linalg.solve(self._U, self._Z[:, 0])
        predicted = (C @ step.A)[:, self._design.free] @ known + C @ step.B @ step.u
        return bool(np.any(2 * np.abs(step.y[angles] - predicted) > self._wrap[angles]))

    def fade(self, share: float) -> None:
        """Forget all but `share` of what is known. The noise shrinks too, so it stays valid."""
        self._U, self._Z = share * self._U, share * self._Z
        self.restarted, self.skipped = True, False

    def _restart(self, share: float) -> None:
        self.fade(share)
        self.age = 0

    def _rounding(self, sizes: Array) -> float:
        """How far rounding states of these sizes can shift its residual."""
        return float(EPSILON * np.linalg.norm(self.V, axis=0) @ sizes)

    def blur(self, sizes: Array) -> None:
        """Fade until that is negligible."""
        if (shift := self._rounding(sizes)) > WITNESS.NEGLIGIBLE:
            self.fade(max(WITNESS.NEGLIGIBLE / shift, WITNESS.FORGOTTEN))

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
        extra = 2 * self._rounding(np.abs(x))
        return Testimony(self._U, self._design.T, r, H, self.limit, self.restarted, extra)
