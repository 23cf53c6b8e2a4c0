"""One or more logs, end to end, with the transitions between their steps."""

import copy
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask
from ..._logs import Log
from ..._model import along, plant
from ..._model.model import Model
from ..._model.plant import Transition
from ..._runtime.estimate import Estimates
from ..._runtime.estimator import Estimator
from .readings import kinds, plain_model, plain_readings, quantities

# A lag of more than this many of a sensor's own samples is no latency.
_MAX_LATE_SAMPLES = 50


class _Steps(NamedTuple):
    """One log's steps, and the step that each logged reading went to: −1 if to none."""

    time: Array
    y: Array
    u: Array
    place: NDArray[np.intp]
    rows: Array


class Timeline:
    """What no noise level changes. Each reading stands at the step at which it was measured.

    Attributes
    ----------
    delay
        Per sensor: the seconds by which its readings have been moved back.
    plain_model
        The model for these readings, without what has been done to them.
    y
        The readings; for a linear model, less ``D u``.
    rows
        For a nonlinear model: what came with them, as a back end takes it.
    C, kinds
        The model's C if its sensors are linear. Otherwise they only tell which channels measure
        the same thing, and which have the same formula.
    A
        For a linear model, ``A[k]`` leads into step k. It is 0 where a log begins.
    pieces
        The steps of each log.
    time, interval
        Seconds on one clock for all logs, and the usual number between logged rows.
    """

    def __init__(self, logs: Sequence[Log], delay: Array) -> None:
        self.model = model = logs[0].model
        self.delay, self.plain_model = delay, plain_model(model)
        parts = [_moved_back(log, delay[model.owner]) for log in logs]
        ends = np.cumsum([0, *(len(part.y) for part in parts)]).tolist()
        self.pieces = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self._places = [part.place for part in parts]
        self.u = np.vstack([part.u for part in parts])
        self.y = np.vstack([part.y for part in parts])
        self.rows, self.C = np.vstack([part.rows for part in parts]), quantities(model)
        self.kinds, self._driven = kinds(model), self.plain_model
        self.dt = np.concatenate([np.diff(part.time, prepend=0) for part in parts])
        self.time = np.cumsum(self.dt)
        gaps = np.concatenate([np.diff(log.time) for log in logs])
        self.interval = model.dt or (float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0)

    @functools.cached_property
    def A(self) -> Array:
        model = self.model
        if model.time == "continuous":
            from scipy.linalg import expm

            grain = model.dt or model.tick
            counts, which = np.unique(np.rint(self.dt / grain), return_inverse=True)
            A: Array = expm(model.A * grain * counts[:, None, None])[which]
        else:
            A = np.tile(model.A, (len(self), 1, 1))
        A[[piece.start for piece in self.pieces]] = 0
        return A

    def __len__(self) -> int:
        return len(self.y)

    def driven_by(self, Q: Array, input_noise: Array) -> Model:
        """The plain model with this noise. The last is kept, since programs take time to make."""
        last = self._driven
        if not (np.array_equal(last.Q, Q) and np.array_equal(last.input_noise, input_noise)):
            self._driven = model = copy.copy(self.plain_model)
            vars(model).update(Q=Q, input_noise=input_noise)
            vars(model).pop("_process_noise", None)
            if model._motion:
                model._take_equations()
        return self._driven

    def as_logged(self, flags: Mask) -> Mask:
        """Flags on the readings, back in the rows in which they were logged."""
        return np.vstack(
            [
                np.take_along_axis(flags[piece], place, 0) & (place >= 0)
                for piece, place in zip(self.pieces, self._places, strict=True)
            ]
        )

    def longest_latency(self, channel: int) -> float:
        """The most seconds by which a channel may be found late, or early."""
        gaps = np.diff(self.time[~np.isnan(self.y[:, channel])])
        usual = float(np.median(gaps)) if len(gaps) else 0.0
        most = 1000 * self.model.dt if self.model.dt else 2**27 * self.model.tick
        return min(_MAX_LATE_SAMPLES * max(usual, self.interval), most)

    def shifted(self, values: Array, seconds: float) -> Array:
        """A value per step, interpolated to so much later within its own log."""
        return np.concatenate(
            [np.interp(self.time[p] + seconds, self.time[p], values[p]) for p in self.pieces]
        )

    def estimated(self, estimator: Estimator, y: Array, piece: slice) -> Estimates:
        """What an estimator for the plain model makes of some steps of these readings."""
        columns = dict(zip(self.model._layout.row, self.rows[piece].T, strict=False))
        extras = {name: columns[name] for name in self.plain_model._layout.row[y.shape[1] :]}
        dt = self.dt[piece] if self.model.stamped else None
        return estimator.run(y[piece], self.u[piece], dt=dt, extras=extras)

    def per_unit_noise(self, M: Array) -> Array:
        """The matrix G with ``Σ tr(M[k] Q[k]) = tr(G Q)``, where step k has the noise Q[k]."""
        if self.model.time == "discrete":
            return np.tensordot(self.dt > 0, M, 1)
        G, no_inputs = np.zeros(M.shape[1:]), np.zeros((M.shape[1], 0))
        # Intervals within a factor of two share their weights.
        octave = np.frexp(self.dt)[1]
        for value in np.unique(octave[self.dt > 0]):
            dt = self.dt * (octave == value)
            usual = dt[dt > 0].mean()
            total = np.tensordot(dt / usual, M, 1)
            G += plant.discretise(Transition(self.model.A.T, no_inputs, total), usual).Q
        return G


