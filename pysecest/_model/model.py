"""The plant and its sensors, validated once and immutable from then on."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import ArrayLike, NDArray

from .._analysis import require_detectable
from .._base import validate as valid
from .._base.errors import InputError, ModelError, unknown
from .._base.linalg import Array, frozen

MAX_STATES = 256
MAX_CHANNELS = 2048
MAX_SEQUENCE = 100_000


@dataclass(frozen=True, eq=False, init=False)
class Sensor:
    """One unit of attack: ``y = C x + offset + v``, with ``v ~ N(0, R)``.

    Parameters
    ----------
    name
        Heads the sensor's column in logs. It has no spaces, since they separate suspects.
    C
        One row, several, or a sequence ``C(k)`` of matrices.
    R
        A matrix, its diagonal, a number or a sequence. Omit it if the model has a full ``R``.
    outputs
        Names of the rows, where there are several.
    every
        The sensor reports at steps 0, every, 2·every, ...; other readings are ignored.
    bias
        Bound on an honest sensor's slow systematic error, for all outputs or for each.
    offset
        A known constant error, which is subtracted from each reading.
    max_rate
        The most packets per second that are accepted, for time-stamped samples.
    noise_bound
        Bound on ``|v|`` for the ``consensus`` method; by default derived from ``R``.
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

    def __init__(
        self,
        name: str,
        C: ArrayLike,
        R: ArrayLike | None = None,
        *,
        outputs: Sequence[str] = (),
        every: int = 1,
        bias: ArrayLike = 0.0,
        offset: ArrayLike = 0.0,
        max_rate: float | None = None,
        noise_bound: float | None = None,
    ) -> None:
        at = f"sensor {valid.label('a sensor name', name)!r}:"
        if len(name.split()) > 1:
            raise ModelError(f"{at} the name must have no spaces, since they separate suspects")
        rows = np.atleast_2d(valid.array(f"{at} C", C))
        rows = valid.matrix(f"{at} C", rows, None, rows.shape[-1], steps=True)
        count = rows.shape[-2]
        outputs = valid.labels(f"{at} outputs", outputs)
        if count > 1 and not outputs:
            outputs = tuple(str(j + 1) for j in range(count))
        if outputs and len(outputs) != count:
            raise ModelError(f"{at} outputs names {len(outputs)} rows, but C has {count}")
        if R is not None:
            R = valid.covariance(f"{at} R", R, count, definite=True, steps=True)
        bias = valid.vector(f"{at} bias", bias, count, broadcast=True)
        if bias.min() < 0:
            raise ModelError(f"{at} bias bounds a magnitude, so it cannot be {bias.min():g}")
        vars(self).update(
            name=str(name),
            C=rows,
            R=R,
            outputs=outputs,
            every=valid.whole(f"{at} every", every, 1, MAX_SEQUENCE),
            bias=bias,
            offset=valid.vector(f"{at} offset", offset, count, broadcast=True),
            max_rate=valid.optional(f"{at} max_rate", max_rate),
            noise_bound=valid.optional(f"{at} noise_bound", noise_bound, or_zero=True),
        )

    @property
    def channels(self) -> tuple[str, ...]:
        """The sensor's column names in a log."""
        return tuple(f"{self.name}.{output}" for output in self.outputs) or (self.name,)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """A linear plant with redundant sensors, of which up to `max_attacked` may lie.

    ``x(k+1) = A x(k) + B u(k) + w(k)`` and ``y(k) = C x(k) + v(k)``, with ``w ~ N(0, Q)``,
    ``v ~ N(0, R)`` and ``x(0) ~ N(x0, P0)``. A covariance is a matrix, its diagonal or a number.

    Parameters
    ----------
    A, B, Q
        The plant. With ``time="continuous"``, `A` and `B` give derivatives and `Q` is a spectral
        density. A discrete plant may have sequences ``A(k)``, ``B(k)``, ``Q(k)`` as 3-D arrays.
    sensors, C, R
        Either a list of `Sensor`, or `C`, whose rows become sensors ``s1``, ``s2``, ...
        `R` covers all channels, and may correlate sensors. Both may be sequences.
    x0, P0
        The state at the first step, before its measurements.
    dt
        Seconds per step; 1 by default for a discrete plant. A continuous plant without it takes
        time-stamped samples.
    periodic
        Whether sequences repeat. Otherwise the model ends where they do.
    edges
        Pairs of sensor names that exchange messages, for the ``consensus`` method.
    tick, max_delay
        For time-stamped samples, in seconds: the clock's resolution, and how late a packet may be.
    max_input_rate
        The most changes of the input per second that a `Receiver` keeps room for.
    noise_bound, initial_bound
        Bounds on the norms of ``w`` and ``x(0) − x0`` for the ``consensus`` method.

    Attributes
    ----------
    C, R, bias, offset
        Stacked over all channels, in the order of `channels`.
    owner
        The index of each channel's sensor.
    """

    name: str
    max_attacked: int
    time: str
    dt: float | None
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    sensors: tuple[Sensor, ...]
    channels: tuple[str, ...]
    A: Array
    B: Array
    Q: Array
    C: Array
    R: Array
    x0: Array
    P0: Array
    bias: Array
    offset: Array
    owner: NDArray[np.intp]
    periodic: bool
    edges: tuple[tuple[str, str], ...]
    tick: float
    max_delay: float
    max_input_rate: float | None
    noise_bound: float | None
    initial_bound: float | None

    def __init__(
        self,
        *,
        A: ArrayLike,
        Q: ArrayLike,
        P0: ArrayLike,
        max_attacked: int,
        sensors: Sequence[Sensor] | None = None,
        C: ArrayLike | None = None,
        R: ArrayLike | None = None,
        B: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        time: str = "discrete",
        dt: float | None = None,
        name: str = "model",
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        periodic: bool = True,
        edges: Iterable[Sequence[str]] = (),
        tick: float = 1e-6,
        max_delay: float = 0.0,
        max_input_rate: float | None = None,
        noise_bound: float | None = None,
        initial_bound: float | None = None,
    ) -> None:
        if time not in ("discrete", "continuous"):
            raise ModelError(unknown("kind of time", time, ("discrete", "continuous")))
        A = valid.array("A", A, valid.LARGEST_IN_A)
        if states is None:
            states = _numbered("x", A.shape[-1] if A.ndim else 1)
        states = valid.labels("states", states, taken=("time", "status", "suspects"))
        n = valid.whole("the number of states", len(states), 1, MAX_STATES)
        sensors = _sensors(sensors, C, n)
        channels = [channel for sensor in sensors for channel in sensor.channels]
        valid.whole("the number of channels", len(channels), 1, MAX_CHANNELS)
        inputs, B = _inputs(inputs, B, n, taken=("time", *channels))
        vars(self).update(
            name=valid.identifier("name", name),
            max_attacked=valid.whole("max_attacked", max_attacked, 0),
            time=time,
            dt=valid.optional("dt", 1.0 if dt is None and time == "discrete" else dt),
            states=states,
            inputs=inputs,
            sensors=sensors,
            channels=valid.labels("channels", channels, taken=("time",)),
            A=valid.matrix("A", A, n, n, steps=True),
            B=B,
            Q=valid.covariance("Q", Q, n, steps=True),
            C=_stack("C", [sensor.C for sensor in sensors], np.vstack),
            R=_noise(R, sensors, len(channels)),
            x0=valid.vector("x0", np.zeros(n) if x0 is None else x0, n),
            P0=valid.covariance("P0", P0, n),
            bias=frozen(np.concatenate([sensor.bias for sensor in sensors])),
            offset=frozen(np.concatenate([sensor.offset for sensor in sensors])),
            owner=frozen([i for i, s in enumerate(sensors) for _ in s.channels], np.intp),
            periodic=bool(periodic),
            edges=_edges(edges, [sensor.name for sensor in sensors]),
            tick=valid.positive("tick", tick),
            max_delay=valid.positive("max_delay", max_delay, or_zero=True),
            max_input_rate=valid.optional("max_input_rate", max_input_rate),
            noise_bound=valid.optional("noise_bound", noise_bound, or_zero=True),
            initial_bound=valid.optional("initial_bound", initial_bound, or_zero=True),
        )
        self._check_timing()
        require_detectable(self)

    def _check_timing(self) -> None:
        if self.length > 1 and self.time == "continuous":
            raise ModelError('sequences of matrices need time="discrete"')
        for sensor in self.sensors:
            if self.stamped and sensor.every > 1:
                raise ModelError(f"sensor {sensor.name!r}: every counts steps, so it needs a dt")

    @property
    def stamped(self) -> bool:
        """Whether samples carry their own time, rather than arriving every `dt`."""
        return self.dt is None

    @property
    def length(self) -> int:
        """The number of steps in the sequences of matrices; 1 where there are none."""
        return _length({item: getattr(self, item) for item in "ABQCR"})

    @property
    def period(self) -> int:
        """The number of steps after which the matrices and the sensors' schedule repeat."""
        return math.lcm(self.length, *(sensor.every for sensor in self.sensors))

    @property
    def _finite(self) -> bool:
        """Whether the sequences end, rather than repeat."""
        return self.length > 1 and not self.periodic

    @property
    def _varying(self) -> bool:
        """Whether the matrices can differ from step to step."""
        return self.stamped or self.length > 1

    def replace(self, **changes: Any) -> "Model":
        """A new model with some of the constructor's arguments changed."""
        derived = {"channels", "C", "R", "bias", "offset", "owner"}
        fields = self.__dataclass_fields__
        kept = {key: getattr(self, key) for key in fields if key not in derived}
        if "C" in changes:
            del kept["sensors"]
        if "C" in changes or all(s.R is None for s in changes.get("sensors", self.sensors)):
            kept["R"] = self.R
        if "B" in changes and np.size(changes["B"]) != self.B.size:
            del kept["inputs"]
        return Model(**kept | changes)

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.states)} states, {len(self.sensors)} sensors, "
            f"max_attacked={self.max_attacked}>"
        )


