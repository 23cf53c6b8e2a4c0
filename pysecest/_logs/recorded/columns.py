"""Evaluate a map's columns along the merged fields."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..._base.linalg import Array, Mask
from ..._base.wording import counted
from ..._model.expressions import Expression, fold
from .functions import LOCAL, SELECTIVE, functions, is_fix
from .maps import Map
from .merge import Merged
from .positions import Positions, latitudes


class Columns:
    """A column has a sample whenever the first field that it names has one.

    Its other fields give their latest values. A column such as ``gps.std``, which extends another's
    name, has a sample whenever that one does. `fixes` is as for `Wanted`.
    """

    def __init__(self, chart: Map, fields: Sequence[str], fixes: Mapping[int, int]) -> None:
        self._map, self._places = chart, {name: j for j, name in enumerate(fields)}
        self._latest = np.full(len(fields) + len(fixes), np.nan)
        self._origin = chart.origin
        # A name is shorter than those that extend it, so it comes first.
        self._expressions = {
            n: e for n in sorted(chart.columns, key=len) if (e := chart.columns[n])
        }
        self._calls = {name: _calls(expression) for name, expression in self._expressions.items()}
        self._undefined: Counter[str] = Counter()
        self._positions = {name: Positions(chart, name) for name in self._expressions}
        self._statuses = {
            name: [fixes[self._places[field]] for field in latitudes(expression)]
            for name, expression in self._expressions.items()
        }
        self.samples: Counter[str] = Counter()

    def table(self, block: Merged) -> Array:
        """The next rows, with NaN where a column has no sample."""
        held, rows = self._held(block), len(block.time)
        if self._origin is None:
            self._find_origin(block, held)
        found: dict[str, Array] = {}
        for name, expression in self._expressions.items():
            parent = None if name in self._map.implied else found.get(name.rpartition(".")[0])
            if parent is not None:
                due = ~np.isnan(parent)
            elif expression.names:
                due = block.present[:, self._places[expression.names[0]]]
            else:
                due = np.ones(rows, bool)
            found[name] = np.full(rows, np.nan)
            found[name][due] = self._evaluate(name, held, due)
            self.samples[name] += int((~np.isnan(found[name])).sum())
        empty = np.full(rows, np.nan)
        return np.column_stack([found.get(name, empty) for name in self._map.columns])

    def finish(self) -> None:
        """Report the samples that were lost on the way."""
        for positions in self._positions.values():
            positions.finish()
        for name, count in (+self._undefined).items():
            self._map.warn(f"columns.{name} is undefined in {counted(count, 'sample')}; left out")

    def _held(self, block: Merged) -> Array:
        rows = np.arange(1, len(block.time) + 1)[:, None]
        latest = np.maximum.accumulate(rows * block.present)
        held = np.take_along_axis(np.vstack([self._latest, block.values]), latest, axis=0)
        self._latest = held[-1]
        return held

    def _is_unfixed(self, name: str, held: Array) -> Mask:
        return np.asarray((held[:, self._statuses[name]] < 0).any(axis=1))

    def _evaluate(self, name: str, held: Array, due: Mask) -> Array:
        expression = self._expressions[name]
        values = {n: held[due, self._places[n]] for n in expression.names}
        result = self._positions[name].evaluate(
            lambda local: expression.evaluate(values, functions(local)),
            self._origin or (0, 0, 0),
            self._is_unfixed(name, held)[due],
        )
        if values and not self._calls[name] & SELECTIVE:
            given = ~np.isnan(list(values.values())).any(axis=0)
            self._undefined[name] += int((given & np.isnan(result)).sum())
        return result

    def _find_origin(self, block: Merged, held: Array) -> None:
        """The earliest fix that any column keeps, and that has a height if any has."""
        fixes: list[tuple[bool, int, tuple[float, ...]]] = []
        positions: list[Array] = []

        def probe(_: int, *position: Array) -> Array:
            positions.append(np.array(np.broadcast_arrays(*position, block.time)[:3]))
            return np.where(is_fix(*positions[-1][:2]), 1.0, np.nan)

        for name, expression in self._expressions.items():
            if self._calls[name].intersection(LOCAL):
                values = {n: held[:, self._places[n]] for n in expression.names}
                kept = ~np.isnan(expression.evaluate(values, functions(probe)))
                kept = kept & is_fix(*positions[-1][:2]) & ~self._is_unfixed(name, held)
                flat = ~np.isfinite(positions[-1][2])
                positions[-1][2, flat] = 0
                for row in (*np.flatnonzero(kept & ~flat)[:1], *np.flatnonzero(kept)[:1]):
                    fixes.append((flat[row], row, tuple(positions[-1][:, row].tolist())))
        if fixes:
            self._origin = min(fixes)[2]
            self._map.warn(
                f"metres count from the first fix; to keep it, add origin = {[*self._origin]}"
            )


def _calls(expression: Expression) -> set[str]:
    return fold(
        expression.tree, lambda _: set(), lambda _: set(), lambda call, *inner: {call}.union(*inner)
    )
