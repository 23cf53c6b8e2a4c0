"""A straight-line program, and its value in NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.linalg import Array
from .graph import Graph, Sparse, Term
from .operations import OPERATIONS

# The arrays that every program reads: the state, the inputs, and whatever else it needs.
ARGUMENTS = ("x", "u", "v")
# It may also read the model's tunable values.
TUNED = "k"
LOADED = (*ARGUMENTS, TUNED)
# And those that it writes.
RESULTS = ("vector", "matrix")


@dataclass(frozen=True)
class Program:
    """Registers are numbered through `numbers`, `loads` and `steps`, and each is written once.

    Attributes
    ----------
    loads
        Entries of `LOADED`, as (array, index).
    steps
        An operation, and the registers that it works on.
    stores
        As (array, index, register), for `RESULTS`. The matrix's structural zeros have none.
    shape
        Of the matrix.
    tuned
        The tunable values with which NumPy evaluates it.
    """

    numbers: tuple[float, ...]
    loads: tuple[tuple[int, int], ...]
    steps: tuple[tuple[str, tuple[int, ...]], ...]
    stores: tuple[tuple[int, int, int], ...]
    length: int
    shape: tuple[int, int]
    tuned: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        graph: Graph,
        vector: Sequence[Term],
        matrix: Sparse | None = None,
        shape: tuple[int, int] = (0, 0),
    ) -> "Program":
        """The program that works out some terms of a graph, and nothing else."""
        places = {(0, i): term for i, term in enumerate(vector)}
        places |= {(1, i * shape[1] + j): term for (i, j), term in sorted((matrix or {}).items())}
        needed = graph.needed(places.values())
        numbers = [i for i in needed if graph.nodes[i][0] == "number"]
        loads = [i for i in needed if graph.nodes[i][0] == "load"]
        registers = {i: k for k, i in enumerate(numbers + loads)}
        steps: list[tuple[str, tuple[int, ...]]] = []

        def register(term: Term) -> int:
            if term not in registers:
                if term < 0:
                    steps.append(("neg", (registers[-term],)))
                else:
                    steps.append((graph.nodes[term][0], (*map(register, graph.arguments(term)),)))
                registers[term] = len(registers)
            return registers[term]

        for i in needed:
            register(i)
        stores = tuple((*place, register(term)) for place, term in places.items())
        return cls(
            numbers=tuple(graph.nodes[i][1] for i in numbers),
            loads=tuple((LOADED.index(graph.nodes[i][1]), graph.nodes[i][2]) for i in loads),
            steps=tuple(steps),
            stores=stores,
            length=len(vector),
            shape=shape,
            tuned=graph.tuned,
        )

    @property
    def pattern(self) -> Any:
        """Where the matrix may be other than zero."""
        found = np.zeros(self.shape, bool)
        found.flat[[index for array, index, _ in self.stores if array]] = True
        return found

    def reads(self, array: str) -> bool:
        return any(LOADED[loaded] == array for loaded, _ in self.loads)

    def __call__(self, x: Array, u: Any = (), v: Any = ()) -> tuple[Array, Array]:
        """The vector and the matrix. Arguments may have more axes after their first, and the
        results then end in those of `x`."""
        arguments = [np.asarray(a, float) for a in (x, u, v, self.tuned)]
        values = [*np.array(self.numbers), *(arguments[a][i] for a, i in self.loads)]
        with np.errstate(all="ignore"):
            for operation, on in self.steps:
                values.append(OPERATIONS[operation](*[values[k] for k in on]))
        more = arguments[0].shape[1:]
        results = np.zeros((self.length, *more)), np.zeros((self.shape[0] * self.shape[1], *more))
        for array, index, k in self.stores:
            results[array][index] = values[k]
        return results[0], results[1].reshape(*self.shape, *more)
