"""The Kalman filter without data: the gains and covariances that offline designs start from."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from .._base.linalg import Array, Mask, factor, symmetric, triangular
from . import plant
from .model import Model

# Steps in a period beyond which its steady state is not worth finding, nor storing.
LONGEST_STEADY = 2000


class Gain(NamedTuple):
    """One step of the filter: the gain, the covariance's upper factor, and the channels used."""

    K: Array
    U: Array
    use: Mask

    @property
    def P(self) -> Array:
        """The covariance after the update."""
        return self.U.T @ self.U


def whiten(C: Array, R: Array, use: Mask) -> tuple[Array, Array]:
    """W and W C for the channels in `use`, where W R W' = I."""
    W: Array = np.eye(len(use))[use]
    W = sl.solve_triangular(factor(R[np.ix_(use, use)]), W, trans="T") if len(W) else W
    return W, W @ C


def update(U: Array, W: Array, H: Array) -> Gain:
    """The update of the covariance U'U by channels that `whiten` gave W and H for."""
    basis, V = np.linalg.qr(np.vstack([H @ U.T, np.eye(len(U))]))
    root = sl.solve_triangular(V, U, trans="T")
    return Gain(root.T @ basis[: len(H)].T @ W, triangular(root), np.asarray(W.any(axis=0)))


class Riccati:
    """The recursion when the channels in `use` report on time; with stamps, every `interval`."""

    def __init__(self, model: Model, interval: float = 0.0) -> None:
        self.model = model
        if model.stamped:
            self._transitions = [plant.discretise(model, interval)]
        else:
            self._transitions = [plant.transition(model, k) for k in range(model.length)]
        self._whitened: dict[tuple[int, bytes], tuple[Array, Array]] = {}

    def into(self, k: int) -> plant.Transition:
        """The transition from step k − 1 to step k."""
        return self._transitions[(k - 1) % len(self._transitions)]

    def whitened(self, k: int, use: Mask | bool = True) -> tuple[Array, Array]:
        """`whiten`, for the channels in `use` that are due at step k."""
        C, R, due = plant.observation(self.model, k)
        use = due & use
        key = (k % self.model.length, use.tobytes())
        if key not in self._whitened:
            self._whitened[key] = whiten(C, R, use)
        return self._whitened[key]

    def predict(self, U: Array, k: int) -> Array:
        """The covariance's factor before step k's update, from that after the step before."""
        A, _, Q = self.into(k)
        return triangular(np.vstack([U @ A.T, factor(Q)]))

    def run(self, U: Array, steps: int, use: Mask | bool = True) -> list[Gain]:
        """The first steps, from the covariance's factor before step 0's update."""
        gains = [update(triangular(U), *self.whitened(0, use))]
        for k in range(1, steps):
            gains.append(update(self.predict(gains[-1].U, k), *self.whitened(k, use)))
        return gains

    def fixed_point(self, use: Mask | bool = True, nudge: float = 0.0) -> Array:
        """The steady covariance before step 0's update, unchecked. Raises `ValueError` if SciPy
        finds none. Each state gets the share `nudge` of its noise and prior as extra noise."""
        seen = (self.whitened(k, use)[1] for k in range(self.model.period))
        maps = ((H.T @ H, self.into(k + 1).A, self.into(k + 1).Q) for k, H in enumerate(seen))
        J, A, Q = _fold(maps)
        noise = Q + nudge * np.diag(np.diag(Q + self.model.P0))
        return sl.solve_discrete_are(A.T, factor(J).T, noise, np.eye(len(A)))

    def steady(self, least_decay: float = 1e-9) -> list[Gain] | None:
        """One period of the steady state; None if there is none, if it is too long or not
        accurate, or if a period takes less than the share `least_decay` off an error."""
        if self.model.period > LONGEST_STEADY:
            return None
        try:
            with np.errstate(over="raise", invalid="raise"):
                U = factor(self.fixed_point())
                # The recursion polishes the solution, and shows whether it stands still.
                for _ in range(3):
                    before, gains = U, self.run(U, self.model.period)
                    U = self.predict(gains[-1].U, 0)
                loop = np.eye(len(U))
                for k, gain in enumerate(gains):
                    moved = self.into(k).A @ loop
                    loop = moved - gain.K @ plant.at_step(self.model.C, k) @ moved
        except (ValueError, FloatingPointError):
            return None
        spread = np.linalg.norm(U, axis=0)
        spread += 1e-8 * spread.max()
        still = np.abs(U.T @ U - before.T @ before) <= 1e-8 * np.outer(spread, spread)
        stable = still.all() and np.abs(np.linalg.eigvals(loop)).max() < 1 - least_decay
        return gains if stable else None


def _fold(steps: Iterable[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    """Compose Riccati maps ``P ↦ Q + A P (I + J P)⁻¹ A'``, each given as (J, A, Q), into one.

    The fixed point of a whole period then solves an ordinary Riccati equation.
    """
    steps = iter(steps)
    J, A, Q = next(steps)
    for information, carry, noise in steps:
        kept_A, kept_Q = np.hsplit(
            np.linalg.solve(np.eye(len(A)) + Q @ information, np.c_[A, Q]), 2
        )
        J = J + A.T @ information @ kept_A
        A, Q = carry @ kept_A, symmetric(carry @ kept_Q @ carry.T + noise)
    return symmetric(J), A, symmetric(Q)


def doubled(G: Array, A: Array, Q: Array) -> Array | None:
    """The fixed point of one such map with ``J = G'G``, by composing it with itself; None if that
    does not settle. It is quick where G has few rows, but squares the condition number, so the
    caller must check the result."""
    with np.errstate(all="ignore"):
        for _ in range(32):
            root, failed = sl.lapack.dpotrf(np.eye(len(G)) + G @ Q @ G.T, lower=True)
            if failed:
                return None
            E = sl.lapack.dtrtri(root, lower=True)[0] @ G
            F, later = E @ Q, E @ A
            added = A @ (Q - F.T @ F) @ A.T
            G, A, Q = np.vstack([G, later]), A @ (A - F.T @ later), Q + added
            if not np.isfinite(Q).all() or not np.isfinite(G).all():
                return None
            # Each doubling squares what remains.
            if np.all(np.abs(np.diag(added)) <= 1e-5 * np.diag(Q)):
                return symmetric(Q)
            if 3 * len(G) > len(A):
                G = _fewer_rows(G, np.sqrt(np.diag(Q)))
    return None


def _fewer_rows(G: Array, spread: Array) -> Array:
    """Rows with the same G'G to within rounding, for states of these sizes."""
    scaled = G * spread
    U, order, rank, _ = sl.lapack.dpstrf(scaled.T @ scaled)
    return np.triu(U[: max(rank, 1)])[:, np.argsort(order)] / spread
