"""The eigenvalues of a matrix, in clusters that rounding cannot have torn apart."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .._base.linalg import Array, Mask

Complex = NDArray[Any]
Labels = NDArray[np.intp]

# A matrix is taken as known to this fraction of its norm: it has usually been through a few
# products or an exponential.
ROUNDING = 1e-14
# Bounds on the relative size below which a component of an eigenvector counts as zero.
LEAST_TOLERANCE, MOST_TOLERANCE = 1e-9, 1e-6


class Cluster(NamedTuple):
    """``A V = V T``, with orthonormal `V`."""

    V: Complex
    T: Complex
    error: float  # of T's entries, and so of its mean eigenvalue
    tolerance: float  # relative, of V's


def units(A: Array, C: Array, spread: Array) -> Array:
    """A unit for each state in which the plant is balanced, whichever units the model uses.

    The rows of `C` are in noise deviations, and `spread` is each state's own deviation. They close
    a weak loop through every state, which settles the scales that `A` alone leaves open.
    """
    n = len(A)
    rate = np.abs(np.linalg.eigvals(np.abs(A - np.trace(A) / n * np.eye(n)))).max() or 1.0
    felt = np.abs(C).max(axis=0)
    loop = np.zeros((n + 1, n + 1))
    loop[:n, :n] = np.abs(A) * ~np.eye(n, dtype=bool) / rate
    loop[:n, n] = spread / ((spread * felt).max() or 1.0)
    loop[n, :n] = felt
    scale = sl.lapack.dgebal(loop, scale=1)[3]
    return scale[:n] / scale[n]


def components(links: Mask) -> Labels:
    """A label for each node, shared by those that are linked."""
    return connected_components(links, directed=False)[1]


def null_space(M: Complex, tolerance: float) -> Complex:
    """An orthonormal basis of the vectors that `M` shrinks below `tolerance`."""
    _, values, Vh = np.linalg.svd(M, full_matrices=len(M) < M.shape[1])
    return Vh[np.count_nonzero(values > tolerance) :].conj().T


class Spectrum:
    """A complex Schur form ``A = Z T Z'``, with a cluster label for each eigenvalue.

    Rounding scatters a Jordan chain of length k over a ring of radius eps^(1/k), so no fixed
    distance tells it from distinct eigenvalues. Two neighbours belong together if the point
    between them is itself an eigenvalue of A to within rounding.
    """

    def __init__(self, A: Array) -> None:
        self.Z, blocks = _schur_by_blocks(A)
        self.T = np.triu(self.Z.conj().T @ A @ self.Z)
        self.values = np.diag(self.T)
        self.norm = float(np.linalg.norm(A))
        self.mirror = np.abs(self.values[:, None].conj() - self.values).argmin(axis=1)
        # Couplings between blocks move no eigenvalue, however they are rounded.
        links = self._indistinct(self.T * (blocks[:, None] == blocks))
        self.labels = components(links | links[np.ix_(self.mirror, self.mirror)])

    def _indistinct(self, T: Complex) -> Mask:
        distance = np.abs(self.values[:, None] - self.values)
        level = ROUNDING * np.linalg.norm(T)
        links = distance <= level
        # Only the order of the distances shapes the tree, and SciPy drops tiny weights.
        order = 1 + np.unique(distance, return_inverse=True)[1].reshape(distance.shape)
        for i, j in zip(*minimum_spanning_tree(order).nonzero(), strict=True):
            M = T - (self.values[i] + self.values[j]) / 2 * np.eye(len(T))
            links[i, j] |= sl.lapack.zgecon(M, 1.0)[0] <= level  # M is its own LU form
        return links

    def cluster(self, members: Mask) -> Cluster:
        """The invariant subspace of some of the eigenvalues."""
        k = int(members.sum())
        work = max(1, 2 * k * (len(members) - k))
        T, Z, _, _, cosine, gap, _ = sl.lapack.ztrsen(members, self.T, self.Z, lwork=work)
        level = ROUNDING * self.norm
        drift = level / max(gap, 1e-300) if k < len(members) else 0.0
        return Cluster(
            Z[:, :k],
            T[:k, :k],
            level / max(cosine, 1e-5),
            min(max(drift, LEAST_TOLERANCE), MOST_TOLERANCE),
        )


def _schur_by_blocks(A: Array) -> tuple[Complex, Labels]:
    """Schur vectors that keep A's exact block-triangular structure, and each one's block."""
    n = len(A)
    reach = (A != 0) | np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        reach = reach.astype(float) @ reach > 0
    block = components(reach & reach.T)
    order = np.lexsort((block, -reach.sum(axis=1)))
    Z = np.zeros((n, n), complex)
    for label in np.unique(block):
        places = np.flatnonzero(block[order] == label)
        states = order[places]
        Z[np.ix_(states, places)] = sl.rsf2csf(*sl.schur(A[np.ix_(states, states)]))[1]
    return Z, block[order]
