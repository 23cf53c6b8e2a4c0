"""Run a plant, its controller and its attackers together."""

import copy
import itertools
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._base.errors import InputError, unknown
from .._base.labelled import seconds
from .._base.linalg import Array, Mask
from .._logs import Log
from .._model import nonlinear, plant
from .._model.angles import wrapped
from .._model.model import Model, require_model
from .._runtime.blueprint import Blueprint
from .._runtime.estimate import Estimates, allocate
from .._runtime.estimator import Estimator
from .attacks import KINDS, Attack, by_sensor, stage
from .course import Course
from .liars import draw_units
from .sensors import Feed, Packet, Sensors
from .world import REPORTING, World, draw_world, regulator, usual_interval, usual_steps

FEEDBACK = ("state", "none")
# Steps × (states + channels) that a run may hold.
MAX_VALUES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Log):
    """A `Log` whose truth is known. Its `y` is what the sensors reported, lies included.

    Attributes
    ----------
    x
        The true state. `save` writes it in columns named ``true.<state>``.
    attacked
        A column of flags for each sensor.
    forged
        The packets with forged stamps, which `y` has no row for, in their order of arrival. Each
        is ``(sensor, stamp, values, now)``, as `Receiver.push` takes them.
    """

    x: Array
    attacked: Mask
    forged: tuple[Packet, ...]

    def estimate(
        self, design: Blueprint, precision: str = "float64", *, bound: bool = False
    ) -> Estimates:
        """A design's estimate at each step, through its `Receiver` if stamps are forged."""
        return self._estimate(design, precision, np.full(len(self), bool(bound)))

    def _estimate(self, design: Blueprint, precision: str, bounded: Mask) -> Estimates:
        """With the bound at some steps. At the others it is infinite."""
        bound = bool(bounded.any())
        if not self.forged and bound == bounded.all():
            return self._replay(design.estimator("c", precision), bound)
        extras = _taken_by(design.model, self.extras)
        feed = Feed(design, precision, by_packets=bool(self.forged))
        arrived = np.searchsorted([packet.now for packet in self.forged], self.time, side="right")
        out = allocate(design.model, len(self), bound)
        for k, (first, last) in enumerate(itertools.pairwise([0, *arrived])):
            packets = self.forged[first:last]
            now = {name: column[k] for name, column in extras.items()}
            step = feed.step(self.time[k], self.y[k], self.u[k], now, packets, bool(bounded[k]))
            out._fill(k, step)
        return out

    def _replay(self, estimator: Estimator, bound: bool, rows: slice = slice(None)) -> Estimates:
        """Some rows, without the forged packets, from the estimator's start."""
        extras = {name: c[rows] for name, c in _taken_by(estimator._model, self.extras).items()}
        dt = None if self.dt is None else self.dt[rows]
        estimator.reset()
        return estimator.run(self.y[rows], self.u[rows], dt=dt, bound=bound, extras=extras)

    def _error(self, x: Array) -> Array:
        """Estimates less the truth; for an angle, the shorter way round."""
        return wrapped(x - self.x, self.model.wrap)

    def _misreading(self, c: int) -> Array:
        """Channel c's readings, less what was true when each was measured."""
        model = self.model
        then = self.time - model.sensors[model.owner[c]].delay - (model.dt or model.tick) / 2
        u_now = np.vstack([self.u[1:], self.u[-1:]])
        clean = nonlinear.readings(model, self.x, u_now) if model._readouts else self.x @ model.C.T
        true = (clean[:, c] + u_now @ model.D[c])[np.searchsorted(self.time, then)]
        return wrapped(self.y[:, c] - true, model._channel_wrap[c])

    def _table(self) -> tuple[list[str], Array]:
        """Each forged packet gets a row of its own, at its stamp. No log starts before x0 does."""
        names, steps = super()._table()
        names += [f"true.{state}" for state in self.model.states]
        packets = [packet for packet in self.forged if packet.stamp >= 0]
        extra = np.full((len(packets), len(names)), np.nan)
        column = {sensor.name: names.index(sensor.channels[0]) for sensor in self.model.sensors}
        for row, (sensor, stamp, values, _) in zip(extra, packets, strict=True):
            row[0], row[column[sensor] : column[sensor] + len(values)] = stamp, values
        table = np.vstack([np.column_stack([steps, self.x]), extra])
        return names, table[np.argsort(table[:, 0], kind="stable")]


