"""Which attacks to try next: some that the plant's geometry suggests, some at random, and small
changes to the worst so far."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._model.model import Model
from ..._simulation.attacks import KINDS, Attack
from ..._simulation.disguises import Residuals
from ..._simulation.evidence import Story, evidence_for
from ..._simulation.liars import draw_units, members, most_units, names_of, units, units_of

# How often each kind is drawn, and the range of its size. That of a false state is what it leaks.
DRAWS = {
    "coordinated": (8, 0.1, 10),
    "framing": (4, 0.3, 30),
    "bias": (3, 1, 30),
    "ramp": (2, 0.003, 1),
    "noise": (1, 1, 10),
    "frozen": (0.3, 0, 0),
    "replay": (1, 1, 100),
    "stealthy": (1, 0.3, 5),
    "dropout": (1, 0.3, 3),
    "moving": (1, 1, 30),
    "shifted": (0.3, 0.3, 30),
    "flood": (0.3, 1, 4),
}
# The first false states: what each leaks, and its period. A swing cancels in a detector's sums.
SHAPES = ((5, None), (1.5, 50), (1, None), (2, 12))
# The share of lies that are gross, up to this many times their usual size.
GROSS, GROSSEST = 0.1, 1e9
# A flood of more packets per step would take most of the search's time.
MOST_PACKETS = 8
# The attacks in one plot, and the share of plots that are new rather than changed.
MOST_ATTACKS, FRESH = 4, 0.35

Item = TypeVar("Item")


class Plot(NamedTuple):
    """Attacks by one fixed set of at most `max_attacked` units."""

    units: tuple[int, ...]
    attacks: tuple[Attack, ...]


class Breeder:
    """An evolutionary search. It keeps the best plot of each family, so that none crowds out the
    others before they have been refined."""

    def __init__(self, model: Model, steps: int, interval: float, rng: np.random.Generator) -> None:
        self._model, self._steps, self._rng = model, steps, rng
        self._evidence = evidence_for(model, interval)
        self._residuals = Residuals(model, self._evidence)
        self._index = {sensor.name: i for i, sensor in enumerate(model.sensors)}
        self._kinds = [kind for kind in DRAWS if model.stamped or not KINDS[kind].plan]
        self._openings = self._suggested()
        self._tried: set[Plot] = set()
        self._best: dict[tuple[Any, ...], tuple[float, Plot]] = {}

    def propose(self, count: int) -> list[Plot]:
        """Plots that have not been tried."""
        ranked = sorted(self._best.values(), key=lambda entry: -entry[0])
        plots: list[Plot] = []
        while len(plots) < count:
            if ranked and self._rng.random() > FRESH:
                # The chance of the rank r falls as 1/r.
                plot = self._changed(
                    ranked[int((len(ranked) + 1) ** self._rng.random() ** 1.5) - 1][1]
                )
            else:
                plot = next(self._openings, None) or self.random()
            if plot not in self._tried and all(map(self._possible, plot.attacks)):
                self._tried.add(plot)
                plots.append(plot)
        return plots

    def record(self, plot: Plot, score: float) -> None:
        """Learn how bad a plot was."""
        first = plot.attacks[0]
        family = plot.units, first.kind, first.period is None
        if score > self._best.get(family, (-math.inf,))[0]:
            self._best[family] = score, plot

    def random(self) -> Plot:
        """Half of the sets of liars are related sensors, which chance seldom brings together."""
        chosen = draw_units(self._model, self._rng)
        if self._rng.random() < 0.5:
            chosen = chosen[:1] + self._residuals.impostors(chosen[:1], len(chosen) - 1)
        liars = tuple(sorted(chosen))
        return Plot(liars, (self._drawn(liars),))

    def _suggested(self) -> Iterator[Plot]:
        """Each disguise, then each unit with its likest, in each of the shapes."""
        model, most = self._model, most_units(self._model)
        casts = [(units_of(model, d.liars), d.victims) for d in self._residuals.disguises()]
        alone = ([j, *self._residuals.impostors([j], most - 1)] for j in range(len(units(model))))
        casts += [(chosen, ()) for chosen in itertools.islice(alone, 16)]
        for (leak, period), (chosen, victims) in itertools.product(SHAPES, casts):
            liars = tuple(sorted(chosen))
            attack = Attack(
                "framing" if victims else "coordinated",
                sensors=self._names(liars),
                victims=names_of(model, victims) or None,
                rise=period or max(1, self._steps // 5),
                period=period,
            )
            yield Plot(liars, (self._leaking(attack, leak),))

    def _drawn(self, liars: tuple[int, ...]) -> Attack:
        rng, weights = self._rng, np.array([DRAWS[kind][0] for kind in self._kinds])
        kind = self._kinds[rng.choice(len(weights), p=weights / weights.sum())]
        victim = self._residuals.likest(liars) if kind == "framing" else None
        if kind == "framing" and victim is None:
            kind = "coordinated"
        attack = Attack(
            kind,
            sensors=self._names(liars),
            victims=None if victim is None else self._names([victim]),
            **{key: self._setting(key) for key in KINDS[kind].settings if key != "victims"},
        )
        _, least, most = DRAWS[kind]
        if not most:
            return attack
        size = self._between(least, most) * (
            self._between(1, GROSSEST) if rng.random() < GROSS else 1
        )
        size *= self._any([-1, 1]) if KINDS[kind].least < 0 else 1
        return (
            self._leaking(attack, size) if "rise" in KINDS[kind].settings else _sized(attack, size)
        )

    def _setting(self, key: str) -> Any:
        if key == "rise":
            return round(self._between(1, self._steps))
        if self._rng.random() < 0.5:
            return None
        if key == "state":
            return self._any(self._model.states)
        return round(self._between(2, 2 * self._steps))

    def _changed(self, plot: Plot) -> Plot:
        attacks, move = list(plot.attacks), self._rng.random()
        j = int(self._rng.integers(len(attacks)))
        if move < 0.1:
            return self._recast(plot)
        if move < 0.22 and len(attacks) < MOST_ATTACKS:
            added = self._drawn(plot.units)
            attacks.append(self._retimed(added) if self._rng.random() < 0.5 else added)
        elif move < 0.28 and len(attacks) > 1:
            del attacks[j]
        elif move < 0.38:
            attacks[j] = self._retimed(attacks[j])
        else:
            attacks[j] = self._tuned(attacks[j])
        return Plot(plot.units, tuple(attacks))

    def _tuned(self, attack: Attack) -> Attack:
        """With another size, and perhaps other settings."""
        rng, stride, kind = self._rng, self._between(0.03, 1.5), KINDS[attack.kind]
        for key in kind.settings:
            value = getattr(attack, key)
            if key != "victims" and rng.random() < 0.1:
                attack = replace(attack, **{key: self._setting(key)})
            elif isinstance(value, int) and rng.random() < 0.5:
                steps: Any = min(max(round(value * rng.lognormal(0, stride)), 1), 4 * self._steps)
                attack = replace(attack, **{key: steps})
        if attack.size is None:
            return attack
        sign = -1 if kind.least < 0 and rng.random() < 0.1 else 1
        return _sized(attack, sign * attack.size * rng.lognormal(0, stride))

    def _retimed(self, attack: Attack) -> Attack:
        """From step 0, from the usual step or from a later one; to the end, or not."""
        steps, usual = self._steps, self._steps // 10
        start = self._any([0, usual, *self._rng.integers(usual, steps, 2).tolist()])
        stop = start + round(self._between(1, steps)) if self._rng.random() < 0.5 else steps
        return replace(
            attack, start=None if start == usual else start, stop=stop if stop < steps else None
        )

    def _recast(self, plot: Plot) -> Plot:
        """With a liar added or exchanged. A victim who turns liar frames the one it replaces."""
        model, chosen = self._model, self._rng.permutation(plot.units).tolist()
        framed = units_of(model, self._sensors(plot.attacks[0].victims))
        near = framed or self._residuals.impostors(chosen, 3)
        comer = self._any(near if near and self._rng.random() < 0.7 else range(len(units(model))))
        full = len(chosen) >= most_units(model)
        gone = [chosen.pop()] if full or self._rng.random() < 0.5 else []
        liars = tuple(sorted({*chosen, comer}))
        names = self._names(liars)

        def recast(attack: Attack) -> Attack:
            if attack.victims is None:
                return replace(attack, sensors=names)
            victims = {*attack.victims, *(self._names(gone) if comer in framed else ())} - {*names}
            ordered = names_of(model, sorted(self._sensors(victims)))
            return replace(attack, sensors=names, victims=ordered)

        return Plot(liars, tuple(map(recast, plot.attacks)))

    def _story(self, attack: Attack) -> Story | None:
        state = None if attack.state is None else self._model.states.index(attack.state)
        liars, victims = self._sensors(attack.sensors), self._sensors(attack.victims)
        return self._evidence.story(liars, victims, state, attack.period)

    def _possible(self, attack: Attack) -> bool:
        if "rise" not in KINDS[attack.kind].settings:
            return True
        return attack.victims != () and self._story(attack) is not None

    def _leaking(self, attack: Attack, leak: float) -> Attack:
        story = self._story(attack)
        return _sized(attack, leak / story.leak if story else leak)

    def _names(self, chosen: Sequence[int]) -> tuple[str, ...]:
        return names_of(self._model, members(self._model, chosen))

    def _sensors(self, names: Any) -> tuple[int, ...]:
        return tuple(self._index[name] for name in names or ())

    def _between(self, least: float, most: float) -> float:
        return least * (most / least) ** self._rng.random()

    def _any(self, items: Sequence[Item]) -> Item:
        return items[int(self._rng.integers(len(items)))]


def _sized(attack: Attack, size: float) -> Attack:
    """With three digits, so that what is printed is what was tried."""
    kind = KINDS[attack.kind]
    most = MOST_PACKETS if attack.kind == "flood" else min(kind.most, 1e15)
    size = min(max(size, kind.least, -most), most)
    return replace(attack, size=float(f"{size:.3g}"))