def _moved_back(log: Log, delay: Array) -> _Steps:
    """Move each channel back by its delay. With time stamps, that takes steps of their own."""
    model, rows = log.model, np.arange(len(log))
    readings = plain_readings(log)
    heard = ~np.isnan(readings)
    # The inputs at each row's instant, which D passes on.
    given = along.with_inputs(model, log._rows, log.u)
    now = given[:, len(model._layout.row_owner) :] if model._layout.fed else log.u
    if log.dt is None:
        assert model.dt is not None
        time: Array = rows.astype(float) * model.dt
        u = log.u
        place = rows[:, None] - np.rint(delay / model.dt).astype(int)
    else:
        times = [np.cumsum(np.r_[0, log.dt[1:]])]
        place = np.tile(rows[:, None], len(delay))
        for seconds in np.unique(delay[delay > 0]):
            late = delay == seconds
            moved = heard[:, late].any(axis=1) & (times[0] >= seconds)
            added = sum(map(len, times)) + np.cumsum(moved) - 1
            place[:, late] = np.where(moved, added, -1)[:, None]
            times.append(times[0][moved] - seconds)
        order = np.argsort(np.concatenate(times), kind="stable")
        time = np.concatenate(times)[order]
        place = np.where(place >= 0, np.argsort(order)[place], -1)
        # A step has the input of the next logged row, which acted up to that row.
        logged = order < len(log)
        u = log.u[np.cumsum(logged) - logged]
        now = np.where(logged[:, None], now[order.clip(max=len(log) - 1)], u)
    heard &= place >= 0
    y = np.full((len(time), len(delay)), np.nan)
    y[place[heard], np.nonzero(heard)[1]] = readings[heard]
    place = np.where(heard, place, -1)
    if not model.nonlinear:
        return _Steps(time, y - now @ model.D.T, u, place, y[:, :0])
    beside = np.full((len(time), len(model._layout.row_owner)), np.nan)
    for j, sensor in enumerate(model._layout.row_owner):
        to = place[:, model.owner == sensor].max(axis=1)
        beside[to[to >= 0], j] = given[to >= 0, j]
    return _Steps(time, y, u, place, np.c_[beside, now] if model._layout.fed else beside)
