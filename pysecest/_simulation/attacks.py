"""What an attacker does to the readings."""

import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, unknown
from .._base.linalg import Array, Mask
from .._base.wording import listed
from .._model import along, nonlinear, plant
from .._model.model import Model
from .._runtime.plain_filter import plain_filter
from .disguises import Residuals
from .evidence import evidence_for
from .liars import Sensors, members, most_units, units, units_of
from .pieces import pieces
from .sizes import Measure, require_unit
from .world import World

Rows = NDArray[np.intp]
# From the honest readings up to the last of some rows, the forged readings in those rows.
Forger = Callable[[Array, Rows], Array]

# The keywords of `Attack` that only some kinds take.
SETTINGS = ("state", "victims", "rise", "period")
KEYWORDS = (*SETTINGS, "start", "stop")
# Steps in which a false state reaches its size, and that a moving lie stays in one place.
USUAL_RISE, USUAL_STAY = 100, 10


@dataclass(frozen=True)
class Attack:
    """One kind of lie, told by some sensors over some steps.

    Parameters
    ----------
    kind, size
        σ is the standard deviation of each attacked channel's noise.

        ===============  =======  ====================================================
        kind             size     The sensor reports
        ===============  =======  ====================================================
        ``bias``         10       its reading plus ``size``·σ, which may be infinite
        ``ramp``         0.1      its reading plus ``size``·σ for each step so far
        ``noise``        100      its reading plus Gaussian noise of ``size``·σ
        ``frozen``                its reading at the start, again and again
        ``replay``       25       its reading of ``size`` steps ago
        ``stealthy``     2        a creeping bias that moves a Kalman filter's
                                  innovations by ``size``·σ at most
        ``dropout``      1        nothing, with probability ``size``
        ``shifted``      10       its reading, stamped ``size`` mean intervals later
        ``flood``        3        ``size`` more packets for each step, biased by 10·σ
        ``coordinated``  10       its reading of the false state that the model and
                                  the honest sensors notice least
        ``framing``      100      its reading of the false state that makes the
                                  `victims` look like the liars
        ``moving``       10       its reading plus ``size``·σ, when it is its turn
        ===============  =======  ====================================================

        ``shifted`` and ``flood`` need a time-stamped model. A packet that is shifted forwards is
        held back until its stamp is due; one that is shifted backwards arrives late. A false state
        is as far off as makes the boldest channel lie by ``size``·σ.
    sensors
        Their names. By default, `max_attacked` of them are drawn from the run's seed; but
        ``framing`` takes those that look most like its victim, and ``moving`` visits all,
        `max_attacked` at a time. The kinds from ``bias`` to ``dropout`` also take single channels,
        such as ``"gps.north"``. In `inject`, all of those but ``stealthy`` take inputs too.
    start, stop
        The steps attacked are ``start <= k < stop``; by default, all after the first tenth.
    state
        For ``coordinated``: the name of the state to move.
    victims
        For ``framing``: the names of honest sensors. By default, the one that the liars look most
        like, or one drawn from the seed if they are not named either.
    rise
        The steps in which a false state grows to its size; by default 100.
    period
        The steps in which a false state swings to and fro; by default it stays. For ``moving``,
        the steps that a turn lasts; by default 10.
    unit
        What `size` counts in place of σ: the channels' unit in the model, such as ``"m"``, or
        ``"units"`` for whatever they are in. A ``ramp`` then grows by the second: ``"m/s"``,
        ``"units/s"``, or ``"/s"`` for σ. ``replay`` and ``shifted`` take ``"s"``.
    """

    kind: str
    size: float | None = None
    _: KW_ONLY
    sensors: Sequence[str] | None = None
    start: int | None = None
    stop: int | None = None
    state: str | None = None
    victims: Sequence[str] | None = None
    rise: int | None = None
    period: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(unknown("attack", self.kind, KINDS))
        kind = KINDS[self.kind]
        if self.unit is not None and not (
            isinstance(self.unit, str) and self.size is not None and kind.measure.takes(self.unit)
        ):
            raise InputError(
                f"the size of a {self.kind} attack takes {kind.measure.value}; "
                f"it cannot be {self.size} {self.unit!r}"
            )
        least = min(kind.least, 0) if self.unit else kind.least
        if self.size is not None and not (
            isinstance(self.size, numbers.Real) and least <= self.size <= kind.most
        ):
            wanted = f"be from {least:g} to {kind.most:g}" if kind.most else "be left out"
            raise InputError(f"the size of a {self.kind} attack must {wanted}, not {self.size!r}")
        for item in ("start", "stop"):
            step = getattr(self, item)
            if step is not None and not (isinstance(step, numbers.Integral) and int(step) >= 0):
                raise InputError(f"an attack's {item} must be a step from 0 up, not {step!r}")
        for item in SETTINGS:
            if getattr(self, item) is not None and item not in kind.settings:
                takers = [name for name, other in KINDS.items() if item in other.settings]
                raise InputError(f"{item} is for {listed(takers)} attacks, not for {self.kind}")
        for item in ("rise", "period"):
            count = getattr(self, item)
            if count is not None and not (
                isinstance(count, numbers.Integral) and 1 <= int(count) <= 10**9
            ):
                raise InputError(f"an attack's {item} must be from 1 to 1e9 steps, not {count!r}")
        for item in ("sensors", "victims"):
            if (names := getattr(self, item)) is not None:
                object.__setattr__(self, item, (names,) if isinstance(names, str) else tuple(names))
        for name in set(self.sensors or ()) & set(self.victims or ()):
            raise InputError(f"{name} cannot be both a liar and a victim")

    def __str__(self) -> str:
        return " ".join(self._words(SETTINGS))

    def _words(self, items: Sequence[str] = KEYWORDS) -> list[str]:
        """As the command line takes it, with those of these keywords that are set."""
        size = "" if self.size is None else f":{self.size:g}{self.unit or ''}"
        words = [self.kind + size + (f"@{','.join(self.sensors)}" if self.sensors else "")]
        for item in items:
            if (value := getattr(self, item)) is not None:
                words.append(f"{item}={','.join(value) if isinstance(value, tuple) else value}")
        return words

    def _within(self, start: int | None, stop: int | None) -> "Attack":
        """With these steps where it has none of its own."""
        return replace(
            self,
            start=start if self.start is None else self.start,
            stop=stop if self.stop is None else self.stop,
        )

    @property
    def _own_unit(self) -> str:
        return KINDS[self.kind].measure.own_unit(self.unit)

    @property
    def _random(self) -> bool:
        """Whether the seed has a say in what it does."""
        sometimes = self.kind == "dropout" and self.size not in (None, 1)
        return self.sensors is None or self.kind == "noise" or sometimes


