"""The runs of a comparison on a recorded log, where each sensor takes its turn as the liar."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from .._base.errors import InputError, unknown
from .._base.linalg import Array, Mask
from .._base.wording import listed
from .._logs import Log
from .._methods.base import Design
from .._model.angles import wrapped
from .._runtime.plain_filter import plain_filter
from .._simulation.attacks import Attack, by_sensor
from .._simulation.injection import injected
from .._simulation.liars import names_of, units
from .._simulation.pieces import followed
from .reference_log import ReferenceLog

# In deviations: a mild jump, a gross one, and where a drift ends.
MILD, GROSS, DRIFT = 5, 50, 30


def usual_lies(log: Log, start: int | None = None, stop: int | None = None) -> list[list[Attack]]:
    """The untouched log, two jumps, a drift, a stuck sensor and an outage, over those steps."""
    times = log.time[len(log) // 10 if start is None else start : stop]
    seconds = float(np.ptp(times)) if len(times) else 0.0
    drift = Attack("ramp", float(f"{DRIFT / (seconds or 1):.2g}"), unit="/s")
    lies = Attack("bias", MILD), Attack("bias", GROSS), drift, Attack("frozen"), Attack("dropout")
    return [[], *([lie._within(start, stop)] for lie in lies)]


def in_turn(log: Log, scenarios: Iterable[Sequence[Attack]]) -> list[tuple[Attack, ...]]:
    """Each scenario that leaves its liars open, once for each sensor or group that can lie."""
    model, heard = log.model, by_sensor(log.model, ~np.isnan(log.y))
    turns: list[tuple[Attack, ...]] = []
    for scenario in scenarios:
        unnamed = [a for a in scenario if not (a.sensors or a.victims or a.kind == "moving")]
        spans = [heard[len(log) // 10 if a.start is None else a.start : a.stop] for a in unnamed]
        able = [unit for unit in units(model) if all(span[:, unit].any() for span in spans)]
        if not (unnamed and able):
            turns.append(tuple(scenario))
            continue
        for liars in (names_of(model, unit) for unit in able):
            named = (dataclasses.replace(a, sensors=liars) if a in unnamed else a for a in scenario)
            turns.append(tuple(named))
    return turns


class RecordedTrial:
    """Called with attacks and a seed, it gives each design's error, caught and blamed.

    Without a reference, the Kalman filter's estimate on the untouched log stands for the truth.

    Attributes
    ----------
    measure
        What the error is, in words.
    """

    def __init__(
        self,
        log: Log,
        designs: list[Design],
        precision: str,
        reference: ReferenceLog | None,
        states: Sequence[str] | None,
    ) -> None:
        self._log, self._designs, self._precision = log, designs, precision
        self._truth = followed(plain_filter(log.model), log)[0]
        if reference:
            self._truth = reference.at(log.time, self._truth)
        self._states, self._in_units = _scored(log, reference, states), bool(states)
        known = np.isfinite(self._truth[:, self._states]).all(axis=1)
        self._rows = known & (np.arange(len(log)) >= len(log) // 10)
        if reference and not self._rows.any():
            raise reference.apart(*log.time[[0, -1]])
        truth = reference.name if reference else "the Kalman filter on the untouched log"
        self.measure = f"RMS distance from {truth}, in the oracle's deviations"
        if states:
            unit = log.model._unit_of(states[0])
            self.measure = f"RMS distance from {truth} in {listed(states)}" + f" ({unit})" * bool(
                unit
            )

    def __call__(self, attacks: tuple[Attack, ...], seed: int) -> Array:
        model = self._log.model
        log, steps, channels, _ = injected(self._log, attacks, seed)
        attacked, scale = by_sensor(model, channels), np.ones(len(model.states))
        if not self._in_units:
            honest = np.where(attacked[:, model.owner], np.nan, self._log.y)
            spread = followed(plain_filter(model), dataclasses.replace(self._log, y=honest))[1]
            scale = np.where(spread > 0, spread, np.inf) * np.sqrt(self._states.sum())
        # Counted in samples, since some methods name a sensor only in the steps that it reports.
        sent = by_sensor(model, ~np.isnan(log.y[steps]))
        sent[: len(sent) // 10] = False
        false, true, figures = sent & attacked, sent & ~attacked, []
        for design in self._designs:
            x, _, suspected = followed(design.estimator("c", self._precision), log)
            error = (wrapped(x[steps] - self._truth, model.wrap) / scale)[self._rows][
                :, self._states
            ]
            named = suspected[steps]
            shares = [named[rows].mean() if rows.any() else np.nan for rows in (false, true)]
            figures.append([np.sqrt(np.mean(np.sum(error**2, axis=1))), *shares])
        return np.array(figures)


def _scored(log: Log, reference: ReferenceLog | None, states: Sequence[str] | None) -> Mask:
    """The states whose errors count."""
    model = log.model
    for state in states or ():
        if state not in model.states:
            raise InputError(unknown("state", state, model.states))
        if reference and not reference.known[model.states.index(state)]:
            raise InputError(f"{reference.name} has no values of {state}")
    if len(found := sorted({model._unit_of(state) for state in states or ()} - {""})) > 1:
        raise InputError(f"the states are in {listed(found)}, so they make no one distance")
    if states:
        return np.isin(model.states, states)
    return reference.known if reference else np.ones(len(model.states), bool)
