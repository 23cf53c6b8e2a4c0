"""What an attacker does to the readings."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, unknown
from .._base.linalg import Array, Mask
from .._base.wording import listed
from .._model import nonlinear, plant
from .._model.model import Model
from .._runtime.plain_filter import plain_filter
from .disguises import Residuals
from .evidence import evidence_for
from .liars import Sensors, members, most_units, units, units_of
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
        `max_attacked` at a time.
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

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(unknown("attack", self.kind, KINDS))
        kind = KINDS[self.kind]
        if self.size is not None and not (
            isinstance(self.size, numbers.Real) and kind.least <= self.size <= kind.most
        ):
            wanted = f"be from {kind.least:g} to {kind.most:g}" if kind.most else "be left out"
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
        size = "" if self.size is None else f":{self.size:g}"
        words = [self.kind + size + (f"@{','.join(self.sensors)}" if self.sensors else "")]
        for item in items:
            if (value := getattr(self, item)) is not None:
                words.append(f"{item}={','.join(value) if isinstance(value, tuple) else value}")
        return words


class Scene(NamedTuple):
    """What an attacker has to work with."""

    model: Model
    world: World
    size: float
    start: int
    hit: Mask  # steps × channels
    sigma: Array  # steps × channels
    rng: np.random.Generator
    attack: Attack
    liars: Sensors
    victims: Sensors
    truth: Array  # the states and inputs at each step so far, if the sensors are nonlinear


def _adding(signal: Array) -> Forger:
    return lambda honest, rows: honest[rows] + signal[rows]


def _bias(scene: Scene) -> Forger:
    return _adding(scene.size * scene.sigma)


def _ramp(scene: Scene) -> Forger:
    return _adding(scene.size * scene.sigma * (np.arange(len(scene.hit)) - scene.start)[:, None])


def _noise(scene: Scene) -> Forger:
    return _adding(scene.size * scene.sigma * scene.rng.normal(size=scene.hit.shape))


def _frozen(scene: Scene) -> Forger:
    return lambda honest, rows: honest[np.minimum(rows, scene.start)]


def _replay(scene: Scene) -> Forger:
    return lambda honest, rows: honest[np.maximum(rows - round(scene.size), 0)]


def _dropout(scene: Scene) -> Forger:
    draws = scene.rng.random((len(scene.hit), len(scene.model.sensors)))
    return _adding(np.where(draws[:, scene.model.owner] < scene.size, np.nan, 0.0))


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
    led = calm.run(y, u, dt=world.ticks * world.unit if model.stamped else None, extras={}).x
    worst = 0.0
    for k in range(1, len(lie)):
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
    if attack.period:
        clock = np.cumsum(world.ticks) * (world.unit / world.interval)
        size = size * np.exp(2j * np.pi * (clock - clock[scene.start]) / attack.period)
    offsets = np.outer(size, story.offset).real
    return _displaced(scene, offsets) if model._readouts else _adding(evidence.readings(offsets))


def _displaced(scene: Scene, offsets: Array) -> Forger:
    """Nonlinear sensors read what they would if the state were that far from where it is."""

    def forge(honest: Array, rows: Rows) -> Array:
        x, u = np.hsplit(scene.truth[rows], [offsets.shape[1]])
        false, true = (nonlinear.readings(scene.model, at, u) for at in (x + offsets[rows], x))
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
    stamp = measured + round(scene.size * world.interval / world.unit)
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
    """From a column for each channel to one for each sensor, whose channels agree."""
    return flags[:, np.searchsorted(model.owner, range(len(model.sensors)))]


class Kind(NamedTuple):
    """A kind of attack, with the default and the range of its size."""

    forger: Callable[[Scene], Forger]
    size: float
    least: float = -1e100
    most: float = 1e100
    plan: Callable[[Scene], Plan] | None = None
    settings: tuple[str, ...] = ()


KINDS = {
    "bias": Kind(_bias, 10, -math.inf, math.inf),
    "ramp": Kind(_ramp, 0.1),
    "noise": Kind(_noise, 100, 0),
    "frozen": Kind(_frozen, 0, 0, 0),
    "replay": Kind(_replay, 25, 1, 1e9),
    "stealthy": Kind(_stealthy, 2),
    "dropout": Kind(_dropout, 1, 0, 1),
    "shifted": Kind(_silenced, 10, -1e6, 1e6, _shifted),
    "flood": Kind(_unchanged, 3, 1, 1000, _flood),
    "coordinated": Kind(_false_state, 10, settings=("state", "rise", "period")),
    "framing": Kind(_false_state, 100, settings=("victims", "rise", "period")),
    "moving": Kind(_bias, 10, -math.inf, math.inf, settings=("period",)),
}


def stage(
    attack: Attack, model: Model, world: World, drawn: list[int], rng: np.random.Generator
) -> Scene:
    """Fill in an attack's defaults for one run. `drawn` are the units for one that names none."""
    names, steps = [sensor.name for sensor in model.sensors], len(world.ticks)
    for name in (*(attack.sensors or ()), *(attack.victims or ())):
        if name not in names:
            raise InputError(f"attack {attack}: {unknown('sensor', name, names)}")
    if attack.state is not None and attack.state not in model.states:
        raise InputError(f"attack {attack}: {unknown('state', attack.state, model.states)}")
    if KINDS[attack.kind].plan and not model.stamped:
        raise InputError(
            f"attack {attack}: it forges time stamps, so it needs a continuous plant without dt"
        )
    start = steps // 10 if attack.start is None else attack.start
    for stop, what in ((steps, "the run"), (attack.stop, "it")):
        if stop is not None and start >= stop:
            raise InputError(
                f"attack {attack}: it starts at step {start}, but {what} ends at {stop}"
            )
    liars, victims = _cast(attack, model, world, drawn)
    hit = np.zeros(world.seen.shape, bool)
    hit[start : attack.stop] = np.isin(model.owner, liars)
    if attack.kind == "moving":
        hit &= _turns(model, liars, (np.arange(steps) - start) // (attack.period or USUAL_STAY))
    sigma = np.resize(plant.deviations(model.R), hit.shape)
    size = KINDS[attack.kind].size if attack.size is None else attack.size
    truth = np.zeros((len(hit) * bool(model._readouts), sum(model.B.shape[-2:])))
    return Scene(model, world, size, start, hit, sigma, rng, attack, liars, victims, truth)


def _cast(attack: Attack, model: Model, world: World, drawn: list[int]) -> tuple[Sensors, Sensors]:
    """The liars and their victims."""
    names = [sensor.name for sensor in model.sensors]
    liars, victims = (
        tuple(map(names.index, named or ())) for named in (attack.sensors, attack.victims)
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