class Scene(NamedTuple):
    """What an attacker has to work with."""

    model: Model
    world: World
    size: float
    start: int
    hit: Mask  # steps × channels
    owner: Rows  # of each channel
    sigma: Array  # steps × channels: what a size of 1 stands for
    rng: np.random.Generator
    attack: Attack
    liars: Sensors
    victims: Sensors
    truth: Array  # the states and inputs at each step so far, if the sensors are nonlinear
    recorded: Array | None = None  # the rows of a log, which have its sensors' parameters


def _adding(signal: Array) -> Forger:
    return lambda honest, rows: honest[rows] + signal[rows]


def _bias(scene: Scene) -> Forger:
    return _adding(scene.size * scene.sigma)


def _ramp(scene: Scene) -> Forger:
    clock = scene.world.time if scene.attack.unit else np.arange(len(scene.hit))
    return _adding(scene.size * scene.sigma * (clock - clock[scene.start])[:, None])


def _noise(scene: Scene) -> Forger:
    return _adding(scene.size * scene.sigma * scene.rng.normal(size=scene.hit.shape))


def _frozen(scene: Scene) -> Forger:
    return lambda honest, rows: honest[np.minimum(rows, scene.start)]


def _replay(scene: Scene) -> Forger:
    then = np.arange(len(scene.hit)) - round(scene.size)
    if scene.attack.unit:
        clock = np.cumsum(scene.world.ticks)
        then = np.searchsorted(clock, clock - np.rint(scene.size / scene.world.unit), "right") - 1
    return lambda honest, rows: honest[np.clip(then[rows], 0, rows)]


