"""A picture of a run: the readings, the estimates with their bounds, and who is suspected when."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..._base.files import PathLike
from ..._base.linalg import Array, parallel
from ..._logs import Log
from ..._model import along
from ..._model.angles import wrapped
from ..._model.model import Model
from ..._model.plant import at_step
from ..._runtime.estimate import Estimates, Status
from ..._simulation import Simulation
from .canvas import BLUE, COLOURS, GREEN, RED, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A sketch keeps between this many stretches of the log and twice as many.
STRETCHES = 1500
MAX_STATES, MAX_READING_PANELS, MAX_SENSORS = 6, 3, 16


class Sketch:
    """The least and the greatest of everything drawn, over each stretch of a log of any length."""

    def __init__(self, model: Model) -> None:
        self.model = model
        n = len(model.states)
        widths = {"time": 1, "y": len(model.channels), "x": n, "low": n, "high": n, "below": n}
        widths |= {"above": n, "suspected": len(model.sensors), "uncertified": 1}
        widths |= {"expected": len(model.channels)}
        ends = np.cumsum(list(widths.values()))
        self._columns = {k: slice(e - w, e) for (k, w), e in zip(widths.items(), ends, strict=True)}
        self._least = self._most = np.zeros((0, ends[-1]))
        self._stretch = np.zeros(0, np.int64)
        self.path = np.zeros((0, n))  # the first estimate of each stretch
        self._rows = self._halvings = 0

    def add(self, log: Log, estimates: Estimates) -> None:
        x, spread = estimates.x, np.sqrt(np.diagonal(estimates.covariance, 0, 1, 2).clip(0))
        bound = np.full(x.shape, np.nan) if estimates.bound is None else estimates.bound
        flags = estimates.suspected, estimates.status == Status.UNCERTIFIED
        bands = x - 3 * spread, x + 3 * spread, x - bound, x + bound
        y, expected = _readings_beside(log, x)
        table = np.column_stack([log.time, y, x, *bands, *flags, expected])
        index = (self._rows + np.arange(len(log))) >> self._halvings
        self._rows += len(log)
        stretch = np.r_[self._stretch, index]
        while stretch[-1] >= 2 * STRETCHES:
            stretch, self._halvings = stretch >> 1, self._halvings + 1
        self._stretch, starts = np.unique(stretch, return_index=True)
        self.path = np.vstack([self.path, x])[starts]
        self._least = np.fmin.reduceat(np.vstack([self._least, table]), starts)
        self._most = np.fmax.reduceat(np.vstack([self._most, table]), starts)

    def least(self, item: str) -> Array:
        return self._least[:, self._columns[item]]

    def most(self, item: str) -> Array:
        return self._most[:, self._columns[item]]

    def both(self, item: str) -> Array:
        """The least and the greatest in turn, which draws a line that misses no spike."""
        pairs = np.stack([self.least(item), self.most(item)], axis=1)
        return pairs.reshape(-1, pairs.shape[-1])


def plot_estimates(
    path: PathLike,
    title: str,
    sketch: Sketch,
    states: Sequence[str] | None = None,
    plane: Sequence[str] | None = None,
) -> None:
    """Draw `states`, by default the first few, under the readings of the most suspected sensors.

    The two states of `plane` get a map beside them.
    """
    model = sketch.model
    shown = [model.states.index(state) for state in states or model.states[:MAX_STATES]]
    suspicion = sketch.most("suspected").sum(axis=0)
    groups = _reading_groups(model, suspicion)
    sensors = np.sort(np.argsort(-suspicion, kind="stable")[:MAX_SENSORS])
    time, label = _time_axis(sketch.both("time")[:, 0])
    heights = [1.5] * len(groups) + [1.2] * len(shown) + [0.35 + 0.16 * len(sensors)]
    with canvas(path) as figure:
        figure.set_size_inches(14 if plane else 9, 0.8 + sum(heights))
        left: Any = figure
        if plane:
            left, right = cast(Any, figure.subfigures(1, 2, width_ratios=[9, 5]))
            _map(right.subplots(), sketch, [model.states.index(state) for state in plane])
        panels = left.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, channels in zip(panels, groups, strict=False):
            _readings(axes, sketch, time, channels, suspicion[model.owner] > 0.2 * len(time) / 2)
        for axes, j in zip(panels[len(groups) :], shown, strict=False):
            _state(axes, sketch, time, j)
        _legend(panels[len(groups)])
        _timeline(panels[-1], sketch, time, sensors)
        panels[-1].set_xlabel(label)
        panels[-1].margins(x=0)
        if time[-1] > time[0]:
            panels[-1].set_xlim(time[0], time[-1])
        part = len(shown) < len(model.states) and not states
        panels[0].set_title(title + f"; {len(shown)} of {len(model.states)} states" * part)
        left.align_ylabels()


def plot_errors(
    path: PathLike, run: Simulation, results: Mapping[str, Estimates], state: str
) -> None:
    """Draw the errors in one state: its sensors', then each method's, then the last's suspects."""
    model, (method, last) = run.model, list(results.items())[-1]
    j, sketch = model.states.index(state), Sketch(model)
    sketch.add(run, last)
    with canvas(path) as figure:
        figure.set_size_inches(8, 5)
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 2, 1.1])
        liars = iter(COLOURS[1:])
        honest = itertools.cycle(("#555555", "#aaaaaa"))
        for c in np.flatnonzero(model.C[:, j]):
            colour = next(liars if run.attacked[:, model.owner[c]].any() else honest)
            error = run._misreading(int(c))
            top.plot(run.time, error, ".", ms=2, color=colour, label=model.channels[c])
        colours = [*COLOURS[2 : len(results) + 1][::-1], BLUE]
        for (name, estimates), colour in zip(results.items(), colours, strict=True):
            middle.plot(run.time, run._error(estimates.x)[:, j], color=colour, lw=1, label=name)
        top.set(ylabel="reading − truth", title=f"{model.name}: the error in {state}")
        middle.set_ylabel("estimate − truth")
        _legend(top, markerscale=4)
        _legend(middle)
        _timeline(bottom, sketch, sketch.both("time")[:, 0], np.arange(len(model.sensors)))
        bottom.set(xlabel="time (s)", ylabel=f"suspects of\n{method}", xlim=run.time[[0, -1]])
        figure.align_ylabels()


