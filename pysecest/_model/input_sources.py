"""Inputs that can lie. A model holds each of their sources as a sensor of the inputs."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .._base.linalg import Array, frozen
from . import formulas
from .sensor import Sensor

# Samples per second of a source with time stamps, where the model states no rate.
USUAL_RATE = 200.0


@dataclass(frozen=True, eq=False)
class InputSource:
    """One of several devices that measure the same inputs, such as an IMU.

    It can lie and be named like a sensor, and counts towards ``max_attacked``. A model lists it
    after its own ``sensors``, with a channel ``<name>.<input>`` for each input. A sample acts until
    the next one.

    Parameters
    ----------
    inputs
        The names of those that it supplies.
    R
        The variance of a sample, for all inputs or for each. By default it is what the model's
        ``input_noise`` comes to at the source's rate.
    offset, bias, max_rate, trusted, group
        As for a `Sensor`.
    """

    name: str
    inputs: Sequence[str]
    R: ArrayLike | None = None
    _: KW_ONLY
    offset: ArrayLike = 0.0
    bias: ArrayLike = 0.0
    max_rate: float | None = None
    trusted: bool = False
    group: str | None = None

    @classmethod
    def _of(cls, sensor: Sensor) -> "InputSource":
        assert sensor.R is not None
        kept = {key: getattr(sensor, key) for key in _AS_FOR_A_SENSOR}
        values = {"R": frozen(np.diag(sensor.R)), **kept, **formulas.as_given(sensor._formulas)}
        return cls(sensor.name, sensor.outputs, **values)


_AS_FOR_A_SENSOR = ("offset", "bias", "max_rate", "trusted", "group")


@dataclass(frozen=True)
class Supply:
    """What a source needs to know of its model.

    `seconds` is the step of a continuous plant, and 1 for a discrete one; None with time stamps.
    """

    states: int
    inputs: tuple[str, ...]
    noise: Array
    seconds: float | None
    max_input_rate: float | None

    def sensors(self, sources: Any, held: Sequence[Sensor]) -> tuple[Sensor, ...]:
        """The sources as sensors. One that is `held` as such already stands for its namesake."""
        listed = isinstance(sources, Sequence) and all(isinstance(s, InputSource) for s in sources)
        if not listed:
            raise ModelError("input_sources must be a list of pysecest.InputSource")
        names = valid.labels("input_sources", [source.name for source in sources])
        found = dict(zip(names, map(self._sensor, sources), strict=True))
        return tuple((found | {sensor.name: sensor for sensor in held}).values())

    def covering(self, sensors: Sequence[Sensor]) -> Array:
        """The inputs' noise. Where none is given, it is that of the noisiest source."""
        needed = np.zeros(len(self.inputs))
        for sensor in sensors:
            assert sensor.R is not None
            own = [*map(self.inputs.index, sensor.outputs)]
            needed[own] = np.maximum(needed[own], np.diag(sensor.R) * self._span(sensor.max_rate))
        return np.asarray(self.noise + np.diag(needed * (np.diag(self.noise) == 0)))

    def _span(self, max_rate: float | None) -> float:
        return self.seconds or 1 / (max_rate or self.max_input_rate or USUAL_RATE)

    def _sensor(self, source: InputSource) -> Sensor:
        at = f"input source {source.name!r}:"
        names = valid.labels(f"{at} inputs", source.inputs)
        if not names:
            raise ModelError(f"{at} inputs must name at least one of the plant's")
        for name in (name for name in names if name not in self.inputs):
            raise ModelError(f"{at} {unknown('input', name, self.inputs)}")
        D, R = np.equal.outer(names, self.inputs) * 1.0, source.R
        if R is None:
            R = D @ np.diag(self.noise) / self._span(valid.optional("max_rate", source.max_rate))
            if not R.all():
                raise ModelError(f"{at} give it an R, or give the plant an input_noise")
        kept = {key: getattr(source, key) for key in _AS_FOR_A_SENSOR}
        C = np.zeros((len(names), self.states))
        sensor = Sensor(source.name, C, R, outputs=names, D=D, **kept)
        if sensor.R is not None and (sensor.R.ndim > 2 or np.triu(sensor.R, 1).any()):
            raise ModelError(f"{at} R must be a number, or a variance for each input")
        vars(sensor).update(_supplies=True)
        return sensor


def suppliers(sensors: Sequence[Sensor], inputs: Sequence[str]) -> NDArray[np.intp]:
    """For each input, the channels that supply it, and then −1 up to a common width."""
    names = [
        sensor.outputs[j] if sensor._supplies else None
        for sensor in sensors
        for j in range(len(sensor.channels))
    ]
    found = [[c for c, name in enumerate(names) if name == wanted] for wanted in inputs]
    width = max(map(len, found), default=0)
    table = [own + [-1] * (width - len(own)) for own in found]
    return frozen(np.reshape(table, (len(inputs), width)), np.intp)


def require_enough(sources: Sequence[Sensor], liars: int, defence: str) -> None:
    """No filter can do without an input, so each must have a source left whoever lies."""
    for name in dict.fromkeys(name for source in sources for name in source.outputs):
        own = [source for source in sources if name in source.outputs]
        groups = [source.group for source in own if source.group]
        if len(set(groups)) < len(groups):
            raise ModelError(f"two sources of the input {name!r} are in one group; keep only one")
        needed = (2 if defence == "outvote" else 1) * liars + 1
        if len(own) < needed and not any(source.trusted for source in own):
            hint = 'set defence = "detect"' if len(own) > liars else "mark one as trusted"
            raise ModelError(
                f"the input {name!r} needs {needed} sources to {defence} max_attacked = {liars}, "
                f"but has {len(own)}; add one, lower max_attacked, or {hint}"
            )
