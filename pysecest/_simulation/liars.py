"""Who can lie. Attacks, the search and `check` take their sets of liars from here alone."""

import functools
from collections.abc import Iterable

import numpy as np

from .._model.model import Model

# Indices of sensors.
Sensors = tuple[int, ...]


@functools.lru_cache(maxsize=2)
def units(model: Model) -> list[Sensors]:
    """The sets of sensors that lie together. Each counts once towards `max_attacked`."""
    unit = model._units
    return [tuple(np.flatnonzero(unit == j).tolist()) for j in range(unit.max() + 1)]


def most_units(model: Model) -> int:
    """How many units an attack takes: one even if the model allows for none."""
    return min(max(1, model.max_attacked), len(units(model)))


def members(model: Model, chosen: Iterable[int]) -> Sensors:
    """The sensors of some units, in the model's order."""
    every = units(model)
    return tuple(sorted(i for unit in chosen for i in every[unit]))


def units_of(model: Model, sensors: Iterable[int]) -> list[int]:
    """The units that hold any of these sensors."""
    wanted = set(sensors)
    return [j for j, unit in enumerate(units(model)) if wanted.intersection(unit)]


def draw_units(model: Model, rng: np.random.Generator) -> list[int]:
    """As many units as may lie, at random."""
    return rng.permutation(len(units(model)))[: most_units(model)].tolist()


def names_of(model: Model, sensors: Iterable[int]) -> tuple[str, ...]:
    """The names of some sensors."""
    return tuple(model.sensors[i].name for i in sensors)
