"""Plan the error bound offline, and find its worst case. docs/guarantee.md has the proof."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl
from scipy.special import ndtri

from ...._analysis import modes
from ...._base.linalg import Array, Mask, factor, frozen, triangular
from ...._model import plant
from ...._runtime.native.sources import Tables
from ..nominal import Nominal
from ..thresholds import WITNESS
from . import information
from .routes import Indices, Route, Router
from .witness import Witness, sources

NO_BOUND = np.finfo(float).max
MAX_ROUTES = 64  # per state


@dataclass(frozen=True, eq=False)
class Plan:
    """The sets of witnesses and the routes that the bound of a step goes through.

    Sensors with the same `unit` lie together and count once; those with a negative one never lie.
    """

    nominal: Nominal
    witnesses: tuple[Witness, ...]
    floor: Array
    false_alarm: float
    unit: Indices

    @functools.cached_property
    def cases(self) -> tuple[Indices, int]:
        """Each sensor's group, and how many groups are left out at a time."""
        return self._cases(self.nominal.model.max_attacked, products=2e7, most=256)

    @functools.cached_property
    def routes(self) -> list[Route]:
        """For each state, so many that the liars cannot spoil all; or none, if that is too many."""
        model = self.nominal.model
        factors = self._stamped_factors() if model.stamped else [U for U, _ in self._settled]
        router = self._router(factors)
        return [
            route
            for j in range(len(model.states))
            for route in router.cover(j, model.max_attacked, MAX_ROUTES)
        ]

    @functools.cached_property
    def quantile(self) -> float:
        """What no part of one route per state exceeds, but with probability `false_alarm` / 2."""
        longest = np.zeros(len(self.floor))
        for route in self.routes:
            longest[route.state] = max(longest[route.state], len(route.parts))
        return float(-ndtri(self.false_alarm / 4 / max(longest.sum(), 1)))

    @property
    def work(self) -> int:
        """The work space that pse_bound needs."""
        n = len(self.floor)
        return max(n * (4 * n + 6), 2 * (n * n + len(self.routes)))

    def tables(self) -> Tables:
        """The fields of pse_bound_tables and pse_routes_tables."""
        group, absent = self.cases
        groups = group.max().item() + 1
        own = [
            {k: route.parts[i] for k, route in enumerate(self.routes) if i in route.parts}
            for i in range(len(group))
        ]
        parts = np.array([len(mine) for mine in own])
        entries = parts * [len(witness.T) for witness in self.witnesses]
        return {
            "bound": {
                "groups": groups,
                "absent": absent,
                "cases": math.comb(groups, absent),
                "group": np.where(group < 0, groups, group),
            },
            "routes": {
                "count": len(self.routes),
                "quantile": self.quantile,
                "state": [route.state for route in self.routes],
                "leak": [route.leak for route in self.routes],
                "parts": parts,
                "part_at": np.cumsum(parts) - parts,
                "a_at": np.cumsum(entries) - entries,
                "route": [k for mine in own for k in mine],
                "a": np.concatenate([np.ravel(list(mine.values()), "F") for mine in own]),
            },
        }

    def ahead(self, limits: Array, spare: Indices) -> Array:
        """The most that each state's error can be, with settled witnesses, on a certified step.

        With sensor i among them, at most `spare[i]` units dissent on such a step.
        """
        noise = np.sqrt(limits) * (1 + 1 / (1 - WITNESS.FADE))
        factors = [U / (noise[i] + 2 * biased) for i, (U, biased) in enumerate(self._settled)]
        # Up to p honest units may dissent, and up to p of those that agree may lie.
        group, absent = self._cases(2 * self.nominal.model.max_attacked, products=2e9, most=2000)
        blocks = [U @ witness.T for U, witness in zip(factors, self.witnesses, strict=True)]
        bound = np.zeros(len(self.floor))
        V, ranks = np.vstack(blocks), np.array([len(block) for block in blocks])
        owner = np.repeat(np.arange(len(blocks)), ranks)
        for members in self._honest_and_agreeing(group, absent, spare):
            if not len(members):
                return frozen(np.full(len(bound), NO_BOUND))
            W, seen = _left_inverse(V[np.isin(owner, members)])
            firsts = np.cumsum(ranks[members]) - ranks[members]
            proved = np.sqrt(np.add.reduceat(W**2, firsts)).sum(axis=0)
            bound = np.maximum(bound, np.where(seen, proved, NO_BOUND))
        if group.max() + 1 == len(set(self.unit[self.unit >= 0])):  # else routes are too many
            router = self._router(factors)
            reaches = [reach(witness.T, bound) for witness in self.witnesses]
            for j in range(len(bound)):
                routes = router.cover(j, absent, MAX_ROUTES)
                ends = [r.cost + r.leak * sum(reaches[i] for i in r.parts) for r in routes]
                bound[j] = min(bound[j], max(ends, default=NO_BOUND))
        return frozen(bound)

    def _honest_and_agreeing(
        self, group: Indices, absent: int, spare: Indices
    ) -> Iterator[Indices]:
        """The least sets of sensors that can remain without the liars and the dissenters."""
        p, groups = self.nominal.model.max_attacked, group.max() + 1
        spares = np.array([spare[group == g].max() for g in range(groups)])
        for size in range(absent if np.all(spares >= p) else min(p, absent), absent + 1):
            for out in itertools.combinations(range(groups), size):
                if np.sum(spares[list(out)] >= size - p) >= size - p:
                    yield np.flatnonzero(~np.isin(group, out))

    def _router(self, factors: list[Array]) -> Router:
        return Router(factors, [witness.T for witness in self.witnesses], self.unit)

    def _cases(self, liars: int, products: float, most: int) -> tuple[Indices, int]:
        """Groups of units, so few that leaving `liars` of them out in every way is affordable.

        Small models get a group per unit. Otherwise like units are dealt out to different groups,
        so that the groups that remain still see everything.
        """
        model = self.nominal.model
        lasting = [mode for mode in modes(model) if not mode.stable] if model.length == 1 else []
        order = sorted(
            np.flatnonzero(self.unit >= 0).tolist(),
            key=lambda i: (
                [mode.hidden([i]).shape[1] for mode in lasting],
                (model.sensors[i].C != 0).tobytes(),
            ),
        )
        units = list(dict.fromkeys(self.unit[order]))
        count, budget = len(units), min(products / len(self.unit) / len(self.floor) ** 3, most)
        while count > liars + 1 and math.comb(count, liars) > budget:
            count -= 1
        group = np.array([units.index(unit) % count if unit >= 0 else -1 for unit in self.unit])
        detects = model.defence == "detect"
        return group, min(liars, count if self.unit.min() < 0 or detects else count - 1)

    @functools.cached_property
    def _settled(self) -> list[tuple[Array, float]]:
        return [_settle(self.nominal, i, one, self.floor) for i, one in enumerate(self.witnesses)]

    def _stamped_factors(self) -> list[Array]:
        """Each U after 256 samples. Routes keep their cost when samples come faster than they were
        planned for, so where no rate is stated they are planned for a slow one."""
        model, interval = self.nominal.model, self.nominal.interval
        if not any(sensor.max_rate for sensor in model.sensors):
            interval = max(interval, min(1e3 * interval, plant.series_step(model.A) / 4))
        A, _, Q = plant.discretise(model, interval)
        factors = []
        for i, witness in enumerate(self.witnesses):
            own = np.isin(model.owner, sources(model, i))
            rows = np.linalg.solve(factor(model.R[np.ix_(own, own)]).T, model.C[own]).astype(float)
            link = information.link(*witness.dynamics(A, Q, self.floor))
            factors.append(_after_doublings(witness.start, link, rows, 8))
        return factors


