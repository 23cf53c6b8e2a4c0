"""A short recorded run with its expected results, for users to replay on their own board."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.angles import wrapped
from .._runtime.blueprint import Blueprint
from .._simulation import Attack, simulate
from .rounding import MAX_LOSS, elapsed_ticks, estimate, spread, steps_within

STEPS = 32
# Of a standard deviation: room for a compiler that fuses multiplications with additions.
TOLERANCE = {"float64": 1e-3, "float32": MAX_LOSS}


class Recording(NamedTuple):
    """Arrays in their C types, with a row per step; `tolerance` has an entry per state."""

    y: NDArray[Any]
    u: NDArray[Any]
    elapsed: NDArray[np.uint64]
    x: NDArray[Any]
    status: NDArray[np.uint8]
    suspected: NDArray[np.uint8]
    tolerance: NDArray[Any]


def record(design: Blueprint, precision: str) -> Recording:
    """The host's results on a run with missing samples, whose second half is under attack."""
    model = design.model
    steps = steps_within(model, STEPS)
    run = simulate(model, steps, attacks=Attack("bias", 100, start=steps // 2), missing=0.05)
    exact, out = estimate(design, run, "float64"), estimate(design, run, precision)
    rounding = np.abs(wrapped(out.x - exact.x, model.wrap)) + 100 * np.finfo(
        precision
    ).eps * np.abs(exact.x)
    tolerance = TOLERANCE[precision] * np.median(spread(exact), axis=0) + 4 * rounding.max(axis=0)
    return Recording(
        y=run._rows.astype(precision),
        u=run.u.astype(precision),
        elapsed=elapsed_ticks(run),
        x=out.x,
        status=out.status,
        suspected=out.suspected.astype(np.uint8),
        tolerance=tolerance.astype(precision),
    )
