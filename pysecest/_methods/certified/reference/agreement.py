"""The search for a state on which enough witnesses agree."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg as sl

from ...._base.linalg import Array, Mask, triangular
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .witness import Witness


class Search:
    """Finds all but `max_attacked` units that agree, within a fixed amount of work."""

    def __init__(self, parameters: Parameters, witnesses: list[Witness]) -> None:
        self._parameters, self._witnesses = parameters, witnesses
        self._cursor = list(range(parameters.units.liars))

    def _next_sets(self) -> Iterator[Mask]:
        """One step's budget of the sets of `max_attacked` units, which come in turn."""
        units = self._parameters.units
        m, p, cursor = units.total, len(self._cursor), self._cursor
        for _ in range(self._parameters.search_budget):
            chosen = units.members(cursor)
            j = max((j for j in range(p) if cursor[j] < m - p + j), default=None)
            cursor[j:] = range(p) if j is None else range(cursor[j] + 1, cursor[j] + 1 + p - j)
            yield chosen

    def run(self, x: Array, P: Array, suspect: Mask) -> tuple[Mask, Array] | None:
        """The witnesses that agree, and a move of `x` that goes only as far as they require."""
        for without in itertools.chain([suspect, np.zeros_like(suspect)], self._next_sets()):
            if found := self.greedy(x, P, without):
                members, move = found
                stages = [move * k / THRESHOLD.MOVE_STAGES for k in range(THRESHOLD.MOVE_STAGES)]
                enough = (dx for dx in stages if self._dissenter(members, x + dx) is None)
                return members, next(enough, move)
        return None

    def greedy(self, x: Array, P: Array, without: Mask) -> tuple[Mask, Array] | None:
        """Drop dissenters one by one while there is room, until the rest agree on a move."""
        units = self._parameters.units
        young = np.array([witness.age < THRESHOLD.ELIGIBLE for witness in self._witnesses])
        members = ~units.beside(without | young)
        while not units.exceed(~members):
            move, dissenter = self.fit(members, x, P)
            if dissenter is None:
                return members, move
            members &= ~units.beside(dissenter)
        return None

    def fit(self, members: Mask, x: Array, P: Array) -> tuple[Array, int | None]:
        """The members' least-squares move, and who dissents from it most.

        A state moves in proportion to its deviation in P, and to how far the members are from `x`.
        """
        n, move = len(x), np.zeros(len(x))
        dissent = [
            w.disagreement(x) * w.limit for w in itertools.compress(self._witnesses, members)
        ]
        reach = THRESHOLD.REACH * np.sqrt(max([*dissent, 1]))
        deviation = np.sqrt(np.maximum(np.diag(P), self._parameters.scale**2))
        prior = np.c_[np.diag(1 / (reach * deviation)), np.zeros(n)]
        for round in range(THRESHOLD.BIAS_ROUNDS if self._parameters.model.bias.any() else 1):
            rows = [
                np.c_[witness.V, witness.residual(x + move, excused=round > 0)]
                for witness in itertools.compress(self._witnesses, members)
            ]
            R = triangular(np.vstack([*rows, prior]))
            move = move + sl.solve_triangular(R[:n, :n], R[:n, n])
            if (dissenter := self._dissenter(members, x + move)) is None:
                break
        return move, dissenter

    def _dissenter(self, members: Mask, x: Array) -> int | None:
        disagreement = members * np.array([w.disagreement(x) for w in self._witnesses])
        return int(disagreement.argmax()) if disagreement.max() > 1 else None
