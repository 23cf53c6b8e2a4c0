"""Design each sensor's witness: the part of the state that it follows."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from ...._analysis import Units, hidden_subspace
from ...._base.linalg import Array, Mask, factor, frozen, triangular
from ...._model.axes import Axes
from ...._model.model import Model
from ..nominal import Nominal

# Where the transition varies, a witness follows the whole state, and keeps this trace of the prior
# on what it cannot see. With none, rounding would decide how much of an innovation goes there.
TRACE = 1e-4


@dataclass(frozen=True, eq=False)
class Witness:
    """A witness follows ``T x``; ``T[:, free]`` is the identity."""

    T: Array
    free: NDArray[np.intp]
    start: Array
    settles: bool  # on its own, at a fixed rate, and whatever the prior

    def dynamics(self, A: Array, Q: Array, floor: Array) -> tuple[Array, Array]:
        """A and Q for ``T x``, with the floor of process noise that keeps information finite."""
        return self.T @ A[:, self.free], self.T @ (Q + np.diag(floor**2)) @ self.T.T


@functools.lru_cache(maxsize=2)
def aids(model: Model) -> list[int]:
    """The trusted sensors that every witness uses: those whose noise is independent of others'."""
    coupled = (model.R != 0).reshape(-1, *model.R.shape[-2:]).any(axis=0)
    coupled &= np.not_equal.outer(model.owner, model.owner)
    return [
        i for i, s in enumerate(model.sensors) if s.trusted and not coupled[model.owner == i].any()
    ]


def sources(model: Model, i: int) -> list[int]:
    """The sensors that witness i uses: its own, and then its aids."""
    return [i, *(aid for aid in aids(model) if aid != i)]


def design_witnesses(
    nominal: Nominal, scale: Array, floor: Array, *, reckon: bool
) -> tuple[Witness, ...]:
    """One witness per sensor; identical sensors on one schedule share theirs.

    To `reckon` is to follow from the prior even what the witness cannot see. That is all that
    bounds a state whose sensors may all be lying.
    """
    model, n = nominal.model, len(scale)
    helpers, axis = aids(model), Axes.of(model).of_state
    relevant = _relevant_states(model)
    made: dict[tuple[Any, ...], Witness] = {}
    witnesses = []
    for i, sensor in enumerate(model.sensors):
        own = model.owner == i
        R = model.R[..., own, :][..., own]
        key = (sensor.C.tobytes(), R.tobytes(), sensor.every, model._timing.phases[i])
        if key not in made:
            T, kept = np.eye(n), np.ones(n, bool)
            if not reckon:
                T, kept = _view(nominal, [i, *helpers], relevant[[i, *helpers]].max(axis=0), scale)
            # Axis by axis. With the measured states last, a reading changes only the last rows.
            order = np.lexsort([sensor.C[..., kept].reshape(-1, len(T)).any(axis=0), axis[kept]])
            T, free = T[order], np.flatnonzero(kept)[order]
            T = T * np.equal.outer(axis[free], axis)  # only rounding couples them
            prior = model.P0 + np.diag(floor**2)
            if model._timing.varying:
                start = information_of(T @ prior @ T.T)
                known = [np.sqrt(1 - TRACE**2) * start @ T, TRACE * information_of(prior)]
                made[key] = Witness(np.eye(n), np.arange(n), triangular(np.vstack(known)), False)
            else:
                settles = not helpers and not (reckon and hidden_subspace(model, [i]).size)
                made[key] = Witness(
                    frozen(T), free, frozen(information_of(T @ prior @ T.T)), settles
                )
        witnesses.append(made[key])
    return tuple(witnesses)


def information_of(covariance: Array) -> Array:
    """The upper factor of its inverse."""
    return triangular(sl.solve_triangular(factor(covariance), np.eye(len(covariance))).T)


def _relevant_states(model: Model) -> Mask:
    """For each sensor, the states that can reach its outputs through A.

    A state that too few sensors follow is given to all, and the model alone then bounds it.
    """
    n = len(model.states)
    if model._timing.varying:
        return np.ones((len(model.sensors), n), bool)
    reach = (model.A != 0) | np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        reach = reach @ reach
    relevant = np.array([sensor.C.any(axis=0) for sensor in model.sensors]) @ reach
    units = Units(model)
    few = [
        units.count(who) <= 2 * units.liars and not any(who & units.trusted) for who in relevant.T
    ]
    return relevant | np.array(few) @ reach


def _view(nominal: Nominal, sensors: list[int], relevant: Mask, scale: Array) -> tuple[Array, Mask]:
    """T for a witness of these sensors: its relevant states, less the lasting modes it cannot see.

    About those a witness could only repeat the prior, and never learn that it was wrong.
    """
    model, n = nominal.model, len(scale)
    T, free = np.eye(n)[relevant], relevant.copy()
    hidden = np.linalg.qr(hidden_subspace(model, sensors) / scale[:, None])[0][relevant]
    hidden, sizes, _ = np.linalg.svd(hidden, full_matrices=False)
    hidden = hidden[:, sizes > 1e-6]
    if not relevant.any() or hidden.shape[1] == len(T):
        return np.eye(n), np.ones(n, bool)
    if hidden.size:
        pivots = sl.qr(hidden.T, pivoting=True)[2][: hidden.shape[1]]
        shift = hidden @ np.linalg.solve(hidden[pivots], T[pivots])
        shift[np.abs(shift) < 1e-12] = 0
        quotient = np.delete(T - shift, pivots, axis=0)
        free[np.flatnonzero(relevant)[pivots]] = False
        # A mode that a slow sensor only aliases does not stay hidden between its samples.
        A = nominal.into(1).A * scale / scale[:, None]
        rows = np.vstack([quotient @ A, *(model.sensors[i].C * scale for i in sensors)])
        if np.abs(rows - rows[:, free] @ quotient).max() > 1e-7 * np.abs(rows).max():
            return T, relevant
        T = quotient * scale[free, None] / scale
    return T, free
