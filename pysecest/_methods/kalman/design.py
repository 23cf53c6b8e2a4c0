"""The baselines need no offline work beyond the plant's tables."""

import math
from dataclasses import dataclass
from typing import Any

from ..._base import validate as valid
from ..._base.errors import DesignError, ModelError
from ..._model.model import Model
from ..._runtime.native.sources import Tables, Unit, unit
from ..._runtime.plain_filter import DEFAULT_GATE, tables
from ..base import LYING, NONLINEAR, REPORTING, Design, Option
from .reference import KalmanReference

# Leaves room in 64 bits to add an interval.
LONGEST_TIMEOUT = 2.0**62


@dataclass(frozen=True, eq=False, repr=False)
class KalmanDesign(Design):
    """The Kalman filter, which believes every reading. On a nonlinear model it is extended."""

    gate: float | None = None
    reset_after: float | None = None

    method = "kalman"
    _secure = False
    _takes = LYING | NONLINEAR | REPORTING

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        return cls(model)

    def _unit(self) -> Unit:
        return unit("kalman")

    def _tables(self, precision: str) -> Tables:
        return tables(self.gate, self._timeout())

    def _reference(self) -> KalmanReference:
        return KalmanReference(
            self.model, self.gate or DEFAULT_GATE, self.gate is not None, self._timeout()
        )

    def _timeout(self) -> int:
        """`reset_after` in steps, or in ticks if time-stamped; 0 if it never resets."""
        if self.reset_after is None:
            return 0
        count = min(self.reset_after / (self.model.dt or self.model.tick), LONGEST_TIMEOUT)
        return max(1, math.ceil(round(count, 6)))

    def _describe(self) -> list[str]:
        return ["a baseline with no guarantee: one lying sensor can pull the estimate anywhere"]


@dataclass(frozen=True, eq=False, repr=False)
class GatedDesign(KalmanDesign):
    """A Kalman filter that skips readings far from its prediction."""

    method = "gated"
    _options = (
        Option("gate", float, "skip readings this many deviations out (default 5)"),
        Option(
            "reset_after",
            float,
            "reset after skipping a state's readings for this many seconds (default: never)",
        ),
    )

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        try:
            gate = valid.positive("gate", options.get("gate", DEFAULT_GATE))
            after = options.get("reset_after")
            return cls(model, gate, None if after is None else valid.positive("reset_after", after))
        except ModelError as error:
            raise DesignError(str(error)) from None

    def _describe(self) -> list[str]:
        lines = [f"a baseline with no guarantee: a slow drift passes the gate of {self.gate:g}σ"]
        if self.reset_after is not None:
            lines.append(f"it resets to readings that it has refused for {self.reset_after:g} s")
        return lines