def simulate(
    model: Model,
    steps: int | None = None,
    *,
    attacks: Attack | Iterable[Attack] = (),
    seed: int = 0,
    feedback: str | Blueprint = "state",
    missing: float | None = None,
    interval: float | None = None,
) -> Simulation:
    """Simulate a model. One seed gives the same noise whatever the attacks and the feedback.

    Parameters
    ----------
    steps
        By default 1000, or fewer if the plant diverges or the model's sequences end.
    feedback
        The inputs come from the model's `drive`, or else from an LQR with unit weights. Either acts
        on the true ``"state"``, or on the estimate of a `Design`. With ``"none"`` they are zero.
        A nonlinear plant that is not unstable gets gentle sinusoids in place of the LQR.
    missing
        The probability that a sensor skips a step: by default 0, and 0.4 for time stamps.
    interval
        The mean seconds between time-stamped samples; by default 0.03.
    """
    return Rehearsal(model, steps, seed, feedback, missing, interval).run(attacks)


class Rehearsal:
    """What a seed decides of a run, with the arguments of `simulate`. It can be attacked often."""

    def __init__(
        self,
        model: Model,
        steps: int | None,
        seed: int,
        feedback: str | Blueprint = "state",
        missing: float | None = None,
        interval: float | None = None,
    ) -> None:
        interval = seconds(interval)
        _check(model, seed, feedback, missing, interval)
        interval = interval or usual_interval(model)
        gain = regulator(model, interval) * (feedback != "none")
        steps = (
            usual_steps(model, interval, gain) if steps is None else _checked_steps(model, steps)
        )
        if missing is None:
            missing = 1 - REPORTING if model.stamped else 0.0
        nature, chooser, self._attacker = np.random.default_rng(seed).spawn(3)
        true = _as_it_is(model, interval)
        self.world = draw_world(true, steps, interval, missing, nature)
        self._model, self._drawn = model, draw_units(model, chooser)
        self._plant = Course(true, self.world, gain, feedback == "none")
        self._in_loop = feedback if isinstance(feedback, Blueprint) else None
        self._course: tuple[Array, Array] | None = None

    def run(self, attacks: Attack | Iterable[Attack]) -> Simulation:
        """The run under these attacks."""
        model, world, attacker = self._model, self.world, copy.deepcopy(self._attacker)
        attacks = [attacks] if isinstance(attacks, Attack) else list(attacks)
        for attack in (a for a in attacks if not isinstance(a, Attack)):
            raise InputError(f"attacks must be pysecest.Attack, not {attack!r}")
        scenes = [(KINDS[a.kind], stage(a, model, world, self._drawn, attacker)) for a in attacks]
        sensors = Sensors(model, world, scenes)

        # No lie moves the plant, unless an estimate is in its loop.
        feed = Feed(self._in_loop, "float64", sensors.forging) if self._in_loop else None
        if feed and sensors.forging and model._layout.fed:
            raise InputError(
                "a model with D cannot have both forged stamps and a design in its loop"
            )
        if feed or self._course is None:
            self._course = _drive(world, sensors, self._plant, feed)
        (x, u), steps = self._course, len(world.ticks)
        u_now = np.vstack([u[1:], u[-1:]])
        hit = np.any([np.zeros_like(world.seen), *(scene.hit for _, scene in scenes)], axis=0)
        return Simulation(
            model=model,
            time=sensors.time,
            x=wrapped(x, model.wrap),
            y=sensors.read(x, u_now, np.arange(steps)),
            extras=sensors.extras(u_now, np.arange(steps)),
            u=u,
            dt=world.ticks.astype(np.float64) * world.unit if model.stamped else None,
            listed=np.ones(steps, bool),
            attacked=by_sensor(model, np.asarray(hit)),
            forged=tuple(sensors.packets(0, steps)),
        )