def _dropout(scene: Scene) -> Forger:
    draws = scene.rng.random((len(scene.hit), scene.owner.max() + 1))
    return _adding(np.where(draws[:, scene.owner] < scene.size, np.nan, 0.0))


def _stealthy(scene: Scene) -> Forger:
    """A bias that creeps in over half the attack, as large as the innovations let it be.

    The filter is linear, so its response to the lie does not depend on the readings, and scales.
    For a nonlinear model, it is the filter of the linearisation at x0.
    """
    elapsed = np.cumsum(scene.hit.any(axis=1))
    lie = scene.hit * scene.sigma * np.minimum(2 * elapsed / max(elapsed[-1], 1), 1)[:, None]
    model, world = scene.model._linearised, scene.world
    calm = plain_filter(model)
    y, u = np.where(world.seen, lie + model.offset, np.nan), np.zeros((len(lie), len(model.inputs)))
    dt, led = world.ticks * world.unit, np.zeros((len(lie), len(model.states)))
    for rows in pieces(model, len(lie)):
        led[rows] = calm.run(y[rows], u[rows], dt=dt[rows] if model.stamped else None, extras={}).x
    worst = 0.0
    for k in (np.flatnonzero(world.seen[1:].any(axis=1)) + 1).tolist():
        innovation = lie[k] - plant.at_step(model.C, k) @ world.transitions[k].A @ led[k - 1]
        worst = max(worst, np.abs(world.seen[k] * innovation / scene.sigma[k]).max())
    return _adding(lie * scene.size / (worst or 1))


def _false_state(scene: Scene) -> Forger:
    """Each liar adds what it would read of one offset of the state."""
    model, world, attack = scene.model, scene.world, scene.attack
    if not scene.liars:
        return _unchanged(scene)
    evidence = evidence_for(model, world.interval)
    state = None if attack.state is None else model.states.index(attack.state)
    story = evidence.story(scene.liars, scene.victims, state, attack.period)
    if story is None:
        goal = attack.state or ("what the victims read" if scene.victims else "any state")
        raise InputError(f"attack {attack}: nothing that these liars read bears on {goal}")
    elapsed = np.arange(len(scene.hit)) - scene.start
    size = scene.size * np.clip((elapsed + 1) / (attack.rise or USUAL_RISE), 0, 1)
    if attack.unit:
        size = size / _boldest_deviation(scene, story.offset)
    if attack.period:
        clock = np.cumsum(world.ticks) * (world.unit / world.interval)
        size = size * np.exp(2j * np.pi * (clock - clock[scene.start]) / attack.period)
    offsets = np.outer(size, story.offset).real
    return _displaced(scene, offsets) if model._readouts else _adding(evidence.readings(offsets))


def _boldest_deviation(scene: Scene, offset: Array) -> float:
    """σ of the channel that lies most about a false state, which must be in the attack's unit."""
    model = scene.model
    sigma = plant.deviations(plant.at_step(model.R, 0))
    lies = np.abs(plant.at_step(model.C, 0) @ offset) / sigma * np.isin(model.owner, scene.liars)
    require_unit(scene.attack, scene.attack._own_unit, model, [model.channels[lies.argmax()]])
    return float(sigma[lies.argmax()])