def require_model(model: object) -> None:
    """Refuse anything else, such as the name of a model file."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a pysecest.Model, not {type(model).__name__}")


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{i + 1}" for i in range(count)]


def _length(matrices: dict[str, Array]) -> int:
    lengths = {item: len(M) for item, M in matrices.items() if M.ndim == 3}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{item} has {length}" for item, length in lengths.items())
        raise ModelError(f"sequences must have the same number of steps, but {found}")
    return valid.whole("the number of steps", max(lengths.values(), default=1), 1, MAX_SEQUENCE)


def _stack(item: str, blocks: list[Array], join: Any) -> Array:
    """Join the sensors' blocks, step by step where any of them is a sequence."""
    if all(block.ndim == 2 for block in blocks):
        return frozen(join(blocks))
    steps = _length({f"{item} of sensor {i + 1}": block for i, block in enumerate(blocks)})
    return frozen([join([b[k] if b.ndim == 3 else b for b in blocks]) for k in range(steps)])


def _sensors(sensors: Sequence[Sensor] | None, C: ArrayLike | None, n: int) -> tuple[Sensor, ...]:
    if (sensors is None) == (C is None):
        raise ModelError("give either sensors, or C with one row per sensor")
    if sensors is None:
        rows = valid.matrix("C", C, None, n, steps=True)
        names = _numbered("s", rows.shape[-2])
        sensors = [Sensor(name, rows[..., i : i + 1, :]) for i, name in enumerate(names)]
    if not isinstance(sensors, Sequence) or not all(isinstance(s, Sensor) for s in sensors):
        raise ModelError("sensors must be a list of pysecest.Sensor")
    valid.labels("sensors", [sensor.name for sensor in sensors])
    for sensor in sensors:
        valid.matrix(f"sensor {sensor.name!r}: C", sensor.C, None, n, steps=True)
    return tuple(sensors)


