"""Formulas such as ``v/w*sin(w*dt)``, which have a limit where they divide by zero.

Such a part is N(w) / w^k, where N and its first k − 1 derivatives vanish at w = 0. The next
derivatives give its power series in w. That takes over wherever it is the more accurate of the
two, so the cancellation near zero goes too. The divisor w may be any term.
"""

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import guards
from .graph import ONE, ZERO, Graph, Term
from .operations import OPERATIONS

SERIES_TERMS = 5
# Past these, derivatives take too many operations. The step then says that it met a zero divisor.
MAX_ORDER, MAX_PART = 3, 300
_ARITHMETIC = ("+", "-", "*", "divide")
# Where a divisor is tried. A true pole grows a hundredfold from the first to the second.
_NEAR = np.array([1e-3, 1e-5])


def with_limits(graph: Graph, terms: Sequence[Term]) -> list[Term]:
    """The same terms, with a series beside each part that has a limit at a zero of its divisor."""
    return [*map(_Limits(graph, terms).of, terms)]


class _Limits:
    def __init__(self, graph: Graph, terms: Sequence[Term]) -> None:
        self._graph, self._done = graph, dict[int, Term]()
        # For each node, the divisors that only arithmetic separates from it.
        self._poles: dict[int, frozenset[int]] = {}
        for i in graph.needed(terms):
            operation, arguments = graph.nodes[i][0], graph.arguments(i)
            inner = [self._poles[abs(argument)] for argument in arguments]
            if operation == "divide":
                inner[1] = self._divisors_in(arguments[1])
            self._poles[i] = frozenset().union(*inner if operation in _ARITHMETIC else ())
        self._divisors = sorted(frozenset().union(*self._poles.values()))
        each_in_turn = np.eye(len(self._divisors))[..., None] * _NEAR
        near = dict(zip(self._divisors, each_in_turn, strict=True))
        self._values = _evaluated(graph, terms, near) if near else {}

    def of(self, term: Term) -> Term:
        if (i := abs(term)) not in self._done:
            graph = self._graph
            formula = graph.rebuilt(i, [*map(self.of, graph.arguments(i))])
            poles = sorted(self._poles.get(i, ()), reverse=True)
            own = (w for w in poles if self._cancels_here(i, w))
            self._done[i] = next(filter(None, (self._joined(i, w, formula) for w in own)), formula)
        return self._done[i] if term > 0 else -self._done[i]

    def _is_bounded(self, i: int, w: int) -> bool:
        far, near = np.abs(self._values[i][self._divisors.index(w)])
        return bool(near <= 50 * far)

    def _cancels_here(self, i: int, w: int) -> bool:
        """Whether node i seems to be the first in which the pole at w is gone."""
        operation, a, b = self._graph.nodes[i]
        divides = operation == "divide" and w in self._divisors_in(b)
        unbounded = (w in self._poles[abs(t)] and not self._is_bounded(abs(t), w) for t in (a, b))
        return self._is_bounded(i, w) and (divides or any(unbounded))

    def _joined(self, i: int, w: int, formula: Term) -> Term | None:
        """The formula of node i away from w = 0, and its series near that, if it has one."""
        graph = self._graph
        if len(graph.needed([i])) > MAX_PART:
            return None
        numerator, order = self._cleared(i, w)
        if order > MAX_ORDER or not (coefficients := self._series(numerator, w, order)):
            return None
        w = self.of(w)
        series = functools.reduce(lambda s, c: graph.add(graph.multiply(s, w), c), coefficients)
        highest, second = coefficients[:2]
        last = graph.add(graph.size(graph.multiply(highest, w)), graph.size(second))
        left_out = graph.multiply(last, graph.size(self._power(w, SERIES_TERMS - 2)))
        # The last terms may happen to vanish, so the two must also agree.
        left_out = graph.add(left_out, graph.size(graph.add(series, -formula)))
        rounding = graph.apply("roundoff", guards.sizes(graph, [formula])[0])
        apart = graph.add(ONE, -graph.is_zero(self._power(w, order)))
        far = graph.multiply(graph.apply("within", rounding, left_out), apart)
        near = graph.add(ONE, -far)
        return graph.add(graph.apply("when", far, formula), graph.apply("when", near, series))

    def _series(self, numerator: Term, w: int, order: int) -> list[Term] | None:
        """The coefficients of the quotient in powers of w, from the highest down."""
        graph, slopes = self._graph, [numerator]
        for _ in range(order + SERIES_TERMS - 1):
            slopes.append(graph.jacobian(slopes[-1:], [w]).get((0, 0), ZERO))
        lacking = guards.undefined(graph, slopes, signs=True)
        sizes = guards.sizes(graph, slopes[:order])
        at_zero = _evaluated(graph, [*slopes, *lacking, *sizes], {w: None})
        if any(at_zero[abs(term)] for term in lacking):
            return None
        for slope, size in zip(slopes[:order], sizes, strict=True):
            if not abs(at_zero[abs(slope)]) <= 1e-12 * at_zero[abs(size)]:
                return None
        taylor = graph.substituted(slopes, {w: ZERO})
        powers = reversed(range(order, len(taylor)))
        return [graph.multiply(graph.number(1 / math.factorial(j)), taylor[j]) for j in powers]

    def _cleared(self, term: Term, w: int) -> tuple[Term, int]:
        """N and k, where the term is N / w^k and N does not divide by w."""
        graph = self._graph
        if w not in self._poles[abs(term)]:
            return term, 0
        operation, a, b = graph.nodes[abs(term)]
        left, j = self._cleared(a, w)
        if operation == "divide":
            factor, powers = self._factors(b, w)
            order = j + powers.pop(w, 0)
            rest = functools.reduce(graph.multiply, powers.elements(), factor)
            whole = graph.apply("/", left, rest)
        else:
            right, k = self._cleared(b, w)
            order = j + k if operation == "*" else max(j, k)
            if operation != "*":
                left = graph.multiply(left, self._power(w, order - j))
                right = graph.multiply(right, self._power(w, order - k))
            whole = graph.apply(operation, left, right)
        return whole if term > 0 else -whole, order

    def _divisors_in(self, term: Term) -> frozenset[int]:
        """Its factors, and any product of several as a whole."""
        graph, factors = self._graph, frozenset(self._factors(term)[1])
        if len(factors) < 2:
            return factors
        first, second = graph.arguments(abs(term))
        return factors | {abs(term) if graph.value(first) is None else second}

    def _factors(self, term: Term, whole: int = ZERO) -> tuple[Term, Counter[int]]:
        """A constant, and the power of each node that it multiplies. One node may stay `whole`."""
        graph = self._graph
        if graph.value(term) is not None:
            return term, Counter()
        sign = ONE if term > 0 else -ONE
        if graph.nodes[abs(term)][0] != "*" or abs(term) == whole:
            return sign, Counter([abs(term)])
        (a, left), (b, right) = (self._factors(t, whole) for t in graph.arguments(abs(term)))
        return sign * graph.multiply(a, b), left + right

    def _power(self, w: Term, exponent: int) -> Term:
        return self._graph.apply("**", w, self._graph.number(exponent))


def _evaluated(graph: Graph, terms: Sequence[Term], given: Mapping[int, Any]) -> dict[int, Any]:
    """Each node's value at a random point. A node that is `given` takes the entries of its array
    that are not 0, or is 0 if it has None."""
    rng, values = np.random.default_rng(0), dict[int, Any]()
    ones = np.ones(np.broadcast_shapes(*map(np.shape, given.values())))
    with np.errstate(all="ignore"):
        for i in graph.needed(terms):
            operation, first, *_ = graph.nodes[i]
            if arguments := graph.arguments(i):
                values[i] = OPERATIONS[operation](
                    *(np.sign(a or 1) * values[abs(a)] for a in arguments)
                )
            else:
                values[i] = ones * (first if operation == "number" else rng.uniform(0.2, 0.8))
            if i in given:
                values[i] = (
                    0 * ones if given[i] is None else np.where(given[i], given[i], values[i])
                )
    return values
