"""One sensor: what it measures, how it reports, and whether it can lie."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .._base.labelled import seconds
from .._base.linalg import Array, refrozen
from . import angles, formulas
from .equations import Source, Written, definitions, sources
from .expressions.symbolic import name_of

MAX_CHANNELS = 2048
MAX_SEQUENCE = 100_000
SKEWS = ("high", "low")


@dataclass(frozen=True, eq=False, init=False)
class Sensor:
    """One unit of attack: ``y = C x + D u + offset + v``, with ``v ~ N(0, R)``.

    Parameters
    ----------
    name
        Heads the sensor's column in logs. It has no spaces, since they separate suspects.
    C
        One row, several, or a sequence ``C(k)`` of matrices.
    h
        In place of ``C x + D u``: an expression for each output, as text or from SymPy. In a
        model, the sensor's `C` is then its slope at ``x0``.
    define
        Named numbers and expressions for `h`, beside the model's or in their place.
    parameters
        Names for `h` whose values come with each sample. A mapping also gives the typical value
        of each, which simulations and the check of float32 use.
    R
        A matrix, its diagonal, a number or a sequence. Omit it if the model has a full ``R``.
    outputs
        Names of the rows, where there are several.
    every, phase
        The sensor reports at steps phase, phase + every, ...; other readings are ignored.
    bias
        Bound on an honest sensor's slow systematic error, for all outputs or for each.
    offset
        A known constant error, which is subtracted from each reading.
    max_rate
        The most packets per second that are accepted, for time-stamped samples.
    noise_bound
        Bound on ``|v|`` for the ``consensus`` method; by default derived from ``R``.
    D
        Feedthrough of the input that is in force when it measures: a row per output.
    delay
        Seconds from a measurement to its stamp. With a `dt`, a whole number of steps.
    wrap
        The period of an angle, such as ``"2*pi"``, for all outputs or for each; 0 for none.
    reports_std
        Whether a sample may come with its own deviation, which can only widen `R`.
    trusted
        Whether it cannot lie.
    group
        Sensors with the same group fail together, and count once.
    skew
        ``"high"`` or ``"low"``, if its faults lie mostly on that side.
    longest_delay
        The most seconds to which a tunable `delay` can be set. By default it is twice the delay,
        and at least 25 steps, or 0.25 s with time stamps.

    Notes
    -----
    `R`, `offset` and `delay` may be expressions in the model's defined names, or lists of them. The
    attributes have their values once the sensor is in a model.
    """

    name: str
    C: Array
    R: Array | None
    outputs: tuple[str, ...]
    every: int
    bias: Array
    offset: Array
    max_rate: float | None
    noise_bound: float | None
    phase: int
    D: Array | None
    delay: float
    wrap: Array
    reports_std: bool
    trusted: bool
    group: str | None
    skew: str | None
    h: tuple[Source, ...] | None
    define: dict[str, Source]
    parameters: tuple[str, ...]
    longest_delay: float | None
    _typical: Array | None
    _formulas: formulas.Formulas
    _supplies: bool  # it is an input source

    def __init__(
        self,
        name: str,
        C: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        outputs: Sequence[str] = (),
        every: int = 1,
        bias: ArrayLike = 0.0,
        offset: ArrayLike = 0.0,
        max_rate: float | None = None,
        noise_bound: float | None = None,
        phase: int = 0,
        D: ArrayLike | None = None,
        delay: float | str = 0.0,
        wrap: ArrayLike = 0.0,
        reports_std: bool = False,
        trusted: bool = False,
        group: str | None = None,
        skew: str | None = None,
        h: Any = None,
        define: Mapping[Any, Any] | None = None,
        parameters: Sequence[Any] | Mapping[Any, float] = (),
        longest_delay: float | None = None,
    ) -> None:
        at = f"sensor {valid.label('a sensor name', name)!r}:"
        if len(name.split()) > 1:
            raise ModelError(f"{at} the name must have no spaces, since they separate suspects")
        if (C is None) == (h is None):
            raise ModelError(f"{at} give either C, or h with an expression for each output")
        if h is None and (define or parameters):
            raise ModelError(f"{at} define and parameters are for h, and it has C")
        if h is not None and D is not None:
            raise ModelError(f"{at} D goes with C; write the inputs into h")
        h = None if h is None else sources(f"{at} h", h)
        rows = np.atleast_2d(valid.array(f"{at} C", C if h is None else np.zeros((len(h), 0))))
        rows = valid.matrix(f"{at} C", rows, None, rows.shape[-1], steps=True)
        count = valid.whole(f"{at} the number of channels", rows.shape[-2], 1, MAX_CHANNELS)
        outputs = valid.labels(f"{at} outputs", outputs)
        if count > 1 and not outputs:
            outputs = tuple(str(j + 1) for j in range(count))
        if outputs and len(outputs) != count:
            raise ModelError(
                f"{at} outputs names {len(outputs)} rows, but {'h' if h else 'C'} has {count}"
            )
        written = formulas.among(f"{at} ", R=R, offset=offset, delay=delay)
        R, offset = 1.0 if "R" in written else R, 0.0 if "offset" in written else offset
        delay = 0.0 if "delay" in written else delay
        if R is not None:
            R = valid.covariance(f"{at} R", R, count, definite=True, steps=True)
        bias = valid.vector(f"{at} bias", bias, count, broadcast=True)
        if bias.min() < 0:
            raise ModelError(f"{at} bias bounds a magnitude, so it cannot be {bias.min():g}")
        every = valid.whole(f"{at} every", every, 1, MAX_SEQUENCE)
        if valid.whole(f"{at} phase", phase, 0) >= every:
            raise ModelError(f"{at} phase must be less than every, which is {every}, not {phase}")
        if _flag(f"{at} trusted", trusted) and group is not None:
            raise ModelError(f"{at} a trusted sensor cannot fail, so it cannot be in a group")
        if skew is not None and not (isinstance(skew, str) and skew in SKEWS):
            raise ModelError(f"{at} {unknown('skew', skew, SKEWS)}")
        names, typical = _parameters(f"{at} parameters", parameters)
        vars(self).update(
            name=str(name),
            C=rows,
            R=R,
            outputs=outputs,
            every=every,
            bias=bias,
            offset=valid.vector(f"{at} offset", offset, count, broadcast=True),
            max_rate=valid.optional(f"{at} max_rate", max_rate),
            noise_bound=valid.optional(f"{at} noise_bound", noise_bound, or_zero=True),
            phase=int(phase),
            D=_feedthrough(f"{at} D", D, count),
            delay=valid.positive(f"{at} delay", seconds(delay), or_zero=True),
            wrap=angles.periods(f"{at} wrap", wrap, count),
            reports_std=_flag(f"{at} reports_std", reports_std),
            trusted=bool(trusted),
            group=None if group is None else valid.label(f"{at} group", group),
            skew=skew,
            h=h,
            define=definitions(f"{at} define", define),
            parameters=names,
            longest_delay=valid.optional(f"{at} longest_delay", seconds(longest_delay)),
            _typical=typical,
            _formulas=written,
            _supplies=False,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(refrozen(state))

    @property
    def channels(self) -> tuple[str, ...]:
        """The sensor's column names in a log."""
        return tuple(f"{self.name}.{output}" for output in self.outputs) or (self.name,)

    @property
    def _extras(self) -> tuple[str, ...]:
        """The columns of what comes with each sample, beside its readings."""
        deviations = (f"{channel}.std" for channel in self.channels if self.reports_std)
        return (*deviations, *(f"{self.name}.{name}" for name in self.parameters))

    def _written(self, variances: Array) -> Written:
        own = self.name, self.h, self.C, self.define, self.parameters, self._typical
        count = len(self.channels)
        settings: dict[str, Sequence[Source]] = {
            "R": variances.tolist(),
            "offset": self.offset.tolist(),
            "delay": [self.delay],
        }
        for key, given in self._formulas.items():
            settings[key] = given * (count if len(given) == 1 and key != "delay" else 1)
        return Written(*own, settings)

    def _evaluated(self, define: Mapping[str, Source]) -> "Sensor":
        """With the values that its formulas have among a model's definitions."""
        if not self._formulas:
            return self
        at = f"sensor {self.name!r}: "
        found = self._replace(**formulas.evaluated(at, self._formulas, {**define, **self.define}))
        vars(found).update(_formulas=self._formulas)
        return found

    def _replace(self, **changes: Any) -> "Sensor":
        """With some arguments changed. It keeps its `h`, unless it is given another C, and the
        formula of any value that stays."""
        kept = vars(self) | changes
        del kept["_supplies"]
        staying = {
            key: given
            for key, given in kept.pop("_formulas").items()
            if np.array_equal(kept[key], getattr(self, key))
        }
        if (typical := kept.pop("_typical")) is not None and "parameters" not in changes:
            kept["parameters"] = dict(zip(self.parameters, typical, strict=True))
        if kept["h"] is not None and np.array_equal(kept["C"], self.C):
            kept.update(C=None, D=None)
        else:
            kept.update(h=None, define=None, parameters=())
        found = Sensor(**kept)
        vars(found).update(_formulas=staying | found._formulas, _supplies=self._supplies)
        return found

    def _with_slopes(self, C: Array, D: Array | None) -> "Sensor":
        """As a model holds it, if it has `h`."""
        if self.h is None:
            return self
        bound = copy.copy(self)
        vars(bound).update(C=C, D=D)
        return bound


def _parameters(item: str, given: Any) -> tuple[tuple[str, ...], Array | None]:
    """Their names, and their typical values if those are given."""
    listed = isinstance(given, Mapping | list | tuple)
    names = valid.labels(item, [name_of(name) for name in given] if listed else given)
    if names and isinstance(given, Mapping):
        return names, valid.vector(item, list(given.values()), len(names))
    return names, None


def _flag(item: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{item} must be true or false, not {value!r}")
    return bool(value)


def _feedthrough(item: str, D: ArrayLike | None, count: int) -> Array | None:
    """A row per output. The model checks the columns, since it knows the inputs."""
    if D is None:
        return None
    given = valid.array(item, D)
    if given.ndim < 2:
        given = given.reshape((1, -1) if count == 1 else (-1, 1))
    if given.ndim > 2 or len(given) != count:
        shape = valid.shape_text(np.shape(D))
        raise ModelError(f"{item} must have a row for each of {count} outputs, but is {shape}")
    return given
