"""Routes: ways to read one state from a few witnesses, so chosen that no liars can spoil them all.

A route to state j splits it among witnesses, ``u_j = Σ T_i' a_i``. Witness i knows its part to
within a deviation of ``‖w_i‖``, where ``U_i' w_i = a_i``. The route's cost is ``Σ ‖w_i‖``.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ...._base.linalg import Array

Indices = NDArray[np.intp]

# What a route may cost, in times the dearest that liars can force. The first that gives few enough
# routes is taken: a dearer route needs fewer witnesses, so it avoids more sets of liars.
TOLERANCES = (1.0, 1.3, 2.0)
NEARLY = 1.02  # the cheapest: what any route may cost, to be rid of witnesses that matter little
REPLAN = 2  # when the dearest has grown this many times, the routes so far are needlessly long
ROUNDS = 10  # of reweighted least squares
THINNING_ROUNDS = 8
MAX_BRANCHES = 30_000  # of one search for liars that spoil every route
MAX_PRODUCTS = 1e9  # for all states, counting one round for each route tried


class Route(NamedTuple):
    """``u_state = Σ T_i' parts[i]``, but for a remainder within ``leak Σ |T_i|' 1``."""

    state: int
    parts: dict[int, Array]
    cost: float
    leak: float


class Trial(NamedTuple):
    """A route in the making: its members, their w and ‖w‖, and its cost."""

    members: Indices
    w: Array
    lengths: Array
    cost: float

    @property
    def shares(self) -> Array:
        """The weights for the next round. None is zero, so that every member can gain."""
        return self.lengths / self.cost + 1e-9


class Router:
    """Finds routes through witnesses with the factors U and the views T.

    Witnesses with the same `unit` lie together, and those whose unit is negative never do.
    """

    def __init__(self, U: Sequence[Array], T: Sequence[Array], unit: Indices) -> None:
        self._U, self._T, self._unit = U, T, unit
        blocks = [factor @ view for factor, view in zip(U, T, strict=True)]
        self._size = np.linalg.norm(np.vstack(blocks), axis=0).clip(1e-100)
        n = len(self._size)
        self._V = np.array([np.vstack([V, np.zeros((n - len(V), n))]) for V in blocks]) / self._size
        self._grams = (self._V.swapaxes(1, 2) @ self._V).reshape(len(U), -1)
        self._identity = np.eye(n)
        # So that a direction which no member sees does not stop the solver.
        self._ridge, self._trace = 1 + 1e-14 * np.eye(n).ravel(), 1e-100 * np.eye(n).ravel()

    def cover(self, state: int, liars: int, budget: int) -> list[Route]:
        """At most `budget` routes, of which any `liars` units leave one unspoilt; or else none."""
        dearest, tolerances, n = 0.0, list(TOLERANCES), len(self._size)
        tries = MAX_PRODUCTS / (n**3 * (len(self._unit) + n / 3))
        if tries < 2 * (liars + 1):  # it takes a route more than there are liars, and a few tries
            return []
        while tolerances:
            found: list[Trial] = []
            supports: list[int] = []
            planned = dearest
            for spoilers in _spoilers(supports, liars):
                if spoilers is None or len(found) == budget:
                    del tolerances[0]
                    break
                limit = tolerances[0] * dearest
                trial = self._cheapest(state, spoilers, limit)
                tries -= 1
                if tries < 0 or not np.isfinite(trial.cost):
                    return []
                dearest = max(dearest, trial.cost if trial.cost > limit else 0)
                if planned == 0:
                    planned = dearest
                if dearest > REPLAN * planned:
                    break
                found.append(self._thin(state, trial, max(limit, NEARLY * trial.cost)))
                units = set(self._unit[found[-1].members].tolist())
                supports.append(sum(1 << unit for unit in units if unit >= 0))
            else:
                return [self._route(state, trial) for trial in found]
        return []

    def _solve(self, state: int, members: Indices, weights: Array) -> Trial:
        """Weighted least squares. The cost is infinite if the members are blind to the state."""
        n = len(self._size)
        J = weights @ self._grams.take(members, axis=0)
        J = (J * self._ridge + self._trace).reshape(n, n)
        _, y, failed = lapack.dposv(J, self._identity[state])
        w = self._V[members] @ y * (weights / self._size[state])[:, None]
        lengths = np.sqrt(np.einsum("ij,ij->i", w, w))
        blind = failed or not y[state] * J[state, state] < 1e12 or not 0 < y[state] < 1e90
        return Trial(members, w, lengths, np.inf if blind else lengths.sum())

    def _improve(self, state: int, trial: Trial, rounds: int, enough: float) -> Trial:
        """Reweighted least squares, which leads to the least cost, until that is low `enough`."""
        for _ in range(rounds):
            if not enough < trial.cost < np.inf:
                break
            trial, before = self._solve(state, trial.members, trial.shares), trial
            if not trial.cost < 0.999 * before.cost:
                return before
        return trial

    def _cheapest(self, state: int, spoilers: int, enough: float) -> Trial:
        """The cheapest route without the `spoilers`, or one that is cheap `enough`."""
        members = np.flatnonzero([u < 0 or not spoilers >> u & 1 for u in self._unit.tolist()])
        first = self._solve(state, members, np.ones(len(members)))
        return self._improve(state, first, ROUNDS, enough)

    def _thin(self, state: int, trial: Trial, limit: float) -> Trial:
        """A route through as few of its members as keep the cost within the limit."""
        needed, stride = np.zeros(len(self._unit), bool), len(trial.members) // 2
        for _ in range(THINNING_ROUNDS):
            order = np.argsort(trial.lengths, kind="stable")
            dropped = order[~needed[trial.members[order]]][: max(stride, 1)]
            if len(dropped) in (0, len(order)):
                break
            kept = np.ones(len(order), bool)
            kept[dropped] = False
            thinner = self._solve(state, trial.members[kept], trial.shares[kept])
            thinner = self._improve(state, thinner, 2 * (thinner.cost < 2 * limit), limit)
            if thinner.cost <= limit:
                trial, stride = thinner, min(stride, len(thinner.members) // 2)
            else:
                needed[trial.members[dropped]] = len(dropped) == 1
                stride //= 2
        return trial

    def _route(self, state: int, trial: Trial) -> Route:
        """The parts are corrected until they add up, since the normal equations lose digits."""
        factors = [self._U[i] for i in trial.members]
        ranks = [len(U) for U in factors]
        T = np.vstack([self._T[i] for i in trial.members])
        a = np.concatenate([w[: len(U)] @ U for w, U in zip(trial.w, factors, strict=True)])
        target, shared = self._identity[state], np.repeat(trial.shares**0.5, ranks)[:, None] * T
        a += shared @ np.linalg.lstsq(T.T @ shared, target - a @ T, rcond=None)[0]
        left = np.abs(target - a @ T) + len(a) * np.finfo(float).eps * (np.abs(a) @ np.abs(T))
        leak = float(np.max(left / np.abs(T).sum(axis=0).clip(1e-30)))
        parts = np.split(a, np.cumsum(ranks[:-1]))
        w = [lapack.dtrtrs(U, part, trans=1)[0] for U, part in zip(factors, parts, strict=True)]
        cost = float(sum(map(np.linalg.norm, w)))
        return Route(state, dict(zip(trial.members.tolist(), parts, strict=True)), cost, leak)


def _spoilers(supports: list[int], liars: int) -> Iterator[int | None]:
    """Sets of at most `liars` units that meet every support, until there is none; sets are bits.

    The caller answers each by appending a support that avoids it. None means that the search is too
    long. It branches on the units of a support that is not yet met, since one of them must lie.
    """
    pending = [(0, 0)]  # the liars so far, and the units that other branches account for
    for _ in range(MAX_BRANCHES):
        if not pending:
            return
        chosen, barred = pending.pop()
        if all(support & chosen for support in supports):
            yield chosen
        if chosen.bit_count() < liars:
            rest = min((s & ~barred for s in supports if not s & chosen), key=int.bit_count)
            while rest:
                unit = rest & -rest
                pending.append((chosen | unit, barred))
                rest, barred = rest ^ unit, barred | unit
    yield None