def _displaced(scene: Scene, offsets: Array) -> Forger:
    """Nonlinear sensors read what they would if the state were that far from where it is."""

    def forge(honest: Array, rows: Rows) -> Array:
        x, u = np.hsplit(scene.truth[rows], [offsets.shape[1]])
        false, true = (
            nonlinear.readings(scene.model, at, u)
            if scene.recorded is None
            else along.readings(scene.model, at, scene.recorded[rows])[0]
            for at in (x + offsets[rows], x)
        )
        return honest[rows] + (false - true)

    return forge


class Plan(NamedTuple):
    """Packets with forged stamps. Each carries the reading of step `row`, plus `bias`·σ."""

    row: Rows
    sensor: Rows
    stamp: NDArray[np.int64]  # ticks
    arrival: NDArray[np.int64]
    bias: float


def _silenced(scene: Scene) -> Forger:
    return _adding(np.full(scene.hit.shape, np.nan))


def _shifted(scene: Scene) -> Plan:
    world = scene.world
    row, sensor = np.nonzero(by_sensor(scene.model, scene.hit & world.seen))
    measured = np.cumsum(world.ticks)[row]
    stamp = measured + round(scene.size * (1 if scene.attack.unit else world.interval) / world.unit)
    return Plan(row, sensor, stamp, np.maximum(stamp, measured), 0.0)


def _unchanged(scene: Scene) -> Forger:
    return _adding(np.zeros(scene.hit.shape))


def _flood(scene: Scene) -> Plan:
    ticks, count = scene.world.ticks, round(scene.size)
    row, sensor = np.repeat(np.nonzero(by_sensor(scene.model, scene.hit[:-1])), count, axis=1)
    stamp = np.cumsum(ticks)[row] + ticks[row + 1] * (np.arange(len(row)) % count + 1) // (
        count + 1
    )
    return Plan(row, sensor, stamp, stamp, 10.0)


def by_sensor(model: Model, flags: Mask) -> Mask:
    """From a column for each channel to one for each sensor: whether any of its own is set."""
    firsts = np.searchsorted(model.owner, range(len(model.sensors)))
    return np.logical_or.reduceat(flags, firsts, axis=1)


class Kind(NamedTuple):
    """A kind of attack, with the default and the range of its size."""

    forger: Callable[[Scene], Forger]
    size: float
    least: float = -1e100
    most: float = 1e100
    plan: Callable[[Scene], Plan] | None = None
    settings: tuple[str, ...] = ()
    measure: Measure = Measure.NOTHING

    @property
    def whole_sensors(self) -> bool:
        """Whether it cannot be confined to some of a sensor's channels."""
        return bool(self.plan or self.settings)


KINDS = {
    "bias": Kind(_bias, 10, -math.inf, math.inf, measure=Measure.LEVEL),
    "ramp": Kind(_ramp, 0.1, measure=Measure.RATE),
    "noise": Kind(_noise, 100, 0, measure=Measure.LEVEL),
    "frozen": Kind(_frozen, 0, 0, 0),
    "replay": Kind(_replay, 25, 1, 1e9, measure=Measure.TIME),
    "stealthy": Kind(_stealthy, 2),
    "dropout": Kind(_dropout, 1, 0, 1),
    "shifted": Kind(_silenced, 10, -1e6, 1e6, _shifted, measure=Measure.TIME),
    "flood": Kind(_unchanged, 3, 1, 1000, _flood),
    "coordinated": Kind(
        _false_state, 10, settings=("state", "rise", "period"), measure=Measure.LEVEL
    ),
    "framing": Kind(
        _false_state, 100, settings=("victims", "rise", "period"), measure=Measure.LEVEL
    ),
    "moving": Kind(_bias, 10, -math.inf, math.inf, settings=("period",), measure=Measure.LEVEL),
}


