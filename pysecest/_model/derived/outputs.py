"""The key ``outputs``: named expressions of the states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import validate as valid
from ..._base.errors import ModelError
from ..equations.scope import MAX_DEFINITIONS, Scope, Source, parsed, source
from ..expressions.symbolic import name_of
from ..programs import ZERO, Graph, Program, Term, with_limits


def checked(given: Any, states: Sequence[str]) -> dict[str, Source]:
    """Each output's expression, by a name that no other column of an estimate has."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(
            f'outputs must be a table by name, as in {{ speed = "hypot(vx, vy)" }}, not {given!r}'
        )
    valid.whole("the number of outputs", len(given), 0, MAX_DEFINITIONS)
    taken = ("time", "status", "suspects", *states)
    names = valid.labels("outputs", map(name_of, given), taken=taken)
    pairs = zip(names, given.values(), strict=True)
    return {name: source(f"outputs.{name}", value) for name, value in pairs}


def program(
    named: Mapping[str, Source],
    states: Sequence[str],
    define: Mapping[str, Source],
    tunable: Sequence[str],
) -> Program:
    """Its vector has the outputs, and its matrix a column of what rounding has taken from them."""
    graph, terms = Graph(), []
    loads = {name: graph.load("x", j) for j, name in enumerate(states)}
    fixed = {name: value for name, value in define.items() if name not in tunable}
    scope = Scope([*states, *tunable], parsed("define", fixed))
    for name, value in named.items():
        expression = scope.resolve(value, f"outputs.{name}")
        for tuned in (each for each in expression.names if each in tunable):
            raise expression.error(tuned, f"an output cannot depend on the tunable {tuned!r}")
        try:
            terms.append(graph.of(expression.tree, loads))
        except ModelError as error:
            raise ModelError(f"{expression.key}: {error}") from None
    terms = with_limits(graph, terms)
    remainders = {(i, 0): _remainder(graph, term) for i, term in enumerate(terms)}
    return Program.of(graph, terms, remainders, (len(terms), 1))


def _remainder(graph: Graph, term: Term) -> Term:
    """What is lost where a term adds a small change to a large constant, as a latitude does.

    The constant goes in as two parts, of which float32 holds the first exactly.
    """
    constant, change = _split(graph, term)
    if not 0 < abs(constant) < 1e30:
        return ZERO
    high = float(np.float32(constant))
    return graph.total([graph.number(high), -term, change, graph.number(constant - high)])


def _split(graph: Graph, term: Term) -> tuple[float, Term]:
    """A term as a constant plus a change, through sums and constant factors."""
    found: dict[int, tuple[float, Term]] = {}

    def of(signed: Term) -> tuple[float, Term]:
        constant, change = found[abs(signed)]
        return (constant, change) if signed >= 0 else (-constant, -change)

    for i in graph.needed([term]):
        operation, arguments = graph.nodes[i][0], graph.arguments(i)
        if (value := graph.value(i)) is not None:
            found[i] = value, ZERO
        elif operation in ("+", "-"):
            a, b = of(arguments[0]), of(arguments[1] if operation == "+" else -arguments[1])
            found[i] = a[0] + b[0], graph.add(a[1], b[1])
        elif operation == "*" and (factor := graph.value(arguments[0])) is not None:
            constant, change = of(arguments[1])
            found[i] = factor * constant, graph.multiply(arguments[0], change)
        else:
            found[i] = 0.0, i
    return of(term)
