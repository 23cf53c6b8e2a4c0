"""The certified method's design."""

import functools
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import DesignError
from ..._base.linalg import Array, frozen
from ..._model.model import Model
from ..._runtime.blueprint import Extras
from ..._runtime.native.sources import Tables
from ..base import LYING, NONLINEAR, REPORTING, Design, Option
from .audit import NO_BOUND
from .parameters import Parameters
from .reference import CertifiedReference
from .tables import tables

DEFAULT_FALSE_ALARM = 1e-6
# Up to these sizes, generated code unrolls its products with the state.
MOST_UNROLLED, MOST_UNROLLED_CHANNELS = 16, 32


@dataclass(frozen=True, eq=False, repr=False)
class CertifiedDesign(Design):
    """A Kalman filter for each explanation of the readings, of which the likeliest is believed.

    Attributes
    ----------
    false_alarm
        The most probable it is, at any one step, that an honest sensor fails a test.
    """

    false_alarm: float
    _parameters: Parameters

    method = "certified"
    _takes = LYING | NONLINEAR | REPORTING
    _options = (
        Option(
            "false_alarm",
            float,
            "probability per step that an honest sensor fails a test "
            f"(default {DEFAULT_FALSE_ALARM:g})",
        ),
    )

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        false_alarm = options.get("false_alarm", DEFAULT_FALSE_ALARM)
        if not isinstance(false_alarm, numbers.Real) or not 1e-15 <= float(false_alarm) <= 0.1:
            raise DesignError(f"false_alarm must be from 1e-15 to 0.1, not {false_alarm!r}")
        parameters = Parameters.of(model, float(false_alarm))
        if parameters.audit and model._follows("R", "Q", "input_noise", "delay"):
            raise DesignError(
                "with this many ways to choose the liars, the bound rests on tables for one noise "
                "and one schedule, so only offsets can be tunable"
            )
        return cls(model, float(false_alarm), parameters)

    @functools.cached_property
    def error_bound(self) -> Array:
        """For each state, the most that the error can be on a step that is not `uncertified`.

        It holds, except with probability `false_alarm` per step, once the filters have settled
        and while the honest sensors report on schedule. A nonlinear model has none ahead of a run.
        """
        if self.model.nonlinear:
            return frozen(np.full(len(self.model.states), NO_BOUND))
        return self._parameters.error_bound()

    def _tables(self, precision: str) -> Tables:
        return tables(self._parameters, precision)

    def _extras(self, precision: str) -> Extras:
        n, small = len(self.model.states), len(self.model.channels) <= MOST_UNROLLED_CHANNELS
        return Extras(preamble=f"#define PSE_SMALL {n}\n" if small and n <= MOST_UNROLLED else "")

    def _reference(self) -> CertifiedReference:
        return CertifiedReference(self._parameters)

    def _describe(self) -> list[str]:
        model = self.model
        if model.nonlinear:
            return [
                "equals the extended Kalman filter until a sensor is set aside",
                f"no bound: there are too many sets of {model.max_attacked} liars for a filter each"
                if self._parameters.lineup.neighbours
                else f"the bound of each step, with {model.max_attacked} lying, is that of the "
                "model made linear about each filter's estimate",
            ]
        when = "once settled"
        if model.stamped:
            when += f", if all report every {self._parameters.nominal.interval:.2g} s"
        bounds = [
            f"{state} {value:.3g}" if value < NO_BOUND else f"{state} none"
            for state, value in zip(model.states, self.error_bound, strict=True)
        ]
        return [
            f"equals the Kalman filter until a false alarm, at most {self.false_alarm:g} per step",
            f"guaranteed error bound with {model.max_attacked} lying, {when}: {', '.join(bounds)}",
        ]
