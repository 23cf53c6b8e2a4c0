"""What a controller is told, and what an operator decides: csrc/core/health.h in NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, Mask
from .._model.model import Model
from .estimate import Estimates, Status, allocate
from .history import DelayedReference
from .prior import Prior
from .reference import ReferenceBackend
from .verdicts import Reason, SensorState

# As in csrc/core/health.h.
OVERDUE = 5
FIRST_INTERVALS = 4
INTERVAL_DECAY = 1 / 32
# Seconds between time-stamped samples, until a sensor has shown its own, unless its rate is lower.
FIRST_GUESS = 1.0
# Alert limits are kept within the range of a float32, and short of what stands for no bound.
LEAST_LIMIT, LARGEST_LIMIT = 1e-37, 1e37


def tables(model: Model) -> dict[str, Any]:
    """The fields of ``pse_health_tables``."""
    limited = np.isfinite(model.alert_limit)
    limits = limited * model.alert_limit.clip(LEAST_LIMIT, LARGEST_LIMIT)
    teams = _teams(model)
    return {
        "teams": len(teams),
        "team": teams,
        "width": len(model._layout.row),
        "looks_back": model.lookback is not None,
        "interval": _first_intervals(model),
        "limit": limits if limited.any() else [],
    }


def _teams(model: Model) -> Mask:
    """The least sets of sensors that are all whose readings depend on some state."""
    n = len(model.states)
    reach = (model.A != 0).reshape(-1, n, n).any(axis=0) | np.eye(n, dtype=bool)
    if model._motion:
        reach |= model._motion.slopes.pattern[:, :n]
    for _ in range(n.bit_length()):
        reach = 1.0 * reach @ reach > 0
    reads = [(sensor.C != 0).reshape(-1, n).any(axis=0) for sensor in model.sensors]
    reads = [program.pattern.any(axis=0) for program in model._readouts] or reads
    sets = np.unique((1.0 * np.array(reads) @ reach > 0).T, axis=0)
    sets = sets[sets.any(axis=1)]
    return np.asarray(sets[np.sum(1.0 * ~sets @ sets.T == 0, axis=1) == 1])


def _first_intervals(model: Model) -> Array:
    """A first sample may also take its sensor's delay to come."""
    if model.stamped:
        seconds = [max(FIRST_GUESS, 1 / (sensor.max_rate or np.inf)) for sensor in model.sensors]
        usual = np.minimum(np.array(seconds) / model.tick, 2.0**62)
    else:
        usual = np.array([sensor.every for sensor in model.sensors], float)
    return usual + np.array(model._timing.delays) / OVERDUE


class Health:
    """Follows the caller's clock, in steps or ticks, and is never rewound."""

    def __init__(self, model: Model) -> None:
        self._model, m, n = model, len(model.sensors), len(model.states)
        self._usual, self._waited = _first_intervals(model), np.zeros(m)
        self._samples, self._exclusions = np.zeros((2, m), int)
        self._jumps, self._resets, (self._total, self._delta) = 0, 0, np.zeros((2, n))
        self.barred: Mask = np.zeros(m, bool)
        self.alarm, self._teams = False, _teams(model)

    def bar(self, i: int, barred: bool) -> None:
        self.alarm |= barred and not self.barred[i]
        self.barred[i] = barred

    def wait(self, elapsed: int) -> None:
        self._waited += elapsed

    def hear(self, i: int) -> None:
        """Note that sensor i has sent a sample."""
        gap, usual, self._waited[i] = self._waited[i], self._usual[i], 0
        if self._samples[i] > FIRST_INTERVALS:
            self._usual[i] = max(min(gap, 2 * usual), usual - INTERVAL_DECAY * gap)
        elif self._samples[i] == 0:
            self._samples[i] = 1
        elif gap > 0:
            self._usual[i] = gap if self._samples[i] == 1 else max(gap, usual)
            self._samples[i] += 1

    def conclude(self, latest: ReferenceBackend, out: Estimates, current: bool = True) -> None:
        """Complete the one row of `out`, which `latest` has just given."""
        if current:
            self.alarm |= bool(np.any(latest.standing.exclusions > self._exclusions))
            self._exclusions = latest.standing.exclusions
            self._follow_jumps(latest, np.abs(np.diag(out.covariance[0])))
        overdue = ~self.barred & (self._waited > OVERDUE * self._usual)
        states = latest.standing.states
        out.sensor_states[0] = np.select(
            [self.barred, states != SensorState.IN_USE, out.suspected[0], overdue],
            [SensorState.EXCLUDED, states, SensorState.OUTLIER, SensorState.SILENT],
        )
        out.suspected[0] |= self.barred
        out.status[0] = max(out.status[0], Status.SUSPECTS * self.barred.any())
        seen = self._teams @ (out.sensor_states[0] < SensorState.EXCLUDED)
        out.reasons[0] |= int(Reason.SILENT * overdue.any() + Reason.COASTING * (not seen.all()))
        out.alarm[0], out.resets[0], out.reset_delta[0] = self.alarm, self._resets, self._delta
        self._validate(latest, out)

    def _follow_jumps(self, latest: ReferenceBackend, variances: Array) -> None:
        if hasattr(latest.reference, "jumps"):
            jumps, total = latest.reference.jumps()
            least = np.maximum(np.abs(self._delta) / 2, np.sqrt(variances))
            if jumps != self._jumps or np.any(np.abs(total - self._total) > least):
                self._resets, self._delta = self._resets + 1, total - self._total
            self._jumps, self._total = jumps, total.copy()

    def _validate(self, latest: ReferenceBackend, out: Estimates) -> None:
        limits, certified = self._model.alert_limit, out.status[0] != Status.UNCERTIFIED
        out.valid[0], limited = certified, np.isfinite(limits)
        if out.recent_bound is not None:
            out.recent_bound[0] = latest.recent_bound()
            out.valid[0, limited] = (out.recent_bound[0] <= limits)[limited]
        elif certified and limited.any():
            out.valid[0, limited] = (latest.bound() <= limits)[limited]


class MonitoredReference:
    """A NumPy back end with its health."""

    def __init__(self, model: Model, inner: ReferenceBackend | DelayedReference) -> None:
        self._model, self._inner = model, inner
        self.reset()

    @property
    def reference(self) -> Any:
        """The method's own, after the last step."""
        return self._inner.latest.reference

    @property
    def controls(self) -> "MonitoredReference":
        return self

    def reset(self, prior: Prior | None = None) -> None:
        self._inner.reset(prior)
        self._health, self._started = Health(self._model), False

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        model, health = self._model, self._health
        out, channels = allocate(model, len(y), bound), len(model.channels)
        for k, row in enumerate(y.copy()):
            health.wait(self._started * (int(ticks[k]) if model.stamped else 1))
            self._started = True
            for i in np.unique(model.owner[~np.isnan(row[:channels])]):
                health.hear(i)
            row[:channels][health.barred[model.owner]] = np.nan
            step = self._inner.run(row[None], u[k : k + 1], ticks[k : k + 1], bound)
            health.conclude(self._inner.latest, step)
            out._fill(k, step[0])
        return out

    def exclude(self, sensor: int) -> None:
        self._health.bar(sensor, True)

    def admit(self, sensor: int) -> None:
        self._health.bar(sensor, False)
        self._inner.admit(sensor)

    def acknowledge(self) -> None:
        self._health.alarm = False

    def set(self, name: str, values: Mapping[str, float]) -> bool:
        self._inner.retune(values)
        return True
