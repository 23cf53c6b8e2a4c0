"""Arithmetic in which nothing is worked out twice and zeros vanish, and its derivatives."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._base.linalg import Array
from ..expressions import Node, fold
from ..expressions.symbolic import partials
from .operations import OPERATIONS, WRITTEN

# A node's number, negated for its negative. So a change of sign costs nothing and hides nothing.
Term = int
ZERO, ONE = 0, 1
# The entries of a matrix that are not zero, by row and column.
Sparse = dict[tuple[int, int], Term]

MAX_NODES = 400_000
_NAMED = {word: operation for operation, word in WRITTEN.items()}


class Graph:
    """Each of `nodes` is ``("number", value)``, ``("load", array, index)``, or an operation and
    the terms that it works on, which come before it. `tuned` has the tunable values' defaults."""

    def __init__(self, tuned: Iterable[float] = ()) -> None:
        self.tuned, self.most = tuple(tuned), MAX_NODES
        self.nodes: list[tuple[Any, ...]] = [("number", 0.0), ("number", 1.0)]
        self._known = {node: i for i, node in enumerate(self.nodes)}

    def number(self, value: float) -> Term:
        if not math.isfinite(value):
            raise ModelError("the numbers in the expressions multiply to more than a float holds")
        return self._node("number", abs(float(value))) * (-1 if value < 0 else 1)

    def load(self, array: str, index: int) -> Term:
        """An entry of one of a program's arguments."""
        return self._node("load", array, index)

    def value(self, term: Term) -> float | None:
        """Its value, if that is constant."""
        node = self.nodes[abs(term)]
        return math.copysign(node[1], term) if node[0] == "number" else None

    def add(self, a: Term, b: Term) -> Term:
        if not a or not b or a == -b:
            return a + b
        if (left := self.value(a)) is not None and (right := self.value(b)) is not None:
            return self.number(left + right)
        a, b = sorted((a, b), key=abs)
        return self._node("+" if a * b > 0 else "-", abs(a), abs(b)) * (1 if a > 0 else -1)

    def multiply(self, a: Term, b: Term) -> Term:
        sign, (a, b) = (1 if a * b > 0 else -1), sorted((abs(a), abs(b)))
        if a <= ONE:
            return sign * a * b
        a, b = (b, a) if self.value(b) is not None else (a, b)
        if (factor := self.value(a)) is not None:
            if (other := self.value(b)) is not None:
                return sign * self.number(factor * other)
            operation, first, *rest = self.nodes[b]
            if operation == "*" and (inner := self.value(first)) is not None:
                return sign * self.multiply(self.number(factor * inner), rest[0])
        return sign * self._node("*", a, b)

    def total(self, terms: Iterable[Term]) -> Term:
        result = ZERO
        for term in terms:
            result = self.add(result, term)
        return result

    def apply(self, word: str, a: Term, *rest: Term) -> Term:
        """One of the grammar's operators or functions."""
        if word == "neg":
            return -a
        if word in ("+", "-"):
            return self.add(a, rest[0] if word == "+" else -rest[0])
        if word == "*":
            return self.multiply(a, rest[0])
        if word == "when" and (not rest[0] or self.value(a) is not None):
            return rest[0] if a else ZERO
        if word == "roundoff":  # which depends on the precision
            return self._node(word, a)
        operation, values = _NAMED.get(word, word), [self.value(term) for term in (a, *rest)]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation](*np.array(values)))
        if word == "/" and (values[1] or not a):
            return self.multiply(a, self.number(1 / (values[1] or 1)))
        if word == "**" and values[1] is not None and (2 * values[1]).is_integer():
            return self._power(a, values[1])
        return self._node(operation, a, *rest)

    def size(self, term: Term) -> Term:
        """Its absolute value."""
        return self.apply("abs", abs(term))

    def is_zero(self, term: Term) -> Term:
        """1 where it is zero, and otherwise 0."""
        return self.apply("within", self.size(term), ZERO)

    def rebuilt(self, i: int, arguments: Sequence[Term]) -> Term:
        """Node i's operation on other terms."""
        if tuple(arguments) == self.arguments(i):
            return i
        return self.apply(WRITTEN.get(self.nodes[i][0], self.nodes[i][0]), *arguments)

    def substituted(self, terms: Sequence[Term], changes: Mapping[int, Term]) -> list[Term]:
        """The terms with others in the place of some nodes."""
        new = dict(changes)

        def changed(term: Term) -> Term:
            return new[term] if term >= 0 else -new[-term]

        for i in self.needed(terms):
            if i not in new:
                new[i] = self.rebuilt(i, [*map(changed, self.arguments(i))])
        return [*map(changed, terms)]

    def of(self, tree: Node, names: Mapping[str, Term]) -> Term:
        """A parsed expression, in which each name stands for a term."""
        return fold(tree, self.number, lambda leaf: names[leaf.name], self.apply)

    def less(self, term: Term, part: Term) -> Term:
        """``term − part``. Where `term` is a sum with `part` in it, no rounding is left of that."""
        rest = self._without(term, part, 16)
        return self.add(term, -part) if rest is None else rest

    def jacobian(self, terms: Sequence[Term], by: Sequence[Term]) -> Sparse:
        """The derivative of each of `terms` by each of some nodes, by the chain rule."""
        slopes: dict[int, dict[int, Term]] = {load: {j: ONE} for j, load in enumerate(by)}
        for i in self.needed(terms):
            arguments = self.arguments(i)
            if self.nodes[i][0] == "when":
                # Not a product with the condition, since the branch not taken may be infinite.
                condition, a = arguments
                slopes[i] = {
                    j: self.apply("when", condition, slope if a > 0 else -slope)
                    for j, slope in slopes.get(abs(a), {}).items()
                }
            elif any(abs(argument) in slopes for argument in arguments):
                slopes[i] = defaultdict(int)
                for argument, partial in zip(arguments, self.partials(i), strict=True):
                    for j, slope in slopes.get(abs(argument), {}).items():
                        change = self.multiply(partial, slope if argument > 0 else -slope)
                        slopes[i][j] = self.add(slopes[i][j], change)
        return {
            (row, j): slope if term > 0 else -slope
            for row, term in enumerate(terms)
            for j, slope in sorted(slopes.get(abs(term), {}).items())
            if slope
        }

    def matrix(self, M: Array) -> Sparse:
        return {(int(i), int(j)): self.number(M[i, j]) for i, j in np.argwhere(M)}

    def scaled(self, M: Sparse, factor: Term) -> Sparse:
        return {place: self.multiply(factor, term) for place, term in M.items()}

    def sum(self, *matrices: Sparse) -> Sparse:
        result: Sparse = defaultdict(int)
        for M in matrices:
            for place, term in M.items():
                result[place] = self.add(result[place], term)
        return {place: term for place, term in result.items() if term}

    def product(self, left: Sparse, right: Sparse) -> Sparse:
        rows = defaultdict(list)
        for (k, j), term in sorted(right.items()):
            rows[k].append((j, term))
        return self.sum(
            *(
                {(i, j): self.multiply(weight, term) for j, term in rows[k]}
                for (i, k), weight in sorted(left.items())
            )
        )

    def partials(self, i: int) -> list[Term]:
        """The derivative of node i by each of its arguments."""
        operation, a, *rest = self.nodes[i]
        if operation in ("within", "roundoff"):
            return [ZERO] * (1 + len(rest))
        if operation in ("+", "-"):
            return [ONE, ONE if operation == "+" else -ONE]
        if operation == "*":
            return [rest[0], a]
        names = dict(zip("rab", (i, a, *rest), strict=False))
        return [self.of(tree, names) for tree in partials(WRITTEN.get(operation, operation))]

    def arguments(self, i: int) -> tuple[Term, ...]:
        """What node i works on."""
        return () if self.nodes[i][0] in ("number", "load") else self.nodes[i][1:]

    def needed(self, terms: Iterable[Term]) -> list[int]:
        """The nodes that some terms are made of, in order."""
        found, waiting = set(), [abs(term) for term in terms]
        while waiting:
            if (i := waiting.pop()) not in found:
                found.add(i)
                waiting += map(abs, self.arguments(i))
        return sorted(found)

    def _node(self, *node: Any) -> Term:
        if node not in self._known:
            if len(self.nodes) >= self.most:
                raise ModelError(
                    f"the expressions and their derivatives take over {MAX_NODES:,} operations"
                )
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def _power(self, a: Term, exponent: float) -> Term:
        """By squaring, for a whole or half exponent."""
        if exponent < 0:
            return self.apply("/", ONE, self._power(a, -exponent))
        if exponent % 1:
            return self.multiply(self._power(a, exponent // 1), self.apply("sqrt", a))
        if exponent == 0:
            return ONE
        half = self._power(a, exponent // 2)
        return self.multiply(self.multiply(half, half), a if exponent % 2 else ONE)

    def _without(self, term: Term, part: Term, depth: int) -> Term | None:
        if term == part:
            return ZERO
        operation, *arguments = self.nodes[abs(term)]
        if operation in ("+", "-") and depth:
            sign = 1 if term > 0 else -1
            a, b = sign * arguments[0], sign * arguments[1] * (1 if operation == "+" else -1)
            for inner, other in ((a, b), (b, a)):
                if (rest := self._without(inner, part, depth - 1)) is not None:
                    return self.add(rest, other)
        return None
