"""What becomes of f and h when a quaternion changes its sign, found at a few points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, Mask
from ..angles import wrapped
from .equations import Equations, Plant
from .probes import ROUNDING, points


class Parity(NamedTuple):
    """`steady` marks the states whose motion is the same for −q. A channel is `even` if it reads
    the same, and otherwise `odd` if it reads the negative."""

    steady: Mask
    even: Mask
    odd: Mask


def parity(plant: Plant, equations: Equations, members: Sequence[int], periods: Array) -> Parity:
    """For the quaternion in these states. `periods` are those of the channels."""
    assert equations.motion is not None
    (x, u), own = points(plant, equations), list(members)
    x[own] = np.random.default_rng(0).normal(size=x[own].shape)
    x[own] /= np.linalg.norm(x[own], axis=0)
    sign = np.where(np.isin(range(len(x)), own), -1.0, 1.0)[:, None]
    with np.errstate(all="ignore"):
        f, mirrored_f = (equations.motion.rate(at, u)[0] for at in (x, sign * x))
        h, mirrored_h = (_readings(equations, at, u) for at in (x, sign * x))
        even = _negligible(wrapped(mirrored_h - h, periods[:, None]), h)
        odd = _negligible(mirrored_h + h, h) & ~even & (periods == 0)
        return Parity(_negligible(sign * mirrored_f - f, f), even, odd)


def _readings(equations: Equations, x: Array, u: Array) -> Array:
    if not equations.sensors:
        return np.asarray(np.vstack(equations.C) @ x)
    pairs = zip(equations.sensors, equations.parameters, strict=True)
    return np.vstack([program(x, u, typical)[0] for program, typical in pairs])


def _negligible(change: Array, values: Array) -> Mask:
    felt = np.abs(change) > ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    return np.asarray(~felt.any(axis=1))
