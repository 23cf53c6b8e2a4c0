"""A map: one state against another, by the estimate and by each sensor that reads both."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, Mask
from ..._model import plant
from ..._model.model import Model
from .expected import noise, reach
from .panels import ABSURD, STYLES
from .sketch import Sketch
from .timeline import ASIDE

# The names that make a map unasked, across and then up.
PLANES = (("east", "north"), ("x", "y"), ("px", "py"))
SENSOR_COLOURS = ("#0072b2", "#e69f00", "#56b4e9", "#8c6d31", "#5e3c99", "#666666")


class Track(NamedTuple):
    """Where something says that the plant was."""

    role: str
    label: str
    colour: str
    time: Array
    place: Array  # a row for each time: across, and up
    aside: Mask


def usual_plane(model: Model) -> tuple[str, str] | None:
    """Two states whose names are a position's, unless their units are those of rates or angles."""
    for plane in (plane for plane in PLANES if {*plane} <= {*model.states}):
        if not any(sign in model._unit_of(plane[0]) for sign in ("/", "rad", "°")):
            return plane
    return None


def tracks(sketch: Sketch, plane: Sequence[str]) -> list[Track]:
    """The sensors' tracks, then the other accounts', then the estimate's."""
    states = [sketch.model.states.index(state) for state in plane]
    found = list(_of_sensors(sketch, states))
    limit = ABSURD * max(sketch.curve("spread", j).median() for j in states) or np.inf
    for role in (role for role in ("reference", "kalman", "estimate") if role in sketch):
        time, place = sketch[role].track(states)
        if role != "estimate":
            near = (np.abs(place - _estimated(sketch, states, time)) <= limit).all(axis=1)
            time, place = time[near], place[near]
        found.append(Track(role, *STYLES[role], time, place, np.zeros(len(time), bool)))
    return [track for track in found if len(track.time)]


def _estimated(sketch: Sketch, states: list[int], time: Array) -> Array:
    return np.column_stack([sketch.curve("estimate", j).at(time) for j in states])


def _of_sensors(sketch: Sketch, states: list[int]) -> Iterator[Track]:
    """A sensor has a track if it has a channel for each state that does not read the other.

    Its place is the estimate's, moved by as much as would explain its residuals.
    """
    model, colours = sketch.model, itertools.cycle(SENSOR_COLOURS)
    slopes, reads = plant.at_step(model.C, 0)[:, states], reach(model)
    alone = (slopes != 0) & ~reads[:, states[::-1]]
    for i, sensor in enumerate(model.sensors):
        options = [np.flatnonzero(column & (model.owner == i)) for column in alone.T]
        if not all(map(len, options)):
            continue
        channels = [int(own[reads[own].sum(axis=1).argmin()]) for own in options]
        time, residuals = sketch["residual"].track(channels)
        near = (np.abs(residuals) <= ABSURD * noise(model)[channels]).all(axis=1)
        time, moved = time[near], residuals[near] / slopes[channels, [0, 1]]
        place = _estimated(sketch, states, time - sensor.delay) + moved
        aside = sketch.timeline.spans(i, *ASIDE).cover(time)
        yield Track("sensor", sensor.name, next(colours), time, place, aside)
