"""Checks what callers pass, turns seconds into ticks, and hands packets to a back end."""

import copy
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base import labelled
from ..._base.errors import InputError, unknown
from ..._base.linalg import Array
from ..._model.model import Model
from ..arguments import checked_vector, gathered, with_extras
from ..controls import Controllable, Controls
from ..estimate import Estimate
from ..prior import Prior, checked_prior
from .queues import PacketOutcome

# Sums of a few such times still fit 64 bits.
MAX_TICKS = 2**61


class Packets(Protocol):
    """The functions of csrc/core/packets.h. Times are ticks since the start."""

    @property
    def controls(self) -> Controllable: ...
    @property
    def now(self) -> int: ...
    @property
    def horizon(self) -> int: ...
    def counts(self) -> NDArray[np.uint32]: ...
    def advance(self, now: int) -> None: ...
    def push(self, sensor: int, stamp: int, values: Array) -> int: ...
    def set_input(self, u: Array) -> None: ...
    def estimate(self, time: int, bound: bool) -> Estimate: ...


class Receiver(Controls):
    """Estimates from packets that may be late, out of order or forged. `Design.receiver` makes one.

    Times are seconds on the receiver's own clock, which each call passes as `now`. The clock never
    goes back: an earlier `now` counts as the latest one so far. A copy or a pickle of a receiver
    is independent of it.
    """

    def __init__(
        self,
        model: Model,
        fresh: Callable[[Prior | None], Packets],
        start: float,
        no_bound: str | None,
        no_prior: str | None,
    ) -> None:
        super().__init__(model)
        self._fresh = fresh
        self._no_bound, self._no_prior = no_bound, no_prior
        self._sensors = {sensor.name: i for i, sensor in enumerate(model.sensors)}
        self.reset(start)

    def __copy__(self) -> "Receiver":
        return copy.deepcopy(self, {id(self._model): self._model})

    @property
    def _controlled(self) -> Controllable:
        return self._packets.controls

    def reset(
        self, start: float, *, x0: ArrayLike | None = None, P0: ArrayLike | None = None
    ) -> None:
        """Forget packets, inputs and exclusions. The prior, or the one given, is for `start`."""
        if not math.isfinite(seconds := _seconds("start", start)):
            raise InputError(f"start must be finite, not {start}")
        self._packets = self._fresh(checked_prior(self._model, x0, P0, self._no_prior))
        self._start = seconds
        self._retune()

    def push(
        self,
        sensor: str,
        stamp: float,
        values: ArrayLike,
        now: float,
        *,
        extras: Mapping[str, ArrayLike] | None = None,
    ) -> PacketOutcome:
        """Offer a packet that has just arrived.

        Parameters
        ----------
        stamp
            When it says that it was measured, plus the sensor's ``delay``. Any value is safe: a
            wild one is dropped and counted.
        values
            A reading for each of the sensor's outputs; NaN or None where there is none.
        extras
            What comes with them, by its column's name in a log: ``{"gps.x.std": 2.5}``.
        """
        if not isinstance(sensor, str) or sensor not in self._sensors:
            raise InputError(unknown("sensor", sensor, self._sensors))
        index = self._sensors[sensor]
        own = self._model.sensors[index]
        readings = checked_vector("values", values, own.channels, own.outputs)
        extras = gathered(values, extras, own._extras)
        readings = with_extras(readings[None], (*own.channels, *own._extras), extras)[0]
        ticks = (_seconds("stamp", stamp) - self._start) / self._model.tick
        claimed = round(max(ticks, -1)) if ticks <= MAX_TICKS else 2 * MAX_TICKS
        self._packets.advance(self._ticks("now", now))
        return PacketOutcome(self._packets.push(index, claimed, readings))

    def set_input(self, u: ArrayLike, now: float) -> None:
        """The input acts from `now` until the next call. It is zero until the first."""
        if not self._model.inputs:
            raise InputError(f"{self._model.name} has no inputs")
        inputs = checked_vector("u", u, self._model.inputs)
        if not np.isfinite(inputs).all():
            raise InputError(f"u is {inputs.tolist()}; inputs must be finite")
        self._packets.advance(self._ticks("now", now))
        self._packets.set_input(inputs)

    def estimate(self, now: float, *, time: float | None = None, bound: bool = False) -> Estimate:
        """The estimate from every accepted packet that is stamped no later than `time`.

        Parameters
        ----------
        time
            By default `now`. It may be up to ``max_delay`` earlier, or later for a forecast with
            the input held.
        bound
            Also compute the guaranteed bound on each state's error.
        """
        if bound and self._no_bound:
            raise InputError(self._no_bound)
        packets = self._packets
        wanted = None if time is None else self._ticks("time", time)
        packets.advance(self._ticks("now", now))
        if wanted is not None and wanted < packets.horizon:
            earliest = self._start + packets.horizon * self._model.tick
            raise InputError(f"time is {time}, but the earliest still within reach is {earliest}")
        return packets.estimate(packets.now if wanted is None else wanted, bound)

    @property
    def counts(self) -> dict[str, dict[PacketOutcome, int]]:
        """For each sensor, how many of its packets have had each outcome."""
        rows = self._packets.counts().tolist()
        return {
            name: dict(zip(PacketOutcome, rows[i], strict=True))
            for name, i in self._sensors.items()
        }

    def _ticks(self, item: str, value: float) -> int:
        ticks = (_seconds(item, value) - self._start) / self._model.tick
        if not abs(ticks) <= MAX_TICKS:
            reach = MAX_TICKS * self._model.tick
            raise InputError(f"{item} must be within {reach:.3g} s of the start, not {value}")
        return round(ticks)


def _seconds(item: str, value: Any) -> float:
    value = labelled.seconds(value)
    if not isinstance(value, numbers.Real) or isinstance(value, labelled.DURATION):
        raise InputError(f"{item} must be a number of seconds, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf
