"""The inputs of a simulated run, and the true state that follows from them."""

from collections.abc import Callable

import numpy as np

from .._base.errors import InputError
from .._base.linalg import Array, factor
from .._model import flow
from .._model.angles import wrapped
from .._model.model import MAX_SUBSTEPS, Model
from .world import DEFAULT_STEPS, World

# From the state, as far as it is known, and the time: the inputs.
Pilot = Callable[[Array, float], Array]

# Steps in a swing of the first input of a nonlinear plant that has no `drive`.
SWING = 300


class Course:
    """A plant, with whatever steers it unless it is `idle`. `gain` is its regulator's."""

    def __init__(self, model: Model, world: World, gain: Array, idle: bool) -> None:
        self._model, self._world, self._time = model, world, world.time
        self._pilot = None if idle else _pilot(model, gain, world.interval)

    def inputs(self, k: int, belief: Array) -> Array:
        """The inputs that lead into step k, from what was known at the step before."""
        if self._pilot is None or k == 0:
            return np.zeros(len(self._model.inputs))
        return self._pilot(belief, self._time[k - 1])

    def state(self, k: int, before: Array, u: Array) -> Array:
        """The state at step k."""
        model, world = self._model, self._world
        if not model._motion or k == 0:
            A, B, _ = world.transitions[k]
            return flow.normalised(model, A @ before + B @ u + world.w[k])
        increment, _, Q, sound, _ = flow.step(
            model, before, u, world.ticks[k] * world.unit, MAX_SUBSTEPS
        )
        if not sound:
            raise InputError(
                f"the simulated plant diverges, or is too stiff to integrate, at step {k}; "
                "use fewer steps, or give it a drive"
            )
        return flow.normalised(model, before + increment + world.shocks[k] @ factor(Q))


def _pilot(model: Model, gain: Array, interval: float) -> Pilot:
    """The model's `drive`, or else the regulator. A nonlinear plant is regulated only if it must
    be, since at rest it may hide some of its states."""
    equations = model._equations
    if equations and (drive := equations.drive):
        return lambda x, time: drive(x, v=[time])[0]
    if not (equations and equations.motion):
        return lambda x, time: 0.0 - gain @ x
    values = np.linalg.eigvals(model.A)
    growth = values.real * interval if model.time == "continuous" else np.abs(values) - 1
    if gain.any() and growth.max() * DEFAULT_STEPS > 1:
        rest, trim = _equilibrium(model, equations.inputs)
        return lambda x, time: trim - gain @ wrapped(x - rest, model.wrap)
    return _swinging(model, equations.inputs, interval)


def _equilibrium(model: Model, u: Array) -> tuple[Array, Array]:
    """A state near x0 at which the plant rests, and its inputs there, by Gauss-Newton steps."""
    n, point = len(model.states), np.r_[model.x0, u]
    for _ in range(20):
        rate, slopes = flow.motion_of(model).slopes(point[:n], point[n:])
        if not np.isfinite(np.c_[rate, slopes]).all():
            return model.x0, u
        point = point - np.linalg.lstsq(slopes, rate, rcond=1e-9)[0]
    return point[:n], point[n:]


def _swinging(model: Model, trim: Array, interval: float) -> Pilot:
    """Sinusoids about the trim, which move a state by some ten of its prior deviations."""
    spread = np.sqrt(np.diag(model.P0).clip(0))
    per_step = np.abs(model.B) * (interval if model.time == "continuous" else 1)
    reach = (per_step / np.where(spread > 0, spread, np.inf)[:, None]).max(axis=0, initial=0)
    rate = 2 * np.pi / SWING * np.sqrt(1 + np.arange(len(trim)))
    size = 10 * rate / np.where(reach > 0, reach, np.inf)
    return lambda x, time: trim + size * np.cos(rate * time / interval)
