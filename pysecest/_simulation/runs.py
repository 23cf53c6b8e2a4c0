"""Run a plant, its controller and its attackers together."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import _plant
from .._design import Design
from .._errors import InputError, unknown
from .._linalg import Array, Mask
from .._model import Model
from .attacks import KINDS, Attack, Forger, Rows, stage
from .world import REPORTING, World, draw_world, regulator, usual_interval, usual_steps

FEEDBACK = ("state", "none")
# Steps × (states + channels) that a run may hold.
MAX_VALUES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A run, one row per step. ``estimator.run(run.y, run.u, dt=run.dt)`` estimates it.

    Attributes
    ----------
    time, x
        Seconds from the start, and the true state.
    y
        What the sensors reported, lies included; NaN where they did not.
    u, dt
        The input and the seconds since the previous step. `dt` is None at a fixed rate.
    attacked
        A column of flags for each sensor.
    """

    model: Model
    time: Array
    x: Array
    y: Array
    u: Array
    dt: Array | None
    attacked: Mask

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<Simulation of {self.model.name}: {len(self)} steps>"


def simulate(
    model: Model,
    steps: int | None = None,
    *,
    attacks: Attack | Iterable[Attack] = (),
    seed: int = 0,
    feedback: str | Design = "state",
    missing: float | None = None,
    interval: float | None = None,
) -> Simulation:
    """Simulate a model. One seed gives the same noise whatever the attacks and the feedback.

    Parameters
    ----------
    steps
        By default 1000, or fewer if the plant diverges or the model's sequences end.
    feedback
        The inputs come from an LQR with unit weights. It acts on the true ``"state"``, or on the
        estimate of a `Design`. With ``"none"`` the inputs are zero.
    missing
        The probability that a sensor skips a step: by default 0, and 0.4 for time stamps.
    interval
        The mean seconds between time-stamped samples; by default 0.03.
    """
    _check(model, seed, feedback, missing, interval)
    interval = interval or usual_interval(model)
    gain = regulator(model, interval) * (feedback != "none")
    steps = usual_steps(model, interval, gain) if steps is None else _checked_steps(model, steps)
    if missing is None:
        missing = 1 - REPORTING if model.stamped else 0.0

    nature, chooser, attacker = np.random.default_rng(seed).spawn(3)
    world = draw_world(model, steps, interval, missing, nature)
    drawn = chooser.permutation(len(model.sensors))[: max(1, model.max_attacked)]
    lies, hit = [], np.zeros_like(world.seen)
    for attack in [attacks] if isinstance(attacks, Attack) else attacks:
        if not isinstance(attack, Attack):
            raise InputError(f"attacks must be pysecest.Attack, not {attack!r}")
        scene = stage(attack, model, world, drawn, attacker)
        lies.append((scene.hit, KINDS[attack.kind].forger(scene)))
        hit |= scene.hit

    sensors = _Sensors(model, world, lies)
    x, u = _drive(world, sensors, gain, feedback if isinstance(feedback, Design) else None)
    return Simulation(
        model=model,
        time=world.time,
        x=x,
        y=sensors.read(x, np.arange(steps)),
        u=u,
        dt=world.ticks.astype(np.float64) * world.unit if model.stamped else None,
        attacked=hit[:, np.searchsorted(model.owner, range(len(model.sensors)))],
    )


class _Sensors:
    """Turns states into readings. Each attack works on what the one before it left."""

    def __init__(self, model: Model, world: World, lies: list[tuple[Mask, Forger]]) -> None:
        self._model, self._world, self._lies = model, world, lies
        self._stages = np.zeros((len(lies) + 1, *world.seen.shape))

    def read(self, x: Array, rows: Rows) -> Array:
        C, stages = self._model.C, self._stages
        clean = x[rows] @ C.T if C.ndim == 2 else (C[rows % len(C)] @ x[rows, :, None])[..., 0]
        stages[0, rows] = clean + self._world.v[rows]
        for j, (hit, forge) in enumerate(self._lies):
            stages[j + 1, rows] = np.where(hit[rows], forge(stages[j], rows), stages[j, rows])
        return np.where(self._world.seen[rows], stages[-1, rows], np.nan)


def _drive(
    world: World, sensors: _Sensors, gain: Array, design: Design | None
) -> tuple[Array, Array]:
    """The states, and the inputs that led to each."""
    d, n = gain.shape
    x, u = np.zeros((len(world.w), n)), np.zeros((len(world.w), d))
    estimator = design.estimator() if design else None
    state = belief = np.zeros(n)
    for k, (A, B, _) in enumerate(world.transitions):
        u[k] = 0.0 - gain @ belief
        x[k] = state = belief = A @ state + B @ u[k] + world.w[k]
        if not np.abs(state).max() < _plant.STATE_LIMIT:
            raise InputError(
                f"the simulated plant diverges, past 1e30 at step {k}; use fewer steps"
            )
        if design and estimator:
            dt = world.ticks[k] * world.unit if design.model.stamped else None
            belief = estimator.step(sensors.read(x, np.array([k])), u[k], dt=dt).x
    return x, u


def _check(
    model: Model, seed: int, feedback: str | Design, missing: float | None, interval: float | None
) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model must be a pysecest.Model, not {type(model).__name__}")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
    if isinstance(feedback, Design) and not model.inputs:
        raise InputError(f"{model.name} has no inputs, so no estimate can be in its loop")
    if not isinstance(feedback, Design) and feedback not in FEEDBACK:
        raise InputError(unknown("feedback", feedback, FEEDBACK))
    if missing is not None and not 0 <= missing <= 1:
        raise InputError(f"missing is a probability, so it cannot be {missing!r}")
    if interval is not None and not model.stamped:
        raise InputError(f"interval is for time-stamped models; this one steps every {model.dt} s")
    if interval is not None and not 0 < interval <= 1e12 * model.tick:
        raise InputError(f"interval must be from 0 to {1e12 * model.tick:g} s, not {interval!r}")


def _checked_steps(model: Model, steps: int) -> int:
    most = MAX_VALUES // (len(model.states) + len(model.channels))
    if model.length > 1 and not model.periodic:
        most = min(most, model.length)
    if not isinstance(steps, numbers.Integral) or not 1 <= steps <= most:
        raise InputError(f"steps must be from 1 to {most:,} for {model.name}, not {steps!r}")
    return int(steps)
