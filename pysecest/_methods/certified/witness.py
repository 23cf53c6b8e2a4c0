"""Design each sensor's witness: the part of the state that it follows, and its steady tables."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from ..._analysis import Units, hidden_subspace
from ..._base.linalg import Array, Mask, factor, frozen, triangular
from ..._model.axes import Axes
from ..._model.model import Model
from ..._model.riccati import doubled
from . import information
from .nominal import Nominal

# The tables assume this much more noise variance than there is. A witness that updates its factors
# soon knows more than they do, and can then change over to them without claiming too much.
MARGIN = 1.25
# A witness whose tables would hold more numbers than this always updates its factors.
MAX_TABLE_ENTRIES = 100_000
# Where the transition varies, a witness follows the whole state, and keeps this trace of the prior
# on what it cannot see. With none, rounding would decide how much of an innovation goes there.
TRACE = 1e-4
# From this many states on, a steady state is first sought as a covariance, which is far quicker.
MANY_STATES = 32


class Steady(NamedTuple):
    """A witness that reports on schedule; the first axis counts the steps since it did.

    ``carry @ r + gain @ e`` gives the next r, and below it the normalised innovation.
    """

    U: Array
    carry: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class Witness:
    """A witness follows ``T x``; ``T[:, free]`` is the identity."""

    T: Array
    free: NDArray[np.intp]
    start: Array
    steady: Steady | None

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


def noise_floor(nominal: Nominal, scale: Array) -> Array:
    """Deviations of the process noise that witnesses add. It also covers float32's rounding."""
    return 1e-2 * np.sqrt(scale**2 + np.maximum(np.diag(nominal.into(1).Q), 0))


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
    views: dict[tuple[bytes, bytes], tuple[Array, Array]] = {}
    witnesses = []
    for i, sensor in enumerate(model.sensors):
        own = model.owner == i
        R = model.R[..., own, :][..., own]
        key = (sensor.C.tobytes(), R.tobytes(), sensor.every, model._phases[i])
        if key not in made:
            T, kept = np.eye(n), np.ones(n, bool)
            if not reckon:
                T, kept = _view(nominal, [i, *helpers], relevant[[i, *helpers]].max(axis=0), scale)
            # Axis by axis. With the measured states last, a reading changes only the last rows.
            order = np.lexsort([sensor.C[..., kept].reshape(-1, len(T)).any(axis=0), axis[kept]])
            T, free = T[order], np.flatnonzero(kept)[order]
            T = T * np.equal.outer(axis[free], axis)  # only rounding couples them
            prior = model.P0 + np.diag(floor**2)
            if model._varying:
                start = information_of(T @ prior @ T.T)
                known = [np.sqrt(1 - TRACE**2) * start @ T, TRACE * information_of(prior)]
                made[key] = Witness(np.eye(n), np.arange(n), triangular(np.vstack(known)), None)
            else:
                if (view := (T.tobytes(), free.tobytes())) not in views:
                    start, (A, _, Q) = information_of(T @ prior @ T.T), nominal.into(1)
                    dynamics = Witness(T, free, start, None).dynamics(A, Q, floor)
                    views[view] = start, information.link(*dynamics)
                start, rows = views[view]
                settles = not helpers and not (reckon and hidden_subspace(model, [i]).size)
                steady = (
                    _steady(start, rows, sensor.C[:, free], R, sensor.every) if settles else None
                )
                made[key] = Witness(frozen(T), free, frozen(start), steady)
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
    if model._varying:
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


def _steady(start: Array, link: Array, C: Array, R: Array, every: int) -> Steady | None:
    """The periodic steady state, by doubling; None if there is none, or its tables are too big."""
    outputs, n = C.shape
    if 3 * every * n * (n + outputs) > MAX_TABLE_ENTRIES:
        return None
    link, R = link / np.sqrt(MARGIN), R * MARGIN
    span = information.repeated(link, every)
    seen = np.linalg.solve(factor(R).T, C).astype(float)
    if n >= MANY_STATES and (U := _guess(span, seen)) is not None:
        steady = _period(U, link, C, R, every)
        if _change(U, steady.U[0]) < 1e-8:
            return steady
    span = np.vstack([span, np.c_[np.zeros_like(C), seen]])

    U = start
    for _ in range(32):
        before = U
        U = triangular(np.vstack([span, np.c_[start, np.zeros((n, n))]]))[n:, n:]
        if np.diag(U).min() <= 1e-100:
            return None
        if _change(U, before) < 1e-7:
            return _period(U, link, C, R, every)
        span = information.join(span, span)
    return None


def _change(U: Array, other: Array) -> float:
    """How far another factor is from U, relatively."""
    return float(np.abs(sl.solve_triangular(U, (U - other).T, trans="T")).max())


def _guess(span: Array, seen: Array) -> Array | None:
    """The steady factor after a sample, unchecked, from the rows of a period and of the sample."""
    n = seen.shape[1]
    try:
        root = sl.inv(span[:, n:])
        P = doubled(seen, -root @ span[:, :n], root @ root.T)
        if P is None:
            return None
        # The Cholesky factor of P, in reverse order, is the inverse of an upper one.
        prior = sl.lapack.dtrtri(np.linalg.cholesky(P[::-1, ::-1])[::-1, ::-1])[0]
    except np.linalg.LinAlgError:
        return None
    return triangular(np.vstack([prior, seen]))


def _period(U: Array, link: Array, C: Array, R: Array, every: int) -> Steady:
    """The tables of one period, from the factor after a sample."""
    outputs, n = C.shape
    factors, carry = np.zeros((every, n, n)), np.zeros((every, n + outputs, n))
    for phase in [*range(1, every), 0]:
        U, Z = information.predict(U, np.eye(n), link)
        if phase:
            factors[phase], carry[phase, :n] = U, Z
    Z, Y = np.c_[Z, np.zeros((n, outputs))], np.c_[np.zeros_like(C), np.eye(outputs)]
    factors[0], Z, innovation = information.update(U, Z, C, R, Y)
    carry[0], gain = np.split(np.vstack([Z, innovation]), [n], axis=1)
    return Steady(frozen(factors), frozen(carry), frozen(gain))