def _noise(R: ArrayLike | None, sensors: Sequence[Sensor], channels: int) -> Array:
    for sensor in sensors:
        if (sensor.R is None) == (R is None):
            problem = "is missing" if R is None else "is also given for the whole model"
            raise ModelError(f"sensor {sensor.name!r}: R {problem}")
    if R is not None:
        return valid.covariance("R", R, channels, definite=True, steps=True)
    blocks = [sensor.R for sensor in sensors if sensor.R is not None]
    return _stack("R", blocks, lambda parts: sl.block_diag(*parts))


def _inputs(
    names: Sequence[str] | None, B: ArrayLike | None, n: int, taken: Iterable[str]
) -> tuple[tuple[str, ...], Array]:
    given = valid.array("B", () if B is None else B)
    if names is None:
        names = _numbered("u", given.shape[-1] if given.ndim > 1 else -(-given.size // n))
    names = valid.labels("inputs", names, taken=taken)
    if not given.size:
        if names:
            raise ModelError(f"B is missing, but there are inputs: {', '.join(names)}")
        return (), frozen(np.zeros((n, 0)))
    return names, valid.matrix("B", given, n, len(names), steps=True)


def _edges(edges: Any, names: list[str]) -> tuple[tuple[str, str], ...]:
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise ModelError(f"edges must be a list of pairs of sensor names, not {edges!r}")
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for k, edge in enumerate(edges):
        ends = valid.labels(f"edges[{k}]", edge)
        if len(ends) != 2:
            raise ModelError(f"edges[{k}] must be a pair of sensor names, not {edge!r}")
        for end in ends:
            if end not in names:
                raise ModelError(f"edges[{k}]: {unknown('sensor', end, names)}")
        pairs.setdefault(frozenset(ends), (ends[0], ends[1]))
    return tuple(pairs.values())
