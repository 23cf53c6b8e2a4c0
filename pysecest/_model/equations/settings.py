"""The program that turns tunable values into noise levels, offsets and delays.

csrc/core/tuning.h has its layout.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..programs import TUNED, Graph, Program, Term, guards

# The keys of a sensor, and of the plant, that may follow tunable values.
OF_SENSOR, OF_PLANT = ("R", "offset", "delay"), ("Q", "input_noise")


class Settings(NamedTuple):
    """`places` has the entries of each key in the program's vector, in that order.

    A key of the sensors has all its entries or none. `following` marks those that are not constant.
    """

    program: Program
    places: dict[str, list[int]]
    following: dict[str, list[int]]
    used: frozenset[int]  # the tunable values that anything depends on

    @classmethod
    def of(cls, graph: Graph, keys: Mapping[str, list[Term]], others: Sequence[Term]) -> "Settings":
        """`others` are the terms of f and h, which no tunable value may leave undefined."""
        following = {
            key: [j for j, term in enumerate(keys.get(key, ())) if graph.value(term) is None]
            for key in OF_SENSOR + OF_PLANT
        }
        whole = {key: [*range(len(keys[key]))] for key in OF_SENSOR if following[key]}
        places = following | whole
        terms = [keys[key][j] for key, entries in places.items() for j in entries]
        nodes = graph.needed([*terms, *others])
        used = (graph.nodes[i][2] for i in nodes if graph.nodes[i][:2] == ("load", TUNED))
        program = Program.of(graph, [*terms, _faults(graph, nodes)])
        return cls(program, places, following, frozenset(used))


def _faults(graph: Graph, nodes: list[int]) -> Term:
    """The number of nodes that the tunable values alone leave undefined, or too large."""
    largest = graph.number(1e30)
    tests = [guards.outside(graph, i) for i in nodes]
    tests += [graph.add(1, -graph.apply("within", graph.size(i), largest)) for i in nodes]
    fixed: set[int] = set()
    for i in graph.needed(tests):
        is_free = graph.nodes[i][0] == "load" and graph.nodes[i][1] != TUNED
        if not is_free and all(abs(argument) in fixed for argument in graph.arguments(i)):
            fixed.add(i)
    return graph.total(dict.fromkeys(test for test in tests if abs(test) in fixed))
