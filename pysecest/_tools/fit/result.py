"""What a fit hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.linalg import Array, Mask
from ..._base.table import table
from ..._model.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` found. ``print(fit)`` shows it as a table.

    Attributes
    ----------
    model
        With the fitted ``Q``, and each sensor's ``R``, ``offset``, ``bias``, ``C`` and ``delay``.
    used
        Flags the readings that counted as healthy, in the rows of the log's `y` that were fitted.
        The rows of several logs follow one another.
    flagged
        The share of those rows that the default method does not call ``ok`` with this model.
        None if the model has too little redundancy for that method.
    held_out
        The same share in the last log, or the last third of the only one, with a model that was
        fitted to the rest. It is what to expect of the next run. None also if the log is too short.
    scale
        The factor by which each channel's row of ``C`` was multiplied.
    problems
        The signs that the model does not explain the log; empty if there are none.
    """

    model: Model
    used: Mask
    flagged: float | None
    problems: tuple[str, ...]
    held_out: float | None
    scale: Array
    _heard: Mask
    _remarks: tuple[str, ...]

    def __str__(self) -> str:
        model, used = self.model, self.used.sum(axis=0)
        columns: dict[str, Any] = {
            "channel": model.channels,
            "readings": used,
            "set aside": self._heard.sum(axis=0) - used,
            "R": np.diag(model.R),
            "offset": model.offset,
            "bias": model.bias,
        }
        if (self.scale != 1).any():
            columns["scale"] = [
                f"{factor - 1:+.2%}" if factor != 1 else "0" for factor in self.scale
            ]
        if any(delay := [model.sensors[i].delay for i in model.owner]):
            columns["delay, s"] = delay
        parts = [
            table(tuple(columns), zip(*columns.values(), strict=True)),
            table(("state", "Q"), zip(model.states, np.diag(model.Q), strict=True)),
        ]
        if model.input_noise.any():
            noises = zip(model.inputs, np.diag(model.input_noise), strict=True)
            parts.append(table(("input", "input_noise"), noises))
        if self.flagged is not None:
            parts.append(
                f"With these values, {self.flagged:.2%} of the rows are flagged, faults included."
            )
        if self.held_out is not None:
            parts[-1] += f"\nOf rows that were held out of a trial fit, {self.held_out:.2%} are."
        return "\n\n".join([*parts, *self._remarks])
