"""What each channel should have read, by the estimate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.linalg import Array, Mask
from ..._logs import Log
from ..._model import along, plant, sensing
from ..._model.angles import wrapped
from ..._model.model import Model
from ..._runtime.estimate import Estimates

Rows = NDArray[np.intp]


class Expected(NamedTuple):
    """For each step and channel, and NaN where there is no sample."""

    value: Array  # with the sensor's offset
    deviation: Array  # of a reading about it: its noise, and the estimate's own uncertainty
    pull: Array  # how far that step's correction moved it; only where that was asked for


def reach(model: Model) -> Mask:
    """Channels × states: what each reading depends on."""
    if model._readouts:
        return np.vstack([program.pattern for program in model._readouts])
    return np.asarray((model.C != 0).reshape(-1, *model.C.shape[-2:]).any(axis=0))


def noise(model: Model) -> Array:
    """Each channel's standard deviation, or its mean over a sequence."""
    return plant.deviations(model.R).reshape(-1, len(model.channels)).mean(axis=0)


class Expectation:
    """Follows a log from its first step, and keeps the estimates that late samples are about."""

    def __init__(self, model: Model) -> None:
        self._model, self._steps = model, 0
        self._delays = np.array([sensor.delay for sensor in model.sensors])[model.owner]
        self._time, self._x = np.zeros(0), np.zeros((0, len(model.states)))

    def skip(self, log: Log, estimates: Estimates) -> None:
        """Pass over some steps."""
        time, x = np.r_[self._time, log.time], np.vstack([self._x, estimates.x])
        needed = max(int(np.searchsorted(time, time[-1] - self._delays.max())) - 1, 0)
        self._time, self._x, self._steps = time[needed:], x[needed:], self._steps + len(log)

    def along(self, log: Log, estimates: Estimates, watched: Mask) -> Expected:
        """For the next steps. `watched` picks the steps and channels whose `pull` is wanted."""
        model, seen = self._model, ~np.isnan(log.y)
        time, x = np.r_[self._time, log.time], np.vstack([self._x, estimates.x])
        given, past = along.with_inputs(model, log._rows, log.u), len(self._time)
        value, variance, pull = (np.full(seen.shape, np.nan) for _ in range(3))
        for delay in np.unique(self._delays):
            own = self._delays == delay
            rows = np.flatnonzero(seen[:, own].any(axis=1))
            then = self._between(time, x, log.time[rows] - delay) if delay else x[past + rows]
            h, C = self._readings(then, given, rows)
            spread = np.sum(C[:, own] @ estimates.covariance[rows] * C[:, own], axis=2)
            value[np.ix_(rows, own)], variance[np.ix_(rows, own)] = h[:, own], spread
        rows = np.flatnonzero(watched.any(axis=1) & seen.any(axis=1))
        if len(rows := rows[past + rows > 0]):
            predicted = self._predicted(x[past + rows - 1], log, rows)
            after, before = (
                self._readings(at, given, rows)[0] for at in (x[past + rows], predicted)
            )
            pull[rows] = np.where(
                watched[rows], wrapped(after - before, model._channel_wrap), np.nan
            )
        deviation = np.sqrt(variance.clip(0) + self._noise(given) ** 2)
        self.skip(log, estimates)
        value[~seen] = deviation[~seen] = np.nan
        sides = model._rotations.sides(log.y, value)
        return Expected(sides * value + model.offset, deviation, sides * pull)

    def _between(self, time: Array, x: Array, wanted: Array) -> Array:
        place = np.interp(wanted, time, np.arange(len(time)))
        before = place.astype(np.intp)
        change = wrapped(x[np.minimum(before + 1, len(x) - 1)] - x[before], self._model.wrap)
        return x[before] + (place - before)[:, None] * change

    def _readings(self, x: Array, given: Array, rows: Rows) -> tuple[Array, Array]:
        """The readings at these states, less their offsets, and their slopes."""
        model = self._model
        if model._readouts:
            return along.readings(model, x, given[rows])
        C = self._at(model.C, rows)
        fed = given[rows, len(model._layout.row_owner) :] @ model.D.T if model._layout.fed else 0
        return (C @ x[..., None])[..., 0] + fed, C

    def _predicted(self, x: Array, log: Log, rows: Rows) -> Array:
        """Where the plant alone would have taken the estimates of the steps before these."""
        model, u = self._model, log.u[rows]
        if log.dt is not None or model._motion:
            seconds = np.full(len(rows), model.dt) if log.dt is None else log.dt[rows]
            return along.moves(model, x, u, seconds).x
        A, B = (model.A, model.B) if model.time == "discrete" else plant.transition(model)[:2]
        return (self._at(A, rows - 1) @ x[..., None] + self._at(B, rows - 1) @ u[..., None])[..., 0]

    def _noise(self, given: Array) -> Array:
        """The model's deviations, or those that came with the samples if they are wider."""
        places = sensing.std_places(self._model)
        sigma = plant.deviations(self._at(self._model.R, np.arange(len(given))))
        return np.fmax(sigma, np.where(places > 0, given[:, places], 0))

    def _at(self, M: Array, rows: Rows) -> Array:
        """A matrix for each of these steps."""
        if M.ndim == 3:
            return M[(self._steps + rows) % len(M)]
        return np.broadcast_to(M, (len(rows), *M.shape))
