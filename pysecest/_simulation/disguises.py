"""Sets of liars that can pass for each other.

A steady lie leaves a residual in the regression of `Evidence`. If leaving out other sensors removes
nearly all of it, those could as well be the liars. The sine of the angle between the two sets'
residuals is their contrast.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array
from .._model.model import Model
from .evidence import Evidence
from .liars import Sensors, members, most_units, units

# Two sets pass for each other below this contrast. Two of three like sensors have 0.87.
ALIKE = 0.1
# A unit belongs to a disguise only if the squared residual is this many times larger without it.
NEEDED = 2.0
# The most units in both sets together, the ways to split them, and the sets that are examined.
MOST_UNITS, MOST_SPLITS, MOST_SETS = 12, 20, 150
# Less of a squared lie than this in the residual is rounding.
DUST = 1e-12


class Disguise(NamedTuple):
    """`liars` who report `offset`, in resolutions, look like `victims` who report its opposite."""

    liars: Sensors
    victims: Sensors
    contrast: float
    offset: Array


class Residuals:
    """What lies leave unexplained. Sets are lists of units here."""

    def __init__(self, model: Model, evidence: Evidence) -> None:
        self._model, self._evidence = model, evidence
        self._rows = [np.flatnonzero(np.isin(evidence.owner, unit)) for unit in units(model)]
        self._unit = np.full(len(evidence.owner), -1)
        for unit, rows in enumerate(self._rows):
            self._unit[rows] = unit
        fitted = np.linalg.qr(evidence.without(()))[0][: len(self._unit)]
        # The products of the residuals that a unit lie on each row leaves.
        self._gram = np.eye(len(fitted)) - fitted @ fitted.T

    def impostors(self, victims: Sequence[int], count: int) -> list[int]:
        """Up to `count` other units that together look most like a lie by these."""
        rows = self._rows_of(victims)
        return (
            self._explain(rows[self._gram[rows, rows].argmax()], count, victims)[0]
            if len(rows)
            else []
        )

    def likest(self, liars: Sequence[int]) -> int | None:
        """The one other unit that these look most like."""
        basis = self._basis(liars)
        share = np.sum(basis**2, axis=1) / np.maximum(np.diag(self._gram), DUST)
        share[np.isin(self._unit, [-1, *liars])] = 0
        return int(self._unit[share.argmax()]) if share.max() > DUST else None

    def disguises(self) -> list[Disguise]:
        """The pairs of sets, each of at most `max_attacked`, that a greedy search finds alike."""
        left: dict[tuple[int, ...], float] = {}
        for row, others in self._starts():
            kept, share = self._needed(row, others)
            if kept and share < 10 * ALIKE**2:
                both = tuple(sorted([int(self._unit[row]), *kept]))
                left[both] = min(share, left.get(both, 1.0))
        found = [self._split(both) for both in sorted(left, key=left.__getitem__)[:MOST_SETS]]
        return sorted((d for d in found if d and d.contrast < ALIKE), key=lambda d: d.contrast)

    def _starts(self) -> Iterator[tuple[int, list[int]]]:
        """A row, and units that may explain it: chosen greedily, or for reading the same state."""
        most = min(2 * self._model.max_attacked, MOST_UNITS)
        rows, size = self._evidence.rows, np.diag(self._gram)
        telling = (self._unit >= 0) & (size > DUST)
        for row in np.unique(rows, axis=0, return_index=True)[1]:
            if telling[row]:
                others, share = self._explain(row, most - 1)
                if share < 10 * ALIKE**2:
                    yield row, others
        for column in rows.T * telling:
            readers, row = set(self._unit[column != 0].tolist()), int(np.abs(column).argmax())
            if 1 < len(readers) <= most:
                yield row, sorted(readers - {self._unit[row]})

    def _explain(self, row: int, count: int, barred: Sequence[int] = ()) -> tuple[list[int], float]:
        """Units chosen by orthogonal least squares, and what share of the square they leave."""
        gram = self._gram
        chosen: list[int] = []
        basis, size, along = np.zeros((len(gram), 0)), np.diag(gram).copy(), gram[row].copy()
        free = ~np.isin(self._unit, [-1, self._unit[row], *barred])
        while len(chosen) < count:
            gain = np.where(free & (size > DUST), along**2 / np.maximum(size, DUST), 0)
            if gain.max() <= DUST * gram[row, row]:
                break
            chosen.append(int(self._unit[gain.argmax()]))
            for j in self._rows[chosen[-1]]:
                free[j] = False
                if size[j] > DUST:
                    new = (gram[j] - basis @ basis[j]) / np.sqrt(size[j])
                    basis, size, along = np.c_[basis, new], size - new**2, along - new * new[row]
        return chosen, size[row] / max(gram[row, row], DUST)

    def _needed(self, row: int, others: list[int]) -> tuple[list[int], float]:
        """Those of the units without which a lie on the row is explained much less well."""

        def share(chosen: list[int]) -> float:
            explained = np.sum(self._basis(chosen, [row]) ** 2) / self._gram[row, row]
            return max(1 - explained, 1e-9)

        for unit in others[::-1]:
            rest = [other for other in others if other != unit]
            if share(rest) < NEEDED * share(others):
                others = rest
        return others, share(others)

    def _split(self, both: tuple[int, ...]) -> Disguise | None:
        """The split with the least contrast, of those with as few victims as there can be."""
        model, best = self._model, (1.0, both, both)
        count = max(1, len(both) - most_units(model))
        for victims in itertools.islice(itertools.combinations(both, count), MOST_SPLITS):
            liars = tuple(unit for unit in both if unit not in victims)
            cosines = self._basis(victims, self._rows_of(liars)).T @ self._whitener(liars)
            cosine = np.linalg.svd(cosines, compute_uv=False).max(initial=0)
            best = min(best, (float(np.sqrt(max(1 - cosine**2, 0))), liars, victims))
        contrast, liars, victims = best[0], members(model, best[1]), members(model, best[2])
        story = self._evidence.story(liars, victims)
        return story and Disguise(
            liars, victims, contrast, story.offset / self._evidence.resolution
        )

    def _rows_of(self, chosen: Sequence[int]) -> NDArray[np.intp]:
        return np.array([row for unit in chosen for row in self._rows[unit]], np.intp)

    def _whitener(self, chosen: Sequence[int]) -> Array:
        """Columns of lies by these units whose residuals are orthonormal."""
        rows = self._rows_of(chosen)
        values, vectors = np.linalg.eigh(self._gram[np.ix_(rows, rows)])
        return vectors[:, values > DUST] / np.sqrt(values[values > DUST])

    def _basis(
        self, chosen: Sequence[int], rows: NDArray[np.intp] | list[int] | slice = slice(None)
    ) -> Array:
        """The components along those residuals of the residual of each of some rows."""
        return self._gram[rows][:, self._rows_of(chosen)] @ self._whitener(chosen)
