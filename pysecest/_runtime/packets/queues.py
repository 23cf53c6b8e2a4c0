"""How many packets can wait, from a model's rates and delay. All times are in ticks."""

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import DesignError
from ..._model.model import Model
from ..history import DEFAULT_RATE

# The room in a queue whose rate is not given.
DEFAULT_CAPACITY = 16
MAX_CAPACITY = 4096
# A 32-bit clock tells past from future only within 2^31 ticks.
MAX_DELAY = 2**30


class PacketOutcome(enum.IntEnum):
    """What became of a packet. ``str(outcome)`` is its name in lower case."""

    ACCEPTED = 0
    FUTURE = 1
    """Its stamp is ahead of the receiver's clock."""
    LATE = 2
    """Its stamp is more than ``max_delay`` old, or from before the start."""
    REPEATED = 3
    """Its sensor has already sent that stamp."""
    EXCESS = 4
    """Its sensor is above its ``max_rate``, or has filled its own queue."""

    def __str__(self) -> str:
        return self.name.lower()


class Queues(NamedTuple):
    """`periods` and `capacities` have an entry per sensor, and a last one for the input."""

    max_delay: int
    periods: list[int]
    capacities: list[int]


def queues(model: Model) -> Queues:
    """Room for all that a sensor at its highest rate can send within the longest delay."""
    delay = round(model.max_delay / model.tick)
    reach = delay + max(model._timing.delay_room)
    if reach > MAX_DELAY:
        item = "max_delay" + " with the longest delay of a sensor" * (reach > delay)
        raise DesignError(
            f"{item} is {reach:,} ticks, and the limit is {MAX_DELAY:,}; use a longer tick"
        )
    rates = {f"sensor {s.name!r}: max_rate": s.max_rate for s in model.sensors}
    rates["max_input_rate"] = model.max_input_rate
    periods = [
        math.floor(min(1 / rate / model.tick, 2**40)) if rate else 0 for rate in rates.values()
    ]
    unrated = DEFAULT_CAPACITY + math.ceil(DEFAULT_RATE * (reach - delay) * model.tick)
    capacities = [
        min(reach + 1, reach // max(period, 1) + 2 if rate else unrated)
        for rate, period in zip(rates.values(), periods, strict=True)
    ]
    if not model.inputs:
        capacities[-1] = 1
    for item, capacity in zip(rates, capacities, strict=True):
        if capacity > MAX_CAPACITY:
            raise DesignError(
                f"{item} times max_delay needs room for {capacity:,} packets, "
                f"and the limit is {MAX_CAPACITY:,}"
            )
    return Queues(delay, periods, capacities)


def tables(model: Model) -> dict[str, Any]:
    """The fields of ``pse_packets_tables``."""
    delay, periods, capacities = queues(model)
    widths = [*np.bincount(model._layout.row_owner), len(model.inputs)]
    slot, place = np.cumsum([0, *capacities]), np.cumsum([0, *np.multiply(capacities, widths)])
    return {
        "slots": slot[-1],
        "longest": max(capacities),
        "numbers": place[-1],
        "width": len(model._layout.row),
        "max_delay": delay,
        "slot": slot,
        "place": place[:-1],
        "period": periods[:-1],
    }
