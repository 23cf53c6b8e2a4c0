"""The square-root information filter: ``z = U x`` up to standard normal noise.

The right-hand side Z may have several columns, which all go through the same rotations.
"""

import numpy as np

from ...._base.linalg import Array, factor, triangular


def link(A: Array, Q: Array, drive: Array | None = None) -> Array:
    """``x⁺ = A x + drive + w`` as whitened rows in (x, x⁺), with `drive` as their right side."""
    rows = [-A, np.eye(len(A))] if drive is None else [-A, np.eye(len(A)), drive]
    return np.linalg.solve(factor(Q).T, np.hstack(rows))


def predict(U: Array, Z: Array, rows: Array) -> tuple[Array, Array]:
    """What is known of x⁺, given the `link` to it. A is never inverted."""
    n = len(U)
    stack = np.zeros((2 * n, 2 * n + Z.shape[1]))
    stack[:n, : rows.shape[1]] = rows
    stack[n:, :n], stack[n:, 2 * n :] = U, Z
    known = triangular(stack)[n : 2 * n, n:]
    return known[:, :n], known[:, n:]


def update(U: Array, Z: Array, C: Array, R: Array, Y: Array) -> tuple[Array, Array, Array]:
    """U and Z after the readings ``Y = C x + v``, and the normalised innovations."""
    n = len(U)
    stack = np.vstack([np.c_[U, Z], np.linalg.solve(factor(R).T, np.c_[C, Y])])
    basis = np.linalg.qr(stack[:, :n], mode="complete")[0]
    stack = basis.T @ stack
    stack[:n] *= np.where(np.diag(stack)[:n] < 0, -1.0, 1.0)[:, None]
    return np.triu(stack[:n, :n]), stack[:n, n:], stack[n:, n:]


def join(first: Array, second: Array) -> Array:
    """Rows in (start, middle) and rows in (middle, end), as rows in (start, end)."""
    n = first.shape[1] // 2
    stack = np.block(
        [
            [first[:, n:], first[:, :n], np.zeros((len(first), n))],
            [second[:, :n], np.zeros((len(second), n)), second[:, n:]],
        ]
    )
    return triangular(stack)[n:, n:]


def repeated(rows: Array, count: int) -> Array:
    """The `link` across `count` steps, from that across one, by doubling."""
    if count == 1:
        return rows
    doubled = repeated(join(rows, rows)[: len(rows)], count // 2)
    return join(doubled, rows)[: len(rows)] if count % 2 else doubled
