"""Which explanations of the readings get a lane."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..._analysis import Units, hidden_subspace, protection
from ..._base.linalg import Mask
from ..._model.model import Model

# Beyond this many sets of liars, the lanes follow the likeliest, and witnesses give the bound.
MOST_SETS = 40
# Witnesses need a linear model and trusted inputs. For others, only more lanes give a bound.
MOST_NONLINEAR_SETS = 256


@dataclass(frozen=True, eq=False)
class Lineup:
    """The lanes, in the order of csrc/certified/lane.h.

    Attributes
    ----------
    out
        For each lane, the sensors that it leaves out at the start.
    full
        The first that leaves out as many units as can lie; `sets` if there is no bound from them.
    sets
        How many only leave out a set. Two probes and the fallback lanes follow.
    recent
        The first of the pairs that stand in for a blind lane in the recent bound.
    neighbours
        The sets are too many, so the lanes are the likeliest set and those one unit away.
    blind
        Per lane: it lacks a sole sensor, so it serves the bound and never gives the estimate.
    """

    out: Mask
    full: int
    sets: int
    recent: int
    neighbours: bool
    blind: Mask

    @classmethod
    def of(cls, model: Model) -> "Lineup":
        units = Units(model)
        count = sum(math.comb(units.total, size) for size in range(units.liars + 1))
        most = MOST_NONLINEAR_SETS if model.nonlinear or model.input_sources else MOST_SETS
        neighbours = count > max(most, 1 + units.total)
        sizes = range(2 if neighbours else units.liars + 1)
        sets = [
            units.members(chosen)
            for size in sizes
            for chosen in itertools.combinations(range(units.total), size)
        ]
        sole = [] if neighbours else _sole_sets(model, sets)
        blind = np.array([any(np.all(one <= lane) for one in sole) for lane in sets])
        full = len(sets) - (0 if neighbours else math.comb(units.total, units.liars))
        recent = [sets[k] for k in range(full, len(sets)) if blind[k] and model.lookback]
        pairs = [one for one in sole + recent for _ in range(2)]
        out = np.array([*sets, sets[0], sets[0], *pairs])
        blind = np.r_[blind, np.zeros(len(out) - len(sets), bool)]
        return cls(out, full, len(sets), len(out) - 2 * len(recent), neighbours, blind)

    @property
    def sole(self) -> Mask:
        """The sensors that fallback lanes stand for."""
        return np.asarray(self.out[self.sets : self.recent].any(axis=0))


def _sole_sets(model: Model, sets: list[Mask]) -> list[Mask]:
    """The least of these sets without which some lasting mode goes unseen, at x0 if nonlinear."""
    if model.defence == "outvote":
        return []
    linear = model._linearised if model.nonlinear else model
    found = protection(model)
    exposed = [seers for seers in found.seers[found.exposed] if seers.any()]

    def hidden(out: Mask) -> int:
        return int(hidden_subspace(linear, np.flatnonzero(~out).tolist()).shape[1])

    always, least = hidden(sets[0]), list[Mask]()
    for out in sets[1:]:
        if any(np.all(one <= out) for one in least):
            continue
        if hidden(out) > always or any(np.all(seers <= out) for seers in exposed):
            least.append(out)
    return least
