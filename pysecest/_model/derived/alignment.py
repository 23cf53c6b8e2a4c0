"""The key ``alignment``: the start of some states, as expressions of the first readings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..._base.errors import ModelError, unknown
from ..equations.scope import Scope, Source, parsed, source
from ..expressions.symbolic import name_of
from ..programs import Graph, Program


class Alignment(NamedTuple):
    """`program` gives the whole start. It takes the readings as v, and needs those listed."""

    program: Program
    channels: tuple[int, ...]
    inputs: tuple[int, ...]


def checked(given: Any, states: Sequence[str]) -> dict[str, Source]:
    """An expression for each state that has one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(
            f'alignment must be a table by state, as in {{ height = "baro" }}, not {given!r}'
        )
    named = {name_of(name): value for name, value in given.items()}
    for name in (name for name in named if name not in states):
        raise ModelError(f"alignment: {unknown('state', name, states)}")
    return {name: source(f"alignment.{name}", value) for name, value in named.items()}


def compiled(
    named: Mapping[str, Source],
    x0: Mapping[str, float],
    channels: Sequence[str],
    inputs: Mapping[str, int],
    define: Mapping[str, Source],
) -> Alignment:
    """A state without an expression keeps its `x0`. `inputs` places those that are given."""
    graph, terms, used = Graph(), [], set[str]()
    loads = {name: graph.load("v", c) for c, name in enumerate(channels)}
    loads |= {name: graph.load("u", j) for name, j in inputs.items()}
    scope = Scope(loads, parsed("define", {k: v for k, v in define.items() if k not in loads}))
    for state, value in x0.items():
        expression = scope.resolve(named.get(state, value), f"alignment.{state}")
        used.update(expression.names)
        try:
            terms.append(graph.of(expression.tree, loads))
        except ModelError as error:
            raise ModelError(f"{expression.key}: {error}") from None
    return Alignment(
        Program.of(graph, terms),
        tuple(c for c, name in enumerate(channels) if name in used),
        tuple(j for name, j in inputs.items() if name in used),
    )
