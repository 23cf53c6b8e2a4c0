"""The modes of a plant, and what each sensor sees of them, by eigenvector (PBH) tests."""

import functools
import weakref
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import scipy.linalg as sl

from .._base.linalg import Array, Mask, frozen
from .spectrum import Complex, Labels, Spectrum, components, null_space
from .structure import Structure
from .system import System, constant_system

# Eigenvalues whose phases per sample differ by less than this are examined together.
ALIASING = 1e-7

Value = TypeVar("Value")


def per_model(compute: Callable[[Structure], Value]) -> Callable[[Structure], Value]:
    """Remember a result for as long as its model lives."""
    known: weakref.WeakKeyDictionary[Structure, Value] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def cached(model: Structure) -> Value:
        if model not in known:
            known[model] = compute(model)
        return known[model]

    return cached


class Mode:
    """One eigenvalue of A, with its repeats, its Jordan chains and its conjugate.

    Eigenvalues that rounding or a sensor's rate cannot tell apart also form one mode.

    Attributes
    ----------
    eigenvalue
        Of the model's own A, so a rate for a continuous plant; for sequences, of their product
        over one period. Of a conjugate pair, the upper one.
    multiplicity, eigenvectors
        Algebraic and geometric, without the conjugate's.
    stable
        Whether it decays. A mode on the boundary does not.
    aliased
        Whether it joins eigenvalues that look alike at some sensor's rate.
    single
        Whether it is one eigenvalue. If not, `eigenvectors` counts all of its directions.
    rows
        For each sensor, rows that vanish on just those candidate directions that it cannot see,
        to within `tolerance`. `direction` turns a candidate into a state.
    """

    def __init__(self, system: System, spectrum: Spectrum, members: Mask) -> None:
        self._system = system
        self._V, self._T, self._error, self.tolerance = spectrum.cluster(members)
        values = spectrum.values[members]
        self.aliased = len(set(spectrum.labels[members])) > 1
        self.paired = not members[spectrum.mirror[members]].any()
        self.multiplicity = len(values)
        mean = values.mean() if self.paired else values.mean().real
        self._N = self._T - mean * np.eye(len(values))
        self._floor = self._error + self.tolerance * float(np.linalg.norm(self._N, 2))
        value = values[values.imag.argmax()] if self.aliased else mean
        self.eigenvalue = complex(*(x * (abs(x) > self._error) for x in (value.real, value.imag)))
        growth = values.real.max() if system.continuous else np.abs(values).max() - 1
        self.stable = bool(growth < -self._error)

        # A slow sensor can miss a chain at 0 that has died out between its samples.
        fleeting = self.eigenvalue == 0 and not system.continuous and system.every.max() > 1
        self._sampled = self.aliased or fleeting
        equal = np.abs(values - mean).max() <= self._error
        self.single = not self._sampled and bool(
            equal or self._chains(self._N[:0]).shape[1] == len(values)
        )
        self._candidates = np.eye(len(values))
        if self.single:
            self._candidates = null_space(self._N, self._floor)
        self.eigenvectors = self._candidates.shape[1]

    @functools.cached_property
    def basis(self) -> Array:
        """Real, orthonormal columns that span its invariant subspace, in the model's units."""
        return frozen(np.linalg.qr(self._real(self._V))[0])

    @functools.cached_property
    def rows(self) -> Complex:
        owner = self._system.owner
        place = np.arange(len(owner)) - np.searchsorted(owner, owner)
        rows = np.zeros((owner[-1] + 1, place.max() + 1, self.eigenvectors), complex)
        rows[owner, place] = self._system.C @ self._V @ self._candidates
        if self.single:
            return rows
        every = self._system.every
        for i in np.flatnonzero(self._system.phase) if self._sampled else ():
            rows[i] = rows[i] @ self._step(self._system.phase[i])[0]
        steps = {count: self._step(count) for count in set(every)}
        return np.array([self._observed(r, *steps[e]) for r, e in zip(rows, every, strict=True)])

    @functools.cached_property
    def margins(self) -> Array:
        """Per sensor, from 0 (blind) to 1: the cosine between its best row and the mode."""
        return frozen(self.margins_along(np.eye(self.eigenvectors)))

    @property
    def seen(self) -> Mask:
        """Which sensors see at least one of its eigenvectors."""
        return self.margins > 0

    def margins_along(self, candidates: Complex) -> Array:
        """The margins for some orthonormal candidate directions alone."""
        margins = np.linalg.norm(self.rows @ candidates, axis=2).max(axis=1)
        return np.where(margins > self.tolerance, np.minimum(margins, 1.0), 0.0)

    def direction(self, candidate: Complex) -> Complex:
        """A candidate as a unit vector of states, in balanced units."""
        return self._V @ self._candidates @ candidate

    def unseen(self, sensors: Iterable[int]) -> Complex:
        """The candidate directions that none of `sensors` sees."""
        return null_space(self.rows[list(sensors)].reshape(-1, self.eigenvectors), self.tolerance)

    def hidden(self, sensors: Iterable[int]) -> Array:
        """A real basis of all that `sensors` cannot see of the mode, chains included."""
        if not self.single:
            return self._real(self._V @ self.unseen(sensors))
        C = self._system.C[np.isin(self._system.owner, list(sensors))]
        return self._real(self._V @ self._chains(C @ self._V))

    def _chains(self, C: Complex) -> Complex:
        """The eigenvectors on which C vanishes, and their chains for as far as it still does."""
        rest = null_space(C, self.tolerance)
        found = rest[:, :0]
        while rest.size:
            image = self._N @ rest
            links = null_space(image - found @ (found.conj().T @ image), self._floor)
            if not links.size:
                break
            found = np.hstack([found, rest @ links])
            rest = rest @ null_space(links.conj().T, 0.5)
        return found

    def _step(self, every: int) -> tuple[Complex, float]:
        """What carries the mode from one sample to the next, and the size of its rounding."""
        if not self._sampled:
            return self._N, self._floor
        if self._system.dt:
            undamped = self._T - self.eigenvalue.real * np.eye(self.multiplicity)
            step = sl.expm(undamped * self._system.dt * every)
        else:
            size = abs(self.eigenvalue) or max(np.linalg.norm(self._T, 2), self._error * 1e12) or 1
            step = np.linalg.matrix_power(self._T / size, every)
        return step, self.tolerance * max(float(np.linalg.norm(step, 2)), 1.0)

    def _observed(self, C: Complex, step: Complex, floor: float) -> Complex:
        """Orthogonal rows for the span of C, C step, C step², ..., as long as C's longest."""
        rows, count = np.zeros_like(step), 0
        fresh, level = C, self.tolerance
        while count < len(step) and len(fresh):
            for _ in range(2):
                fresh = fresh - fresh @ rows.conj().T @ rows
            _, values, Vh = np.linalg.svd(fresh, full_matrices=False)
            fresh = Vh[values > level][: len(step) - count]
            rows[count : count + len(fresh)] = fresh
            count, fresh, level = count + len(fresh), fresh @ step, floor
        return rows * np.linalg.norm(C, axis=1).max()

    def _real(self, V: Complex) -> Array:
        U = np.linalg.svd(np.hstack([V.real, V.imag]), full_matrices=False)[0]
        return self._system.scale[:, None] * U[:, : V.shape[1] * (1 + self.paired)]


