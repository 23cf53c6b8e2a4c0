"""The plant and its sensors, validated once and immutable from then on."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._analysis import require_detectable
from .._base import validate as valid
from .._base.errors import InputError, ModelError, unknown
from .._base.labelled import in_order, seconds
from .._base.linalg import Array, Mask, frozen, refrozen
from . import alert_limits, angles, arguments, formulas, timing, unit_names
from .derived import Derived
from .derived import alignment as alignment_keys
from .derived import outputs as output_keys
from .equations import Equations, Guard, Motion, Plant, Settings, Source, definitions, keys, probes
from .input_sources import InputSource, Supply, require_enough
from .layout import Layout
from .programs import Program
from .rotations import Channels, Rotations
from .sensor import MAX_CHANNELS, Sensor

__all__ = ["MAX_CHANNELS", "MAX_STATES", "Model", "Sensor", "require_model"]

MAX_STATES = 256
MAX_SUBSTEPS = 4096
DEFENCES = ("outvote", "detect")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """A plant with redundant sensors, of which up to `max_attacked` may lie.

    ``x(k+1) = A x(k) + B u(k) + w(k)`` and ``y(k) = C x(k) + D u(k) + v(k)``, with
    ``w ~ N(0, Q)``, ``v ~ N(0, R)`` and ``x(0) ~ N(x0, P0)``. A covariance is a matrix, its
    diagonal or a number.

    Parameters
    ----------
    A, B, Q
        The plant. With ``time="continuous"``, `A` and `B` give derivatives and `Q` is a spectral
        density. A discrete plant may have sequences ``A(k)``, ``B(k)``, ``Q(k)`` as 3-D arrays.
    f
        In place of ``A x + B u``: an expression for each of `states`, as text or from SymPy.
    define
        Named numbers and expressions, for `f`, `drive` and any sensor's `h`.
    input_noise
        The covariance of the inputs' errors; a spectral density in continuous time.
    input_sources
        A list of `InputSource`, for inputs that can lie. The attribute `sensors` ends with them.
    unit
        Lists of states that keep unit length, such as a direction.
    rotation
        Lists of four states that are a quaternion, scalar first. It keeps unit length, and q and
        −q are the same, in readings too.
    outputs
        Named expressions of the states, which come with each estimate: ``{"yaw": "euler(q)[2]"}``.
    alignment
        For `Estimator.align`: the start of some states, as expressions of the first readings and
        inputs: ``{"height": "baro"}``.
    drive
        The inputs that simulations apply: an expression for each, in the states and ``time``.
    max_substeps
        The most pieces into which a step is cut, to integrate a nonlinear `f`.
    sensors, C, D, R
        Either a list of `Sensor`, or `C` and any `D`, whose rows become sensors ``s1``, ``s2``, ...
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
    wrap
        The period of each state that is an angle, by name: ``{"yaw": "2*pi"}``. The attribute has
        an entry per state, with 0 for none.
    defence
        ``"outvote"`` survives `max_attacked` liars, or refuses the model. ``"detect"`` gives each
        state what its sensors allow.
    units
        What states, channels, inputs and outputs are measured in, by name: ``{"north": "m"}``. It
        is text for plots and reports, and converts nothing.
    lookback
        Seconds. An estimate's `recent_bound` holds if no lie is older than this.
    alert_limit
        The largest tolerable error of each state, by name: ``{"north": 25}``. A state is `valid`
        while its bound is within it. The attribute has an entry per state, with infinity for none.
    tunable
        Names in `define` that `Estimator.set` can change. `f`, any `h`, the diagonals of `Q` and
        `input_noise`, and a sensor's `R`, `offset` and `delay` may be expressions in them.

    Attributes
    ----------
    C, D, R, bias, offset
        Stacked over all channels, in the order of `channels`.
    A, B, C
        Where `f` or `h` is nonlinear, its slopes at `x0`.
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
    D: Array
    wrap: Array
    defence: str
    f: tuple[Source, ...] | None
    define: dict[str, Source]
    input_noise: Array
    unit: tuple[tuple[str, ...], ...]
    drive: tuple[Source, ...] | None
    max_substeps: int | None
    units: dict[str, str]
    lookback: float | None
    alert_limit: Array
    tunable: tuple[str, ...]
    rotation: tuple[tuple[str, ...], ...]
    outputs: dict[str, Source]
    input_sources: tuple[InputSource, ...]
    alignment: dict[str, Source]
    _formulas: formulas.Formulas
    _equations: Equations | None
    _rotations: Rotations
    _derived: Derived
    _alignment: alignment_keys.Alignment | None

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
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
        D: ArrayLike | None = None,
        wrap: Mapping[str, float | str] | ArrayLike | None = None,
        defence: str = "outvote",
        f: Any = None,
        define: Mapping[Any, Any] | None = None,
        input_noise: ArrayLike | None = None,
        unit: Sequence[Sequence[Any]] = (),
        drive: Any = None,
        max_substeps: int | None = None,
        units: Mapping[str, str] | None = None,
        lookback: float | None = None,
        alert_limit: Mapping[str, float] | ArrayLike | None = None,
        tunable: Sequence[Any] = (),
        rotation: Sequence[Sequence[Any]] = (),
        outputs: Mapping[Any, Any] | None = None,
        input_sources: Sequence[InputSource] = (),
        alignment: Mapping[Any, Any] | None = None,
    ) -> None:
        if not isinstance(defence, str) or defence not in DEFENCES:
            raise ModelError(unknown("defence", defence, DEFENCES))
        if time not in ("discrete", "continuous"):
            raise ModelError(unknown("kind of time", time, ("discrete", "continuous")))
        states, inputs = keys.names_of(states), keys.names_of(inputs)
        define = definitions("define", define)
        written = formulas.among("", Q=Q, input_noise=input_noise)
        values = {"Q": Q, "input_noise": input_noise} | formulas.evaluated("", written, define)
        Q, input_noise = values.values()  # type: ignore[assignment]
        if isinstance(states, list | tuple):
            A, Q, P0 = (in_order(M, states, states) for M in (A, Q, P0))
            x0, B, C = in_order(x0, states), in_order(B, states, inputs), in_order(C, None, states)
        if (A is None) == (f is None) or (f is not None and B is not None):
            raise ModelError("give either A and any B, or f with an expression for each state")
        if f is not None and states is None:
            raise ModelError("f needs the names of the states")
        A = valid.array("A", () if A is None else A, valid.LARGEST_IN_A)
        if states is None:
            states = arguments.numbered("x", A.shape[-1] if A.ndim else 1)
        states = valid.labels("states", states, taken=("time", "status", "suspects"))
        n = valid.whole("the number of states", len(states), 1, MAX_STATES)
        given = arguments.sensor_list(sensors, C, D, n)
        sensors = tuple(sensor._evaluated(define) for sensor in given if not sensor._supplies)
        if given and not sensors:
            raise ModelError("there must be a sensor beside the input sources")
        channels = [channel for sensor in sensors for channel in sensor.channels]
        valid.whole("the number of channels", len(channels), 1, MAX_CHANNELS)
        fed = max(0 if sensor.D is None or sensor.h else sensor.D.shape[1] for sensor in sensors)
        if f is not None:
            inputs = valid.labels("inputs", () if inputs is None else inputs)
            A, fed = np.zeros((n, n)), len(inputs)
        if B is None and fed:
            B = np.zeros((n, fed))
        inputs, B = arguments.named_inputs(inputs, B, n, taken=("time", *channels))
        dt = valid.optional("dt", 1.0 if dt is None and time == "discrete" else seconds(dt))
        max_input_rate = valid.optional("max_input_rate", max_input_rate)
        input_noise = keys.input_noise(input_noise, inputs)
        supply = Supply(n, inputs, input_noise, dt if time == "continuous" else 1, max_input_rate)
        held = [sensor for sensor in given if sensor._supplies]
        sources = tuple(s._evaluated(define) for s in supply.sensors(input_sources, held))
        if sources and R is not None:
            raise ModelError("with input_sources, give each sensor its own R")
        sensors, channels = sensors + sources, channels + [c for s in sources for c in s.channels]
        valid.whole("the number of channels", len(channels), 1, MAX_CHANNELS)
        valid.labels("sensors and input_sources", [sensor.name for sensor in sensors])
        vars(self).update(
            name=valid.identifier("name", name),
            max_attacked=valid.whole("max_attacked", max_attacked, 0),
            time=time,
            dt=dt,
            states=states,
            inputs=inputs,
            sensors=sensors,
            channels=valid.labels("channels", channels, taken=("time",)),
            A=valid.matrix("A", A, n, n, steps=True),
            B=B,
            Q=valid.covariance("Q", Q, n, steps=True),
            R=arguments.noise(R, sensors, len(channels)),
            x0=valid.vector("x0", np.zeros(n) if x0 is None else x0, n),
            P0=valid.covariance("P0", P0, n),
            bias=frozen(np.concatenate([sensor.bias for sensor in sensors])),
            offset=frozen(np.concatenate([sensor.offset for sensor in sensors])),
            owner=frozen([i for i, s in enumerate(sensors) for _ in s.channels], np.intp),
            periodic=bool(periodic),
            edges=arguments.edge_list(edges, [sensor.name for sensor in sensors]),
            tick=valid.positive("tick", seconds(tick)),
            max_delay=valid.positive("max_delay", seconds(max_delay), or_zero=True),
            max_input_rate=max_input_rate,
            noise_bound=valid.optional("noise_bound", noise_bound, or_zero=True),
            initial_bound=valid.optional("initial_bound", initial_bound, or_zero=True),
            wrap=angles.state_periods(wrap, states),
            defence=defence,
            f=keys.one_each("f", f, states, "state"),
            define=define,
            input_noise=frozen(supply.covering(sources)),
            input_sources=tuple(map(InputSource._of, sources)),
            unit=keys.unit(unit, states),
            drive=keys.one_each("drive", drive, inputs, "input"),
            max_substeps=None
            if max_substeps is None
            else valid.whole("max_substeps", max_substeps, 1, MAX_SUBSTEPS),
            lookback=valid.optional("lookback", seconds(lookback)),
            alert_limit=alert_limits.checked(alert_limit, states),
            tunable=formulas.tunable(tunable, define),
            outputs=output_keys.checked(outputs, states),
            alignment=alignment_keys.checked(alignment, states),
            _formulas=written,
        )
        require_enough(sources, self.max_attacked, defence)
        vars(self).update(rotation=keys.rotation(rotation, states, self.unit))
        for key, vectors in (("unit", self.unit), ("rotation", self.rotation)):
            vars(self).update(x0=keys.unit_start(key, self.x0, vectors, states, self.wrap))
        vars(self).update(units=unit_names.checked(units, self._signals))
        self._take_equations()
        vars(self).update(
            C=arguments.stacked("C", [sensor.C for sensor in self.sensors], np.vstack),
            D=frozen(np.vstack([arguments.feedthrough(sensor, inputs) for sensor in self.sensors])),
        )
        valid.labels("reports_std and parameters", self._layout.extras, taken=(*channels, *inputs))
        timing.check(sensors, time, dt, self.tick, self.length)
        self._check_angles()
        vars(self).update(_rotations=self._find_rotations())
        quaternions = self._rotations.states
        vars(self).update(
            _derived=Derived.of(states, self.outputs, define, self.tunable, quaternions)
        )
        vars(self).update(_alignment=self._find_alignment())
        require_detectable(self)
        for state in (state for state, seers in self._watchers.items() if not seers.any()):
            raise ModelError(
                f"the plant is not detectable: {state!r} does not decay, and no sensor's reading "
                "depends on it"
            )

    def _take_equations(self) -> None:
        """Make the programs for any expressions, and put their slopes in the place of matrices."""
        vars(self).update(_equations=None)
        expressions = self.f or self.drive or self.define or any(s.h for s in self.sensors)
        if not (expressions or self._unit_vectors):
            return
        if max(M.ndim for M in (self.A, self.B, self.Q, self.R, *(s.C for s in self.sensors))) > 2:
            raise ModelError("expressions and unit vectors cannot go with sequences of matrices")
        for sensor in (sensor for sensor in self.sensors if not sensor.h):
            arguments.feedthrough(sensor, self.inputs)
        variances = np.diag(self.R)
        written = [s._written(variances[self.owner == i]) for i, s in enumerate(self.sensors)]
        found = Equations.of(self._plant, written)
        sensors = tuple(map(Sensor._with_slopes, self.sensors, found.C, found.D))
        vars(self).update(_equations=found, A=found.A, B=found.B, sensors=sensors)

    def _find_rotations(self) -> Rotations:
        if not (self._equations and self._unit_vectors):
            return Rotations()
        shifted = (self.offset != 0) | self.D.any(axis=1)
        shifted[self._settings.following["offset"] if self._settings else []] = True
        channels = Channels(self.channels, self.owner, self._channel_wrap, shifted)
        return Rotations.of(self.rotation, self.unit, self._plant, self._equations, channels)

    def _find_alignment(self) -> alignment_keys.Alignment | None:
        if not self.alignment:
            return None
        x0 = dict(zip(self.states, self.x0.tolist(), strict=True))
        inputs = {name: self.inputs.index(name) for name in self._layout.given_inputs}
        return alignment_keys.compiled(self.alignment, x0, self.channels, inputs, self.define)

    def _check_angles(self) -> None:
        """A state may wrap only if a whole turn of it changes nothing."""
        stepped = self.wrap * (self.time == "discrete")
        if self._equations and self.wrap.any():
            periods = dict(zip(self.channels, self._channel_wrap, strict=True))
            probes.check_turns(self._plant, self._equations, self.wrap, periods)
        if found := not self._motion and angles.feels_a_turn(self.A, self.wrap, stepped):
            moved, angle = (self.states[i] for i in found)
            raise ModelError(
                f"wrap: {angle!r} cannot wrap, since a whole turn of it changes how A moves "
                f"{moved!r}; its sensors may wrap without it"
            )
        if found := not self._readouts and angles.feels_a_turn(
            self.C, self.wrap, self._channel_wrap
        ):
            c, j = found
            turn = np.abs(self.C[..., c, j]).max() * self.wrap[j]
            raise ModelError(
                f"wrap: a whole turn of {self.states[j]!r} moves {self.channels[c]!r} by "
                f"{turn:.9g}, so that sensor needs a wrap which divides this"
            )

    @property
    def stamped(self) -> bool:
        """Whether samples carry their own time, rather than arriving every `dt`."""
        return self.dt is None

    @property
    def nonlinear(self) -> bool:
        """Whether it is more than its matrices. Expressions that are linear do not make it so."""
        return bool(self._motion or self._readouts)

    @property
    def length(self) -> int:
        """The number of steps in the sequences of matrices; 1 where there are none."""
        return arguments.length({item: getattr(self, item) for item in "ABQCR"})

    @property
    def period(self) -> int:
        """The number of steps after which the matrices and the sensors' schedule repeat."""
        return math.lcm(self.length, *(sensor.every for sensor in self.sensors))

    @cached_property
    def _layout(self) -> Layout:
        """Where a step's readings and inputs are, and whence they come."""
        read = self.D.any(axis=0) | any(program.reads("u") for program in self._readouts)
        return Layout.of(self.sensors, self.inputs, np.asarray(read))

    @cached_property
    def _timing(self) -> timing.Timing:
        """When the sensors measure, and whether the matrices change."""
        tunable = self._settings.following["delay"] if self._settings else ()
        finite = self.length > 1 and not self.periodic
        varying = self.stamped or self.length > 1 or self.nonlinear
        return timing.Timing.of(self.sensors, self.dt, self.tick, tunable, finite, varying)

    @property
    def _signals(self) -> tuple[str, ...]:
        """The names that may have one of `units`."""
        return (*self.states, *self.channels, *self.inputs, *self.outputs)

    def _reads_like(self, other: "Model") -> bool:
        """Whether a log that was read for the other model serves this one too."""
        ours, theirs = ((m.states, m._layout.row, m.inputs, m.dt) for m in (self, other))
        return ours == theirs

    def _unit_of(self, name: str) -> str:
        """A signal's unit, or none. A channel that only adds up like states has theirs."""
        if name in self.units or name not in self.channels:
            return self.units.get(name, "")
        c = self.channels.index(name)
        row = np.abs(self.C[..., c, :]).reshape(-1, len(self.states))
        read = row.any(axis=0)
        if self._readouts:
            i = self.owner[c]
            read = self._readouts[i].pattern[c - np.searchsorted(self.owner, i)]
        theirs = {self.units.get(self.states[j], "") for j in np.flatnonzero(read)}
        return theirs.pop() if len(theirs) == 1 and (row[:, read] == 1).all() else ""

    @property
    def _motion(self) -> Motion | None:
        """The plant's programs, unless it is linear."""
        return self._equations.motion if self._equations else None

    @property
    def _readouts(self) -> tuple[Program, ...]:
        """Each sensor's program, unless all are linear."""
        return self._equations.sensors if self._equations else ()

    def _guard(self, k: int) -> Guard:
        """What watches the plant's programs, for k = 0, or else those of sensor k − 1."""
        guard = self._equations.guards[k] if self._equations else None
        assert guard is not None
        return guard

    @property
    def _settings(self) -> Settings | None:
        """What follows from the tunable values, if there are any."""
        return self._equations.settings if self._equations else None

    def _follows(self, *keys: str) -> bool:
        """Whether any of these keys, such as ``"R"``, depends on a tunable value."""
        return self._settings is not None and any(self._settings.following[key] for key in keys)

    @property
    def _plant(self) -> Plant:
        return Plant(
            self.time == "continuous",
            *(self.states, self.inputs, self.f, np.c_[self.A, self.B], self.define, self.drive),
            *(bool(self._unit_vectors), self.Q, self.input_noise, self.x0, self.P0),
            *(self.tunable, self._formulas, self.dt or self.tick, self.channels),
        )

    @cached_property
    def _watchers(self) -> dict[str, Mask]:
        """For each state of a nonlinear model that does not decay, the sensors that it reaches."""
        found = self._equations
        return probes.watchers(self._plant, found) if found and self.nonlinear else {}

    @cached_property
    def _linearised(self) -> "Model":
        """The linear model of small departures from x0. It need not be detectable."""
        linear = copy.copy(self)
        sensors = tuple(sensor._replace(h=None) for sensor in self.sensors)
        for part in ("_layout", "_timing"):
            vars(linear).pop(part, None)
        vars(linear).update(_equations=None, x0=0 * self.x0, unit=(), _unit_vectors=[])
        vars(linear).update(
            tunable=(), rotation=(), outputs={}, _rotations=Rotations(), _derived=Derived()
        )
        vars(linear).update(sensors=sensors)
        return linear

    @cached_property
    def _unit_vectors(self) -> list[NDArray[np.intp]]:
        """The states of each vector that keeps its length, a rotation's too."""
        return [np.array([*map(self.states.index, names)]) for names in self.unit + self.rotation]

    @cached_property
    def _process_noise(self) -> Array:
        """Q with what the inputs' errors add to it."""
        if not self.input_noise.any():
            return self.Q
        return frozen(self.Q + self.B @ self.input_noise @ np.swapaxes(self.B, -1, -2))

    @property
    def _units(self) -> NDArray[np.intp]:
        """For each sensor, the unit that it fails with, counted from 0; −1 if it is trusted."""
        keys = [None if s.trusted else s.group or i for i, s in enumerate(self.sensors)]
        units = {key: i for i, key in enumerate(dict.fromkeys(k for k in keys if k is not None))}
        return np.array([-1 if key is None else units[key] for key in keys], np.intp)

    @cached_property
    def _channel_wrap(self) -> Array:
        """The period of each channel; 0 for none."""
        return np.concatenate([sensor.wrap for sensor in self.sensors])

    @property
    def _features(self) -> dict[str, str]:
        """The keys in use that a method may be unable to honour, each with a place that has it."""
        found = {"defence": "the model"} if self.defence != "outvote" else {}
        if self._motion:
            key = "f" if self.f else "rotation" if self.rotation else "unit"
            found = {key: "the plant"} | found
        elif self._readouts:
            found = {"h": f"sensor {next(s.name for s in self.sensors if s.h)!r}"} | found
        if self.input_sources:
            found = {"input_sources": "the model"} | found
        if self.tunable:
            found = {"tunable": "the model"} | found
        if self.wrap.any():
            found["wrap"] = "the plant"
        for sensor in self.sensors:
            for key in ("trusted", "group", "reports_std", "wrap", "delay", "phase", "D"):
                value = getattr(sensor, key)
                if value.any() if isinstance(value, np.ndarray) else value:
                    found.setdefault(key, f"sensor {sensor.name!r}")
        return found

    def replace(self, **changes: Any) -> "Model":
        """A new model with some of the constructor's arguments changed."""
        derived = {"channels", "C", "D", "R", "bias", "offset", "owner"}
        if "A" in changes:
            derived |= {"f"}
        elif changes.get("f", self.f) is not None:
            derived |= {"A", "B"}
        fields = self.__dataclass_fields__
        kept = {key: getattr(self, key) for key in fields if key not in derived and key[0] != "_"}
        kept["wrap"] = {s: p for s, p in zip(self.states, self.wrap, strict=True) if p}
        kept["alert_limit"] = alert_limits.by_name(self.alert_limit, self.states)
        kept["sensors"] = [sensor for sensor in self.sensors if not sensor._supplies]
        if "C" in changes:
            del kept["sensors"]
        if "C" in changes or all(s.R is None for s in changes.get("sensors", self.sensors)):
            kept["R"] = self.R
        if "B" in changes and np.size(changes["B"]) != self.B.size:
            del kept["inputs"]
        if not self.input_noise.any():
            del kept["input_noise"]
        del kept["units"]
        kept |= formulas.as_given(self._formulas)
        if "input_sources" in changes and "sensors" in changes:
            changes["sensors"] = [sensor for sensor in changes["sensors"] if not sensor._supplies]
        model = Model(**kept | changes)
        if "units" not in changes:
            vars(model).update(units={k: v for k, v in self.units.items() if k in model._signals})
        return model

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(refrozen(state))

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.states)} states, {len(self.sensors)} sensors, "
            f"max_attacked={self.max_attacked}>"
        )


def require_model(model: object) -> None:
    """Refuse anything else, such as the name of a model file."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a pysecest.Model, not {type(model).__name__}")