def stage(
    attack: Attack, model: Model, world: World, drawn: list[int], rng: np.random.Generator
) -> Scene:
    """Fill in an attack's defaults for one run. `drawn` are the units for one that names none."""
    names, steps = [sensor.name for sensor in model.sensors], len(world.ticks)
    kind = KINDS[attack.kind]
    parts = [n for n in attack.sensors or () if n in model.channels and n not in names]
    if parts and kind.whole_sensors:
        raise InputError(f"attack {attack}: it takes whole sensors, and {parts[0]} is a channel")
    for name in (*(n for n in attack.sensors or () if n not in parts), *(attack.victims or ())):
        if name not in names:
            names += model.channels if "." in name else ()
            raise InputError(f"attack {attack}: {unknown('sensor', name, names)}")
    if attack.state is not None and attack.state not in model.states:
        raise InputError(f"attack {attack}: {unknown('state', attack.state, model.states)}")
    if kind.plan and not model.stamped:
        raise InputError(
            f"attack {attack}: it forges time stamps, so it needs a continuous plant without dt"
        )
    start = first_step(attack, steps)
    liars, victims = _cast(attack, model, world, drawn)
    chosen = np.isin(model.owner, liars) | np.isin(model.channels, parts)
    hit = np.zeros(world.seen.shape, bool)
    hit[start : attack.stop] = chosen
    if attack.kind == "moving":
        hit &= _turns(model, liars, (np.arange(steps) - start) // (attack.period or USUAL_STAY))
    sigma = np.resize(plant.deviations(model.R), hit.shape)
    if attack._own_unit and kind.forger is not _false_state:
        require_unit(attack, attack._own_unit, model, itertools.compress(model.channels, chosen))
        sigma = np.ones(hit.shape)
    size = kind.size if attack.size is None else attack.size
    truth = np.zeros((len(hit) * bool(model._readouts), sum(model.B.shape[-2:])))
    return Scene(
        model, world, size, start, hit, model.owner, sigma, rng, attack, liars, victims, truth
    )


def first_step(attack: Attack, steps: int) -> int:
    """Where an attack starts, in a run of so many steps."""
    start = steps // 10 if attack.start is None else attack.start
    for stop, what in ((steps, "the run"), (attack.stop, "it")):
        if stop is not None and start >= stop:
            raise InputError(
                f"attack {attack}: it starts at step {start}, but {what} ends at {stop}"
            )
    return start


def _cast(attack: Attack, model: Model, world: World, drawn: list[int]) -> tuple[Sensors, Sensors]:
    """The sensors that lie as a whole, and their victims."""
    names = [sensor.name for sensor in model.sensors]
    liars, victims = (
        tuple(names.index(name) for name in named or () if name in names)
        for named in (attack.sensors, attack.victims)
    )
    if attack.kind != "framing":
        usual = range(len(units(model))) if attack.kind == "moving" else drawn
        return members(model, usual) if attack.sensors is None else liars, ()
    if liars and victims:
        return liars, victims
    residuals = Residuals(model, evidence_for(model, world.interval))
    if attack.sensors is None:
        victims = victims or members(model, drawn[:1])
        framed = units_of(model, victims)
        liars = members(model, residuals.impostors(framed, most_units(model)))
    elif (likest := residuals.likest(units_of(model, liars))) is not None:
        victims = members(model, [likest])
    if not (liars and victims):
        raise InputError(
            f"attack {attack}: no other sensor reads anything related, so none is framed"
        )
    return liars, victims


def _turns(model: Model, liars: Sensors, turn: Rows) -> Mask:
    """Steps × channels: whose turn it is. All but one at most lie at a time, so that it moves."""
    visited = units_of(model, liars)
    count = max(1, min(most_units(model), len(visited) - 1))
    lying = np.zeros((len(turn), len(model.channels)), bool)
    for place, unit in enumerate(visited):
        due = (place - turn * count) % len(visited) < count
        lying[np.ix_(due, np.isin(model.owner, members(model, [unit])))] = True
    return lying
