"""What an attack's size counts, where it is given with a unit."""

import enum
from collections.abc import Iterable

from .._base.errors import InputError
from .._model.model import Model

# Stands for whatever a channel is measured in, whether or not the model says what that is.
OWN = "units"
PER_SECOND = "/s"


class Measure(enum.Enum):
    """What a kind of attack is sized in. The value says how its unit is spelled."""

    NOTHING = "no unit"
    LEVEL = f"its channels' unit, as in 5m or 5{OWN}"
    RATE = f"a unit per second, as in 5m/s or 5{OWN}/s, or 5/s for deviations"
    TIME = "the unit s, for seconds"

    def takes(self, unit: str) -> bool:
        return {
            Measure.LEVEL: unit not in ("", PER_SECOND),
            Measure.RATE: unit.endswith(PER_SECOND),
            Measure.TIME: unit == "s",
        }.get(self, False)

    def own_unit(self, unit: str | None) -> str:
        """The channels' unit within `unit`; empty if the size counts deviations or time."""
        if unit is None or self is Measure.TIME:
            return ""
        return unit.removesuffix(PER_SECOND) if self is Measure.RATE else unit


def require_unit(attack: object, unit: str, model: Model, names: Iterable[str]) -> None:
    """Refuse a size that is in another unit than these channels or inputs are."""
    for name in names if unit != OWN else ():
        if not (known := model._unit_of(name)):
            raise InputError(
                f"attack {attack}: the model does not say that {name} is in {unit}; add that to "
                f"its [units], or write {OWN!r} for whatever it is in"
            )
        if known != unit:
            raise InputError(
                f"attack {attack}: {name} is in {known}, not {unit}; nothing is converted, so "
                f"name only what is in {unit}"
            )
