"""The way from the true state, past the attackers, into an estimator."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.linalg import Array
from .._model import nonlinear
from .._model.angles import wrapped
from .._model.model import Model
from .._runtime.blueprint import Blueprint
from .._runtime.estimate import Estimate
from .attacks import Kind, Rows, Scene
from .world import World


class Packet(NamedTuple):
    """The arguments of `Receiver.push`."""

    sensor: str
    stamp: float
    values: Array
    now: float


class Sensors:
    """Turns states into readings and packets. Each attack works on what the one before it left."""

    def __init__(self, model: Model, world: World, scenes: list[tuple[Kind, Scene]]) -> None:
        self._model, self._world, self.time = model, world, world.time
        self._lies = [(scene.hit, kind.forger(scene)) for kind, scene in scenes]
        self._truths = [scene.truth for _, scene in scenes if len(scene.truth)]
        self._stages = np.zeros((len(scenes) + 1, *world.seen.shape))
        self._planned = []
        for j, (kind, scene) in enumerate(scenes):
            if kind.plan:
                plan = kind.plan(scene)
                times = world.seconds(plan.arrival), world.seconds(plan.stamp)
                self._planned += [
                    (now, stamp, j, k, i, plan.bias * scene.sigma[k, model.owner == i])
                    for now, stamp, k, i in zip(*times, plan.row, plan.sensor, strict=True)
                ]
        self._planned.sort(key=lambda entry: entry[0])
        arrivals = [entry[0] for entry in self._planned]
        self._arrived = [0, *np.searchsorted(arrivals, self.time, side="right")]
        self.forging = bool(self._planned)

    def read(self, x: Array, u_now: Array, rows: Rows) -> Array:
        """The readings at some steps. All earlier steps must have been read.

        `u_now` has the inputs at each step's instant.
        """
        model, stages = self._model, self._stages
        stages[0, rows] = self._world.v[rows]
        for delay in set(model._timing.delays):
            own = (np.array(model._timing.delays) == delay)[model.owner]
            then = self._world.measured[rows, model._timing.delays.index(delay)]
            stages[0, rows] += np.where(own, self._clean(x, u_now, then), 0.0)
        for truth in self._truths:
            truth[rows] = np.c_[x[rows], u_now[rows]]
        for j, (hit, forge) in enumerate(self._lies):
            with np.errstate(invalid="ignore"):
                stages[j + 1, rows] = np.where(hit[rows], forge(stages[j], rows), stages[j, rows])
        y = wrapped(stages[-1, rows], model._channel_wrap)
        return np.where(self._world.seen[rows], y, np.nan)

    def extras(self, u_now: Array, rows: Rows) -> dict[str, Array]:
        """What comes with the readings at some steps."""
        found = {name: column[rows] for name, column in self._world.extras.items()}
        if self._model._layout.fed:
            found |= zip(self._model.inputs, u_now[rows].T, strict=True)
        return found

    def _clean(self, x: Array, u_now: Array, rows: Rows) -> Array:
        C = self._model.C
        if self._model._readouts:
            clean = nonlinear.readings(self._model, x[rows], u_now[rows])
        else:
            clean = x[rows] @ C.T if C.ndim == 2 else (C[rows % len(C)] @ x[rows, :, None])[..., 0]
        return clean + u_now[rows] @ self._model.D.T

    def packets(self, start: int, stop: int) -> list[Packet]:
        """The forged packets that are in by each of these steps, but not by the one before."""
        model, due = self._model, self._planned[self._arrived[start] : self._arrived[stop]]
        return [
            Packet(model.sensors[i].name, stamp, self._stages[j, k, model.owner == i] + bias, now)
            for now, stamp, j, k, i, bias in due
        ]


class Feed:
    """Steps a design, as an `Estimator` or, `by_packets`, as a `Receiver`."""

    def __init__(self, design: Blueprint, precision: str, by_packets: bool) -> None:
        self.model, self._time = design.model, 0.0
        self._receiver = design.receiver(0.0, "c", precision) if by_packets else None
        self._estimator = design.estimator("c", precision)

    def step(
        self,
        time: float,
        y: Array,
        u: Array,
        extras: Mapping[str, Array],
        forged: Sequence[Packet],
        bound: bool = False,
    ) -> Estimate:
        """The estimate at `time`, where `u` has acted since the previous call."""
        model, receiver, before = self.model, self._receiver, self._time
        self._time = time
        if receiver is None:
            dt = time - before if model.stamped else None
            return self._estimator.step(y, u, dt=dt, bound=bound, extras=extras)
        if model.inputs:
            receiver.set_input(u, before)
        for packet in forged:
            receiver.push(*packet)
        if model._layout.fed and model.inputs[0] in extras:
            receiver.set_input([extras[name] for name in model.inputs], time)
        for i in np.unique(model.owner[~np.isnan(y)]):
            sensor = model.sensors[i]
            own = {name: extras[name] for name in sensor._extras if name in extras}
            receiver.push(sensor.name, time, y[model.owner == i], time, extras=own)
        return receiver.estimate(time, bound=bound)
