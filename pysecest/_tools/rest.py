"""What a nonlinear model's states get while the plant is at rest, where it may be less than the
pattern of its equations promises. A drone sees its heading through GNSS only as it accelerates."""

import copy
from typing import NamedTuple

import numpy as np

from .._analysis import Units, modes, protection
from .._analysis.protection import CLASSES, moved
from .._base.linalg import Mask
from .._model import flow
from .._model.model import Model


class Shortfall(NamedTuple):
    """The class that a state has at rest, and the sensors on which it then rests.

    They are `few` if all can lie. It is `unseen` if all sensors together miss some error in it.
    """

    kind: str
    seers: Mask
    few: bool
    unseen: bool


def shortfalls(model: Model) -> dict[str, Shortfall]:
    """For each state whose class depends on the motion."""
    if not (model.nonlinear and Units(model).liars):
        return {}
    still = _at_rest(model)
    found, everyone = protection(still), np.arange(len(model.sensors))
    unseen = np.zeros(len(model.states), bool)
    for mode in modes(still):
        if not mode.stable and (hidden := mode.hidden(everyone)).size:
            unseen |= moved(still, hidden)
    seers, few = found.seers.copy(), found.exposed
    ranks = np.array([*map(CLASSES.index, found.classes)]) * ~unseen
    # An entry of a unit vector that is at its peak has no error of its own.
    for members in model._unit_vectors:
        if (flat := np.abs(model.x0[members]) > 1 - 1e-9).any():
            weakest = members[np.lexsort((found.seen_by[members], ranks[members]))[0]]
            for values in (ranks, seers, few, unseen):
                values[members[flat]] = values[weakest]
    promised = protection(model).classes
    return {
        state: Shortfall(CLASSES[ranks[j]], seers[j], bool(few[j]), bool(unseen[j]))
        for j, state in enumerate(model.states)
        if ranks[j] < CLASSES.index(promised[j])
    }


def classes(model: Model) -> dict[str, str]:
    """What each state gets, whatever the plant does."""
    promised = dict(zip(model.states, protection(model).classes, strict=True))
    return promised | {state: less.kind for state, less in shortfalls(model).items()}


def _at_rest(model: Model) -> Model:
    """Linear about x0, with the inputs that hold it there. Errors along unit vectors die out."""
    assert model._equations is not None
    still, one = copy.copy(model._linearised), np.eye(len(model.states))
    A, tangent, continuous = model.A, flow.tangent(model, model.x0), model.time == "continuous"
    if model._motion:
        slopes = model._motion.slopes(model.x0, model._equations.holding)[1]
        A = slopes[:, : len(one)] + (not continuous) * one
    A = tangent @ A @ tangent - continuous * (one - tangent)
    vars(still).update(A=A, C=model.C @ tangent, defence="detect")
    return still
