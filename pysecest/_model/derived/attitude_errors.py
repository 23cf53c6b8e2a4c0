"""A quaternion's error as three angles: the rotation vector of ``q_true q*``.

That is the turn from the estimate to the truth, about the axes into which q rotates. For an error
e of the states, the vector part of ``q_true q*`` is exactly G e, and its length is the sine of half
the angle.
"""

import math
from collections.abc import Sequence

from ..programs import ONE, Graph, Program, Sparse, Term
from ..rotations import Quaternion


def covariances(rotations: Sequence[Quaternion], n: int) -> Program:
    """``4 G P G'`` for each, row by row. The program takes the states' covariance as v."""
    graph, terms = Graph(), []
    for q in rotations:
        G = graph.scaled(_slopes(graph, q), graph.number(2))
        P = {(i, j): graph.load("v", q[i] * n + q[j]) for i in range(4) for j in range(4)}
        C = graph.product(graph.product(G, P), {(j, i): term for (i, j), term in G.items()})
        terms += [C[min(i, j), max(i, j)] for i in range(3) for j in range(3)]
    return Program.of(graph, terms)


def bounds(rotations: Sequence[Quaternion]) -> Program:
    """A bound on each angle that holds whenever those on the states do, which it takes as v."""
    graph, terms = Graph(), []
    two, half_turn = graph.number(2), graph.number(math.pi)
    for q in rotations:
        sizes = {place: graph.size(term) for place, term in _slopes(graph, q).items()}
        errors = {(i, 0): _least(graph, graph.load("v", j), two) for i, j in enumerate(q)}
        parts = graph.product(sizes, errors)
        x, y, z = (parts[i, 0] for i in range(3))
        sine = _least(graph, graph.apply("hypot", graph.apply("hypot", x, y), z), ONE)
        stretch = graph.apply("/", graph.multiply(two, graph.apply("asin", sine)), sine)
        terms += [_least(graph, graph.multiply(stretch, part), half_turn) for part in (x, y, z)]
    return Program.of(graph, terms)


def _slopes(graph: Graph, q: Quaternion) -> Sparse:
    """G."""
    w, x, y, z = (graph.load("x", j) for j in q)
    rows = (-x, w, -z, y), (-y, z, w, -x), (-z, -y, x, w)
    return {(i, j): term for i, row in enumerate(rows) for j, term in enumerate(row)}


def _least(graph: Graph, term: Term, limit: Term) -> Term:
    """The term may be infinite."""
    within = graph.apply("within", term, limit)
    beyond = graph.add(ONE, -within)
    return graph.add(graph.apply("when", within, term), graph.multiply(beyond, limit))
