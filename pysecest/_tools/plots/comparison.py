"""Pictures of a `Comparison`."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.files import PathLike
from ..._base.linalg import Array
from ..compare import Comparison
from .canvas import COLOURS, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Larger errors are drawn at the edge, so that they do not flatten all the others.
CEILING = 1e4
_LABEL = "mean squared error, in times the oracle's"
_MARKERS = "osD^vPX*h"


def _plain(axis: Any) -> None:
    """A logarithmic axis with labels such as 1, 2, 5 or 1, 10, 100."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1, 1.2, 1.5, 2, 3, 5, 7) if high < 5 * low else (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda value, _: f"{value:.4g}".replace("e+0", "e"))
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def _label(result: Comparison) -> str:
    return textwrap.fill(result._distance or _LABEL, 60)


def _drawn(result: Comparison) -> Array:
    """On a recorded log a distance can be zero, which is drawn at the low edge of the others."""
    if not result._distance:
        return result.error
    typical = np.median(result.error[result.error > 0]) if (result.error > 0).any() else 1
    return np.maximum(result.error, typical / 100)


def plot_comparison(path: PathLike, name: str, result: Comparison) -> None:
    """A row for each attack: each method's mean, and a line from its best seed to its worst."""
    count, rows, error = len(result.methods), np.arange(len(result.attacks)), _drawn(result)
    over_seeds = f"the mean and the range over {len(result.seeds)} seeds"
    with canvas(path) as figure:
        figure.set_size_inches(8, min(1.5 + len(rows) * (0.2 + 0.05 * count), 30))
        axes = figure.subplots()
        for i, (method, errors) in enumerate(zip(result.methods, error, strict=True)):
            colour, y = COLOURS[i % len(COLOURS)], rows + 0.8 * ((i + 0.5) / count - 0.5)
            mean, shown = errors.mean(axis=1), errors.clip(None, CEILING)
            axes.hlines(y, shown.min(axis=1), shown.max(axis=1), colour, linewidth=1, alpha=0.6)
            marker, over = _MARKERS[i % len(_MARKERS)], mean > CEILING
            axes.plot(mean[~over], y[~over], marker, color=colour, markersize=4, label=method)
            axes.plot(mean[over].clip(None, CEILING), y[over], ">", color=colour, markersize=5)
        for row in rows[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", zorder=0, linewidth=0)
        beyond = f"; ▶ is above {CEILING:,.0f}" * bool((error.mean(axis=2) > CEILING).any())
        axes.set(xscale="log", xlabel=_label(result) + beyond, ylim=(len(rows) - 0.5, -0.5))
        axes.set_title(f"{name}: {'attacks on a recorded log' if result._distance else over_seeds}")
        axes.set_yticks(rows, result.attacks)
        axes.grid(False, axis="y")
        _plain(axes.xaxis)
        figure.legend(loc="outside right upper")


def plot_sweep(
    path: PathLike, name: str, result: Comparison, option: str, values: Sequence[float]
) -> None:
    """The error against an option and, given the honest run, the trade-off that it makes."""
    mean = _drawn(result).mean(axis=2)
    honest = np.array(result.attacks) == "none"
    with canvas(path) as figure:
        figure.set_size_inches(10, 4.2)
        axes, *beside = figure.subplots(1, 1 + (0 < honest.sum() < len(honest)), squeeze=False)[0]
        for j, attack in enumerate(result.attacks):
            style: dict[str, Any] = {"color": "black", "linewidth": 2} if honest[j] else {}
            style |= {"marker": _MARKERS[j % len(_MARKERS)], "markersize": 3}
            axes.plot(values, mean[:, j], label=attack, **style)
        axes.set(
            xlabel=option, ylabel=_label(result), yscale="log", title=f"{name}: error by attack"
        )
        if min(values) > 0:
            axes.set_xscale("log")
            _plain(axes.xaxis)
        _plain(axes.yaxis)
        figure.legend(loc="outside right upper")
        for other in beside:
            _trade_off(other, mean[:, honest][:, 0], mean[:, ~honest].max(axis=1), values)
            other.set_title(f"the trade-off, with {option} at each point")


def _trade_off(axes: "Axes", honest: Any, worst: Any, values: Sequence[float]) -> None:
    axes.loglog(honest, worst, "o-", markersize=4)
    axes.set(xlabel="error without attack", ylabel="error under the worst attack")
    axes.margins(0.12)
    points = np.log(np.column_stack([honest, worst]))
    points /= np.ptp(points, axis=0) + 1e-9
    last = np.full(2, np.inf)
    for value, point, place in zip(values, points, zip(honest, worst, strict=True), strict=True):
        if np.abs(point - last).max() > 0.05:
            axes.annotate(f"{value:g}", place, (5, 4), textcoords="offset points")
            last = point
    _plain(axes.xaxis)
    _plain(axes.yaxis)
