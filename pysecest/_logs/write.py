"""Write CSV whose numbers round-trip and whose names stay text."""

import csv
import io
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError
from .._base.linalg import Array, Mask
from .._model.model import Model
from .._runtime.estimate import Estimates, Status, reason_words
from .._runtime.verdicts import SensorState

_CELLS_AT_ONCE = 100_000


def as_text(name: str) -> str:
    """A name with the apostrophe that keeps a spreadsheet from running it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _columns(table: NDArray[Any]) -> list[Iterator[str]]:
    return [map(repr, column) for column in table.T.tolist()]


def _health_columns(estimates: Estimates) -> list[Iterator[str]]:
    words = np.array([str(state) for state in SensorState], object)[estimates.sensor_states]
    columns = [*map(iter, words.T), iter(reason_words(estimates.reasons))]
    columns += _columns(np.c_[estimates.alarm, estimates.resets])
    if estimates.recent_bound is not None:
        columns += _columns(estimates.recent_bound)
    return columns + _columns(estimates.valid.astype(int))


def write_numbers(file: IO[str], table: Array) -> None:
    """Write rows of numbers, with NaN as an empty cell."""
    rows = 1 + _CELLS_AT_ONCE // table.shape[1]
    for start in range(0, len(table), rows):
        lines = map(",".join, zip(*_columns(table[start : start + rows]), strict=True))
        file.write("\n".join(lines).replace("nan", "") + "\n")


class EstimateWriter:
    """Writes ``time``, the states, ``status``, ``suspects``, the outputs and any more."""

    def __init__(
        self, file: IO[str], model: Model, *, bounds: bool, details: bool, health: bool = False
    ) -> None:
        self._file, self._bounds, self._details = file, bounds, details
        self._health, self._derived = health, model._derived
        self._sensors = np.array([sensor.name for sensor in model.sensors], object)
        uncertain = (*model.states, *self._derived.axes)
        more = [f"{name}.bound" for name in uncertain if bounds]
        more += [f"{name}.std" for name in uncertain if details]
        more += [f"{sensor}.score" for sensor in self._sensors if details]
        more += ["noise.level", "motion.level"] * details
        if health:
            more += [*(f"{sensor}.state" for sensor in self._sensors), "reasons", "alarm", "resets"]
            more += [f"{state}.recent_bound" for state in model.states if model.lookback]
            more += [f"{state}.valid" for state in model.states]
        for name in set(more) & {*model.states, *model.outputs}:
            kind = "state" if name in model.states else "output"
            raise InputError(f"the {kind} {name!r} has the name of one of the extra columns")
        names = ["time", *model.states, "status", "suspects", *model.outputs, *more]
        csv.writer(file, lineterminator="\n").writerow(map(as_text, names))

    def write(self, time: Array, estimates: Estimates, rows: Mask) -> None:
        """Write the chosen rows."""
        if not rows.any():
            return
        columns = _columns(np.column_stack([time, estimates.x])[rows])
        columns.append(self._verdicts(estimates, rows))
        derived, x = self._derived, estimates.x
        columns += [map(repr, column.tolist()) for column in derived.outputs(x[rows]).values()]
        if self._bounds and estimates.bound is not None:
            columns += _columns(estimates.bound[rows])
            columns += _columns(derived.axis_bounds(x, estimates.bound)[rows])
        if self._details:
            variances = np.diagonal(estimates.covariance, axis1=1, axis2=2)
            columns += _columns(np.sqrt(variances[rows].clip(0)))
            columns += _columns(derived.axis_deviations(x, estimates.covariance)[rows])
            columns += _columns(estimates.scores[rows]) + _columns(estimates.levels[rows])
        if self._health:
            columns += _health_columns(estimates[rows])
        self._file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")

    def _verdicts(self, estimates: Estimates, rows: Mask) -> Iterator[str]:
        """The status and suspects cells, formatted once for each run of equal rows."""
        flags = np.column_stack([estimates.status, estimates.suspected])[rows]
        changed = np.r_[True, (flags[1:] != flags[:-1]).any(axis=1)]
        texts = []
        for status, *suspected in flags[changed].tolist():
            names = " ".join(self._sensors[np.array(suspected, bool)])
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow([Status(status), as_text(names)])
            texts.append(line.getvalue())
        return map(texts.__getitem__, (np.cumsum(changed) - 1).tolist())