def member_sets(group: Indices, absent: int) -> Iterator[Indices]:
    """The sensors that remain, for every choice of `absent` groups to leave out."""
    for out in itertools.combinations(range(group.max() + 1), absent):
        yield np.flatnonzero(~np.isin(group, out))


def reach(T: Array, bound: Array) -> float:
    """The most that the 1-norm of ``T error`` is."""
    sizes = np.abs(T).sum(axis=0)
    followed = bound[sizes > 0]
    return float(sizes[sizes > 0] @ followed) if followed.max() < NO_BOUND else math.inf


def least_squares(blocks: list[Array]) -> tuple[list[Array], Mask]:
    """The least W with ``Σ W_i' V_i = I`` in the rows of the states that it can see, and those.

    It cannot see a state that no block follows, nor any if it is blind to a mixture of states.
    """
    W, seen = _left_inverse(np.vstack(blocks))
    return np.split(W, np.cumsum([len(block) for block in blocks[:-1]])), seen


def _left_inverse(V: Array) -> tuple[Array, Mask]:
    W, seen = np.zeros(V.shape), np.count_nonzero(V, axis=0) > 0
    Q, R = np.linalg.qr(V[:, seen])
    condition = np.inf
    if len(R) == seen.sum() > 0 and np.diag(R).all():
        with np.errstate(over="ignore", invalid="ignore"):
            G = sl.solve_triangular(R, np.eye(len(R)))
            condition = np.linalg.norm(R, axis=0) @ np.linalg.norm(G, axis=1)
    if condition < 1e13:
        W[:, seen] = Q @ G.T
    return W, seen & (condition < 1e13)


