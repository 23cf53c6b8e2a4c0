"""Terms that watch other terms: where they have no value, and how much rounding costs them."""

from collections.abc import Sequence

import numpy as np

from .graph import ONE, ZERO, Graph, Term


def undefined(
    graph: Graph, terms: Sequence[Term], *, signs: bool = False, bounded: bool = False
) -> list[Term]:
    """For each term, one that is 0 unless a rule of `operations` stands in for some part of it.

    The sign of zero is undefined only with `signs`. With `bounded`, such a part is taken to stay
    finite, as a direction does, so that its product with zero is zero.
    """
    found: dict[int, Term] = {}
    for i in graph.needed(terms):
        parts = [found[abs(argument)] for argument in graph.arguments(i)]
        if graph.nodes[i][0] == "when":
            found[i] = graph.apply("when", graph.arguments(i)[0], parts[1])
        elif graph.nodes[i][0] == "*" and bounded:
            others = reversed(graph.arguments(i))
            each = (graph.apply("when", *pair) for pair in zip(others, parts, strict=True))
            found[i] = graph.total([*each, graph.multiply(*parts)])
        else:
            found[i] = graph.total(dict.fromkeys([*parts, outside(graph, i, signs)]))
    return [found[abs(term)] for term in terms]


def outside(graph: Graph, i: int, signs: bool = False) -> Term:
    """1 where node i's own operation is outside its domain."""
    operation, (a, b, *_) = graph.nodes[i][0], (*graph.arguments(i), ZERO, ZERO)

    def above(left: Term, right: Term) -> Term:
        return graph.add(ONE, -graph.apply("within", left, right))

    if operation == "divide":
        is_sign = graph.nodes[abs(b)] in (("abs", a), ("abs", -a))
        return ZERO if is_sign and not signs else graph.is_zero(b)
    if operation == "root":
        return above(ZERO, a)
    if operation == "power":
        return graph.add(above(ZERO, a), graph.multiply(graph.is_zero(a), above(ZERO, b)))
    if operation == "log":
        return graph.apply("within", a, ZERO)
    if operation in ("asin", "acos"):
        return above(graph.size(a), ONE)
    if operation == "atan2":
        return graph.multiply(graph.is_zero(a), graph.is_zero(b))
    return ZERO


def sizes(graph: Graph, terms: Sequence[Term]) -> list[Term]:
    """For each term, the most that rounding changes it, to first order and in roundoffs.

    The state counts as exact, since it is the estimate itself. A sine of it still loses its phase.
    """
    found: dict[int, Term] = {}
    for i in graph.needed(terms):
        operation, arguments = graph.nodes[i][0], graph.arguments(i)
        carried = [found[abs(argument)] for argument in arguments]
        if operation == "when":
            found[i] = graph.apply("when", arguments[0], carried[1])
        elif operation == "abs":
            found[i] = carried[0]
        elif operation in ("within", "roundoff") or _is_exact(graph, i):
            found[i] = ZERO
        elif operation in ("sin", "cos"):
            found[i] = graph.total([carried[0] or graph.size(arguments[0]), graph.size(i)])
        else:
            slopes = map(graph.size, graph.partials(i)) if any(carried) else ()
            found[i] = graph.total([*map(graph.multiply, slopes, carried), graph.size(i)])
    return [found[abs(term)] for term in terms]


def _is_exact(graph: Graph, i: int) -> bool:
    if (value := graph.value(i)) is not None:
        return value < 1e30 and float(np.float32(value)) == value
    return graph.nodes[i][:2] == ("load", "x")
