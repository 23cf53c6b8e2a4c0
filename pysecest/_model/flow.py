"""A nonlinear plant's step in NumPy: where it goes, and its A and Q on the way.

csrc/core/motion.h explains the scheme.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.linalg import Array, symmetric
from .equations import Motion
from .model import MAX_SUBSTEPS, Model

# As in csrc/core/motion.h.
MAX_BEND = 0.125
ERROR_SHARE = 0.1
EXACT_SHARE = 1e-6
MAX_SLOPE, MAX_VARIANCE, MAX_INCREMENT = 1e12, 1e30, 1e30
# A step that cannot be integrated adds this many times the prior's variance.
FORGET = 1e4


class Flow(NamedTuple):
    """``x⁺ = x + increment``; an error e becomes ``A e + w``, with ``w ~ N(0, Q)``."""

    increment: Array
    A: Array
    Q: Array
    sound: bool
    points: tuple[Array, ...] = ()  # where f was evaluated


def motion_of(model: Model) -> Motion:
    assert model._motion is not None
    return model._motion


def most_pieces(model: Model) -> int:
    """The most pieces that a step is cut into. By default, enough for a plant four times as fast
    as it is at x0, over a step or over a tenth of a second."""
    if model.time == "discrete":
        return 0
    if model.max_substeps:
        return model.max_substeps
    seconds = model.dt or 0.1
    needed = math.sqrt(np.abs(model.A * model.A.T).sum(axis=1).max() / MAX_BEND) * seconds
    if model.dt and needed > MAX_SUBSTEPS:
        raise ModelError(
            f"f: the plant is too stiff to integrate over {seconds:g} s in {MAX_SUBSTEPS:,} "
            "substeps; shorten dt, or replace its fastest states by their steady values"
        )
    return min(2 ** math.ceil(math.log2(max(4 * needed, 16 if model.dt else 64))), MAX_SUBSTEPS)


def forgetting(model: Model) -> Array:
    """The variance that each state gains in a step that cannot be integrated."""
    return np.minimum(FORGET * np.diag(model.P0 + model._process_noise).clip(0), MAX_VARIANCE)


def step(model: Model, x: Array, u: Array, seconds: float, most: int) -> Flow:
    """The step from x, in `most` pieces at most. With no time, it only restricts unit vectors."""
    n = len(x)
    with np.errstate(all="ignore"):
        if not seconds:
            flow = Flow(np.zeros(n), np.eye(n), np.zeros((n, n)), True)
        elif model.time == "discrete":
            increment, slopes = motion_of(model).slopes(x, u)
            N = _entries(model, slopes)
            flow = Flow(increment, np.eye(n) + slopes[:, :n], N, True, (x,))
        else:
            flow = _integrated(model, x, u, seconds, most)
        if not (
            np.linalg.norm(flow.A) <= MAX_SLOPE
            and np.all(np.diag(flow.Q) <= MAX_VARIANCE)
            and np.all(np.abs(flow.increment) <= MAX_INCREMENT)
        ):
            flow = _standstill(model, flow.points)
    return _restricted(model, x, flow) if model._unit_vectors else flow


def piece(model: Model, x: Array, u: Array, h: float) -> tuple[Flow, Array, float]:
    """One Runge-Kutta step; how far the midpoint rule is from it; and its bend."""
    motion, n = motion_of(model), len(x)
    k1 = motion.rate(x, u)[0]
    k2 = motion.rate(x + h / 2 * k1, u)[0]
    k3, slopes = motion.slopes(x + h / 2 * k2, u)
    k4 = motion.rate(x + h * k3, u)[0]
    increment = h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    S, W, one = slopes[:, :n] * h, _entries(model, slopes), np.eye(n)
    # The mean of exp(S t) over the piece, and its trend: the first two Legendre coefficients.
    mean, trend = one + S / 2 + S @ S / 6, (S + S @ S / 2) / math.sqrt(12)
    Q = h * (mean @ W @ mean.T + trend @ W @ trend.T)
    bend = np.abs(S * S.T).sum(axis=1) + np.abs(np.diag(S @ S @ S))
    points = x, x + h / 2 * k1, x + h / 2 * k2, x + h * k3
    return Flow(increment, one + S @ mean, Q, True, points), increment - h * k3, bend.max()


def normalised(model: Model, x: Array) -> Array:
    """x with each unit vector brought to its length. One of no length points along its first."""
    x = np.array(x)
    for members in model._unit_vectors:
        length = np.linalg.norm(x[members])
        x[members] = x[members] / length if length > 0 else np.eye(len(members))[0]
    return x


def tangent(model: Model, x: Array) -> Array:
    """The projection that drops the part along each unit vector of x."""
    x, projection = normalised(model, x), np.eye(len(x))
    for members in model._unit_vectors:
        projection[np.ix_(members, members)] -= np.outer(x[members], x[members])
    return projection


def tables(model: Model) -> dict[str, Any]:
    """The fields of ``pse_motion_tables``."""
    flows, vectors = model._motion is not None, model._unit_vectors
    lists = [*vectors, *map(np.array, model._rotations.readings)]
    return {
        "n": len(model.states) * flows,
        "most": most_pieces(model) if flows else 0,
        "units": len(vectors),
        "readings": len(model._rotations.readings),
        "seconds": (model.dt or model.tick) * flows,
        "first": np.cumsum([0, *map(len, lists)]) if vectors else [],
        "members": np.concatenate(lists) if vectors else [],
        "forget": forgetting(model) if flows else [],
    }


def _entries(model: Model, slopes: Array) -> Array:
    """The noise that enters the states, that of the inputs included."""
    G = slopes[:, len(slopes) :]
    return model.Q + G @ model.input_noise @ G.T


def _standstill(model: Model, points: tuple[Array, ...]) -> Flow:
    n = len(model.states)
    return Flow(np.zeros(n), np.eye(n), np.diag(forgetting(model)), False, points)


def _integrated(model: Model, x: Array, u: Array, seconds: float, most: int) -> Flow:
    pieces, before = 1, np.zeros(len(x))
    while True:
        (increment, A, Q, _, points), error, bend = piece(model, x, u, seconds / pieces)
        for _ in range(1, pieces):
            more, _, also = piece(model, x + increment, u, seconds / pieces)
            increment, A = increment + more.increment, more.A @ A
            points += more.points
            Q, bend = more.A @ Q @ more.A.T + more.Q, np.maximum(bend, also)
        if pieces > 1:
            error = (increment - before) / 8
        size, spread = np.abs(x) + np.abs(increment), np.sqrt(np.diag(Q).clip(0))
        exact = EXACT_SHARE * (size + np.sqrt(forgetting(model)) / FORGET)
        allowed = np.where(spread > 0, ERROR_SHARE * spread + 4 * np.finfo(float).eps * size, exact)
        if bend <= MAX_BEND and np.all(np.abs(error) <= allowed):
            return Flow(increment, A, symmetric(Q), True, points)
        if pieces == most:
            rough = Flow(increment, A, symmetric(Q) + np.diag(64 * error**2), False, points)
            return rough if bend <= 1 else _standstill(model, points)
        pieces, before = min(2 * pieces, most), increment


def _restricted(model: Model, x: Array, flow: Flow) -> Flow:
    after = normalised(model, x + flow.increment)
    increment, members = flow.increment.copy(), np.concatenate(model._unit_vectors)
    increment[members] = (after - x)[members]
    new = tangent(model, after)
    return flow._replace(
        increment=increment, A=new @ flow.A @ tangent(model, x), Q=new @ flow.Q @ new
    )
