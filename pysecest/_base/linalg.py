"""Small matrix helpers that the offline designs share."""

from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# From this size on, LAPACK's recursive QR is several times quicker than the usual one.
BLOCKED = 96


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
    if min(rows.shape) >= BLOCKED:
        R = np.triu(sl.lapack.dgeqrt(16, rows)[0][:n])
    else:
        R = np.linalg.qr(rows, mode="r")
    U = np.zeros((n, n))
    np.multiply(np.where(np.diag(R) < 0, -1.0, 1.0)[:, None], R, out=U[: len(R)])
    return U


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


def pseudo_inverse(M: Array, floor: float) -> Array:
    """Singular values up to `floor` count as zero. SciPy before 1.14 fails on an empty matrix."""
    return sl.pinv(M, atol=floor) if M.size else M.T


def refrozen(state: dict[str, Any]) -> dict[str, Any]:
    """An immutable object's attributes, whose arrays copying or pickling has made writable."""
    return {k: frozen(v, v.dtype) if isinstance(v, np.ndarray) else v for k, v in state.items()}
