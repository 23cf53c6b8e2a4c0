"""A nonlinear model as the smoother needs it: linear about the extended filter's own run."""

from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array
from ..._model import along
from ..._model.angles import wrapped
from .timeline import Timeline


class Linearised(NamedTuple):
    """Per step: A and the noise's entries on the way in, C, and the signal at the estimate."""

    A: Array
    entries: Array
    C: Array
    signal: Array


def linearised(timeline: Timeline, filtered: Array, x0: Array, y: Array) -> Linearised:
    """About the points that the filter chose, so that its covariances belong to these matrices.

    The signal of an angle is within half a turn of its reading `y`.
    """
    model, starts = timeline.model, [piece.start for piece in timeline.pieces]
    before = np.roll(filtered, 1, axis=0)
    before[starts] = x0[: len(starts)]
    predicted, A, entries = along.moves(model, before, timeline.u, timeline.dt)
    A[starts] = 0
    h, C = along.readings(model, predicted, timeline.rows)
    signal = h + (C @ wrapped(filtered - predicted, model.wrap)[..., None])[..., 0]
    beside = np.where(np.abs(y) < 1e30, y - wrapped(y - signal, model._channel_wrap), np.nan)
    for c in range(len(model.channels)):
        values = beside[:, c] if model._channel_wrap[c] else signal[:, c]
        known = np.flatnonzero(np.isfinite(values))
        signal[:, c] = np.interp(range(len(y)), known, values[known]) if len(known) else 0
    return Linearised(A, entries, C, signal)
