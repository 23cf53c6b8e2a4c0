"""The program that gives a nonlinear plant's A and Q over one step, or over a piece of one.

Its matrix is A above Q. Written out entry by entry, it does no work for any structural zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, factor
from ..programs import ONE, Graph, Program, Sparse, Term


class Noise(NamedTuple):
    """Factors of Q, for n states, and of the inputs' noise."""

    n: int
    own: Sparse
    fed: Sparse


def root(graph: Graph, P: Array, diagonal: list[Term] | None) -> Sparse:
    """L with L L' = P, or from its `diagonal` if that is made of terms."""
    if diagonal is None:
        return graph.matrix(_root(P))
    return {(j, j): graph.apply("sqrt", term) for j, term in enumerate(diagonal) if term}


def discrete(graph: Graph, increment: list[Term], slopes: Sparse, noise: Noise) -> Program:
    """`slopes` are those of the increment, by the states and then the inputs. It is the vector."""
    F, N = _split(graph, slopes, noise)
    return _program(graph, increment, F, _gram(graph, N))


def continuous(graph: Graph, slopes: Sparse, noise: Noise) -> Program:
    """For a piece of ``v[0]`` seconds, given the state at its middle: see `flow.piece`.

    The vector is each state's bend.
    """
    n, h = noise.n, graph.load("v", 0)

    def series(*terms: tuple[float, Sparse]) -> Sparse:
        return graph.sum(*(graph.scaled(M, graph.number(weight)) for weight, M in terms))

    F, N = _split(graph, slopes, noise)
    S = graph.scaled(F, h)
    S2 = graph.product(S, S)
    S3 = graph.product(S, S2)
    SN = graph.product(S, N)
    S2N = graph.product(S, SN)
    mean = series((1, N), (1 / 2, SN), (1 / 6, S2N))
    trend = series((1 / math.sqrt(12), series((1, SN), (1 / 2, S2N))))
    Q = graph.scaled(graph.sum(_gram(graph, mean), _gram(graph, trend)), h)
    loops = [
        [graph.multiply(S.get((i, j), 0), S.get((j, i), 0)) for j in range(n)] + [S3.get((i, i), 0)]
        for i in range(n)
    ]
    bend = [graph.total(map(graph.size, row)) for row in loops]
    return _program(graph, bend, series((1, S), (1 / 2, S2), (1 / 6, S3)), Q)


def _split(graph: Graph, slopes: Sparse, noise: Noise) -> tuple[Sparse, Sparse]:
    """The slopes by the states, and how each independent source of noise enters."""
    n = noise.n
    F = {(i, j): term for (i, j), term in slopes.items() if j < n}
    G = {(i, j - n): term for (i, j), term in slopes.items() if j >= n}
    driven = graph.product(G, noise.fed)
    return F, noise.own | {(i, n + j): term for (i, j), term in driven.items()}


def _root(P: Array) -> Array:
    """L with L L' = P, and no entries in the rows of P that have none."""
    L, some = np.zeros_like(P), np.flatnonzero(np.diag(P) > 0)
    if some.size:
        L[np.ix_(some, some)] = factor(P[np.ix_(some, some)]).T
    return L


def _gram(graph: Graph, M: Sparse) -> Sparse:
    return graph.product(M, {(j, i): term for (i, j), term in M.items()})


def _program(graph: Graph, vector: list[Term], change: Sparse, noise: Sparse) -> Program:
    n = len(vector)
    A = graph.sum(change, {(i, i): ONE for i in range(n)})
    below = {(n + i, j): term for (i, j), term in noise.items()}
    return Program.of(graph, vector, A | below, (2 * n, n))
