"""A picture of a run: what was found, the readings, the estimates, and each sensor's state."""

import itertools
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..._base.files import PathLike
from ..._model.model import Model
from ..._runtime.estimate import Estimates
from ..._simulation import Simulation
from ..incident.envelope import Curve
from ..incident.episodes import Episode, culprits, episodes, furthest_off
from ..incident.expected import reach
from ..incident.findings import findings, summary
from ..incident.panels import Bars, Layer, channel_panels, guarantee_bars, sensor_bars, state_panels
from ..incident.phrases import Clock, titled
from ..incident.sketch import Sketch
from . import strokes
from .canvas import BLUE, COLOURS, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Sketch", "plot_errors", "plot_estimates"]

MAX_STATES, MAX_READING_PANELS, MAX_SENSORS, MAX_HEADLINES = 6, 3, 16, 5
# Readings are drawn less what was expected, if they range over this many times that difference.
DWARFED = 30


def plot_estimates(
    path: PathLike,
    title: str,
    sketch: Sketch,
    states: Sequence[str] | None = None,
    plane: Sequence[str] | None = None,
) -> None:
    """Draw `states`, by default the first few, under the readings that were furthest off.

    The two states of `plane` get a map beside them.
    """
    model, clock, found = sketch.model, Clock(sketch.timeline), episodes(sketch)
    shown = [model.states.index(state) for state in states or model.states[:MAX_STATES]]
    groups, rows = _reading_groups(sketch, found), _timeline_rows(sketch, found)
    part = len(shown) < len(model.states) and not states
    caption = [
        title + f"; {len(shown)} of {len(model.states)} states" * part,
        *_said(sketch, found),
    ]
    heights = [1.5] * len(groups) + [1.2] * len(shown) + [0.5 + 0.16 * len(rows)]
    with canvas(path) as figure:
        figure.set_size_inches(15 if plane else 10, 0.7 + 0.16 * len(caption) + sum(heights))
        figure.suptitle("\n".join(caption), x=0.01, ha="left", fontsize="medium")
        left: Any = figure
        if plane:
            left, right = cast(Any, figure.subfigures(1, 2, width_ratios=[2, 1]))
            strokes.chart(right.subplots(), sketch, plane)
        panels = left.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, channels in zip(panels, groups, strict=False):
            _readings(axes, sketch, found, channels)
        for axes, j in zip(panels[len(groups) :], shown, strict=False):
            panel = state_panels(sketch, j)[0]
            strokes.fit(axes, panel.layers)
            strokes.shade(axes, guarantee_bars(sketch), clock.origin)
            for layer in panel.layers:
                strokes.stroke(axes, layer, clock.origin)
            axes.set_ylabel(panel.title)
            strokes.legend(axes)
        strokes.timeline(panels[-1], rows, clock.origin)
        panels[-1].set_xlabel(clock.label)
        begin, end = sketch.timeline.begin - clock.origin, sketch.timeline.end - clock.origin
        if end > begin:
            panels[-1].set_xlim(begin - (end - begin) / 150, end + (end - begin) / 150)
        left.align_ylabels()


def plot_errors(
    path: PathLike, run: Simulation, results: Mapping[str, Estimates], state: str
) -> None:
    """Draw the errors in one state: its sensors', then each method's, then the last's suspects."""
    model, (method, last) = run.model, list(results.items())[-1]
    j, sketch = model.states.index(state), Sketch(model)
    sketch.add(run, last)
    unit = titled(model, state).removeprefix(state)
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
        top.set(ylabel=f"reading − truth{unit}", title=f"{model.name}: the error in {state}")
        middle.set_ylabel(f"estimate − truth{unit}")
        strokes.legend(top, markerscale=4)
        strokes.legend(middle)
        strokes.timeline(bottom, _timeline_rows(sketch, episodes(sketch)), 0)
        bottom.set(xlabel="time (s)", ylabel=f"sensors in\n{method}", xlim=run.time[[0, -1]])
        figure.align_ylabels()


def _said(sketch: Sketch, found: list[Episode]) -> list[str]:
    """The lines of the gravest headlines."""
    grave = [finding.headline for finding in findings(sketch, found) if finding.tone != "note"]
    said = grave[:MAX_HEADLINES] if found else [summary(sketch, found)]
    return [line for sentence in said for line in textwrap.wrap(sentence, 140)]


