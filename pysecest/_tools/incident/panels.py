"""What to draw against time, for the page and for a picture alike."""

from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, Mask
from ..._runtime.verdicts import SensorState
from .envelope import Curve
from .episodes import Episode
from .expected import noise
from .phrases import titled
from .sketch import Sketch
from .timeline import ASIDE

# Only what is further off than this many deviations is left off the scale.
ABSURD = 1e6
# Spans that are closer than this share of the log are drawn as one; or than the second, for each
# sensor, where there are many.
FINEST, FINEST_EACH = 1 / 4000, 1 / 20_000


class Style(NamedTuple):
    label: str
    colour: str


# How each role looks. The colours stay distinct under colour blindness.
STYLES = {
    "reading": Style("reading", "#0072b2"),
    "aside": Style("set aside", "#d55e00"),
    "beyond": Style("off the scale", "#d55e00"),
    "expected": Style("expected", "#10304a"),
    "estimate": Style("estimate", "#10304a"),
    "band": Style("±3σ", "#56b4e9"),
    "bound": Style("guaranteed bound", "#7a8794"),
    "kalman": Style("Kalman filter", "#cc79a7"),
    "reference": Style("reference", "#009e73"),
    "in_use": Style("in use", "#cfe5dc"),
    "outlier": Style("outlier", "#5e3c99"),
    "excluded": Style("set aside", "#d55e00"),
    "recovering": Style("recovering", "#56b4e9"),
    "silent": Style("silent", "#b8b8b8"),
    "followed": Style("followed by the estimate", "#f0b429"),
    "uncertified": Style("no guarantee", "#555555"),
}
# The roles of the timeline that also colour the background of a panel.
SHADING = ("excluded", "recovering", "followed", "silent", "uncertified")


class Layer(NamedTuple):
    """One curve, or the two edges of a band or a bound."""

    role: str
    curves: tuple[Curve, ...]


class Panel(NamedTuple):
    """One pair of axes, whose values all have one unit."""

    title: str
    layers: list[Layer]


class Bars(NamedTuple):
    """Spans of time, each a row with its start and its stop."""

    role: str
    spans: Array


def channel_panels(sketch: Sketch, c: int) -> tuple[Panel, Panel]:
    """A channel beside what was expected of it, and then the difference."""
    model, aside = sketch.model, sketch.timeline.spans(int(sketch.model.owner[c]), *ASIDE)
    expected, limit = sketch.curve("expected", c), ABSURD * noise(model)[c]

    def samples(item: str, about: Array) -> list[Layer]:
        curve = sketch.curve(item, c)
        near = _near(curve, about, limit)
        roles = {"reading": near, "aside": near & aside.cover(curve.time), "beyond": ~near}
        return [Layer(role, (curve.where(chosen),)) for role, chosen in roles.items()]

    title, band = titled(model, model.channels[c]), _both_ways(sketch.curve("tolerance", c, 1))
    return (
        _panel(title, *samples("reading", expected.value), Layer("expected", (expected,))),
        _panel("reading − expected", Layer("band", band), *samples("residual", np.zeros(1))),
    )


def state_panels(sketch: Sketch, j: int) -> tuple[Panel, Panel]:
    """An estimate with its bounds and the other accounts, and then all less the estimate."""
    estimate, spread = sketch.curve("estimate", j), sketch.curve("spread", j, 1)

    def others(suffix: str, about: Array) -> list[Layer]:
        curves = {role: sketch.curve(role + suffix, j) for role in ("kalman", "reference")}
        limit = ABSURD * spread.median() or np.inf
        return [Layer(role, (c.where(_near(c, about, limit)),)) for role, c in curves.items()]

    def edges(role: str, low: str, high: str) -> Layer:
        return Layer(role, (sketch.curve(low, j, -1), sketch.curve(high, j, 1)))

    whole = edges("bound", "below", "above"), edges("band", "low", "high")
    apart = (
        Layer("bound", _both_ways(sketch.curve("bound", j, 1))),
        Layer("band", _both_ways(spread)),
    )
    title = titled(sketch.model, sketch.model.states[j])
    return (
        _panel(title, *whole, *others("", estimate.value), Layer("estimate", (estimate,))),
        _panel("difference from the estimate", *apart, *others(" gap", np.zeros(1))),
    )


def sensor_bars(sketch: Sketch, found: list[Episode], sensor: int) -> list[Bars]:
    """A sensor's row of the timeline, with what is drawn on top last."""
    timeline = sketch.timeline
    finest = max(FINEST, FINEST_EACH * len(timeline.samples)) * (timeline.end - timeline.begin)
    spans = {state: timeline.spans(sensor, state) for state in SensorState}
    # An exclusion opens with the outliers that led to it.
    opening = np.isin(spans[SensorState.OUTLIER].stop, spans[SensorState.EXCLUDED].start)
    refused = timeline.spans(sensor, SensorState.OUTLIER, SensorState.EXCLUDED)
    spans[SensorState.OUTLIER] = spans[SensorState.OUTLIER].where(~opening)
    spans[SensorState.EXCLUDED] = refused.where(
        ~np.isin(refused.start, spans[SensorState.OUTLIER].start)
    )
    bars = {
        state.name.lower(): np.transpose(each.joined(finest)[:2]) for state, each in spans.items()
    }
    bars["followed"] = np.reshape(
        [(e.stop, e.following) for e in found if e.sensor == sensor and e.followed], (-1, 2)
    )
    whole = np.array([[timeline.begin, timeline.end]])
    bars |= (
        {"in_use": whole} if timeline.samples[sensor] else {"in_use": whole[:0], "silent": whole}
    )
    order = ("in_use", "followed", "silent", "recovering", "excluded", "outlier")
    return [Bars(role, bars[role]) for role in order if len(bars[role])]


def guarantee_bars(sketch: Sketch) -> list[Bars]:
    """The timeline's last row."""
    timeline = sketch.timeline
    spans = np.transpose(timeline.uncertified.joined(FINEST * (timeline.end - timeline.begin))[:2])
    held = [Bars("in_use", np.array([[timeline.begin, timeline.end]]))]
    return held + [Bars("uncertified", spans)] * bool(len(spans))


def _panel(title: str, *layers: Layer) -> Panel:
    return Panel(title, [layer for layer in layers if len(layer.curves[0].time)])


def _both_ways(curve: Curve) -> tuple[Curve, Curve]:
    return Curve(curve.time, -curve.value), curve


def _near(curve: Curve, about: Array, limit: float) -> Mask:
    """The samples that are within `limit` of the range of some others."""
    low, high = (about.min(), about.max()) if len(about) else (-1e30, 1e30)
    return np.asarray((low - limit <= curve.value) & (curve.value <= high + limit))