def _as_it_is(model: Model, interval: float) -> Model:
    """A supplied input errs only in its sources' samples, and by no more than the model allows."""
    if not model.input_sources:
        return model
    true, R = copy.copy(model), model.R.copy()
    allowed = np.diag(model.input_noise) / (interval if model.time == "continuous" else 1)
    for j in np.flatnonzero(model._layout.supplied):
        own = model._layout.channels_of(j)
        R[own, own] = np.minimum(R[own, own], allowed[j])
    vars(true).update(R=R, input_noise=model.input_noise * np.outer(*[~model._layout.supplied] * 2))
    vars(true).pop("_process_noise", None)
    return true


def _drive(
    world: World, sensors: Sensors, course: Course, feed: Feed | None
) -> tuple[Array, Array]:
    """The states, and the inputs that led to each."""
    n, d = world.transitions[0].B.shape
    x, u = np.zeros((len(world.w), n)), np.zeros((len(world.w), d))
    state = belief = np.zeros(n)
    u_now = np.zeros_like(u)
    for k in range(len(x)):
        u[k] = course.inputs(k, belief)
        x[k] = state = belief = course.state(k, state, u[k])
        if not np.abs(state).max() < plant.STATE_LIMIT:
            raise InputError(
                f"the simulated plant diverges, past 1e30 at step {k}; use fewer steps"
            )
        if feed:
            # The next input depends on this reading, so the reading is taken under the last.
            u_now[max(k - 1, 0) : k + 1] = u[k]
            y, extras = (
                sensors.read(x, u_now, np.array([k]))[0],
                sensors.extras(u_now, np.array([k])),
            )
            extras = _taken_by(feed.model, extras)
            belief = feed.step(sensors.time[k], y, u[k], extras, sensors.packets(k, k + 1)).x
    return x, u


def _taken_by(model: Model, extras: dict[str, Array]) -> dict[str, Array]:
    """A design may be for a model that makes no use of some extras."""
    return {name: column for name, column in extras.items() if name in model._layout.row}


def _check(
    model: Model,
    seed: int,
    feedback: str | Blueprint,
    missing: float | None,
    interval: float | None,
) -> None:
    require_model(model)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
    if isinstance(feedback, Blueprint):
        if not model.inputs:
            raise InputError(f"{model.name} has no inputs, so no estimate can be in its loop")
        if model.input_sources:
            raise InputError("with input_sources, no estimate can be in the loop of a simulation")
        require_same_plant(model, feedback)
    elif feedback not in FEEDBACK:
        raise InputError(unknown("feedback", feedback, FEEDBACK))
    if missing is not None and not 0 <= missing <= 1:
        raise InputError(f"missing is a probability, so it cannot be {missing!r}")
    if interval is not None and not model.stamped:
        raise InputError(f"interval is for time-stamped models; this one steps every {model.dt} s")
    if interval is not None and not 0 < interval <= 1e12 * model.tick:
        raise InputError(f"interval must be from 0 to {1e12 * model.tick:g} s, not {interval!r}")


def require_same_plant(model: Model, design: Blueprint) -> None:
    """A design may be for other matrices than the model's, but not for other signals."""
    for item in ("states", "channels", "inputs", "dt"):
        if getattr(model, item) != getattr(design.model, item):
            raise InputError(f"{design!r} does not have the {item} of {model.name}")


def _checked_steps(model: Model, steps: int) -> int:
    most = MAX_VALUES // (len(model.states) + len(model.channels))
    if model._timing.finite:
        most = min(most, model.length)
    if not isinstance(steps, numbers.Integral) or not 1 <= steps <= most:
        raise InputError(f"steps must be from 1 to {most:,} for {model.name}, not {steps!r}")
    return int(steps)
