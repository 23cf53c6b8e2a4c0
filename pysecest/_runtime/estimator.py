"""A running estimator: checks what callers pass, and hands it to a back end."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.errors import InputError
from .._base.linalg import Array
from .._base.validate import shape_text
from .._model import plant
from .._model.model import Model
from .estimate import Estimate, Estimates


class Backend(Protocol):
    """Something that steps an estimator: the NumPy reference, the C runtime or an emulator."""

    def reset(self) -> None:
        """Go back to before step 0."""

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        """Take one step per row of checked, contiguous arrays."""


class Estimator:
    """Estimates the state step by step. `Design.estimator` makes one."""

    def __init__(self, model: Model, backend: Backend, no_bound: str | None) -> None:
        self._model = model
        self._backend = backend
        self._no_bound = no_bound
        self._max_ticks = plant.max_ticks(model) if model.stamped else 0
        self._steps = 0

    def reset(self) -> None:
        """Start again from ``x0`` and ``P0``."""
        self._backend.reset()
        self._steps = 0

    def step(
        self,
        y: ArrayLike | None,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        bound: bool = False,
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
        return self.run(y[None], u, dt=dt, bound=bound)[0]

    def run(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        bound: bool = False,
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
        estimates = self._backend.run(readings, inputs, self._ticks(dt, rows), bound)
        self._steps += rows
        return estimates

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