def _after_doublings(U: Array, link: Array, seen: Array, doublings: int) -> Array:
    """A witness's U after 2^doublings samples with the whitened rows `seen`, a `link` apart."""
    n, span = len(U), np.vstack([link, np.c_[np.zeros_like(seen), seen]])
    for _ in range(doublings):
        span = information.join(span, span)
    return triangular(np.vstack([span, np.c_[U, np.zeros((n, n))]]))[n : 2 * n, n:]


def _settle(nominal: Nominal, i: int, witness: Witness, floor: Array) -> tuple[Array, float]:
    """U of a settled witness when its last sample is oldest, and the most a bias can move r."""
    model, sensor = nominal.model, nominal.model.sensors[i]
    if len(sources(model, i)) > 1:
        return _settle_aided(nominal, i, witness, floor)
    own = model.owner == i
    U = witness.start
    H = np.zeros((len(U), len(sensor.channels)))

    @functools.cache
    def link(phase: int, steps: int) -> Array:
        A, Q = witness.dynamics(nominal.into(phase).A, nominal.into(phase).Q, floor)
        return information.repeated(information.link(A, Q), steps)

    if witness.settles:
        seen = np.linalg.solve(factor(model.R[np.ix_(own, own)]).T, sensor.C[:, witness.free])
        U = _after_doublings(U, link(0, sensor.every), seen.astype(float), 20)
    steps = -(-nominal.horizon // sensor.every) * sensor.every
    for k in range(0, steps, sensor.every):
        if k or witness.settles:
            U, H = information.predict(U, H, link(k % model.length, 1))
        C, R = plant.at_step(model.C, k), plant.at_step(model.R, k)
        C, R = C[np.ix_(own, witness.free)], R[np.ix_(own, own)]
        U, H, _ = information.update(U, H, C, R, np.eye(len(C)))
        # A constant plant crosses the silence until the next sample in one stride.
        stride = max(sensor.every - 1, 1) if model.length == 1 else 1
        for silent in range(k + 1, k + sensor.every, stride):
            U, H = information.predict(U, H, link(silent % model.length, stride))
    return U, np.linalg.norm(H, axis=0) @ sensor.bias


def _settle_aided(nominal: Nominal, i: int, witness: Witness, floor: Array) -> tuple[Array, float]:
    """The same for a witness of several sensors, at the step when it knows least."""
    model = nominal.model
    heard = np.isin(model.owner, sources(model, i))
    slowest = max(model.sensors[j].every for j in sources(model, i))
    U, H = witness.start, np.zeros((len(witness.start), heard.sum()))
    latest: list[tuple[Array, float]] = []

    @functools.cache
    def link(phase: int) -> Array:
        A, _, Q = nominal.into(phase)
        return information.link(*witness.dynamics(A, Q, floor))

    for k in range(nominal.horizon):
        if k:
            U, H = information.predict(U, H, link(k % model.length))
        C, R, due = plant.observation(model, k)
        use = heard & due
        unit = np.eye(len(use))[np.ix_(use, heard)]
        U, H, _ = information.update(U, H, C[np.ix_(use, witness.free)], R[np.ix_(use, use)], unit)
        latest = [*latest, (U, np.linalg.norm(H, axis=0) @ model.bias[heard])][-slowest:]
    least = min((U for U, _ in latest), key=lambda U: np.linalg.slogdet(U)[1])
    return least, max(biased for _, biased in latest)
