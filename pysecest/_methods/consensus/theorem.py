"""Theorem 1: condition (7), bound (8), and the search for β and L that they guide."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array

MAX_ROUNDS = 10_000
# The search takes the fewest rounds whose bound is within this factor of the best.
NEARLY = 1.1
# Without a proof to serve, the rounds are to shrink the nodes' disagreement by this factor.
MIXING = 0.05


class Proof(NamedTuple):
    """Condition (7) holds with this η₀."""

    eta: float
    m0: float
    basin: float  # the largest η₀ found to meet (7): from any error within it, (8) is regained
    bound: float  # (8)
    settled: float  # (8) with the smallest η₀ that meets (7), which holds once the error is down


@dataclass(frozen=True)
class Constants:
    """What the theorem needs to know, in the paper's letters."""

    N: int
    s: int
    a: float
    gamma: float
    lambda_0: float
    b_w: float
    b_v: float
    initial: float  # bound on the error of x0

    @property
    def reachable(self) -> bool:
        """Whether any β and L meet (7). Condition (9) is this as `a` comes down to 1."""
        return self.a < 1 or self.a * (1 - (self.lambda_0 - self.s) / self.N) < 1

    def terms(self, beta: Array, L: int, eta: Array) -> tuple[Array, Array]:
        """m₀ of (6), and bound (8), which is infinite where (7) fails."""
        N, s, a, mixed = self.N, self.s, self.a, self.gamma**L
        with np.errstate(all="ignore"):
            apart = math.sqrt(N) * beta * mixed / np.maximum(1 - a * mixed, 0)
            p0 = a * mixed * math.sqrt(N) * eta + apart
            k = np.minimum(1, beta / (a * (p0 + eta) + self.b_w + self.b_v))
            kept = 1 - k * self.lambda_0 / N
            Q0 = (1 - s / N) * (self.b_w + self.b_v + a * p0) + self.b_w
            m0 = (1 - (Q0 + s * beta / N) / eta) / kept
            bound = (Q0 + s * beta / N) / (1 - a * kept) + apart
        return m0, np.where((a < m0) & (a * mixed < 1), bound, np.inf)

    def _bounds(self, beta: Array, L: int, points: int) -> tuple[Array, Array, Array]:
        """For a column of β and a row of η₀: η₀, (8), and (8) where η₀ covers the first error."""
        # Step 0 has no transition, so a plant that contracts does not undo that step's correction.
        least = np.maximum(self.initial + beta * (self.a < 1), 1e-9 * beta)
        eta = np.hstack([least, beta * np.geomspace(1e-3, 1e3, points)])
        bound = self.terms(beta, L, eta)[1]
        return eta, bound, np.where(eta >= least, bound, np.inf)

    def prove(self, beta: float, L: int) -> Proof | None:
        """The best η₀ for these parameters, if any meets (7). Remark 8 lets it be raised."""
        (eta,), (settled,), (bound,) = self._bounds(np.array([[beta]]), L, 4000)
        if not np.isfinite(bound.min()):
            return None
        best = eta[bound.argmin()]
        m0 = self.terms(np.array(beta), L, best)[0]
        basin = eta[np.isfinite(bound)].max()
        return Proof(*map(float, (best, m0, basin, bound.min(), settled.min())))

    def search(self, beta: float | None, L: int | None) -> tuple[float, int] | None:
        """Fill in what is not given, for the smallest settled bound; None if nothing meets (7)."""
        if not self.reachable:
            return None
        noise = self.b_w + self.b_v
        scale = noise or 1e-6 * self.initial or 1.0
        betas = np.geomspace(scale / 10, max(1e4 * scale, 10 * self.a * self.initial), 300)
        column = np.array([float(f"{b:.3g}") for b in betas] if beta is None else [beta])[:, None]

        def best(rounds: int) -> tuple[float, float]:
            _, settled, bound = self._bounds(column, rounds, 400 if beta is None else 4000)
            cost = np.where(np.isfinite(bound.min(axis=1)), settled.min(axis=1), np.inf)
            return cost.min(), float(column[cost.argmin(), 0])

        low, high = (L, L) if L else (1, MAX_ROUNDS)
        goal = NEARLY * best(high)[0] + 1e-9 * scale
        if not np.isfinite(goal):
            return None
        while low < high:  # more rounds never raise the bound
            middle = (low + high) // 2
            low, high = (low, middle) if best(middle)[0] <= goal else (middle + 1, high)
        found = best(high)[1]
        return (found, high) if self.prove(found, high) else None

    def unproved(self, error: float, states: int) -> tuple[float, int]:
        """β and L by rule of thumb, for a filter whose steady error stays under `error`.

        β lets honest readings through, and outweighs the growth of the initial error twice over.
        """
        growth = 2 * max(self.a - 1, 0) * self.initial * states
        beta = self.b_w + self.b_v + self.a * error + growth
        rounds = math.log(MIXING / max(self.a, 1)) / math.log(max(self.gamma, 1e-300))
        return float(f"{beta:.3g}"), min(math.ceil(rounds), MAX_ROUNDS)
