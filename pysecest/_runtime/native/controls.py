"""The operator's controls and the health report of csrc/core/health.h, through cffi."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimate import Estimates


class NativeControls:
    """For the `settled` estimator, from which any `history` takes the last steps again."""

    def __init__(self, lib: Any, health: Any, settled: Any, plant: Any, history: Any) -> None:
        self._lib, self._health, self._settled = lib, health, settled
        self._plant, self._history = plant, history

    def exclude(self, sensor: int) -> None:
        self._lib.pse_health_bar(self._health, self._settled, sensor, 1)

    def admit(self, sensor: int) -> None:
        self._lib.pse_health_bar(self._health, self._settled, sensor, 0)
        self._lib.pse_estimator_admit(self._settled, sensor)
        self._revise()

    def acknowledge(self) -> None:
        self._lib.pse_health_acknowledge(self._health)

    def set(self, name: str, values: Mapping[str, float]) -> bool:
        if self._lib.pse_plant_set(self._plant, [*values].index(name), values[name]):
            return False
        self._revise()
        return True

    def _revise(self) -> None:
        if self._history:
            self._lib.pse_history_revise(self._history)


def outputs(ffi: Any, out: Estimates) -> tuple[Any, Any, list[Any]]:
    """A ``pse_output`` and a ``pse_health_output`` into `out`, and what keeps their memory."""
    recent = np.empty_like(out.x) if out.recent_bound is None else out.recent_bound
    reals = out.x, out.covariance, out.scores, recent, out.reset_delta
    x, P, scores, bound, delta = held = [ffi.from_buffer("pse_real[]", M) for M in reals]
    counts = [ffi.from_buffer("uint32_t[]", M) for M in (out.resets, out.reasons)]
    small = out.suspected, out.sensor_states, out.valid, out.alarm
    suspected, *flags = (ffi.from_buffer("uint8_t[]", M) for M in small)
    step = ffi.new("pse_output *", (x, P, scores, suspected))
    return step, ffi.new("pse_health_output *", (bound, delta, *counts, *flags)), held
