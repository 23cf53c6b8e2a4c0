"""The baselines need no offline work beyond the plant's tables."""

from dataclasses import dataclass
from typing import Any

from ..._base import validate as valid
from ..._base.errors import DesignError, ModelError
from ..._model.model import Model
from ..._runtime.native.sources import Tables, Unit, unit
from ..._runtime.plain_filter import DEFAULT_GATE, tables
from ..base import REPORTING, Design, Option
from .reference import KalmanReference


@dataclass(frozen=True, eq=False, repr=False)
class KalmanDesign(Design):
    """The Kalman filter, which believes every reading."""

    gate: float | None = None

    method = "kalman"
    _secure = False
    _takes = REPORTING

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        return cls(model)

    def _unit(self) -> Unit:
        return unit("kalman")

    def _tables(self, precision: str) -> Tables:
        return tables(self.gate)

    def _reference(self) -> KalmanReference:
        return KalmanReference(self.model, self.gate or DEFAULT_GATE, self.gate is not None)

    def _describe(self) -> list[str]:
        return ["a baseline with no guarantee: one lying sensor can pull the estimate anywhere"]


@dataclass(frozen=True, eq=False, repr=False)
class GatedDesign(KalmanDesign):
    """A Kalman filter that skips readings far from its prediction."""

    method = "gated"
    _options = (Option("gate", float, "skip readings this many deviations out (default 5)"),)

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        try:
            return cls(model, valid.positive("gate", options.get("gate", DEFAULT_GATE)))
        except ModelError as error:
            raise DesignError(str(error)) from None

    def _describe(self) -> list[str]:
        return [f"a baseline with no guarantee: a slow drift passes the gate of {self.gate:g}σ"]
