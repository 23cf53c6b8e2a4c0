"""One sensor's rows of a time-stamped fusion problem: ``V_i ζ_i`` (Li et al., Lemma 1).

Row j is its vote on coordinate j, if it has one. The others are the *remainder*, in which no voted
coordinate shows. They are whitened, largest first, and most of them carry next to nothing. A
sensor whose votes cannot be computed accurately *abstains*: all its rows are remainder, and the
coordinates do show in them.
"""

from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, Mask
from ..._model import plant
from ..._runtime.textbook import output_variance
from .coordinates import Coordinates
from .fusion import TIE_BREAK
from .stamped_decomposition import REACH

LEAST = REACH["float64"].least


class Rows(NamedTuple):
    """``V ζ_i`` and its covariance."""

    V: Array
    covariance: Array
    votes: Mask
    importance: Array  # how far each row of the remainder moves the estimate, in its deviations


def state_units(P: Array) -> Array:
    """The deviation of each state, or 1 if it has none."""
    units = plant.deviations(P)
    return np.where(units > 0, units, 1.0)


def coordinate_units(coordinates: Coordinates, P: Array) -> Array:
    """The deviation of each coordinate."""
    return np.sqrt(output_variance(coordinates.back, P))


def voting_rows(
    coordinates: Coordinates, seen: Mask, G: Array, P: Array, largest: float
) -> Array | None:
    """V with ``V G T = I`` on the columns `seen`, unless a vote's row is larger than `largest`."""
    V, free = np.diag(1 / state_units(P)), np.ones(len(P), bool)
    with np.errstate(all="ignore"):
        for j in np.flatnonzero(seen).tolist():
            column = G @ coordinates.T[:, j]
            best = _largest(np.abs(V @ column), free)
            V[[j, best]], free[j] = V[[best, j]], False
            vote = V[j] / (V[j] @ column)
            V -= np.outer(V @ column, vote)
            V[j] = vote
        allowed = largest * coordinate_units(coordinates, P)
        return V if np.all((np.abs(V) @ plant.deviations(P) <= allowed)[seen]) else None


def rows_of(coordinates: Coordinates, seen: Mask, G: Array, W: Array, P: Array) -> Rows:
    """The rows of a sensor whose ζ_i has the error covariance W, where the estimate has P."""
    V = voting_rows(coordinates, seen, G, P, REACH["float64"].inverse)
    if V is None:
        V, seen = np.diag(1 / state_units(P)), np.zeros_like(seen)
    noise = REACH["float64"].resolution * np.abs(V) @ plant.deviations(np.abs(W)) + LEAST
    covariance = V @ W @ V.T + np.diag(~seen * noise**2)
    importance, waiting = np.zeros(len(V)), ~seen
    for j in np.flatnonzero(~seen).tolist():
        order, best = np.arange(len(V)), _largest(np.diag(covariance), waiting)
        order[[j, best]], waiting[j] = (best, j), False
        V, covariance = V[order], covariance[np.ix_(order, order)]
        importance[j] = np.sqrt(max(covariance[j, j], LEAST**2))
        E = np.eye(len(V))
        E[:, j] = -covariance[j] * waiting / importance[j] ** 2
        E[j, j] = 1 / importance[j]
        V, covariance = E @ V, E @ covariance @ E.T
    return Rows(V, covariance, seen, importance)


def _largest(values: Array, among: Mask) -> int:
    """The first that is nearly the largest, so that rounding does not choose between equals."""
    return int(np.argmax(among & ~(values < TIE_BREAK * values[among].max(initial=0))))
