"""Coordinates in which each sensor sees a state either wholly or not at all.

They make the canonical form possible (Li and Mo, Theorem 2): every sensor that sees a coordinate
gives its own estimate of it, and so has one vote on it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ..._analysis import Mode, modes
from ..._analysis.spectrum import null_space
from ..._analysis.visibility import system_of
from ..._analysis.wording import mode_name
from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask
from ..._model.model import Model

KINDS = ("auto", "states", "modes", "anchored")
# The sine of the angle below which a direction lies in a subspace.
ALIGNED = 1e-7


class Coordinates(NamedTuple):
    """``x = T c``. The first `voted` coordinates have a majority of honest sensors.

    The rest span stable modes, which are anchored to the model's own prediction instead.
    """

    kind: str
    T: Array
    voted: int
    seen: Mask  # sensors × coordinates; false for the anchored ones

    @property
    def back(self) -> Array:
        """``c = back x``."""
        return np.linalg.inv(self.T).astype(float)

    @property
    def sight(self) -> Array:
        """For each sensor, the projection on the coordinates that it votes on."""
        return (self.T * self.seen[:, None]) @ self.back

    @property
    def anchor(self) -> Array:
        """The projection on the anchored coordinates."""
        return self.T[:, self.voted :] @ self.back[self.voted :]

    @property
    def anchored(self) -> int:
        return len(self.T) - self.voted


def preference(kind: str, states_first: bool) -> tuple[str, ...]:
    """The kinds to try where every coordinate should have a vote.

    The median, and a γ in the papers' units, suit the states. Otherwise the lasso does better on
    the modes, since a sensor's errors in them are less correlated.
    """
    if kind != "auto":
        return (kind,)
    return ("states", "modes") if states_first else ("modes", "states")


def coordinates_of(model: Model, kind: str) -> Coordinates:
    """Raises `DesignError` if that kind does not fit the model.

    ``states`` are the model's own. ``modes`` anchors only the stable modes that lack a majority,
    and ``anchored`` all stable modes, as Li and Mo do.
    """
    system = system_of(model)
    scale = None if isinstance(system, str) or system.steps > 1 else system.scale
    if kind != "states":
        if scale is None or model._timing.finite:
            raise DesignError(f"these sequences have no modes, so coordinates cannot be {kind}")
        return _modal(model, scale, vote_on_stable=kind == "modes")
    seen = _seen_by_structure(model) if scale is None else _seen_states(model, scale)
    if seen is None or not has_majority(model, seen).all():
        raise DesignError(
            f"to vote on the states, each must be seen wholly by {2 * model.max_attacked + 1} "
            "sensors, and by none in part"
        )
    return Coordinates("states", np.eye(len(model.states)), len(model.states), seen)


def has_majority(model: Model, seen: Mask) -> Mask:
    """For each coordinate, whether the honest sensors that see it outnumber the liars."""
    return seen.sum(axis=0) > 2 * model.max_attacked


def _seen_by_structure(model: Model) -> Mask:
    """Which states reach each sensor through the non-zero entries of the sequences."""
    n = len(model.states)
    moves = np.any(model.A.reshape(-1, n, n) != 0, axis=0)
    read = np.any(model.C.reshape(-1, len(model.channels), n) != 0, axis=0)
    seen = np.array([read[model.owner == i].any(axis=0) for i in range(len(model.sensors))])
    for _ in range(n):
        seen |= seen @ moves
    return seen


def _seen_states(model: Model, scale: Array) -> Mask | None:
    """Which of the model's own states each sensor sees, or None if one sees part of a state."""
    seen = []
    for i in range(len(model.sensors)):
        hidden = _span(np.hstack([mode.hidden([i]) for mode in modes(model)]), scale)
        seen.append(~_inside(np.eye(len(scale)), hidden))
        if np.count_nonzero(~seen[-1]) != hidden.shape[1]:
            return None
    return np.array(seen)


def _modal(model: Model, scale: Array, vote_on_stable: bool) -> Coordinates:
    n, m = len(model.states), len(model.sensors)
    voted, stable, seen = [np.zeros((n, 0))], [np.zeros((n, 0))], [np.zeros((m, 0), bool)]
    for mode in modes(model):
        split = _split(mode, m, scale) if vote_on_stable or not mode.stable else None
        if split is not None and has_majority(model, split[1]).all():
            voted.append(split[0] / np.linalg.norm(split[0], axis=0))
            seen.append(split[1])
        elif mode.stable:
            stable.append(mode.basis)
        else:
            raise DesignError(
                f"the sensors see different mixtures of the repeated mode {mode_name(model, mode)}"
                ", so it has no canonical form (Li and Mo, Assumption 2)"
            )
    T = np.hstack([*voted, scale[:, None] * _span(np.hstack(stable), scale)])
    votes = np.hstack(seen)
    return Coordinates("modes", T, votes.shape[1], np.pad(votes, [(0, 0), (0, n - votes.shape[1])]))


def _split(mode: Mode, sensors: int, scale: Array) -> tuple[Array, Mask] | None:
    """A basis of the mode in which every sensor is blind to whole columns, and who sees each.

    Along a Jordan chain the blind subspaces are nested, so there always is one.
    """
    blind = [_span(mode.hidden([i]), scale) for i in range(sensors)]
    basis, spaces = np.zeros((len(scale), 0)), _intersections([*blind, _span(mode.basis, scale)])
    for space in sorted(spaces, key=np.size):
        fresh = space @ null_space(basis[:, _inside(basis, space)].T @ space, ALIGNED)
        if fresh.size:
            pivots = sl.qr(fresh.T, pivoting=True)[2][: fresh.shape[1]]
            fresh = fresh @ np.linalg.inv(fresh[np.sort(pivots)])  # nearest to the states' axes
            basis = np.hstack([basis, fresh / np.linalg.norm(fresh, axis=0)])
    if basis.shape != mode.basis.shape:
        return None
    return scale[:, None] * basis, np.array([~_inside(basis, space) for space in blind])


def _intersections(spaces: list[Array]) -> list[Array]:
    """The distinct subspaces among these and their intersections, within a fixed budget.

    There are none if more have one dimension than columns of a basis of the last one could span.
    """
    found: list[Array] = []
    waiting = list(spaces)
    while waiting and len(found) < 256:
        space = waiting.pop()
        if not any(space.shape == old.shape and _inside(space, old).all() for old in found):
            waiting += [space @ null_space(_outside(space, old), ALIGNED) for old in found]
            found.append(space)
            alike = sum(old.shape == space.shape for old in found)
            if alike > math.comb(spaces[-1].shape[1], space.shape[1]):
                return []
    return found


def _span(columns: Array, scale: Array) -> Array:
    """An orthonormal basis of independent columns, in balanced units."""
    return np.linalg.qr(columns / scale[:, None])[0]


def _outside(columns: Array, space: Array) -> Array:
    return columns - space @ (space.T @ columns)


def _inside(columns: Array, space: Array) -> Mask:
    return np.linalg.norm(_outside(columns, space), axis=0) < ALIGNED
