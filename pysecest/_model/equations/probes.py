"""Properties of a model's equations, found from their pattern and from a few points near x0."""

import numpy as np

from ..._base.errors import ModelError
from ..._base.linalg import Array, Mask
from ..angles import wrapped
from .equations import Equations, Plant

POINTS = 4
# A share of a value that counts as rounding in a model's numbers.
ROUNDING = 1e-6


def watchers(plant: Plant, equations: Equations) -> dict[str, Mask]:
    """For each state that does not decay, the sensors whose readings depend on it at all."""
    n, motion = len(plant.states), equations.motion
    reach, jacobians = (equations.A != 0) | np.eye(n, dtype=bool), [equations.A]
    if motion:
        reach |= motion.slopes.pattern[:, :n]
        slopes = np.moveaxis(motion.slopes(*points(plant, equations))[1][:, :n], -1, 0)
        jacobians += [
            F + (not plant.continuous) * np.eye(n) for F in slopes if np.isfinite(F).all()
        ]
    for _ in range(n.bit_length()):
        reach = reach @ reach
    patterns = [program.pattern for program in equations.sensors] or [C != 0 for C in equations.C]
    seen = np.array([pattern.any(axis=0) for pattern in patterns]) @ reach
    loops, loop_of = np.unique(reach & reach.T, axis=0, return_inverse=True)
    lasting = [not any(_decays(plant, A[np.ix_(own, own)]) for A in jacobians) for own in loops]
    return {s: seen[:, j] for j, s in enumerate(plant.states) if lasting[loop_of.flat[j]]}


def check_turns(
    plant: Plant, equations: Equations, wrap: Array, channels: dict[str, float]
) -> None:
    """A state may wrap only if a whole turn of it changes nothing. `channels` has their periods."""
    x, u = points(plant, equations)

    def outputs(x: Array) -> Array:
        rates = equations.motion.rate(x, u)[0] if equations.motion else np.zeros_like(x)
        pairs = zip(equations.sensors, equations.parameters, strict=False)
        readings = [program(x, u, typical)[0] for program, typical in pairs]
        return np.vstack([rates, *readings])

    before, n = outputs(x), len(wrap)
    periods = np.r_[wrap * (not plant.continuous), [*channels.values()]][: len(before), None]
    for j in np.flatnonzero(wrap):
        with np.errstate(all="ignore"):
            change = outputs(x + wrap[j] * np.eye(n)[:, [j]]) - before
            size = np.abs(change) + np.abs(before).max(axis=1, keepdims=True)
            felt = np.abs(wrapped(change, periods)) > ROUNDING * size + 1e-12
        for i in np.flatnonzero(felt.any(axis=1)):
            if i < n:
                raise ModelError(
                    f"wrap: {plant.states[j]!r} cannot wrap, since a whole turn of it changes how "
                    f"f moves {plant.states[i]!r}; its sensors may wrap without it"
                )
            raise ModelError(
                f"wrap: a whole turn of {plant.states[j]!r} moves {[*channels][i - n]!r} by "
                f"{np.abs(change[i]).max():.9g}, so that sensor needs a wrap which divides this"
            )


def points(plant: Plant, equations: Equations) -> tuple[Array, Array]:
    """States and inputs, with a column per point."""
    rng, spread = np.random.default_rng(0), np.sqrt(np.diag(plant.P0).clip(0))
    spread = np.where(spread > 0, spread, 1.0).clip(max=1 + np.abs(plant.x0))
    x = plant.x0 + spread * rng.normal(size=(POINTS, len(spread)))
    return x.T, (equations.inputs + rng.normal(size=(POINTS, len(equations.inputs)))).T


def _decays(plant: Plant, A: Array) -> bool:
    values = np.linalg.eigvals(A)
    growth = values.real if plant.continuous else np.abs(values) - 1
    return bool(growth.max() < -1e-9 * np.abs(A).max())
