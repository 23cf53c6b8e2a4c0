"""Draw a run's panels, timeline and map with Matplotlib, as the report draws them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.linalg import Array
from ..incident.envelope import Curve
from ..incident.panels import SHADING, STYLES, Bars, Layer
from ..incident.phrases import number, titled
from ..incident.sketch import Sketch
from ..incident.tracks import tracks
from .canvas import BLUE, GREEN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Bands and bounds may widen a panel by this many times the range of what else it has.
ROOM = 1
# The most triangles along an edge, for one channel's readings that are off the scale.
MOST_TRIANGLES = 40


def fit(axes: "Axes", layers: Sequence[Layer]) -> tuple[float, float]:
    """Show all that was read or estimated, most of a band, and a bound that mostly has room."""

    def values(*roles: str) -> list[Curve]:
        return [curve for layer in layers if layer.role in roles for curve in layer.curves]

    firm = [c.value for c in values(*STYLES.keys() - {"band", "bound", "beyond"})]
    shown = np.concatenate([*firm, [curve.median() for curve in values("band")]])
    low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 0.0)
    floor, top = low - ROOM * (high - low), high + ROOM * (high - low)
    for curve in (curve for curve in values("band", "bound") if floor <= curve.median() <= top):
        soft = curve.value[(floor <= curve.value) & (curve.value <= top)]
        low, high = soft.min(initial=low), soft.max(initial=high)
    margin = 0.07 * (high - low) or 1e-6 * abs(high) or 1.0
    return axes.set_ylim(low - margin, high + margin)


def stroke(axes: "Axes", layer: Layer, origin: float, **look: Any) -> None:
    """Draw one layer on axes that have their limits. `look` replaces its colour or its label."""
    (low, high), (label, colour) = axes.get_ylim(), STYLES[layer.role]
    look = {"color": colour, "label": label} | look
    time, value = layer.curves[0].time - origin, layer.curves[0].value
    if layer.role in ("band", "bound"):
        times = np.union1d(*(curve.time for curve in layer.curves))
        edges = [curve.at(times).clip(2 * low - high, 2 * high - low) for curve in layer.curves]
        if layer.role == "band":
            axes.fill_between(times - origin, edges[0], edges[1], alpha=0.3, lw=0, **look)
        elif ((low < np.ravel(edges)) & (np.ravel(edges) < high)).any():
            both = np.r_[times, np.nan, times] - origin, np.r_[edges[0], np.nan, edges[1]]
            axes.plot(*_broken(*both), ":", lw=1, **look)
    elif layer.role == "beyond":
        look["label"] = f"off the scale, by up to {number(layer.curves[0].peak()[1])}"
        for side, edge, marker in ((value > high, high, "^"), (value <= high, low, "v")):
            if len(at := time[side][:: 1 + side.sum() // MOST_TRIANGLES]):
                axes.plot(at, 0 * at + edge, marker, ms=4, clip_on=False, in_layout=False, **look)
                look["label"] = None
    elif layer.role in ("reading", "aside"):
        axes.plot(time, value, ".", ms=3 if len(time) > 300 else 5, mew=0, **look)
    else:
        axes.plot(*_broken(time, value), lw=0.9, **look)


def shade(axes: "Axes", row: Sequence[Bars], origin: float) -> None:
    """Colour the background by a row of the timeline."""
    for role, spans in (bars for bars in row if bars.role in SHADING):
        look: dict[str, Any] = {"color": STYLES[role].colour, "lw": 0}
        look["alpha"] = 0.3 if role == "followed" else 0.1
        bars = np.c_[spans[:, 0] - origin, np.diff(spans)].tolist()
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **look)


def timeline(axes: "Axes", rows: Sequence[tuple[str, list[Bars]]], origin: float) -> None:
    """A named row of bars for each sensor."""
    named = set()
    for place, (_, row) in enumerate(rows):
        for role, spans in row:
            label = None if role in named else STYLES[role].label
            bars = np.c_[spans[:, 0] - origin, np.diff(spans)].tolist()
            axes.broken_barh(
                bars, (place - 0.35, 0.7), color=STYLES[role].colour, lw=0.8, label=label
            )
            named.add(role)
    axes.set_yticks(range(len(rows)), [name for name, _ in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    legend(axes)


def chart(axes: "Axes", sketch: Sketch, plane: Sequence[str]) -> None:
    """The map of one state against another."""
    found = tracks(sketch, plane)
    for track in found:
        look: dict[str, Any] = {"color": track.colour, "label": listable(track.label), "lw": 0.9}
        if track.role == "sensor":
            look |= {"marker": ".", "ms": 4, "mew": 0, "lw": 0.4}
        axes.plot(*track.place.T, **look)
    refused = np.vstack([track.place[track.aside] for track in found])
    if len(refused):
        axes.plot(*refused.T, ".", color=STYLES["aside"].colour, label=STYLES["aside"].label, ms=6)
    axes.plot(*found[-1].place[0], "o", color=GREEN, label="start")
    axes.plot(*found[-1].place[-1], "s", color=BLUE, label="end")
    axes.set(xlabel=titled(sketch.model, plane[0]), ylabel=titled(sketch.model, plane[1]))
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, columnspacing=1)


def listable(name: str) -> str:
    """A legend leaves out a label that begins with an underscore."""
    return " " * name.startswith("_") + name


def legend(axes: "Axes", **style: Any) -> None:
    """To the right of the axes, if anything is drawn on them."""
    if axes.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "borderaxespad": 0.2,
        }
        axes.legend(handlelength=1.2, columnspacing=0.6, labelspacing=0.2, **place, **style)


def _broken(time: Array, value: Array) -> tuple[Array, Array]:
    """No line is drawn across a gap that is long, both for this signal and for the log."""
    steps = np.nan_to_num(np.diff(time))
    if not len(steps):
        return time, value
    longest = max(10 * np.quantile(steps, 0.9), (np.nanmax(time) - np.nanmin(time)) / 200)
    gaps = np.flatnonzero(steps > longest) + 1
    return np.insert(time, gaps, np.nan), np.insert(value, gaps, np.nan)
