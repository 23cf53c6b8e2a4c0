"""Where along a run the sensors that liars leave are too few, or too badly placed."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from .._base.errors import DesignError, InputError, LogError, ModelError, unknown
from .._base.linalg import Array, Mask
from .._base.table import table
from .._base.wording import counted, listed
from .._logs import Log
from .._methods import design
from .._model import along, plant, sensing
from .._model.model import Model
from .._simulation import Simulation
from .mirrors import Mirror, mirrors
from .report import wrapped

# Geometry is weak where a state's deviation is this many times that with all sensors.
WEAK = 10.0
# With more sets of sensors than this, the worst are grown one sensor at a time.
_MAX_SETS, _KEPT = 256, 4
_MAX_VALUES = 30_000_000
# Growing them may follow this many steps, summed over all sets. Beyond that, steps are merged.
_GROWING_STEPS, _FEWEST_STEPS = 300_000, 16
# Readings are merged if there are over this many for each state.
_CROWD = 3
# Weak spells are told as one if no more than this share of the run lies between them.
_LULL, _SHOWN = 0.02, 8


@dataclass(frozen=True, eq=False, repr=False)
class Geometry:
    """A Kalman filter's deviations along a run, with all sensors and without the worst few.

    Attributes
    ----------
    time
        Of each step. Only the start of a very long run is used.
    deviation, worst
        By step and state: with all sensors, and the largest with any `removed` of them left out.
    removed
        Twice `max_attacked`, or once with ``defence = "detect"``. A group counts as one sensor, and
        trusted sensors stay.
    exact
        Whether every such set was tried.
    mirrors
        For each set of `max_attacked` sensors that leaves one, a second solution: its ``time``,
        the sensors that it is ``without``, and by name the states ``x`` and their ``image``.
    """

    model: Model
    time: Array
    deviation: Array
    worst: Array
    removed: int
    exact: bool
    _sets: Mask
    _which: NDArray[np.intp]
    _run: str
    mirrors: tuple[Mirror, ...] = ()
    _all_mirrors_sought: bool = True

    @property
    def weak(self) -> Mask:
        """By step and state: where `worst` is over ten times `deviation`."""
        return self._ratio > WEAK

    def without(self, step: int, state: str) -> tuple[str, ...]:
        """The sensors whose loss gives `worst` there."""
        if state not in self.model.states:
            raise InputError(unknown("state", state, self.model.states))
        lost = self._sets[self._which[step, self.model.states.index(state)]]
        return tuple(sensor.name for sensor in itertools.compress(self.model.sensors, lost))

    @property
    def _ratio(self) -> Array:
        return _ratio(self.model, self.worst, self.deviation)

    def __repr__(self) -> str:
        return f"<Geometry of {self.model.name}: {self.weak.any(axis=1).mean():.0%} weak>"

    def __str__(self) -> str:
        head = f"Geometry along {self._run}, from {self.time[0]:.13g} s to {self.time[-1]:.13g} s"
        names = ["state", "usual deviation"]
        columns: list[Any] = [self.model.states, np.median(self.deviation, axis=0)]
        if self.removed:
            steps = self._ratio.argmax(axis=0)
            lost = map(self.without, steps, self.model.states)
            names += [f"without {self.removed}", "weakest", "at, s", "without"]
            columns += [
                np.median(self.worst, axis=0),
                [f"×{ratio:.3g}" for ratio in self._ratio.max(axis=0)],
                [f"{time:.13g}" for time in self.time[steps].round(3)],
                [" ".join(sensors) for sensors in lost],
            ]
        rows = table(tuple(names), zip(*columns, strict=True)).splitlines()
        notes = [wrapped(note, 2) for note in (*self._notes(), *self._mirror_notes())]
        return "\n".join([head, *(f"  {row}" for row in rows), *notes])

    def _notes(self) -> list[str]:
        if not self.removed:
            return []
        weak = self.weak
        steps = np.flatnonzero(weak.any(axis=1))
        spells = np.split(steps, np.flatnonzero(np.diff(steps) > 1 + _LULL * len(weak)) + 1)
        edges = [(spell[0], spell[-1] + 1) for spell in spells if len(spell)]
        longest = sorted(sorted(edges, key=lambda edge: edge[0] - edge[1])[:_SHOWN])
        notes = [self._stretch(slice(*edge), weak) for edge in longest]
        if more := len(edges) - len(longest):
            notes.append(f"It is also weak in {counted(more, 'shorter spell')}.")
        if not edges:
            loss = counted(self.removed, "sensor")
            notes.append(f"No loss of {loss} makes any deviation {WEAK:g} times as large.")
        return notes + ["Not every set could be tried, so it may be weaker."] * (not self.exact)

    def _mirror_notes(self) -> list[str]:
        notes = [_mirror_text(mirror) for mirror in self.mirrors[:_SHOWN]]
        if more := len(self.mirrors) - len(notes):
            notes.append(f"There are mirrors without {counted(more, 'other set')} too.")
        if notes:
            notes.append(
                "Only the plant's motion can tell a mirror from the truth, so expect the reason "
                "`ambiguous`. Add a sensor that reads differently there, such as a beacon off the "
                "line or the plane of the others."
            )
        elif self.model._readouts:
            notes.append("No mirror was found: no distant state gives the same readings.")
        return notes + ["Mirrors were sought for only some sets."] * (not self._all_mirrors_sought)

    def _stretch(self, steps: slice, weak: Mask) -> str:
        ratio, time, states = self._ratio[steps], self.time[steps].round(3), self.model.states
        k, j = np.unravel_index(ratio.argmax(), ratio.shape)
        names = [states[i] for i in np.flatnonzero(weak[steps].any(axis=0))]
        return (
            f"Weak from {time[0]:.13g} s to {time[-1]:.13g} s, in {listed(names)}: without "
            f"{listed(self.without(steps.start + k, states[j]), 12)}, the deviation of {states[j]} "
            f"is up to {ratio[k, j]:.3g} times as large."
        )


def geometry(model: Model, log: Log) -> Geometry:
    """Along the truth of a simulated run, or the estimate of any other."""
    if not isinstance(log, Log):
        raise InputError(f"along must be a log from read_log or simulate, not {type(log).__name__}")
    if not model._reads_like(log.model):
        raise InputError("along is for a model with other states, channels, inputs or dt")
    if model.length > 1:
        raise ModelError("a check along a run takes constant matrices, not sequences")
    if not len(log):
        raise LogError("the log has no rows")
    run, units = _Run(model, log), range(model._units.max() + 1)
    removed = min(model.max_attacked * (1 + (model.defence == "outvote")), len(units))
    if exact := math.comb(len(units), removed) <= _MAX_SETS:
        sets = list(itertools.combinations(units, removed))
    else:
        sets = _grown(run, units, removed)
    worst, which, _ = run.without(sets)
    name = "a simulated run" if isinstance(log, Simulation) else "the log"
    found, all_sought = mirrors(model, run.time, run.x, run.rows)
    spreads = run.full, worst, removed, exact, run.lost(sets), which
    return Geometry(model, run.time, *spreads, name, tuple(found), all_sought)


def _mirror_text(mirror: Mirror) -> str:
    here, there = (
        listed([f"{state} = {value:.4g}" for state, value in point.items()])
        for point in (mirror.x, mirror.image)
    )
    who = f"without {listed(mirror.without, 12)}, the other" if mirror.without else "the"
    return (
        f"A mirror at {round(mirror.time, 3):.13g} s: {who} sensors read the same at {there} as at "
        f"{here}."
    )


def max_steps(model: Model) -> int:
    """The most steps that are followed; time and memory grow with them."""
    n = len(model.states)
    return min(_MAX_VALUES // (n * (4 * n + len(model.channels))), 20_000)


class _Run:
    """The model's matrices at each step."""

    def __init__(self, model: Model, log: Log) -> None:
        steps = slice(max_steps(model))
        self.model, self.time, u = model, log.time[steps], log.u[steps]
        rows = along.with_inputs(model, log._rows[steps], u)
        x = log.x[steps] if isinstance(log, Simulation) else _estimated(model, log, steps)
        self.x, self.rows = x, rows
        seconds = np.full(len(x), model.dt) if log.dt is None else log.dt[steps].copy()
        seconds[0] = 0
        _, self._A, entries = along.moves(model, np.vstack([x[:1], x[:-1]]), u, seconds)
        self._Q = entries @ sl.block_diag(model.Q, model.input_noise) @ np.swapaxes(entries, 1, 2)
        if not (np.abs(self._A) + np.abs(self._Q) < 1e100).all():
            raise LogError("the plant cannot be integrated along this run; look for a long gap")
        places = sensing.std_places(model)
        sigma = np.fmax(plant.deviations(model.R), np.where(places > 0, rows[:, places], 0))
        due = sensing.stamped_at(model, np.arange(len(x)))[:, model.owner]
        weight = (due & np.isfinite(log.y[steps])) / sigma
        self._C = along.readings(model, x, rows)[1] * weight[..., None]
        self.full = self._with_all()

    def lost(self, sets: Sequence[tuple[int, ...]]) -> Mask:
        members = np.array(sets, np.intp).reshape(len(sets), 1, -1)
        return np.asarray((self.model._units[:, None] == members).any(axis=2))

    def coarse(self, most: int) -> "_Run":
        """Nearly the same run in `most` steps or fewer, each with one reading per channel."""
        if (span := math.ceil(len(self._A) / most)) == 1:
            return self
        run, starts = copy.copy(self), range(0, len(self._A), span)
        steps = (self._merged(slice(start, start + span)) for start in starts)
        run._A, run._Q, run._C = map(np.array, zip(*steps, strict=True))
        if not (np.abs(run._A) + np.abs(run._Q) < 1e100).all():
            return self
        run.full = run._with_all()
        return run

    def _merged(self, steps: slice) -> tuple[Array, Array, Array]:
        """A channel's strongest row stands for all of its rows, with their weight."""
        A, Q, C = np.eye(self._A.shape[1]), 0 * self._Q[0], self._C[steps]
        with np.errstate(over="ignore", invalid="ignore"):
            for move, noise in zip(self._A[steps], self._Q[steps], strict=True):
                A, Q = move @ A, move @ Q @ move.T + noise
        weights = np.sum(C**2, axis=2)
        rows = C[weights.argmax(axis=0), np.arange(C.shape[1])]
        share = weights.sum(axis=0) / weights.max(axis=0).clip(1e-300)
        return A, Q, rows * np.sqrt(share)[:, None]

    def _with_all(self) -> Array:
        return np.array([deviations[0] for deviations in self._deviations([()])])

    def without(self, sets: Sequence[tuple[int, ...]]) -> tuple[Array, NDArray[np.intp], Array]:
        """By step and state, the largest deviation and its set; and each set's largest ratio."""
        worst, which = np.empty_like(self.full), np.empty(self.full.shape, np.intp)
        harm = np.zeros(len(sets))
        for k, deviations in enumerate(self._deviations(sets)):
            worst[k], which[k] = deviations.max(axis=0), deviations.argmax(axis=0)
            harm = np.maximum(harm, _ratio(self.model, deviations, self.full[k]).max(axis=1))
        return worst, which, harm

    def _deviations(self, sets: Sequence[tuple[int, ...]]) -> Iterator[Array]:
        """Step by step, with a row for each set that is left out."""
        kept = ~self.lost(sets)[:, self.model.owner]
        P = np.tile(self.model.P0, (len(sets), 1, 1))
        for A, Q, C in zip(self._A, self._Q, self._C, strict=True):
            P = A @ P @ A.T + Q
            for row in _rows(C, kept):
                Pc = np.einsum("sij,sj->si", P, row)
                gain = Pc / (1 + np.abs(np.einsum("si,si->s", Pc, row)))[:, None]
                P -= gain[:, :, None] * Pc[:, None, :]
            deviations = np.sqrt(np.abs(np.diagonal(P, 0, 1, 2)))
            shrink = plant.SPREAD_LIMIT / np.maximum(deviations, plant.SPREAD_LIMIT)
            P = (P + np.swapaxes(P, 1, 2)) / 2 * shrink[:, :, None] * shrink[:, None, :]
            yield deviations


