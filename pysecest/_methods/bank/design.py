"""The causal bank: its subsets and its thresholds."""

import functools
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._analysis import Units, redundancy
from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask, frozen
from ..._model import plant
from ..._model.model import Model
from ..._runtime.native.sources import Tables
from ..base import Design, Option
from . import residues
from .reference import BankReference
from .subsets import optimal_bound, optimum, subsets

DEFAULT_FALSE_ALARM = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class BankDesign(Design):
    """Runs every filter, and follows the most accurate one whose residues pass their tests."""

    false_alarm: float
    members: Mask  # filters × sensors; the first filter has them all
    tests: residues.Tests
    slack: Array  # per channel, in noise deviations: the part of a residue that `bias` may explain
    spare: int  # sensors that may fall silent before the guarantee lapses

    method = "bank"
    _takes = frozenset({"trusted", "group", "phase", "D"})
    _options = (
        Option(
            "false_alarm",
            float,
            "probability per step that a filter on honest sensors fails a test "
            f"(default {DEFAULT_FALSE_ALARM:g})",
        ),
    )

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        false_alarm = probability(options.get("false_alarm", DEFAULT_FALSE_ALARM))
        units = Units(model)
        m, p = len(model.sensors), units.liars
        members = np.vstack([np.ones(m, bool), subsets(model)]) if p else np.ones((1, m), bool)
        # A channel's own bias, and the most that another's is likely to pull the prediction.
        bias = model.bias / plant.deviations(model.R).reshape(-1, len(model.bias)).min(axis=0)
        index = redundancy(model).detectability
        spare = m if p == 0 or index.at_least == units.total else index.at_least - 2 * p
        if p and units.trusted.any():  # the index takes it that they report
            spare = 0 if index.at_least == units.total else min(spare, 0)
        return cls(
            model,
            false_alarm,
            frozen(members, bool),
            residues.tests(false_alarm, len(model.channels)),
            frozen(bias + bias.max()),
            spare,
        )

    def _tables(self, precision: str) -> Tables:
        bank = {
            "filters": len(self.members),
            "tests": len(self.tests.weights),
            "spare": self.spare,
            "patience": residues.PATIENCE,
            "members": self.members,
            "weights": self.tests.weights,
            "limits": self.tests.limits,
            "slack": self.slack if self.slack.any() else [],
            "fading": residues.FADING,
            "gross": residues.GROSS,
            "restart_score": residues.RESTART_SCORE,
            "tie_break": residues.TIE_BREAK,
        }
        return {"bank": bank}

    def _reference(self) -> BankReference:
        return BankReference(self.model, self.members, self.tests, self.slack, self.spare)

    def _describe(self) -> list[str]:
        units = Units(self.model)
        m, p = units.total, units.liars
        each = f"on each {m - p}" if units.plain else f"without each {p} of the {m} that can lie"
        size = f"{len(self.members)} Kalman filters: one on all sensors, and one {each}"
        lines = [
            size if p else "one Kalman filter, since max_attacked is 0",
            f"a filter on honest sensors fails a test at under {self.false_alarm:g} of the steps",
            self._optimal_bound,
        ]
        if self.spare < 0:
            lines.append("every step is uncertified: enough redundancy could not be established")
        return lines

    @functools.cached_property
    def _optimal_bound(self) -> str:
        try:
            worst = optimal_bound(self.model, self.members)
            honest = optimum(self.model, self.members[0])
        except DesignError as error:
            return f"the optimal bound of Theorems 1 and 2 is not computed: {error}"
        return (
            "no estimator can promise a mean squared error under attack below "
            f"{worst.filtering:.4g} when filtering, or {worst.prediction:.4g} when predicting "
            "(Theorems 1 and 2; "
            f"without attack, {honest.filtering:.4g} and {honest.prediction:.4g})"
        )


def probability(value: Any) -> float:
    """A false-alarm rate that thresholds can be computed for."""
    if not (isinstance(value, numbers.Real) and 1e-30 <= float(value) < 1):
        raise DesignError(f"bank: false_alarm must be from 1e-30 to below 1, not {value!r}")
    return float(value)
