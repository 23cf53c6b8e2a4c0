"""Lay a sketch out as a page. The template escapes all text, and the plots' script writes none."""

import functools
import re
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from ..._base.wording import counted
from ..incident.episodes import Episode, culprits, episodes, furthest_off
from ..incident.findings import findings, summary
from ..incident.panels import (
    SHADING,
    STYLES,
    Bars,
    Panel,
    channel_panels,
    guarantee_bars,
    sensor_bars,
    state_panels,
)
from ..incident.phrases import Clock, duration, titled
from ..incident.sketch import Sketch
from ..incident.tracks import tracks
from .packing import Store, compressed, fingerprint

# A page has at most so many bytes, and first tries to hold so many numbers.
MOST_BYTES, MOST_NUMBERS = 7_900_000, 1_000_000
# The states whose plots are open, and the most channels that are open without a reason.
OPEN_STATES, OPEN_CHANNELS = 6, 4


class Group(NamedTuple):
    """Rows of plots that fold away together. A plot is its title, and its number in the page."""

    heading: str
    open: bool
    rows: list[list[tuple[str, int]]]


class _Plots:
    """Gathers what the page's script draws."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, self._origin = sketch, Clock(sketch.timeline).origin
        self.store = Store()
        self.plots: list[dict[str, Any]] = []
        self.roles: dict[str, set[str]] = {"timeline": set(), "channels": set(), "states": set()}

    def bars(self, row: list[Bars]) -> list[dict[str, Any]]:
        self.roles["timeline"].update(bars.role for bars in row)
        return [{"role": b.role, "spans": (b.spans - self._origin).round(6).tolist()} for b in row]

    def row(self, section: str, panels: Sequence[Panel], shading: int) -> list[tuple[str, int]]:
        """`shading` is the row of the timeline that colours the background."""
        for panel in panels:
            self.roles[section].update(layer.role for layer in panel.layers)
            layers = [
                {"role": role, "tables": [self.store.add(t - self._origin, v) for t, v in curves]}
                for role, curves in panel.layers
            ]
            self.plots.append({"layers": layers, "shading": shading})
        return [(p.title, i) for i, p in enumerate(panels, len(self.plots) - len(panels))]

    def map(self, plane: Sequence[str]) -> dict[str, Any]:
        drawn = [
            {"role": t.role, "label": t.label, "colour": t.colour, "flagged": bool(t.aside.any())}
            | {
                "table": self.store.add(
                    t.time - self._origin, *t.place.T, t.aside.astype(np.float64)
                )
            }
            for t in tracks(self._sketch, plane)
        ]
        return {"axes": [titled(self._sketch.model, state) for state in plane], "tracks": drawn}


def rendered(
    sketch: Sketch,
    title: str,
    states: Sequence[str] | None,
    plane: Sequence[str] | None,
    notes: list[str],
) -> tuple[str, list[str]]:
    """The page, and its summary followed by its headlines."""
    model, timeline, clock = sketch.model, sketch.timeline, Clock(sketch.timeline)
    found, plots = episodes(sketch), _Plots(sketch)
    lead, said = summary(sketch, found), findings(sketch, found)
    rows = [
        {"name": sensor.name, "bars": plots.bars(sensor_bars(sketch, found, i))}
        for i, sensor in enumerate(model.sensors)
    ]
    rows.append({"name": "guarantee", "bars": plots.bars(guarantee_bars(sketch))})
    channels, estimates = _channels(sketch, found, plots), _states(sketch, states, plots)
    chart = plots.map(plane) if plane else None
    data = {
        "span": [timeline.begin - clock.origin, timeline.end - clock.origin],
        "clock": clock.label,
        "styles": {role: style._asdict() for role, style in STYLES.items()},
        "shading": SHADING,
        "timeline": rows,
        "plots": plots.plots,
        "map": chart,
    }
    library, licence, script = *_plotly(), _asset("page.js")
    length = duration(timeline.end - timeline.begin)
    fill = functools.partial(
        _template().render,
        title=title,
        extent=f"{counted(len(model.sensors), 'sensor')}, {sketch.rows:,} steps over {length}",
        clock=clock,
        summary=lead,
        findings=said,
        channels=channels,
        states=estimates,
        keys={
            part: {r: STYLES[r] for r in STYLES if r in roles}
            for part, roles in plots.roles.items()
        },
        map=chart,
        sensors=len(model.sensors),
        notes=notes,
        unitless=not model.units,
        scripts=f"{fingerprint(library)} {fingerprint(script)}",
        script=script,
        style=_asset("page.css"),
        library=_packed_plotly(),
        licence=licence,
    )
    numbers = MOST_NUMBERS
    while True:
        index, packed = plots.store.packed(numbers)
        page = fill(data=data | {"tables": index}, numbers=packed)
        if len(page.encode(errors="replace")) <= MOST_BYTES or numbers < 1000:
            break
        numbers = int(0.7 * numbers)
    # A file's name may hold bytes that are no text.
    return page.encode(errors="replace").decode(), [lead, *(finding.headline for finding in said)]


def _channels(sketch: Sketch, found: list[Episode], plots: _Plots) -> list[Group]:
    """The sensors that were set aside come first, or else the one that was furthest off."""
    model = sketch.model
    groups: list[Group] = []
    worst: dict[int, list[int]] = {}
    for episode in sorted(found, key=lambda episode: episode.start - episode.stop):
        worst.setdefault(episode.sensor, []).extend(each.channel for each in episode.offences)
    first = culprits(found) or [int(model.owner[furthest_off(sketch)[0]])]
    few = len(model.channels) <= OPEN_CHANNELS
    for i in dict.fromkeys([*first, *range(len(model.sensors))]):
        order = dict.fromkeys([*worst.get(i, ()), *np.flatnonzero(model.owner == i).tolist()])
        rows = [plots.row("channels", channel_panels(sketch, c), i) for c in order]
        heading = f"{model.sensors[i].name}: {sketch.timeline.samples[i]:,} samples"
        groups.append(Group(heading + ", set aside" * (i in worst), few or i in first, rows))
    return groups


def _states(sketch: Sketch, chosen: Sequence[str] | None, plots: _Plots) -> list[Group]:
    model = sketch.model
    first = list(dict.fromkeys(chosen or model.states[:OPEN_STATES]))
    groups = []
    for names in filter(None, (first, [state for state in model.states if state not in first])):
        panels = (state_panels(sketch, model.states.index(name)) for name in names)
        rows = [plots.row("states", pair, len(model.sensors)) for pair in panels]
        groups.append(Group(", ".join(names), names is first, rows))
    return groups


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("templates", name).read_text("utf-8")


@functools.cache
def _template() -> jinja2.Template:
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, **options)
    # No line ends between a number and its unit.
    environment.filters["unbroken"] = functools.partial(
        re.compile(r"(\b[\d.,]*\d) ").sub, "\\1\xa0"
    )
    return environment.from_string(_asset("page.html.j2"))


@functools.cache
def _plotly() -> tuple[str, str]:
    """The script that comes with the Python package, and the notice at its head."""
    from plotly.offline import get_plotlyjs

    script = get_plotlyjs()
    lines = re.findall(r"^\s*\* (.+?)\.?$", script.partition("*/")[0], re.MULTILINE)
    return script, ". ".join(lines)


@functools.cache
def _packed_plotly() -> str:
    return compressed(_plotly()[0].encode())