def _rows(C: Array, kept: Mask) -> Array:
    """Readings of unit noise that tell what each set's kept rows of `C` do: by reading and set."""
    heard, n = C.any(axis=1), C.shape[1]
    C, kept = C[heard], kept[:, heard]
    if len(C) <= _CROWD * n or not np.abs(C).max() < 1e100:
        return C[:, None, :] * kept.T[:, :, None]
    information = kept @ (C[:, :, None] * C[:, None, :]).reshape(len(C), -1)
    # Just above rounding, so that there is a factor where some direction is unseen.
    information[:, :: n + 1] = information[:, :: n + 1] * (1 + 1e-15 * n * len(C)) + 1e-300
    return np.asarray(np.linalg.cholesky(information.reshape(-1, n, n)), float).transpose(2, 0, 1)


def _estimated(model: Model, log: Log, steps: slice) -> Array:
    try:
        estimator = design(model).estimator()
    except DesignError:
        estimator = design(model, "kalman").estimator()
    extras = {name: log.extras[name][steps] for name in log.extras if name in model._layout.row}
    dt = None if log.dt is None else log.dt[steps]
    return estimator.run(log.y[steps], log.u[steps], dt=dt, extras=extras).x


def _grown(run: _Run, units: range, removed: int) -> list[tuple[int, ...]]:
    """Sets that are likely to be the worst. A coarse run only chooses them."""
    guide = run.coarse(max(_GROWING_STEPS // (_KEPT * len(units) * removed), _FEWEST_STEPS))
    sets: list[tuple[int, ...]] = [(unit,) for unit in units]
    for _ in range(removed - 1):
        worst = [sets[i] for i in np.argsort(-guide.without(sets)[2], kind="stable")[:_KEPT]]
        sets = sorted({tuple(sorted({*few, i})) for few in worst for i in units if i not in few})
    if len(sets) * len(run.time) <= _GROWING_STEPS:
        return sets
    _, which, harm = guide.without(sets)
    return [sets[i] for i in np.union1d(which, np.argsort(-harm, kind="stable")[:_KEPT])]


def _ratio(model: Model, worst: Array, deviation: Array) -> Array:
    """Entries of a unit vector are judged together, since any one may be all but certain."""
    worst, deviation = worst.copy(), deviation.copy()
    for members in model._unit_vectors:
        for values in (worst, deviation):
            values[..., members] = np.linalg.norm(values[..., members], axis=-1, keepdims=True)
    return np.divide(worst, deviation, out=np.ones_like(worst), where=deviation > 0)
