"""What an operator can do to a running estimator or receiver."""

import abc
import numbers
import warnings
from collections.abc import Mapping
from typing import Protocol

from .._base.errors import InputError, ModelError, PysecestWarning, unknown
from .._model import tuning
from .._model.model import Model


class Controllable(Protocol):
    """A back end, to which only checked arguments come."""

    def exclude(self, sensor: int) -> None: ...
    def admit(self, sensor: int) -> None: ...
    def acknowledge(self) -> None: ...
    def set(self, name: str, values: Mapping[str, float]) -> bool:
        """Take the `values`, of which one has changed. False if its precision cannot."""


class Controls(abc.ABC):
    """Each takes effect at the next estimate."""

    def __init__(self, model: Model) -> None:
        self._model, self._values = model, tuning.defaults(model)

    @property
    @abc.abstractmethod
    def _controlled(self) -> Controllable: ...

    def exclude(self, sensor: str) -> None:
        """Keep a sensor's readings from the method until `admit`. This raises the alarm."""
        self._controlled.exclude(self._index(sensor))

    def admit(self, sensor: str) -> None:
        """Undo `exclude`, and forget the evidence against a sensor. It is judged afresh."""
        self._controlled.admit(self._index(sensor))

    def acknowledge(self) -> None:
        """Clear the alarm. The next exclusion raises it again."""
        self._controlled.acknowledge()

    def set(self, name: str, value: float) -> None:
        """Change one of the model's `tunable` values. It stays so, also through a `reset`.

        Raises
        ------
        InputError
            If the model would be invalid with that value. Nothing is changed then.
        """
        model = self._model
        if not isinstance(name, str) or name not in self._values:
            hint = "; list it under the model's key tunable" * (str(name) in model.define)
            raise InputError(unknown("tunable value", name, model.tunable) + hint)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and abs(value) <= tuning.SETTING_LIMIT):
            raise InputError(f"{name} must be a finite number, 1e30 at most, not {value!r}")
        if cause := self._try(name, float(value)):
            raise InputError(f"{name} cannot be {value:g}: {cause}")
        if model._settings and model.tunable.index(name) not in model._settings.used:
            message = f"nothing that an estimator uses depends on {name}"
            warnings.warn(message, PysecestWarning, stacklevel=2)

    def _try(self, name: str, value: float) -> str | None:
        """Set a value, or return why not."""
        values = self._values | {name: value}
        try:
            tuning.check(self._model, values)
            if not self._controlled.set(name, values):
                return "the model would be invalid once it is rounded to this precision"
        except ModelError as error:
            return str(error)
        self._values = values
        return None

    def _retune(self) -> None:
        """Give a fresh back end the values again. Some may be valid only once others are set."""
        wanted, self._values = self._values, tuning.defaults(self._model)
        while waiting := [name for name in wanted if wanted[name] != self._values[name]]:
            if all([self._try(name, wanted[name]) for name in waiting]):  # noqa: C419 - try each
                raise InputError(f"{waiting[0]} is back at its default; set it again")

    def _index(self, sensor: str) -> int:
        names = [each.name for each in self._model.sensors]
        if not isinstance(sensor, str) or sensor not in names:
            raise InputError(unknown("sensor", sensor, names))
        return names.index(sensor)
