"""The fusion problem for general solvers: as a cone program for ECOS, and as a QP for OSQP."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.linalg import Array, triangular
from .fusion import Problem, optimality

# A lie is cut down to this before a general solver sees it, and to GROWTH times more each time
# that the solution then comes near the cut.
FIRST_CUT, GROWTH, CUTS = 64.0, 16.0, 8
ECOS_TOLERANCE = 1e-10


def inverse_root(problem: Problem) -> Array:
    """An upper triangle that can stand for ``W^(−1/2)``, with the term in N folded in.

    Only S matters. The part along H, which x absorbs, is chosen to be well conditioned.
    """
    values, vectors = np.linalg.eigh(problem.S)
    idle = np.diag(~problem.S.any(axis=0) & ~problem.free.any(axis=1))
    weighted = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    return triangular(np.vstack([weighted, _directions(problem).T, idle]))


def _directions(problem: Problem) -> Array:
    """H, in units of x that suit a solver."""
    return np.linalg.qr(problem.free)[0]


class Conic(NamedTuple):
    """``minimise c'v  subject to  A v = Y,  h − G v in the cone`` (Xu et al., section 5).

    v is (x, μ, ν₊, ν₋, t). The cone has 2M entries that are not negative, and then a second-order
    cone of 2 + M that makes t at least μ'W⁻¹μ. Only the values depend on the phase.
    """

    c: Array
    G: sparse.csc_matrix
    h: Array
    A: sparse.csc_matrix


def conic(problem: Problem) -> Conic:
    """The cone program for any Y."""
    (M, n), half = problem.free.shape, np.sqrt(0.5)

    def matrices(H: Array, root: Array) -> tuple[Array, Array]:
        A = np.hstack([H, np.eye(M), np.eye(M), -np.eye(M), np.zeros((M, 1))])
        G = np.zeros((3 * M + 2, A.shape[1]))
        G[: 2 * M, n + M : -1] = -np.eye(2 * M)
        G[2 * M : 2 * M + 2, -1] = -half, half
        G[2 * M + 2 :, n : n + M] = -root
        return G, A

    values = matrices(_directions(problem), inverse_root(problem))
    patterns = matrices(np.ones((M, n)), np.triu(np.ones((M, M))))
    G, A = (sparse.csc_matrix(pattern) for pattern in patterns)
    for matrix, dense, pattern in zip((G, A), values, patterns, strict=True):
        matrix.data = dense.T[pattern.T != 0]
    c = np.r_[np.zeros(n + M), problem.gamma, problem.gamma, 0.5]
    return Conic(c, G, np.r_[np.zeros(2 * M), half / 2, half / 2, np.zeros(M)], A)


class Dual(NamedTuple):
    """``minimise ½ λ'Wλ − λ'Y  subject to  H'λ = 0,  |λ| ≤ γ``; ν is the bounds' multiplier."""

    W: Array
    H: Array
    gamma: Array


def dual(problem: Problem) -> Dual:
    """The quadratic program for any Y."""
    root = np.linalg.inv(inverse_root(problem))
    return Dual(root @ root.T, _directions(problem), problem.gamma)


def with_ecos(problem: Problem) -> Callable[[Array], Array]:
    """A function from Y to ν."""
    import ecos

    (c, G, h, A), k = conic(problem), len(problem.S)
    cone = {"l": 2 * k, "q": [len(h) - 2 * k]}
    accuracy = dict.fromkeys(("abstol", "reltol", "feastol"), ECOS_TOLERANCE)

    def solve(Y: Array) -> Array:
        unit = max(np.abs(Y).max() / FIRST_CUT, 1)  # the cone is accurate while t is moderate
        costs = np.r_[c[:-1] / unit, c[-1]]
        v = unit * ecos.solve(costs, G, h, cone, A, Y / unit, verbose=False, **accuracy)["x"]
        return v[-1 - 2 * k : -1 - k] - v[-1 - k : -1]

    return solve


def osqp_for(problem: Problem, **settings: Any) -> Any:
    """OSQP, set up on the dual. Its last M constraints are the bounds."""
    import osqp

    W, H, gamma = dual(problem)
    solver, limits = osqp.OSQP(), np.r_[np.zeros(H.shape[1]), gamma]
    rows = sparse.csc_matrix(np.vstack([H.T, np.eye(len(W))]))
    P = sparse.csc_matrix(np.triu(W))
    solver.setup(P, np.zeros(len(W)), rows, -limits, limits, verbose=False, **settings)
    return solver


def with_osqp(problem: Problem) -> Callable[[Array], Array]:
    """A function from Y to ν."""
    solver = osqp_for(problem, eps_abs=1e-8, eps_rel=1e-8, max_iter=50_000)

    def solve(Y: Array) -> Array:
        solver.update(q=-Y)
        return solver.solve(raise_error=False).y[-len(Y) :]

    return solve


SOLVERS = {"ecos": with_ecos, "osqp": with_osqp}


class GeneralSolver:
    """Solves one `Problem` for any Y, most of which should be near zero."""

    def __init__(self, problem: Problem, name: str) -> None:
        self._problem, self._name = problem, name
        self._solve: Callable[[Array], Array] | None = None

    def __call__(self, Y: Array) -> Array | None:
        """The cleaned values z, or None if they cannot be found."""
        problem = self._problem
        if optimality(problem, Y, Y) <= 0:
            return Y
        self._solve = self._solve or SOLVERS[self._name](problem)
        for cut in FIRST_CUT * GROWTH ** np.arange(CUTS):
            near = Y.clip(-cut, cut)
            z = near - self._solve(near)
            if not np.any((near != Y) & (np.abs(z) > cut / 2)):
                return _polished(problem, Y, z)
        return None


def _polished(problem: Problem, Y: Array, z: Array) -> Array | None:
    """The exact solution near a solver's `z`, once it has passed the optimality conditions.

    The solvers stop some digits short, so rows on the verge may still have to change sides.
    """
    S, gamma = problem.S, problem.gamma
    sign = np.sign(Y - z) * (np.abs(Y - z) > 1e-6 + np.maximum(gamma - np.abs(S @ z), 0))
    z = np.where(sign != 0, z, Y)
    for _ in range(8 * len(Y)):
        active, step = sign != 0, np.zeros(len(Y))
        block = S[np.ix_(active, active)] + 1e-13 * np.eye(active.sum())  # it may be singular
        step[active] = np.linalg.solve(block, (sign * gamma - S @ z)[active])
        closing = sign * step > 0
        room = np.divide(np.abs(Y - z), np.abs(step), out=np.full(len(Y), np.inf), where=closing)
        z = z + min(room.min(), 1) * step
        if room.min() < 1:
            z[room.argmin()], sign[room.argmin()] = Y[room.argmin()], 0
        elif optimality(problem, Y, z) < 1e-8 + 1e-13 * np.abs(z).max() / gamma.min():
            return z
        elif (excess := np.where(active, 0, np.abs(S @ z) - gamma)).max() > 0:
            sign[excess.argmax()] = np.sign(S[excess.argmax()] @ z)
    return None
