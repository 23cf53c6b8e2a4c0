"""The sparse observability and detectability indices (Li and Mo, Definition 2), and refusals."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import DesignError, ModelError, PysecestWarning
from .._base.linalg import Array
from .._base.wording import counted, listed
from .sparsest import Budget, sparsest
from .spectrum import ROUNDING, Complex
from .structure import Structure
from .units import Units
from .visibility import Mode, modes, per_model, system_of
from .wording import mode_name, moved_states

# Subspaces that the search for one index may visit: about a second's work.
BUDGET = 12_000
DETECT_INSTEAD = '. With defence = "detect", liars that cannot be outvoted raise an alarm instead'


@dataclass(frozen=True)
class Index:
    """How many sensors can be removed, whichever they are, with a property kept.

    A group counts once, and trusted sensors stay. It is −1 if the property fails even with all
    sensors.

    Attributes
    ----------
    at_least, at_most
        They differ only where the search ran out of budget.
    mode, states, sensors
        The weakest mode, if there is any; the states that its weakest direction moves, most
        first; and the sensors that see that direction, best first.
    margins
        Of those sensors, from 0 to 1.
    """

    at_least: int
    at_most: int
    mode: Mode | None = None
    states: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    margins: tuple[float, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether the index is known, rather than bounded."""
        return self.at_least == self.at_most

    def __str__(self) -> str:
        if self.exact:
            return str(self.at_least)
        return f"at least {self.at_least}, at most {self.at_most}"


@dataclass(frozen=True)
class Redundancy:
    """The two indices; or, where a model's sequences cannot be analysed, `unknown` says why."""

    observability: Index
    detectability: Index
    unknown: str | None = None
    trusts: bool = False  # some sensor cannot lie, so all the others may

    @property
    def survives(self) -> int:
        """The most liars that some estimator is known to survive."""
        index = self.detectability
        spared = index.at_least - (not self.trusts)
        return max(0, spared if index.mode is None else index.at_least // 2)


@per_model
def redundancy(model: Structure) -> Redundancy:
    """The sparse indices. A plant whose modes all decay can spare every sensor."""
    units = Units(model)
    m = units.total
    if isinstance(reason := system_of(model), str):
        return Redundancy(Index(-1, m - 1), Index(-1, m), reason)
    lasting = weakest(model, [mode for mode in modes(model) if not mode.stable], m + 1)
    stable = [mode for mode in modes(model) if mode.stable]
    decaying = weakest(model, stable, lasting.at_most + 1)
    weaker = decaying if decaying.at_most < lasting.at_most else lasting
    at_least = min(lasting.at_least, decaying.at_least)
    return Redundancy(replace(weaker, at_least=at_least), lasting, None, bool(units.trusted.any()))


def weakest(model: Structure, among: Sequence[Mode], enough: int) -> Index:
    """The index over some modes. It is only bounded once all are seen by `enough` units."""
    budget, units = Budget(BUDGET), Units(model)
    at_least, worst = units.total, Index(units.total, units.total)
    for mode in sorted(among, key=lambda mode: (mode.eigenvectors, mode.seen.sum())):
        if (result := sparsest(mode, units, min(enough, worst.at_most + 1), budget)) is None:
            continue
        at_least = min(at_least, result.at_least - 1)
        if result.found - 1 <= worst.at_most:
            rival = _weakness(model, mode, result.candidate)
            worst = min(worst, rival, key=lambda index: (index.at_most, index.margins[::-1]))
    return replace(worst, at_least=min(at_least, worst.at_most))


def _weakness(model: Structure, mode: Mode, candidate: Complex) -> Index:
    margins = mode.margins_along(candidate[:, None])
    seers = np.argsort(-margins.round(9), kind="stable")[: np.count_nonzero(margins)]
    count = Units(model).count(margins > 0)
    return Index(
        count - 1,
        count - 1,
        mode,
        moved_states(model, mode.direction(candidate)),
        tuple(model.sensors[i].name for i in seers),
        tuple(margins[seers].tolist()),
    )


def weakness_text(model: Structure, index: Index) -> str:
    """The weakest mode of an index, and who sees it."""
    assert index.mode is not None
    seers = "no sensor"
    if index.sensors:
        seers = f"{counted(len(index.sensors), 'sensor')} ({listed(index.sensors)})"
    if index.at_most + 1 < len(index.sensors):
        seers += f", whose groups make them count as {index.at_most + 1}"
    part = "a direction of " if index.mode.eigenvectors > 1 else ""
    return (
        f"{part}the mode at {mode_name(model, index.mode)}, "
        f"which moves {listed(index.states)}, is seen by {seers}"
    )


def remedy_text(index: Index, wanted: int) -> str:
    """What would bring the sensors on the weakest mode up to `wanted`."""
    assert index.mode is not None
    advice = f"add {counted(wanted - index.at_most - 1, 'sensor')} of {index.states[0]}"
    if index.mode.aliased:
        return f"{advice} at a rate that does not alias it, or change the present sensors' rate"
    return f"{advice}, or of anything else that this mode moves"


def require_detectable(model: Structure) -> None:
    """Raise `ModelError` if a mode that does not decay is hidden from all sensors together."""
    for mode in modes(model):
        if not mode.stable and (unseen := mode.unseen(range(len(model.sensors)))).size:
            index = _weakness(model, mode, unseen[:, 0])
            raise ModelError(
                f"A and C: the plant is not detectable: {weakness_text(model, index)} and does "
                f"not decay, so its error cannot be bounded; {remedy_text(index, 1)}"
                + _swamping_text(model.A)
            )


def _swamping_text(A: Array) -> str:
    """One huge entry blurs the other eigenvalues into a single mode, which then seems hidden."""
    size = np.abs(A)
    if not size.any() or ROUNDING * size.max() < np.median(size[size > 0]):
        return ""
    place = "".join(f"[{i}]" for i in np.unravel_index(size.argmax(), A.shape))
    return f". But first check A{place} = {A.flat[size.argmax()]:g}: it swamps the other entries"


@per_model
def _needed_index(model: Structure) -> Index:
    lasting = [mode for mode in modes(model) if not mode.stable]
    return weakest(model, lasting, 2 * model.max_attacked + 1)


def require_redundancy(model: Structure) -> None:
    """Raise `DesignError` if no estimator could survive `max_attacked` liars.

    That takes 2p-sparse detectability (Li and Mo, Theorem 5). What cannot be decided passes: with
    a warning if the search ran out of budget. So does a model that asks only for detection.
    """
    p, m, units = model.max_attacked, len(model.sensors), Units(model)
    if model.defence == "detect":
        return
    if not units.exceed(np.ones(m, bool)):
        raise DesignError(
            f"max_attacked = {p} leaves none of the {counted(m, 'sensor')} honest{DETECT_INSTEAD}"
        )
    index = _needed_index(model)
    if index.mode is None or index.at_least >= 2 * p:
        return
    if index.at_most < 2 * p:
        raise DesignError(
            f"no estimator can survive max_attacked = {p}: {weakness_text(model, index)}. It does "
            f"not decay, so outvoting {counted(p, 'liar')} takes {2 * p + 1} sensors that see it; "
            f"{remedy_text(index, 2 * p + 1)}, or lower max_attacked{DETECT_INSTEAD}"
        )
    warnings.warn(
        f"max_attacked = {p} needs a sparse detectability index of {2 * p}, and the search could "
        f"only show that it is {index}",
        PysecestWarning,
        stacklevel=3,
    )
