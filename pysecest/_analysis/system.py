"""Any model as one constant pair (A, C), in balanced units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, triangular
from .spectrum import ROUNDING, units
from .structure import Structure

MAX_PERIOD = 2000
MAX_LIFTED_ENTRIES = 4_000_000
# Past this growth in one period, rounding hides whether the other modes decay.
MAX_LIFTED_GROWTH = 1e6


class System(NamedTuple):
    """The state is `scale` times this system's. No row of `C` is longer than 1."""

    A: Array
    C: Array
    owner: NDArray[np.intp]  # each row's sensor, in ascending order
    every: NDArray[np.intp]  # per sensor
    phase: NDArray[np.intp]  # likewise: the first step at which it measures
    scale: Array
    continuous: bool
    dt: float | None  # of a continuous plant that is sampled at a fixed rate
    steps: int  # of the model, in one step of this system


def constant_system(model: Structure) -> System | str:
    """The model itself, or one period of its sequences as a single step; or else why not."""
    if model.nonlinear:
        return "the model is nonlinear, so what the sensors see depends on the run"
    n = len(model.states)
    A, C = model.A.reshape(-1, n, n), model.C.reshape(-1, len(model.channels), n)
    every = np.array([sensor.every for sensor in model.sensors])
    sigma = np.sqrt(np.diagonal(model.R, axis1=-2, axis2=-1))
    variance = np.diagonal(model.P0 + model.Q, axis1=-2, axis2=-1).reshape(-1, n).max(axis=0)
    spread = np.sqrt(np.maximum(variance, 0))
    C = _without_dust(C, spread) / sigma.reshape(-1, len(model.channels)).max(axis=0)[:, None]
    varies = bool(np.ptp(A, axis=0).any() or np.ptp(C, axis=0).any())
    scale = units(np.abs(A).max(axis=0) if varies else A[0], np.abs(C).max(axis=0), spread)
    A, C = A * scale / scale[:, None], C * scale
    C = C / _lengths(C)
    if not varies:
        continuous = model.time == "continuous"
        dt = model.dt if continuous else None
        return System(
            A[0], C[0], model.owner, every, model._timing.phases, scale, continuous, dt, 1
        )
    if not model.periodic:
        return f"the sequences end after {model.length} steps, and modes describe an endless run"
    if model.period > MAX_PERIOD or model.period * C[0].size > MAX_LIFTED_ENTRIES:
        return f"the period of {model.period} steps is too long to analyse"
    return _lifted(model, A, C, every, scale)


def _lengths(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def _without_dust(C: Array, spread: Array) -> Array:
    """Zero for entries such as cos(π/2), which balancing would otherwise magnify."""

    def tiny(M: Array) -> NDArray[np.bool_]:
        return np.abs(M) <= ROUNDING / 10 * np.abs(M).max(axis=-1, keepdims=True)

    return np.where(tiny(C) & tiny(C * spread), 0.0, C)


def _lifted(
    model: Structure, A: Array, C: Array, every: NDArray[np.intp], scale: Array
) -> System | str:
    carried, rows = np.eye(len(scale)), []
    for k in range(model.period):
        now = C[k % len(C)] * (k % every == model._timing.phases)[model.owner, None]
        rows.append(now @ carried / _lengths(np.abs(now) @ np.abs(carried)))
        carried = A[k % len(A)] @ carried
        if np.abs(carried).max() > MAX_LIFTED_GROWTH:
            return f"the plant grows too much over its period of {model.period} steps to analyse"
    stacked, blocks = np.array(rows), []
    for i in range(len(every)):
        R = triangular(stacked[:, model.owner == i].reshape(-1, len(scale)))
        blocks.append(R / max(float(np.linalg.norm(R, 2)), 1.0))
    owner = np.repeat(np.arange(len(every)), [len(block) for block in blocks])
    ones = np.ones_like(every)
    return System(
        carried, np.vstack(blocks), owner, ones, ones - 1, scale, False, None, model.period
    )
