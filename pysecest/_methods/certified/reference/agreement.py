"""The search for a state on which enough witnesses agree."""

import itertools

import numpy as np
import scipy.linalg as sl

from ...._base.linalg import Array, Mask, triangular
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .witness import Witness


class Search:
    """Looks for all but `max_attacked` units that agree, at one fit a step.

    Attributes
    ----------
    lapped
        Since it began, it has been through all the attempts of a lap.
    """

    def __init__(self, parameters: Parameters, witnesses: list[Witness]) -> None:
        self._parameters, self._witnesses = parameters, witnesses
        self._cursor = list(range(parameters.units.liars))
        self.restart()

    def restart(self) -> None:
        self._attempts, self.lapped = 0, False
        self._without: Mask | None = None  # whom the attempt under way has left out

    def step(self, x: Array, P: Array, doubted: Mask) -> tuple[Mask, Array] | None:
        """The witnesses that agree, and a move of `x` that goes only as far as they require."""
        units = self._parameters.units
        without = self._begin(doubted) if self._without is None else self._without
        members, found = self._enrol(without), None
        if not units.exceed(~members):
            move, dissenter = self.fit(members, x, P)
            if dissenter is None:
                found = members, self._shortened(members, x, move)
            else:
                without = without | units.beside(dissenter)
        ended = found or units.exceed(~self._enrol(without))
        self._without = None if ended else without
        if found or (ended and self._attempts == 2 + self._parameters.search_budget):
            self._attempts, self.lapped = 0, True
        return found

    def _begin(self, doubted: Mask) -> Mask:
        """A lap goes without the doubted, then with all, then without sets that come in turn."""
        self._attempts += 1
        if self._attempts <= 2:
            return doubted & (self._attempts == 1)
        units, cursor = self._parameters.units, self._cursor
        m, p, chosen = units.total, len(cursor), units.members(cursor)
        j = max((j for j in range(p) if cursor[j] < m - p + j), default=None)
        cursor[j:] = range(p) if j is None else range(cursor[j] + 1, cursor[j] + 1 + p - j)
        return chosen

    def _enrol(self, without: Mask) -> Mask:
        young = np.array([witness.age < THRESHOLD.ELIGIBLE for witness in self._witnesses])
        return ~self._parameters.units.beside(without | young)

    def _shortened(self, members: Mask, x: Array, move: Array) -> Array:
        enough = 1.0
        for halvings in range(1, THRESHOLD.MOVE_HALVINGS + 1):
            if self._dissenter(members, x + (enough - 0.5**halvings) * move) is None:
                enough -= 0.5**halvings
        return enough * move

    def greedy(self, x: Array, P: Array, without: Mask) -> tuple[Mask, Array] | None:
        """Drop dissenters one by one while there is room, until the rest agree on a move."""
        units, members = self._parameters.units, self._enrol(without)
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
        times = THRESHOLD.CURVED_REACH if self._parameters.model.nonlinear else THRESHOLD.REACH
        reach = times * np.sqrt(max([*dissent, 1]))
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