def _readings_beside(log: Log, x: Array) -> tuple[Array, Array]:
    """The readings as they are drawn, and what the estimates expect of them.

    Nonlinear sensors seldom measure the same thing, so they are drawn less what is expected.
    """
    model, y = log.model, log.y - log.model.offset
    if not model._readouts:
        return y, x @ at_step(model.C, 0).T
    expected = along.readings(model, x, along.with_inputs(model, log._rows, log.u))[0]
    with np.errstate(invalid="ignore"):
        return wrapped(y - expected, model._channel_wrap), np.zeros_like(y)


def _map(axes: "Axes", sketch: Sketch, states: list[int]) -> None:
    """The path of the estimate, marked where there are suspects or it is not certified."""
    across, up = sketch.path[:, states].T
    for item, colour, size in (("uncertified", "#999999", 11), ("suspected", RED, 7)):
        if (at := sketch.most(item).any(axis=1)).any():
            label = "with suspects" if item == "suspected" else item
            axes.plot(across[at], up[at], ".", color=colour, ms=size, mew=0, label=label)
    axes.plot(across, up, color="#10304a", linewidth=0.9, label="estimate")
    axes.plot(across[0], up[0], "o", color=GREEN, label="start")
    axes.plot(across[-1], up[-1], "s", color=BLUE, label="end")
    axes.set(xlabel=sketch.model.states[states[0]], ylabel=sketch.model.states[states[1]])
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, columnspacing=1)


def _time_axis(time: Array) -> tuple[Array, str]:
    span = time[-1] - time[0]
    unit, seconds = ("h", 3600) if span > 20_000 else ("s", 1)
    if abs(time[0]) > 10 * span > 0:
        return (time - time[0]) / seconds, f"time ({unit}) from {time[0]:.13g} s"
    return time / seconds, f"time ({unit})"


def _reading_groups(model: Model, suspicion: Array) -> list[list[int]]:
    """Channels that measure the same thing share a panel; those with suspects come first."""
    alike = parallel(at_step(model.C, 0))
    if model._readouts:  # those that depend on the same states
        reach = np.vstack([program.pattern for program in model._readouts])
        alike = (reach[:, None] == reach).all(axis=2)
    groups = list(dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in alike))
    groups.sort(key=lambda group: -suspicion[model.owner[list(group)]].max())
    return [list(group) for group in groups[:MAX_READING_PANELS]]


def _limits(values: Array, room: float) -> tuple[float, float]:
    """The range of nearly all of `values`, widened by `room` times itself each way."""
    finite = values[np.abs(values) < 1e300]
    low, high = np.quantile(finite, [0.001, 0.999]) if finite.size else (0, 0)
    span = max(high - low, 1e-9 * abs(high)) or 1.0
    return low - room * span, high + room * span