system_of = per_model(constant_system)


@per_model
def modes(model: Structure) -> tuple[Mode, ...]:
    """The modes, fastest growth first. There are none for sequences that cannot be lifted."""
    system = system_of(model)
    if isinstance(system, str):
        return ()
    spectrum = Spectrum(system.A)
    labels = _with_aliases(system, spectrum)
    found = []
    for label in np.unique(labels):
        members = labels == label
        if members[spectrum.mirror[members]].any() or _is_upper(spectrum.values[members]):
            found.append(Mode(system, spectrum, members))
    growth = np.real if system.continuous else np.abs
    return tuple(sorted(found, key=lambda mode: (mode.stable, -growth(mode.eigenvalue))))


def _is_upper(values: Complex) -> bool:
    """True for exactly one of two conjugate sets."""
    return bool(values[np.abs(values.imag).argmax()].imag > 0)


def _with_aliases(system: System, spectrum: Spectrum) -> Labels:
    """The clusters' labels, joined where some sensor's samples cannot tell them apart."""
    labels = spectrum.labels
    if system.continuous and not system.dt:
        return labels
    means = np.array([spectrum.values[labels == k].mean() for k in range(labels.max() + 1)])
    exponent = means * system.dt if system.dt else np.log(np.where(means == 0, 1e-300, means))
    gap = exponent[:, None] - exponent
    links = np.zeros(gap.shape, bool)
    for every in set(system.every):
        if system.dt or every > 1:
            turns = np.rint(gap.imag * every / (2 * np.pi))
            links |= (turns != 0) & (np.abs(gap * every - 2j * np.pi * turns) < ALIASING)
    return components(links)[labels]


def hidden_subspace(model: Structure, sensor_indices: Iterable[int]) -> Array:
    """Orthonormal columns for the directions that do not decay and that these sensors never see.

    The span is invariant under A, unless a slow sensor aliases a mode: then it holds at the steps
    where all sensors are due. A model with sequences gets no columns.
    """
    sensors = list(sensor_indices)
    parts = [np.zeros((len(model.states), 0))]
    if model.length == 1:
        parts += [mode.hidden(sensors) for mode in modes(model) if not mode.stable]
    return np.linalg.qr(np.hstack(parts))[0]
