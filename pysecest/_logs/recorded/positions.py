"""Turn one column's latitudes, longitudes and heights into metres, and say what looks wrong."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, Mask
from ..._base.wording import counted
from ..._model.expressions import Call, Expression, Node, fold
from ..notes import PlacedError
from .fix_status import is_status
from .functions import LOCAL, Local, east_north_up, is_fix, on_earth
from .maps import Map

# Metres: no ground is higher than the first, and no balloon than the second.
HIGHEST_GROUND, HIGHEST_FLIGHT = 9_000, 45_000
# A log that starts further from its origin is likely to have its angles swapped, or in radians.
FARTHEST_START = 1e6
# So many fixes bear each other out.
SEVERAL = 9
_UP = LOCAL.index("up")


def latitudes(expression: Expression) -> list[str]:
    """The fields that give its latitudes, unless it judges for itself whether there is a fix."""

    def inside(node: Node) -> list[str]:
        if not isinstance(node, Call):
            return []
        if node.operation not in LOCAL:
            return [name for argument in node.arguments for name in inside(argument)]
        return fold(node.arguments[0], lambda _: [], lambda leaf: [leaf.name], _joined)

    return [] if any(map(is_status, expression.names)) else inside(expression.tree)


def _joined(_: str, *parts: list[str]) -> list[str]:
    return [name for part in parts for name in part]


class _Call(NamedTuple):
    height: Array
    metres: Array  # east, north and up


class Positions:
    """The calls of ``east``, ``north`` and ``up`` in one column."""

    def __init__(self, chart: Map, column: str) -> None:
        self._map, self._key = chart, f"columns.{column}"
        self._heights: dict[int, float] = {}  # the latest of each call
        self._doubts: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._calls: list[_Call] = []  # of the present evaluation

    def evaluate(
        self, evaluate: Callable[[Local], Array], origin: tuple[float, ...], unfixed: Mask
    ) -> Array:
        """The column's next samples, without those for which the receiver had no fix."""
        self._calls = []
        found = evaluate(lambda axis, *position: self._metres(axis, origin, unfixed, *position))
        given = ~np.isnan(found)
        self._counts["unfixed"] += int((given & unfixed).sum())
        # Only what is kept can mislead.
        for height, metres in self._calls:
            kept = given & ~unfixed & ~np.isnan(metres[0])
            self._counts["held"] += int((kept & ~np.isfinite(height)).sum())
            self._check_heights(height[kept & np.isfinite(height)], origin[2])
            if kept.any() and not self._counts["kept"]:
                self._check_start(metres[:, kept])
            self._counts["kept"] += int(kept.sum())
        return np.where(unfixed, np.nan, found)

    def finish(self) -> None:
        """Report the samples that were lost or may be wrong."""
        if stray := self._counts["stray"]:
            finding = f"{self._key}: the latitude or longitude is not in degrees"
            if not self._counts["fixes"]:
                raise PlacedError(f"{self._map.label}: {finding}; PX4's integers need / 1e7")
            self._map.warn(f"{finding} in {counted(stray, 'sample')}; left out")
        for count, finding in (
            (self._counts["unfixed"], "the receiver reports no fix in {}; left out"),
            (self._counts["held"], "there is no height in {}; the latest or the origin's was used"),
            (self._counts["flat"], "there is no height in {}; left out"),
        ):
            if count:
                self._map.warn(f"{self._key}: {finding.format(counted(count, 'sample'))}")
        for doubt in self._doubts.values():
            self._map.warn(f"{self._key}: {doubt}")

    def _metres(self, axis: int, origin: tuple[float, ...], unfixed: Mask, *place: Array) -> Array:
        latitude, longitude, height, _ = np.broadcast_arrays(*place, unfixed)
        fix, known = is_fix(latitude, longitude), np.isfinite(height)
        stray = ~on_earth(latitude, longitude) & ~np.isnan(latitude + longitude)
        self._counts["stray"] += int(stray.sum())
        self._counts["fixes"] += int(fix.sum())
        self._counts["flat"] += int((fix & ~known & ~unfixed).sum()) * (axis == _UP)

        heights = np.r_[self._heights.get(call := len(self._calls), origin[2]), height]
        sound = np.r_[True, fix & known & ~unfixed]
        held = heights[np.maximum.accumulate(np.arange(len(heights)) * sound)]
        self._heights[call] = held[-1]
        metres = east_north_up(origin, latitude, longitude, held[1:])
        self._calls.append(_Call(height, metres))
        return np.where(known | (axis != _UP), metres[axis], np.nan)

    def _check_heights(self, heights: Array, origin: float) -> None:
        """A height in millimetres stretches east and north as well, by 1.6% for each 100 m."""
        whole = (heights == heights.round()).all()
        high = heights[np.abs(heights) > (HIGHEST_GROUND if whole else HIGHEST_FLIGHT)]
        self._counts["high"] += len(high)
        first = np.median(heights[:SEVERAL]) if len(heights) and not self._counts["kept"] else 0
        scaled = abs(first) > 1000 and any(0.5 < first / (s * origin or 1) < 2 for s in (100, 1000))
        starts_high = scaled or abs(first) > HIGHEST_GROUND
        if starts_high or (len(high) and self._counts["high"] >= SEVERAL):
            self._doubts.setdefault(
                "height",
                f"a height of {first if starts_high else high[0]:,.0f} m is not likely, and it "
                "stretches east and north too; millimetres, as in PX4 and MAVLink, need / 1000",
            )

    def _check_start(self, metres: Array) -> None:
        distance = np.median(np.linalg.norm(metres[:, :SEVERAL], axis=0))
        if distance > FARTHEST_START and not self._doubts:
            self._doubts["start"] = (
                f"the first fixes are {distance / 1000:,.0f} km from the origin; check that the "
                "latitude comes first, and that both angles are in degrees"
            )
