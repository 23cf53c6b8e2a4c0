"""Turn a model's expressions into programs, and into matrices where they are linear."""

import sys
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.errors import ModelError
from ..._base.linalg import Array, frozen
from ..expressions import Expression
from ..expressions.symbolic import spelled
from ..expressions.vectors import bound
from ..programs import TUNED, Graph, Program, Sparse, Term, guards, with_limits
from . import transition
from .scope import Scope, Source, constants, key_of, parsed
from .settings import Settings

# Parameters without typical values get random ones, this many prior deviations large.
UNKNOWN_PARAMETERS = 100


class Plant(NamedTuple):
    """What the equations need of a model. Without `f`, the plant is ``[A, B]``."""

    continuous: bool
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    f: tuple[Source, ...] | None
    AB: Array
    define: Mapping[str, Source]
    drive: tuple[Source, ...] | None
    restricted: bool  # some states keep unit length
    Q: Array
    input_noise: Array
    x0: Array
    P0: Array
    tunable: tuple[str, ...]
    formulas: Mapping[str, tuple[Source, ...]]  # for Q and input_noise
    seconds: float  # of a step, or of a tick
    channels: tuple[str, ...]  # which definitions may use on behalf of an alignment


class Written(NamedTuple):
    """What they need of a sensor. Without `h`, it is `C`."""

    name: str
    h: tuple[Source, ...] | None
    C: Array
    define: Mapping[str, Source]
    parameters: tuple[str, ...]
    typical: Array | None
    settings: Mapping[str, Sequence[Source]]  # R's diagonal and the offset by output, and the delay


class Guard(NamedTuple):
    """The programs that watch f or a sensor's h: see ``pse_program_check`` and ``_size``."""

    domain: Program | None  # None if it has a value and a slope everywhere
    sizes: Program


class Motion(NamedTuple):
    """A nonlinear plant. Its rate is the derivative or, in discrete time, the increment."""

    rate: Program
    slopes: Program  # the rate, and its Jacobian by the states and then the inputs
    transition: Program


@dataclass(frozen=True, eq=False)
class Equations:
    """A model's programs, and its linearisation at `x0` with the typical inputs and parameters.

    Attributes
    ----------
    motion
        None if the plant is linear.
    sensors
        Each gives h and its Jacobian by the states. There are none if all sensors are linear.
    guards
        Of the plant and then of each sensor, where those have programs; otherwise None.
    settings
        None if nothing is tunable.
    drive
        The inputs of a simulation, from the state and the time ``v[0]``.
    inputs, holding
        The typical inputs, and those that come nearest to holding the plant at `x0`.
    C, D
        Per sensor. D is None unless `h` has inputs in it and all sensors are linear.
    """

    motion: Motion | None
    sensors: tuple[Program, ...]
    guards: tuple[Guard | None, ...]
    settings: Settings | None
    drive: Program | None
    inputs: Array
    holding: Array
    parameters: tuple[Array, ...]
    A: Array
    B: Array
    C: tuple[Array, ...]
    D: tuple[Array | None, ...]

    @classmethod
    def of(cls, plant: Plant, sensors: Sequence[Written]) -> "Equations":
        builder, n = _Builder(plant, sensors), len(plant.states)
        drive, (slopes, motion) = builder.drive(), builder.motion()
        holding = _trim(plant, slopes)
        u = holding if drive is None else drive(plant.x0, v=[0.0])[0]
        parameters = tuple(_typical(plant, sensor, i) for i, sensor in enumerate(sensors))
        AB = _finite("f", slopes(plant.x0, _finite("drive", (u, u[:, None]))[:, 0]))
        programs, wholes, linear = zip(*map(builder.sensor, sensors), strict=True)
        CD = [
            _finite(f"sensor {sensor.name!r}: h", whole(plant.x0, u, typical))
            for sensor, whole, typical in zip(sensors, wholes, parameters, strict=True)
        ]
        watched = [motion is not None, *[not all(linear)] * len(sensors)]
        return cls(
            motion=motion,
            sensors=() if all(linear) else programs,
            guards=builder.guards(watched),
            settings=builder.settings(sensors) if plant.tunable else None,
            drive=drive,
            inputs=frozen(u),
            holding=frozen(holding),
            parameters=parameters,
            A=frozen(AB[:, :n] + (motion is not None and not plant.continuous) * np.eye(n)),
            B=frozen(AB[:, n:]),
            C=tuple(frozen(M[:, :n]) for M in CD),
            D=tuple(frozen(M[:, n:]) if all(linear) and M[:, n:].any() else None for M in CD),
        )


