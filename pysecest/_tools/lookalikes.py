"""The sets of liars that can pass for each other, by name, and what would tell them apart."""

import functools
from dataclasses import dataclass

import numpy as np

from .._model.model import Model
from .._simulation.disguises import Disguise, Residuals
from .._simulation.evidence import Evidence, evidence_for
from .._simulation.liars import names_of
from .._simulation.world import usual_interval


@dataclass(frozen=True)
class Lookalike:
    """Two sets of sensors. A steady lie by either looks almost like the opposite lie by the other.

    Attributes
    ----------
    contrast
        From 0 to 1: the share of the lie's residual that is left if the wrong set is left out.
    states
        Those that the estimate then gets wrong, most first.
    remedy
        The sensor of which one more would best tell the two sets apart.
    """

    sensors: tuple[str, ...]
    others: tuple[str, ...]
    contrast: float
    states: tuple[str, ...]
    remedy: str


@functools.lru_cache(maxsize=1)
def lookalikes(model: Model) -> tuple[Lookalike, ...]:
    """The likest first."""
    evidence = evidence_for(model, usual_interval(model))
    return tuple(_named(model, evidence, pair) for pair in Residuals(model, evidence).disguises())


def _named(model: Model, evidence: Evidence, pair: Disguise) -> Lookalike:
    moved = np.abs(pair.offset)
    states = [j for j in np.argsort(-moved.round(9), kind="stable") if moved[j] >= moved.max() / 2]
    # A further sensor adds to the residual what it reads of the offset between the two stories.
    telling = np.bincount(evidence.owner, (evidence.rows @ pair.offset) ** 2)
    return Lookalike(
        names_of(model, pair.liars),
        names_of(model, pair.victims),
        pair.contrast,
        tuple(model.states[j] for j in states),
        model.sensors[telling.argmax()].name,
    )