def _timeline_rows(sketch: Sketch, found: list[Episode]) -> list[tuple[str, list[Bars]]]:
    sensors = sketch.model.sensors
    chosen = list(dict.fromkeys([*culprits(found), *range(len(sensors))]))
    rows = [(sensors[i].name, sensor_bars(sketch, found, i)) for i in sorted(chosen[:MAX_SENSORS])]
    return [*rows, ("guarantee", guarantee_bars(sketch))]


def _reading_groups(sketch: Sketch, found: list[Episode]) -> list[list[int]]:
    """The channels of each panel. Every liar's worst channel comes before any liar's second."""
    model = sketch.model
    groups: dict[Hashable, list[int]] = {}
    keys = [_kind(model, c, reads) for c, reads in enumerate(reach(model))]
    ranked = sorted(
        (place, episode.start - episode.stop, offence.channel)
        for episode in found
        for place, offence in enumerate(episode.offences)
    )
    for c in dict.fromkeys([*(c for *_, c in ranked), *furthest_off(sketch)]):
        groups.setdefault(keys[c], []).append(c)
    return [sorted(group[: len(COLOURS)]) for group in groups.values()][:MAX_READING_PANELS]


def _kind(model: Model, c: int, reads: Any) -> Hashable:
    """Channels share an axis only if they read one thing by one formula, in one unit."""
    sensor = model.sensors[model.owner[c]]
    formula: Hashable = model.C[..., c, :].tobytes()
    if model._readouts and sensor.h:
        formula = sensor.h[sensor.channels.index(model.channels[c])]
    return reads.tobytes(), model._unit_of(model.channels[c]), formula


def _readings(axes: "Axes", sketch: Sketch, found: list[Episode], channels: list[int]) -> None:
    model, origin, alone = sketch.model, Clock(sketch.timeline).origin, len(channels) == 1
    apart = _as_differences(sketch, channels)
    layers = {c: channel_panels(sketch, c)[apart].layers for c in channels}
    if not apart:
        layers = {c: [_less(layer, model.offset[c]) for layer in layers[c]] for c in channels}
    strokes.fit(axes, list(itertools.chain(*layers.values())))
    if alone:
        strokes.shade(axes, sensor_bars(sketch, found, int(model.owner[channels[0]])), origin)
    # One channel's band or expectation stands for all: that of the one with the most samples.
    busiest = max(channels, key=lambda c: sketch.timeline.samples[model.owner[c]])
    for c, colour in zip(channels, COLOURS, strict=False):
        for layer in layers[c]:
            if layer.role == "reading":
                strokes.stroke(axes, layer, origin, color=colour, label=_label(model, c, apart))
            elif layer.role == "beyond":
                strokes.stroke(axes, layer, origin, color=colour)
            elif layer.role == "aside" and alone:
                strokes.stroke(axes, layer, origin)
    for layer in (layer for layer in layers[busiest] if layer.role in ("band", "expected")):
        strokes.stroke(axes, layer, origin)
    less = " − expected" if apart else " − offset" * bool(model.offset[channels].any())
    name = model.channels[channels[0]]
    axes.set_ylabel(f"readings{less}" + titled(model, name).removeprefix(name))
    strokes.legend(axes, markerscale=2, ncols=1 + (len(channels) > 7))


def _as_differences(sketch: Sketch, channels: list[int]) -> bool:
    """Whether the readings themselves would hide their errors, or have no common expectation."""
    model = sketch.model
    sensors = [model.sensors[i] for i in model.owner[channels]]
    if len(channels) > 1 and any(s.parameters or s.define or s.D is not None for s in sensors):
        return True
    expected = np.concatenate(
        [sketch.curve("expected", c).value - model.offset[c] for c in channels]
    )
    furthest = max(abs(sketch.curve("residual", c).peak()[1]) for c in channels)
    return bool(len(expected) and np.ptp(expected) > DWARFED * furthest)


def _less(layer: Layer, offset: float) -> Layer:
    return Layer(layer.role, tuple(Curve(time, value - offset) for time, value in layer.curves))


def _label(model: Model, c: int, apart: bool) -> str:
    """What is drawn of a channel."""
    offset = 0 if apart else model.offset[c]
    return strokes.listable(model.channels[c]) + f" {'−+'[int(offset < 0)]} {abs(offset):g}" * bool(
        offset
    )