class _Builder:
    """One graph for all of a model's expressions."""

    def __init__(self, plant: Plant, sensors: Sequence[Written]) -> None:
        defaults = [
            constants("tunable", [spelled(name)], plant.define)[0] for name in plant.tunable
        ]
        self._plant, self._graph = plant, Graph(defaults)
        self._tuned = {name: self._graph.load(TUNED, j) for j, name in enumerate(plant.tunable)}
        self._built: list[tuple[list[Term], Sparse]] = []  # f and then each h, with their slopes
        self._x = [self._graph.load("x", j) for j in range(len(plant.states))]
        self._u = [self._graph.load("u", j) for j in range(len(plant.inputs))]
        self._names = dict(zip(plant.states + plant.inputs, self._x + self._u, strict=True))
        self._defined = parsed("define", plant.define)
        for name in {*plant.states} & {*plant.inputs} | {"pi"} & {*self._names}:
            raise ModelError(f"{name!r} has two meanings, which expressions cannot tell apart")
        anywhere = {*self._names, *self._defined, "time", *plant.channels}
        anywhere.update(name for s in sensors for name in (*s.define, *s.parameters))
        for definition in self._defined.values():
            bound(definition, anywhere)

    def drive(self) -> Program | None:
        plant = self._plant
        if plant.drive is None:
            return None
        names = {name: self._names[name] for name in plant.states}
        names["time"] = self._graph.load("v", 0)
        terms = self._terms("drive", plant.drive, names)
        return Program.of(self._graph, terms)

    def motion(self) -> tuple[Program, Motion | None]:
        """The program of the rate's slopes or, for a linear plant, of ``[A, B]``."""
        plant, graph = self._plant, self._graph
        if plant.f is None:
            terms = self._linear(plant.AB)
        else:
            terms = self._terms("f", plant.f, self._names)
        slopes, whole = self._differentiated(terms)
        if self._is_linear(whole, slopes) and not plant.restricted:
            self._built.append((terms, slopes))
            return whole, None
        if not plant.continuous:
            terms = [graph.less(term, x) for term, x in zip(terms, self._x, strict=True)]
        terms = with_limits(graph, terms)
        slopes, whole = self._differentiated(terms)
        self._built.append((terms, slopes))
        diagonals = self._plant_settings()
        noise = transition.Noise(
            len(terms),
            transition.root(graph, plant.Q, diagonals.get("Q")),
            transition.root(graph, plant.input_noise, diagonals.get("input_noise")),
        )
        if plant.continuous:
            step = transition.continuous(graph, slopes, noise)
        else:
            step = transition.discrete(graph, terms, slopes, noise)
        return whole, Motion(Program.of(graph, terms), whole, step)

    def sensor(self, sensor: Written) -> tuple[Program, Program, bool]:
        """Its program; the same with slopes by the inputs too; and whether it is linear."""
        at, n = f"sensor {sensor.name!r}:", len(self._x)
        if sensor.h is None:
            terms = self._linear(sensor.C)
        else:
            for name in {*sensor.parameters} & {*self._names, "pi"}:
                raise ModelError(f"{at} parameters: {name!r} already has another meaning")
            own = {name: self._graph.load("v", j) for j, name in enumerate(sensor.parameters)}
            shared = {name: each for name, each in self._defined.items() if name not in own}
            names, defined = self._names | own, parsed(f"{at} define", sensor.define)
            for definition in defined.values():
                bound(definition, {*names, *shared, *defined})
            try:
                terms = self._terms(f"{at} h", sensor.h, names, defined, own)
            except ModelError as error:
                raise ModelError(f"{at} {str(error).removeprefix(at).lstrip()}") from None
        terms = with_limits(self._graph, terms)
        slopes, whole = self._differentiated(terms)
        self._built.append((terms, slopes))
        by_states = {(i, j): term for (i, j), term in slopes.items() if j < n}
        program = Program.of(self._graph, terms, by_states, (len(terms), n))
        return program, whole, self._is_linear(whole, slopes)

    def guards(self, watched: Sequence[bool]) -> tuple[Guard | None, ...]:
        """For f and each h that is `watched`. They are a few times its size, so have no limit."""
        self._graph.most = sys.maxsize
        pairs = zip(self._built, watched, strict=True)
        return tuple(self._guard(*built) if wanted else None for built, wanted in pairs)

    def settings(self, sensors: Sequence[Written]) -> Settings:
        keys = defaultdict(list, self._plant_settings())
        for sensor in sensors:
            for key, given in sensor.settings.items():
                keys[key] += self._terms(key, given, {}, parsed("define", sensor.define))
        per_second = self._graph.number(1 / self._plant.seconds)
        keys["delay"] = [self._graph.multiply(per_second, term) for term in keys["delay"]]
        return Settings.of(self._graph, keys, [term for terms, _ in self._built for term in terms])

    def _guard(self, terms: list[Term], slopes: Sparse) -> Guard:
        graph = self._graph
        by_states = [term for (_, j), term in slopes.items() if j < len(self._x)]
        kinks = graph.total(
            dict.fromkeys(guards.undefined(graph, by_states, signs=True, bounded=True))
        )
        lacks = [*guards.undefined(graph, terms), kinks]
        domain = Program.of(graph, lacks) if any(lacks) else None
        return Guard(domain, Program.of(graph, guards.sizes(graph, terms)))

    def _plant_settings(self) -> dict[str, list[Term]]:
        """The diagonals of those covariances that are formulas."""
        found = {key: self._terms(key, given, {}) for key, given in self._plant.formulas.items()}
        sizes = {"Q": len(self._x), "input_noise": len(self._u)}
        return {key: terms * (sizes[key] // len(terms)) for key, terms in found.items()}

    def _terms(
        self,
        key: str,
        given: Sequence[Source],
        names: Mapping[str, Term],
        defined: Mapping[str, Expression] = {},
        parameters: Collection[str] = (),
    ) -> list[Term]:
        """A sensor's own `defined` names and `parameters` hide those of the model."""
        shared = {name: each for name, each in self._defined.items() if name not in parameters}
        tuned = {
            n: t for n, t in self._tuned.items() if n in shared and n not in {*defined, *names}
        }
        shared = {name: each for name, each in shared.items() if name not in tuned}
        names, terms = {**names, **tuned}, []
        scope = Scope(names, {**shared, **defined})
        for i, value in enumerate(given):
            expression = scope.resolve(value, key_of(key, i, given))
            try:
                terms.append(self._graph.of(expression.tree, names))
            except ModelError as error:
                raise ModelError(f"{expression.key}: {error}") from None
        return terms

    def _linear(self, M: Array) -> list[Term]:
        column = {(j, 0): term for j, term in enumerate(self._x + self._u)}
        product = self._graph.product(self._graph.matrix(M), column)
        return [product.get((i, 0), 0) for i in range(len(M))]

    def _differentiated(self, terms: list[Term]) -> tuple[Sparse, Program]:
        by = self._x + self._u
        slopes = self._graph.jacobian(terms, by)
        return slopes, Program.of(self._graph, terms, slopes, (len(terms), len(by)))

    def _is_linear(self, program: Program, slopes: Sparse) -> bool:
        curved = any(self._graph.value(term) is None for term in slopes.values())
        if curved or program.reads("v") or program.reads(TUNED):
            return False
        return not program(np.zeros(len(self._x)), np.zeros(len(self._u)))[0].any()


def _finite(key: str, result: tuple[Array, Array]) -> Array:
    """The Jacobian in a program's result."""
    for i in np.flatnonzero(~(np.abs(np.column_stack(result)) <= 1e30).all(axis=1)):
        raise ModelError(
            f"{key_of(key, int(i), result[0].tolist())}: its value or its slope at x0 is past 1e30"
        )
    return result[1]


def _typical(plant: Plant, sensor: Written, seed: int) -> Array:
    if sensor.typical is not None:
        return sensor.typical
    size = UNKNOWN_PARAMETERS * (np.sqrt(plant.P0.max()) or 1.0)
    return frozen(size * np.random.default_rng(seed).uniform(-1, 1, len(sensor.parameters)))


def _trim(plant: Plant, slopes: Program) -> Array:
    """The inputs that come nearest to holding the plant at x0, by Gauss-Newton steps."""
    n, u = len(plant.states), np.zeros(len(plant.inputs))
    least, best = np.inf, u
    for _ in range(8 * bool(len(u))):
        rate, jacobian = slopes(plant.x0, u)
        if not (np.abs(np.c_[rate, jacobian]).max() < 1e100 and rate @ rate < least):
            break
        least, best = float(rate @ rate), u
        u = u - np.linalg.lstsq(jacobian[:, n:], rate, rcond=1e-9)[0]
    return best
