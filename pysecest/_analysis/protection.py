"""What each state's sensors can do against liars: outvote them, detect them, or neither."""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, Mask
from .indices import weakest
from .structure import Structure
from .units import Units
from .visibility import Mode, modes, per_model, system_of

CLASSES = ("exposed", "detected", "outvoted")
# The most sets of units that are tried, times the modes that they are tried on.
MOST_SETS = 2000
# A share of a direction that is only rounding.
_DUST = 1e-6


class Weakness(NamedTuple):
    """Any `units` among those of `sensors` may be all that see something of these states."""

    states: Mask
    sensors: Mask
    units: int
    hidden: Array | None = None  # columns that span what they alone see, if that is known


@dataclass(frozen=True, eq=False)
class Protection:
    """How far a model's states stand up to p liars.

    Attributes
    ----------
    seen_by
        Per state: the fewest units whose loss leaves its error without a limit, up to 2p + 1.
    seers
        Per state: the sensors of such units; none if it takes more than 2p.
    push
        Per state: a direction that those alone see, which moves it by 1; or zeros.
    contested
        Per sensor: too few others see all that it does to outvote it. So is a trusted one.
    spare
        Per sensor: the most units that may dissent, with its own among them, so that the rest
        still hold an honest sensor of every state that is not exposed.
    exact
        If false, there were too many sets of units to try, and all errs on the safe side.
    """

    liars: int
    seen_by: NDArray[np.intp]
    seers: Mask
    push: Array
    contested: Mask
    spare: NDArray[np.intp]
    exact: bool

    @property
    def exposed(self) -> Mask:
        """The states whose sensors may all be lying."""
        return self.seen_by <= self.liars

    @property
    def disputable(self) -> bool:
        """Whether there can be a disagreement that no majority settles."""
        return bool(self.contested.any() or self.seers.any())

    @property
    def classes(self) -> list[str]:
        """Each state's, from `CLASSES`."""
        return [CLASSES[int(k > self.liars) + int(k > 2 * self.liars)] for k in self.seen_by]

    @classmethod
    def of(cls, model: Structure, found: Iterable[Weakness], exact: bool) -> "Protection":
        """From all of a model's weaknesses."""
        units, p = Units(model), model.max_attacked
        found = [*found, *_of_inputs(model)]
        weak = sorted((one for one in found if one.units <= 2 * p), key=lambda one: -one.units)
        seen_by = np.full(len(model.states), 2 * p + 1)
        seers, contested = np.zeros((len(seen_by), len(units.of)), bool), units.trusted.copy()
        push = np.zeros((len(seen_by),) * 2)
        for one in weak:
            seen_by[one.states], seers[one.states] = one.units, one.sensors
            # A count by pattern is too rough to give up a majority's word on a single failure.
            contested |= one.sensors & (one.units <= 2 or not model.nonlinear)
            if one.hidden is not None:
                push[one.states] = _pushes(model, one.hidden)[one.states]
        spare = np.where(units.trusted, 0, units.liars)
        for one in weak:
            if not exact or np.any(one.states & (seen_by > p)):
                spare[one.sensors] = np.minimum(spare[one.sensors], max(one.units - p - 1, 0))
        return cls(p, seen_by, seers, push, contested, spare, exact)


@per_model
def protection(model: Structure) -> Protection:
    """A model that is to outvote its liars is taken at its word, since it is refused otherwise."""
    units, p = Units(model), model.max_attacked
    if model.defence == "outvote" or not units.liars:
        return Protection.of(model, [], exact=True)
    if model.nonlinear:
        return Protection.of(model, _by_pattern(model), exact=True)
    if isinstance(system_of(model), str):
        every = Weakness(np.ones(len(model.states), bool), ~units.trusted, 1)
        return Protection.of(model, [every], exact=False)
    lasting = {mode: weakest(model, [mode], 2 * p + 1) for mode in modes(model) if not mode.stable}
    weak = {mode: index for mode, index in lasting.items() if index.mode and index.at_least < 2 * p}
    sets = sum(math.comb(units.total, size) for size in range(2 * p + 1))
    if sets * len(weak) <= MOST_SETS:
        return Protection.of(model, [w for mode in weak for w in _weaknesses(model, mode)], True)
    found = [
        Weakness(moved(model, mode.basis), units.beside(mode.seen) & ~units.trusted, k.at_least + 1)
        for mode, k in weak.items()
    ]
    return Protection.of(model, found, exact=False)


def _weaknesses(model: Structure, mode: Mode) -> Iterable[Weakness]:
    """Each set of up to 2p units that hides more of a mode than any part of the set does."""
    units = Units(model)

    @functools.cache
    def hidden(lost: tuple[int, ...]) -> Array:
        return mode.hidden(np.flatnonzero(~units.members(lost)))

    # A nonlinear model at rest may hide some of it from all sensors. That is not their weakness.
    unseen = _projector(model, hidden(()))[0] if hidden(()).size else None
    for size in range(1, min(2 * model.max_attacked, units.total) + 1):
        for lost in itertools.combinations(range(units.total), size):
            basis, parts = hidden(lost), itertools.combinations(lost, size - 1)
            if all(basis.shape[1] > hidden(part).shape[1] for part in parts):
                states = moved(model, basis, unseen)
                yield Weakness(states, units.members(lost), size, basis)


def _of_inputs(model: Structure) -> Iterable[Weakness]:
    """The sources of each input. Other sensors may still settle a dispute among them."""
    units, no_state = Units(model), np.zeros(len(model.states), bool)
    for channels in model._layout.suppliers:
        if (sources := np.isin(range(len(units.of)), model.owner[channels[channels >= 0]])).any():
            yield Weakness(no_state, sources, units.count(sources))


def _by_pattern(model: Structure) -> Iterable[Weakness]:
    """Which readings each state reaches. How well they see it depends on the run."""
    units = Units(model)
    for state, seers in model._watchers.items():
        if not np.any(seers & units.trusted):
            yield Weakness(np.array(model.states) == state, units.beside(seers), units.count(seers))


def _projector(model: Structure, basis: Array) -> tuple[Array, Array]:
    """The projector on some directions in balanced units, and those units."""
    system = system_of(model)
    assert not isinstance(system, str)
    Q = np.linalg.qr(basis / system.scale[:, None])[0]
    return Q @ Q.T, system.scale


def moved(model: Structure, basis: Array, beyond: Array | None = None) -> Mask:
    """The states that some directions move, `beyond` those that a projector keeps."""
    shares = np.diag(_projector(model, basis)[0])
    return shares > _DUST**2 if beyond is None else shares - np.diag(beyond) > _DUST


def _pushes(model: Structure, basis: Array) -> Array:
    """For each state that they move, the least of their combinations that moves it by 1."""
    projector, scale = _projector(model, basis)
    return projector * scale / (np.diag(projector).clip(_DUST**2) * scale)[:, None]
