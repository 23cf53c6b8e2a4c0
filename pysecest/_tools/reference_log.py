"""Another account of the state, to set beside an estimate: the truth, or an autopilot's own."""

import csv
import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, LogError
from .._base.files import PathLike
from .._base.labelled import floats
from .._base.linalg import Array, Mask
from .._base.wording import listed
from .._logs.recorded import MapSource, csv_lines, read_map
from .._logs.write import as_text
from .._model.angles import wrapped
from .._model.model import Model

# Nothing is interpolated across a gap of this many of a column's usual intervals.
GAP = 10


def quaternions(model: Model) -> list[NDArray[np.intp]]:
    """The states of each unit vector that has four, which is taken for an attitude."""
    return [members for members in model._unit_vectors if len(members) == 4]


class ReferenceLog:
    """Samples of some of a model's states, each at its own times.

    Attributes
    ----------
    known
        Which of the model's states it has.
    """

    def __init__(self, model: Model, name: str, columns: Mapping[str, Array]) -> None:
        self.name, self._model = name, model
        self._samples: dict[int, tuple[Array, Array, float]] = {}
        for j, state in enumerate(model.states):
            values = columns.get(f"true.{state}", columns.get(state))
            if values is not None and (there := np.isfinite(values + columns["time"])).any():
                time, first = np.unique(columns["time"][there], return_index=True)
                usual = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
                self._samples[j] = time, values[there][first], usual
        if not self._samples:
            raise _no_states(name, model)
        self.known: Mask = np.isin(range(len(model.states)), list(self._samples))
        self._quaternions = [q for q in quaternions(model) if self.known[q].all()]

    def at(self, time: Array, near: Array) -> Array:
        """The states at these times, and NaN where it does not say.

        Of the turns of an angle, and of q and −q, it gives what is closest to the rows of `near`.
        """
        before, after, share = (np.full(near.shape, np.nan) for _ in range(3))
        for j, (stamps, values, usual) in self._samples.items():
            i = (np.searchsorted(stamps, time, "right") - 1).clip(0)
            following = np.minimum(i + 1, len(stamps) - 1)
            past, length = time - stamps[i], stamps[following] - stamps[i]
            within = (past == 0) | ((past > 0) & (past < length) & (length <= GAP * usual))
            share[within, j] = (past / np.where(length > 0, length, 1))[within]
            before[:, j], after[:, j] = values[i], values[following]
        for end, q in itertools.product((before, after), self._quaternions):
            end[:, q] *= np.where(np.sum(end[:, q] * near[:, q], axis=1) < 0, -1, 1)[:, None]
        found = before + share * wrapped(after - before, self._model.wrap)
        return np.where(self._model.wrap > 0, near + wrapped(found - near, self._model.wrap), found)

    def apart(self, begin: float, end: float) -> InputError:
        """The error for a log of that span, at none of whose times it says anything."""
        first = min(stamps[0] for stamps, *_ in self._samples.values())
        last = max(stamps[-1] for stamps, *_ in self._samples.values())
        return InputError(
            f"{self.name}: the reference runs from {first:.13g} to {last:.13g} s, and the log from "
            f"{begin:.13g} to {end:.13g} s; a map's time.offset can put them on one clock"
        )


ReferenceSource = PathLike | Mapping[str, Any] | ReferenceLog


def read_reference(
    source: ReferenceSource, model: Model, map: MapSource | None = None
) -> ReferenceLog:
    """From any log or table with ``time``, and columns named ``<state>`` or ``true.<state>``."""
    if isinstance(source, ReferenceLog):
        return source
    names = [*model.states, *(f"true.{state}" for state in model.states)]
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        return ReferenceLog(model, os.path.basename(path), _read(path, model, names, map))
    if not hasattr(source, "keys") or "time" not in source:
        raise InputError("a reference is a log's path, or a table with 'time' and some states")
    columns = {n: floats(f"reference[{n!r}]", source[n]) for n in ("time", *names) if n in source}
    for name in (n for n, column in columns.items() if column.shape != (columns["time"].size,)):
        raise InputError(f"the reference's {name!r} must have one value for each time")
    return ReferenceLog(model, "the reference", columns)


def _read(path: str, model: Model, names: list[str], map: MapSource | None) -> dict[str, Array]:
    lines = csv_lines([path], read_map(map).fitted_to((), names))
    plain = {as_text(name): name for name in ("time", *names)}
    header = [plain[cell] for cell in next(csv.reader([next(lines)]))]
    if len(header) == 1:
        raise _no_states(path, model)
    rows = ([float(cell or "nan") for cell in line.rstrip().split(",")] for line in lines)
    table = np.fromiter(rows, np.dtype((np.float64, len(header))))
    return dict(zip(header, table.T, strict=True))


def _no_states(name: str, model: Model) -> LogError:
    return LogError(
        f"{name}: a reference needs values under the name of a state, such as "
        f"{listed(model.states, 4)}; a map can say which of its fields those are"
    )
