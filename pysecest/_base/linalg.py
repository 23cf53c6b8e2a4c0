"""Small matrix helpers that the offline designs share."""

from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def frozen(value: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """A contiguous copy that cannot be written to."""
    array = np.array(value, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def symmetric(M: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack."""
    return (M + np.swapaxes(M, -1, -2)) / 2


def triangular(rows: Array) -> Array:
    """The square upper triangle U, with a non-negative diagonal, such that U'U = rows' rows."""
    n = rows.shape[1]
    U = np.zeros((n, n))
    U[: len(rows)] = np.linalg.qr(rows, mode="r")
    return np.where(np.diag(U) < 0, -1.0, 1.0)[:, None] * U


def factor(P: Array) -> Array:
    """The upper triangle U with U'U = P, for a covariance that may be singular."""
    try:
        return sl.cholesky(P)
    except np.linalg.LinAlgError:
        # As a correlation matrix, so that small variances keep their digits beside large ones.
        spread = np.sqrt(np.maximum(np.diag(P), 0))
        unit = np.where(spread > 0, spread, 1.0)
        values, vectors = np.linalg.eigh(P / np.outer(unit, unit))
        return triangular(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * spread)


def parallel(rows: Array) -> Mask:
    """Which rows are multiples of which: for C, the channels that measure the same thing."""
    size = np.linalg.norm(rows, axis=1, keepdims=True)
    direction = rows / np.where(size > 0, size, 1)
    return (np.abs(direction @ direction.T) > 1 - 1e-9) | np.eye(len(rows), dtype=bool)