def _view(axes: "Axes", core: Array, wider: Array, room: float) -> tuple[float, float]:
    """Show all of `core`, and as much of `wider` as `room` allows."""
    (low, high), (floor, top) = _limits(np.r_[core.flat, wider.flat], 0.05), _limits(core, room)
    return axes.set_ylim(max(low, floor), min(high, top))


def _readings(axes: "Axes", sketch: Sketch, time: Array, channels: list[int], liar: Any) -> None:
    model, y = sketch.model, sketch.both("y")[:, channels]
    trusted = y[:, ~liar[channels]]
    core = np.r_[sketch.both("expected")[:, channels].flat, _middle(trusted)]
    low, high = _view(axes, core, y, 6 if model._readouts else 1)
    for i, (c, values) in enumerate(zip(channels, y.T, strict=True)):
        style: dict[str, Any] = {"color": COLOURS[i % len(COLOURS)], "markeredgewidth": 0}
        name = _reading_label(model, c) if i < len(COLOURS) else None
        axes.plot(time, values.clip(2 * low - high, 2 * high - low), ".", ms=3, label=name, **style)
        for beyond, edge, marker in ((values > high, high, "^"), (values < low, low, "v")):
            # Each channel has its own places along the edge, so that none hides another.
            places = (np.arange(40) + (i + 0.5) / len(channels)) / 40 * len(time)
            rows = np.flatnonzero(beyond)
            at = time[rows[np.unique(np.searchsorted(places, rows), return_index=True)[1]]]
            axes.plot(at, 0 * at + edge, marker, ms=4, clip_on=False, in_layout=False, **style)
    less = " − offset" * bool(model.offset[channels].any())
    axes.set_ylabel("readings" + (" − expected" if model._readouts else less))
    _legend(axes, markerscale=3, ncols=1 + (len(channels) > 6))


def _reading_label(model: Model, c: int) -> str:
    """What is drawn of a channel. The space keeps a name that begins with _ in the legend."""
    offset = model.offset[c]
    return f" {model.channels[c]}" + f" {'−+'[int(offset < 0)]} {abs(offset):g}" * bool(offset)


def _middle(y: Array) -> Array:
    """Each channel's range without its extremes."""
    columns = [column[np.isfinite(column)] for column in y.T]
    return np.ravel([np.quantile(c, [0.25, 0.75], method="lower") for c in columns if c.size])


def _state(axes: "Axes", sketch: Sketch, time: Array, j: int) -> None:
    x = sketch.both("x")[:, j]
    band = [np.repeat(side[:, j], 2) for side in (sketch.least("low"), sketch.most("high"))]
    bound = [np.repeat(side[:, j], 2) for side in (sketch.least("below"), sketch.most("above"))]
    axes.plot(time, x, color="#10304a", linewidth=0.9, label="estimate")
    low, high = _view(axes, np.r_[x, _middle(np.transpose(band))], np.r_[*band, *bound], 1.5)
    reach = 2 * low - high, 2 * high - low
    for sides, alpha, label in ((band, 0.4, "±3σ"), (bound, 0.13, "guaranteed bound")):
        if not np.isnan(sides).all():
            under, over = np.clip(sides, *reach)
            axes.fill_between(time, under, over, color=BLUE, alpha=alpha, lw=0, label=label)
    axes.set_ylabel(sketch.model.states[j])


def _timeline(axes: "Axes", sketch: Sketch, time: Array, sensors: Any) -> None:
    flags = [*sketch.most("suspected").T[sensors], sketch.most("uncertified")[:, 0]]
    edges, least = np.r_[time[::2], time[-1]], (time[-1] - time[0]) / 600
    for row, flag in enumerate(flags):
        starts, stops = edges[np.flatnonzero(np.diff(np.r_[0, flag, 0])).reshape(-1, 2).T]
        bars = list(zip(starts, np.maximum(stops - starts, least), strict=True))
        axes.broken_barh(bars, (row - 0.35, 0.7), color=RED if row < len(sensors) else "#777777")
    names = [sketch.model.sensors[i].name for i in sensors]
    axes.set_yticks(range(len(flags)), [*names, "uncertified"])
    axes.set(ylim=(len(flags) - 0.4, -0.6), ylabel="suspects")


def _legend(axes: "Axes", **style: Any) -> None:
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2, columnspacing=0.6, **style
    )
