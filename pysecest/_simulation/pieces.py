"""Go along a long log without holding a matrix for each of its steps."""

from collections.abc import Iterator

import numpy as np

from .._base.linalg import Array, Mask
from .._logs import Log
from .._model.model import Model
from .._runtime.estimator import Estimator

# The entries of the covariances and the sensors' slopes in one piece.
VALUES_AT_ONCE = 1_000_000


def pieces(model: Model, steps: int) -> Iterator[slice]:
    """Consecutive ranges of steps."""
    n = len(model.states)
    size = 1 + VALUES_AT_ONCE // (n * (n + len(model.channels)))
    return (slice(start, min(start + size, steps)) for start in range(0, steps, size))


def part(log: Log, rows: slice | Mask) -> Log:
    """Some steps of a log."""
    dt, extras = None if log.dt is None else log.dt[rows], log.extras.items()
    kept = log.time[rows], log.y[rows], log.u[rows], dt, log.listed[rows]
    return Log(log.model, *kept, extras={name: column[rows] for name, column in extras})


def followed(estimator: Estimator, log: Log) -> tuple[Array, Array, Mask]:
    """At each step: the estimate, its standard deviations, and who is a suspect."""
    found = []
    for piece in (part(log, rows) for rows in pieces(log.model, len(log))):
        extras = {
            name: c for name, c in piece.extras.items() if name in estimator._model._layout.row
        }
        out = estimator.run(piece.y, piece.u, dt=piece.dt, extras=extras)
        found.append((out.x, np.sqrt(np.diagonal(out.covariance, 0, 1, 2).clip(0)), out.suspected))
    x, spread, suspected = map(np.concatenate, zip(*found, strict=True))
    return x, spread, suspected
