"""Readings and inputs, laid out as an estimator's steps."""

import csv
from dataclasses import dataclass, field

import numpy as np

from .._base.files import PathLike, atomic_write
from .._base.linalg import Array, Mask
from .._model.model import Model
from .._runtime.arguments import with_extras
from .write import as_text, write_numbers


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """One row per step, ready for ``estimator.run(log.y, log.u, dt=log.dt, extras=log.extras)``.

    Attributes
    ----------
    time
        In seconds, from the file's own origin; Unix time where the file has dates.
    y
        A column for each of the model's channels; NaN where there is no sample.
    u, dt
        The input and the seconds since the previous step. `dt` is None at a fixed rate.
    listed
        Picks one step for each distinct time in the file. The others are steps that a fixed-rate
        log skipped, or that take in the earlier of several readings with one stamp.
    extras
        A column for each thing that comes with the readings, by name: their reported deviations,
        and for a model with ``D`` the inputs at each step's instant.
    """

    model: Model
    time: Array
    y: Array
    u: Array
    dt: Array | None
    listed: Mask
    extras: dict[str, Array] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model.name}: {len(self)} steps>"

    def save(self, path: PathLike) -> None:
        """Write a wide CSV file, which `read_log` reads back to the same numbers."""
        names, table = self._table()
        with atomic_write(path) as file:
            csv.writer(file, lineterminator="\n").writerow(map(as_text, names))
            write_numbers(file, table)

    @property
    def _rows(self) -> Array:
        """The readings with their extras, as a back end takes them."""
        return with_extras(self.y, self.model._layout.row, self.extras)

    def _ahead(self) -> Array:
        """The inputs as a file has them: each row's act from its time on."""
        ahead = np.vstack([self.u[1:], self.u[-1:]])
        for j, name in enumerate(self.model.inputs):
            ahead[-1:, j] = self.extras.get(name, ahead[:, j])[-1:]
        return ahead

    def _table(self) -> tuple[list[str], Array]:
        model, ahead = self.model, self._ahead()
        names = ["time", *model.channels, *model._layout.extras, *model._layout.given_inputs]
        readings = self._rows[:, : len(model._layout.row_owner)]
        return names, np.column_stack([self.time, readings, ahead[:, ~model._layout.supplied]])


def joined(parts: list[Log]) -> Log:
    """Consecutive pieces of a log, as one."""
    model = parts[0].model
    time, y, u, listed = (
        np.concatenate([getattr(part, item) for part in parts])
        for item in ("time", "y", "u", "listed")
    )
    intervals = [part.dt for part in parts if part.dt is not None]
    dt = np.concatenate(intervals) if intervals else None
    extras = {name: np.concatenate([p.extras[name] for p in parts]) for name in parts[0].extras}
    return Log(model, time, y, u, dt, listed, extras=extras)
