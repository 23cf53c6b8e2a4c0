"""The direction in a mode that the fewest units see, of those that no trusted sensor does.

With one eigenvector this is a count. With several it is NP-hard, so the search has a budget.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .spectrum import Complex, null_space
from .units import Units
from .visibility import Mode

Weights = NDArray[np.intp]
# A visit to this many entries costs as much again as the smallest.
ENTRIES_PER_VISIT = 3000


class Sparsest(NamedTuple):
    """Every direction is seen by `at_least` units, and `candidate` by `found`."""

    at_least: int
    found: int
    candidate: Complex


class Budget:
    """Counts the subspaces that searches may still visit."""

    def __init__(self, visits: int) -> None:
        self.visits = visits


def sparsest(mode: Mode, units: Units, enough: int, budget: Budget) -> Sparsest | None:
    """Search the mode. Once every direction has `enough` units, the exact count is not sought.

    There is none if trusted sensors see every direction.
    """
    unwatched = np.eye(mode.eigenvectors, dtype=complex)
    if units.trusted.any() and not (unwatched := mode.unseen(np.flatnonzero(units.trusted))).size:
        return None
    rows = mode.rows if units.plain else _by_unit(mode.rows @ unwatched, units)
    rows = rows[np.linalg.norm(rows, axis=2).max(axis=1) > mode.tolerance]
    if rows.shape[2] == 1 or not len(rows):
        return Sparsest(len(rows), len(rows), unwatched[:, 0])
    search = _Search(rows, mode.tolerance, budget)
    at_least = search.disjoint_covers(enough)
    reserve = budget.visits // 2
    if at_least < enough and search.below(enough, at_least, reserve):
        at_least = min(search.found, enough)
    # Out of reach: spend the rest on raising the lower bound, one sensor at a time.
    while at_least < min(search.found, enough) and search.below(at_least + 1, at_least, 0):
        at_least = min(search.found, at_least + 1)
    return Sparsest(at_least, search.found, unwatched @ search.candidate)


def _by_unit(rows: Complex, units: Units) -> Complex:
    """Each unit's rows, from each sensor's."""
    own = [np.vstack(list(rows[units.of == unit])) for unit in range(units.total)]
    own = own or [np.zeros_like(rows[0])]
    most = max(map(len, own))
    return np.array([np.pad(block, ((0, most - len(block)), (0, 0))) for block in own])


class _Search:
    """Branch and bound: each sensor either sees the direction, or confines it to its null space."""

    def __init__(self, rows: Complex, tolerance: float, budget: Budget) -> None:
        self.budget, self.tolerance = budget, tolerance
        # Copies of a sensor stand or fall together. Adding 0 turns −0 into 0.
        _, first, counts = np.unique(
            rows.round(13) + 0, axis=0, return_index=True, return_counts=True
        )
        order = np.argsort(-counts, kind="stable")
        self.rows, self.weights = rows[first[order]], counts[order]
        self.whole = np.eye(rows.shape[2], dtype=complex)
        self.found, self.candidate = len(rows), self.whole[0]

    def disjoint_covers(self, enough: int) -> int:
        """A lower bound: each of several disjoint sets of sensors sees every direction."""
        left, covers = self.weights.copy(), 0
        while covers < enough:
            blind, used = self.whole, []
            for i in np.argsort(-left, kind="stable")[: np.count_nonzero(left)]:
                inner = null_space(self.rows[i] @ blind, self.tolerance)
                if inner.shape[1] < blind.shape[1]:
                    blind = blind @ inner
                    used.append(i)
                if not blind.size:
                    break
            if blind.size:
                self._record(blind, int(self.weights[self._active(self.rows @ blind)].sum()))
                break
            copies = left[used].min()
            left[used] -= copies
            covers += int(copies)
        return covers

    def below(self, ceiling: int, floor: int, reserve: int) -> bool:
        """Find the sparsest direction under `ceiling`, if any. False if the budget ran out."""

        def visit(rows: Complex, weights: Weights, blind: Complex, count: int) -> bool:
            active = self._active(rows)
            rows, weights = rows[active], weights[active]
            self._record(blind, count + int(weights.sum()))
            if blind.shape[1] == 2 and len(rows):
                self._try_plane(rows, weights, blind, count)
            for i in range(len(rows) if blind.shape[1] > 2 else 0):
                if count >= min(self.found, ceiling) or self.found <= floor:
                    break
                if self.budget.visits <= reserve:
                    return False
                self.budget.visits -= 1 + rows.size // ENTRIES_PER_VISIT
                K = null_space(rows[i], self.tolerance)
                rest = _times(rows[i + 1 :], K), weights[i + 1 :]
                if K.size and not visit(*rest, blind @ K, count):
                    return False
                count += int(weights[i])
            return True

        return visit(self.rows, self.weights, self.whole, 0)

    def _try_plane(self, rows: Complex, weights: Weights, blind: Complex, count: int) -> None:
        """In a plane, each sensor can be blind to one direction at most: try them all at once."""
        a, b = rows[np.arange(len(rows)), np.abs(rows).sum(axis=2).argmax(axis=1)].T
        K = np.array([-b, a]) / np.hypot(np.abs(a), np.abs(b))
        counts = weights @ (np.abs(_times(rows, K)).max(axis=1) > self.tolerance)
        self.budget.visits -= 1 + rows.size * len(rows) // (4 * ENTRIES_PER_VISIT)
        self._record(blind @ K[:, [counts.argmin()]], count + int(counts.min()))

    def _active(self, rows: Complex) -> NDArray[np.bool_]:
        return np.abs(rows).max(axis=(1, 2)) > self.tolerance

    def _record(self, blind: Complex, count: int) -> None:
        if count < self.found:
            self.found, self.candidate = count, blind[:, 0]


def _times(rows: Complex, K: Complex) -> Complex:
    """``rows @ K`` as one product, which is far quicker than one per sensor."""
    return (rows.reshape(-1, len(K)) @ K).reshape(*rows.shape[:2], K.shape[1])
