"""Turn a model's expressions into programs, and into matrices where they are linear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.errors import ModelError
from ..._base.linalg import Array, frozen
from ..programs import Graph, Program, Sparse, Term
from . import transition
from .scope import Scope, Source, key_of, parsed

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


class Written(NamedTuple):
    """What they need of a sensor. Without `h`, it is `C`."""

    name: str
    h: tuple[Source, ...] | None
    C: Array
    define: Mapping[str, Source]
    parameters: tuple[str, ...]
    typical: Array | None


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
    drive
        The inputs of a simulation, from the state and the time ``v[0]``.
    C, D
        Per sensor. D is None unless `h` has inputs in it and all sensors are linear.
    """

    motion: Motion | None
    sensors: tuple[Program, ...]
    drive: Program | None
    inputs: Array
    parameters: tuple[Array, ...]
    A: Array
    B: Array
    C: tuple[Array, ...]
    D: tuple[Array | None, ...]

    @classmethod
    def of(cls, plant: Plant, sensors: Sequence[Written]) -> "Equations":
        builder, n = _Builder(plant, sensors), len(plant.states)
        drive, (slopes, motion) = builder.drive(), builder.motion()
        u = _trim(plant, slopes) if drive is None else drive(plant.x0, v=[0.0])[0]
        parameters = tuple(_typical(plant, sensor, i) for i, sensor in enumerate(sensors))
        AB = _finite("f", slopes(plant.x0, _finite("drive", (u, u[:, None]))[:, 0]))
        programs, wholes, linear = zip(*map(builder.sensor, sensors), strict=True)
        CD = [
            _finite(f"sensor {sensor.name!r}: h", whole(plant.x0, u, typical))
            for sensor, whole, typical in zip(sensors, wholes, parameters, strict=True)
        ]
        return cls(
            motion=motion,
            sensors=() if all(linear) else programs,
            drive=drive,
            inputs=frozen(u),
            parameters=parameters,
            A=frozen(AB[:, :n] + (motion is not None and not plant.continuous) * np.eye(n)),
            B=frozen(AB[:, n:]),
            C=tuple(frozen(M[:, :n]) for M in CD),
            D=tuple(frozen(M[:, n:]) if all(linear) and M[:, n:].any() else None for M in CD),
        )


class _Builder:
    """One graph for all of a model's expressions."""

    def __init__(self, plant: Plant, sensors: Sequence[Written]) -> None:
        self._plant, self._graph = plant, Graph()
        self._x = [self._graph.load("x", j) for j in range(len(plant.states))]
        self._u = [self._graph.load("u", j) for j in range(len(plant.inputs))]
        self._names = dict(zip(plant.states + plant.inputs, self._x + self._u, strict=True))
        self._defined = parsed("define", plant.define)
        for name in {*plant.states} & {*plant.inputs} | {"pi"} & {*self._names}:
            raise ModelError(f"{name!r} has two meanings, which expressions cannot tell apart")
        anywhere = {*self._names, *self._defined, "time"}
        anywhere.update(name for s in sensors for name in (*s.define, *s.parameters))
        for definition in self._defined.values():
            definition.check_names(sorted(anywhere))

    def drive(self) -> Program | None:
        plant = self._plant
        if plant.drive is None:
            return None
        names = {name: self._names[name] for name in plant.states}
        names["time"] = self._graph.load("v", 0)
        terms = self._terms("drive", plant.drive, names, Scope(names, self._defined))
        return Program.of(self._graph, terms)

    def motion(self) -> tuple[Program, Motion | None]:
        """The program of the rate's slopes or, for a linear plant, of ``[A, B]``."""
        plant, graph = self._plant, self._graph
        if plant.f is None:
            terms = self._linear(plant.AB)
        else:
            terms = self._terms("f", plant.f, self._names, Scope(self._names, self._defined))
        slopes, whole = self._differentiated(terms)
        if self._is_linear(whole, slopes) and not plant.restricted:
            return whole, None
        if plant.continuous:
            step = transition.continuous(graph, slopes, plant.Q, plant.input_noise)
        else:
            terms = [graph.less(term, x) for term, x in zip(terms, self._x, strict=True)]
            slopes, whole = self._differentiated(terms)
            step = transition.discrete(graph, terms, slopes, plant.Q, plant.input_noise)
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
                definition.check_names(sorted({*names, *shared, *defined}))
            try:
                terms = self._terms(f"{at} h", sensor.h, names, Scope(names, shared | defined))
            except ModelError as error:
                raise ModelError(f"{at} {str(error).removeprefix(at).lstrip()}") from None
        slopes, whole = self._differentiated(terms)
        by_states = {(i, j): term for (i, j), term in slopes.items() if j < n}
        program = Program.of(self._graph, terms, by_states, (len(terms), n))
        return program, whole, self._is_linear(whole, slopes)

    def _terms(
        self, key: str, given: Sequence[Source], names: Mapping[str, Term], scope: Scope
    ) -> list[Term]:
        terms = []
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
        if program.reads("v") or any(self._graph.value(term) is None for term in slopes.values()):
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
