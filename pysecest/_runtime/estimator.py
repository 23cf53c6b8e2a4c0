"""A running estimator: checks what callers pass, and hands it to a back end."""

import copy
import warnings
from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.errors import InputError, PysecestWarning
from .._base.labelled import floats
from .._base.linalg import Array
from .._model import plant, sensing
from .._model.model import Model
from . import opposite_signs
from .arguments import (
    checked_inputs,
    checked_inputs_now,
    checked_table,
    checked_vector,
    gathered,
    with_extras,
)
from .controls import Controllable, Controls
from .estimate import Estimate, Estimates
from .prior import Prior, aligned, checked_prior
from .verdicts import Reason


class Backend(Protocol):
    """Something that steps an estimator: the NumPy reference, the C runtime or an emulator."""

    @property
    def controls(self) -> Controllable:
        """What takes the operator's calls."""

    def reset(self, prior: Prior | None = None) -> None:
        """Go back to before step 0."""

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        """Take one step per row of checked, contiguous arrays. `y` has ``Layout.row``'s columns."""


class Estimator(Controls):
    """Estimates the state step by step. `Design.estimator` makes one.

    A copy or a pickle of it is an independent estimator in the same state.
    """

    def __init__(
        self, model: Model, backend: Backend, no_bound: str | None, no_prior: str | None = None
    ) -> None:
        super().__init__(model)
        self._backend = backend
        self._no_bound = no_bound
        self._max_ticks = plant.max_ticks(model) if model.stamped else 0
        self._no_prior = no_prior
        self._scheduled = any(sensor.every > 1 for sensor in model.sensors)
        places = zip(sensing.parameter_places(model), model.sensors, strict=True)
        self._parameters = np.array([at + j for at, s in places for j in range(len(s.parameters))])
        guards = model._equations.guards if model._equations else ()
        self._partial = any(guard and guard.domain for guard in guards)
        self._signed = bool(model._rotations.signed)
        self._warned: dict[str, None] = {}
        self._steps = 0

    def __copy__(self) -> "Estimator":
        return copy.deepcopy(self, {id(self._model): self._model})

    @property
    def _controlled(self) -> Controllable:
        return self._backend.controls

    def reset(self, *, x0: ArrayLike | None = None, P0: ArrayLike | None = None) -> None:
        """Start again, from the model's ``x0`` and ``P0`` or from those given.

        They describe the state at the next step, before its readings. The alarm and all
        exclusions are cleared.
        """
        self._backend.reset(checked_prior(self._model, x0, P0, self._no_prior))
        self._steps = 0
        self._retune()

    def align(self, y: ArrayLike, u: ArrayLike | None = None) -> None:
        """Start again, from the state that the model's ``alignment`` makes of these readings.

        `y` and `u` are as for `step`, and hold a recent sample of all that the alignment uses. They
        are not taken as a step, and they are believed.
        """
        model = self._model
        y = checked_vector("y", y, model.channels)
        u = (
            np.full(len(model.inputs), np.nan)
            if u is None
            else checked_vector("u", u, model.inputs)
        )
        self.reset(x0=aligned(model, y, u))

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
            A series or a dictionary is read by its names, and so is `u`.
        u
            The input since the previous step. The first step needs none. Entries for inputs that
            `input_sources` supply are ignored, and if all are supplied, `u` may be left out.
        dt
            Seconds or a time difference since the previous step, for time-stamped samples. The
            first step needs none.
        bound
            Also compute the guaranteed bound on each state's error.
        extras
            What comes with the readings, by its column's name in a log: ``{"gps.x.std": 2.5}``.
            A model with ``D`` also takes each input's value at this instant, by default `u`.
        """
        model, first = self._model, self._steps == 0
        extras = gathered(y, extras, model._layout.extras)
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
        row k of `y` was measured. A data frame is read by its columns' names, and may hold the
        sensors' extras too. If an argument is refused, no step is taken.
        """
        model = self._model
        if bound and self._no_bound:
            raise InputError(self._no_bound)
        readings = checked_table("y", y, model.channels)
        rows, extras = len(readings), gathered(y, extras, model._layout.extras)
        if model._timing.finite and self._steps + rows > model.length:
            raise InputError(f"the model's sequences end after {model.length} steps")
        inputs = checked_inputs(model, u, rows)
        ticks, table = self._ticks(dt, rows), with_extras(readings, model._layout.row, extras)
        checked_inputs_now(model, table)
        if self._parameters.size:
            self._mention_bare(table)
        if self._scheduled:
            self._mention_ignored(readings)
        if extras is None and model._layout.fed_by_caller:
            self._warn_once(
                "the model has D, and no extras give the inputs at the instant of the readings; "
                "those since the previous step were used"
            )
        estimates = self._backend.run(table, inputs, ticks, bound)
        self._steps += rows
        if self._partial and np.any(estimates.reasons & int(Reason.UNDEFINED)):
            self._warn_once(
                "an expression had no value or no slope at the estimate, as in a division by zero; "
                "such steps have the reason `undefined`"
            )
        if self._signed and (said := opposite_signs.warning(model, table, inputs, estimates.x)):
            self._signed = False
            self._warn_once(said)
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

    def _mention_bare(self, table: Array) -> None:
        model, absent = self._model, np.isnan(table)
        firsts = np.searchsorted(model.owner, range(len(model.sensors)))
        silent = np.logical_and.reduceat(absent[:, : len(model.channels)], firsts, axis=1)
        bare = absent[:, self._parameters] & ~silent[:, model._layout.row_owner[self._parameters]]
        for j in self._parameters[bare.any(axis=0)][:1]:
            name = model.sensors[model._layout.row_owner[j]].name
            self._warn_once(f"{name} has readings without {model._layout.row[j]}; they are ignored")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            warnings.warn(message, PysecestWarning, stacklevel=4)
            self._warned[message] = None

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
        seconds = floats("dt", dt, durations=True).ravel()
        if seconds.size not in (1, rows):
            raise InputError(f"dt has {seconds.size} entries, but y has {rows} rows")
        ticks = np.rint(np.broadcast_to(seconds, rows) / model.tick)
        if self._steps == 0 and np.isnan(ticks[:1]).any():  # as the differences of times begin
            ticks[0] = 0
        wrong = np.flatnonzero(~((ticks >= 0) & (ticks <= self._max_ticks)))
        if wrong.size:
            raise InputError(
                f"dt is {ticks[wrong[0]] * model.tick:g} s in row {wrong[0]}; "
                f"for this plant it must be from 0 to {self._max_ticks * model.tick:g} s"
            )
        return ticks.astype(np.uint64)
