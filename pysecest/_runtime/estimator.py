"""A running estimator: checks what callers pass, and hands it to a back end."""

import warnings
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.errors import InputError, PysecestWarning, unknown
from .._base.linalg import Array
from .._base.validate import shape_text
from .._model import plant, sensing
from .._model.model import Model
from .estimate import Estimate, Estimates
from .prior import Prior, checked_prior


class Backend(Protocol):
    """Something that steps an estimator: the NumPy reference, the C runtime or an emulator."""

    def reset(self, prior: Prior | None = None) -> None:
        """Go back to before step 0."""

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        """Take one step per row of checked, contiguous arrays. `y` has ``Model._row``'s columns."""


class Estimator:
    """Estimates the state step by step. `Design.estimator` makes one."""

    def __init__(
        self, model: Model, backend: Backend, no_bound: str | None, no_prior: str | None = None
    ) -> None:
        self._model = model
        self._backend = backend
        self._no_bound = no_bound
        self._max_ticks = plant.max_ticks(model) if model.stamped else 0
        self._no_prior = no_prior
        self._scheduled = any(sensor.every > 1 for sensor in model.sensors)
        self._warned: set[str] = set()
        self._steps = 0

    def reset(self, *, x0: ArrayLike | None = None, P0: ArrayLike | None = None) -> None:
        """Start again, from the model's ``x0`` and ``P0`` or from those given.

        They describe the state at the next step, before its readings.
        """
        self._backend.reset(checked_prior(self._model, x0, P0, self._no_prior))
        self._steps = 0

    def step(
        self,
        y: ArrayLike | None,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        bound: bool = False,
        extras: Mapping[str, ArrayLike] | None = None,
    ) -> Estimate:
        """Take one step.

        Parameters
        ----------
        y
            A reading per channel. NaN, None or a masked entry is a missing sample, and
            ``y=None`` means that all are. Any other value, infinity too, is a reading.
        u
            The input since the previous step. The first step needs none.
        dt
            Seconds since the previous step, for time-stamped samples. The first step needs none.
        bound
            Also compute the guaranteed bound on each state's error.
        extras
            What comes with the readings, by its column's name in a log: ``{"gps.x.std": 2.5}``.
            A model with ``D`` also takes each input's value at this instant, by default `u`.
        """
        model, first = self._model, self._steps == 0
        y = (
            np.full(len(model.channels), np.nan)
            if y is None
            else checked_vector("y", y, model.channels)
        )
        if u is None and first:
            u = np.zeros(len(model.inputs))
        if dt is None and first and model.stamped:
            dt = 0.0
        u = None if u is None else checked_vector("u", u, model.inputs)[None]
        return self.run(y[None], u, dt=dt, bound=bound, extras=extras)[0]

    def run(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        bound: bool = False,
        extras: Mapping[str, ArrayLike] | None = None,
    ) -> Estimates:
        """Take one step per row, in a single call to the back end.

        The arguments are those of `step`, stacked: row k of `u` is the input that acted *before*
        row k of `y` was measured. If an argument is refused, no step is taken.
        """
        model = self._model
        if bound and self._no_bound:
            raise InputError(self._no_bound)
        readings = checked_table("y", y, model.channels)
        rows = len(readings)
        if model._finite and self._steps + rows > model.length:
            raise InputError(f"the model's sequences end after {model.length} steps")
        inputs = checked_inputs(model, u, rows)
        ticks, table = self._ticks(dt, rows), with_extras(readings, model._row, extras)
        checked_inputs_now(model, table)
        if self._scheduled:
            self._mention_ignored(readings)
        if extras is None and len(model._row) > len(model._row_owner):
            self._warn_once(
                "the model has D, and no extras give the inputs at the instant of the readings; "
                "those since the previous step were used"
            )
        estimates = self._backend.run(table, inputs, ticks, bound)
        self._steps += rows
        return estimates

    def _mention_ignored(self, readings: Array) -> None:
        model = self._model
        due = sensing.stamped_at(model, self._steps + np.arange(len(readings)))[:, model.owner]
        for i in set(model.owner[(~due & ~np.isnan(readings)).any(axis=0)].tolist()):
            sensor = model.sensors[i]
            self._warn_once(
                f"{sensor.name} has readings off its schedule (every = {sensor.every}, "
                f"phase = {sensor.phase}); they are ignored"
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            warnings.warn(message, PysecestWarning, stacklevel=4)
            self._warned.add(message)

    def _ticks(self, dt: ArrayLike | None, rows: int) -> NDArray[np.uint64]:
        model = self._model
        if not model.stamped:
            if dt is not None:
                raise InputError(
                    f"dt is for time-stamped models; this one steps every {model.dt} s"
                )
            return np.zeros(rows, np.uint64)
        if dt is None:
            raise InputError("dt is missing: a time-stamped model needs the seconds between steps")
        seconds = _floats("dt", dt).ravel()
        if seconds.size not in (1, rows):
            raise InputError(f"dt has {seconds.size} entries, but y has {rows} rows")
        ticks = np.rint(np.broadcast_to(seconds, rows) / model.tick)
        wrong = np.flatnonzero(~((ticks >= 0) & (ticks <= self._max_ticks)))
        if wrong.size:
            raise InputError(
                f"dt is {ticks[wrong[0]] * model.tick:g} s in row {wrong[0]}; "
                f"for this plant it must be from 0 to {self._max_ticks * model.tick:g} s"
            )
        return ticks.astype(np.uint64)


def _floats(item: str, value: Any) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.ascontiguousarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{item} must hold real numbers, in rows of equal length") from None


def checked_vector(item: str, value: Any, names: tuple[str, ...]) -> Array:
    """An entry for each name, from a list, row or column; NaN where it is None or masked."""
    v = _floats(item, value)
    if v.size != len(names) or v.squeeze().ndim > 1:
        raise InputError(
            f"{item} must have {len(names)} entries ({', '.join(names)}), "
            f"but is {shape_text(v.shape)}"
        )
    return v.ravel()


def checked_table(item: str, value: Any, names: tuple[str, ...]) -> Array:
    """Floats with a row per step and a column per name."""
    M = _floats(item, value)
    if M.ndim == 1 and len(names) == 1:
        M = M[:, None]
    if M.ndim != 2 or M.shape[1] != len(names):
        raise InputError(
            f"{item} must have a row per step and {len(names)} columns ({', '.join(names)}), "
            f"but is {shape_text(M.shape)}"
        )
    return M


def with_extras(
    readings: Array, names: tuple[str, ...], extras: Mapping[str, ArrayLike] | None
) -> Array:
    """Rows of `readings`, widened to all of `names`; NaN where `extras` gives nothing."""
    rows, first = readings.shape
    if extras is not None and not isinstance(extras, Mapping):
        raise InputError(f"extras must be a dictionary by name, not {type(extras).__name__}")
    if len(names) == first and not extras:
        return readings
    table = np.full((rows, len(names)), np.nan)
    table[:, :first] = readings
    for name, given in (extras or {}).items():
        if name not in names[first:]:
            raise InputError(f"extras: {unknown('name', name, names[first:])}")
        values = _floats(f"extras: {name}", given).ravel()
        if values.size not in (1, rows):
            raise InputError(f"extras: {name} has {values.size} entries, but y has {rows} rows")
        table[:, names.index(name)] = values
    return table


def checked_inputs_now(model: Model, table: Array) -> None:
    """Inputs are trusted, so those among the extras may be absent but not wild."""
    for j in range(len(model._row_owner), len(model._row)):
        if (np.abs(table[:, j]) > plant.STATE_LIMIT).any():
            raise InputError(f"extras: {model._row[j]} is an input, so it must be finite")


def checked_inputs(model: Model, u: ArrayLike | None, rows: int) -> Array:
    """A row of finite inputs for each of `rows` steps."""
    names = model.inputs
    if u is None:
        if names:
            raise InputError(f"u is missing; the model has inputs: {', '.join(names)}")
        return np.zeros((rows, 0))
    inputs = checked_table("u", u, names)
    if len(inputs) != rows:
        raise InputError(f"u has {len(inputs)} rows, but y has {rows}")
    if not np.isfinite(inputs).all():
        k, j = np.argwhere(~np.isfinite(inputs))[0]
        raise InputError(f"u: {names[j]} is {inputs[k, j]} in row {k}; inputs must be finite")
    return inputs
