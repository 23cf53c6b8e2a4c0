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
from .._model import plant
from .._model.model import Model
from .._runtime.plain_filter import plain_filter
from .world import World

Rows = NDArray[np.intp]
# From the honest readings up to the last of some rows, the forged readings in those rows.
Forger = Callable[[Array, Rows], Array]


@dataclass(frozen=True)
class Attack:
    """One kind of lie, told by some sensors over some steps.

    Parameters
    ----------
    kind, size
        σ is the standard deviation of each attacked channel's noise.

        ============  =======  ====================================================
        kind          size     The sensor reports
        ============  =======  ====================================================
        ``bias``      10       its reading plus ``size``·σ, which may be infinite
        ``ramp``      0.1      its reading plus ``size``·σ for each step so far
        ``noise``     100      its reading plus Gaussian noise of ``size``·σ
        ``frozen``             its reading at the start, again and again
        ``replay``    25       its reading of ``size`` steps ago
        ``stealthy``  2        a creeping bias that moves a Kalman filter's
                               innovations by ``size``·σ at most
        ``dropout``   1        nothing, with probability ``size``
        ``shifted``   10       its reading, stamped ``size`` mean intervals later
        ``flood``     3        ``size`` more packets for each step, biased by 10·σ
        ============  =======  ====================================================

        The last two need a time-stamped model. A packet that is shifted forwards is held back
        until its stamp is due; one that is shifted backwards arrives late.
    sensors
        Their names. By default, `max_attacked` of them are drawn from the run's seed.
    start, stop
        The steps attacked are ``start <= k < stop``; by default, all after the first tenth.
    """

    kind: str
    size: float | None = None
    _: KW_ONLY
    sensors: Sequence[str] | None = None
    start: int | None = None
    stop: int | None = None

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
        if self.sensors is not None:
            names = [self.sensors] if isinstance(self.sensors, str) else self.sensors
            object.__setattr__(self, "sensors", tuple(names))

    def __str__(self) -> str:
        size = "" if self.size is None else f":{self.size:g}"
        return self.kind + size + (f"@{','.join(self.sensors)}" if self.sensors else "")


class Scene(NamedTuple):
    """What an attacker has to work with."""

    model: Model
    world: World
    size: float
    start: int
    hit: Mask  # steps × channels
    sigma: Array  # steps × channels
    rng: np.random.Generator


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
    """
    elapsed = np.cumsum(scene.hit.any(axis=1))
    lie = scene.hit * scene.sigma * np.minimum(2 * elapsed / max(elapsed[-1], 1), 1)[:, None]
    model, world = scene.model, scene.world
    calm = plain_filter(model.replace(x0=0 * model.x0))
    y, u = np.where(world.seen, lie + model.offset, np.nan), np.zeros((len(lie), len(model.inputs)))
    led = calm.run(y, u, dt=world.ticks * world.unit if model.stamped else None, extras={}).x
    worst = 0.0
    for k in range(1, len(lie)):
        innovation = lie[k] - plant.at_step(model.C, k) @ world.transitions[k].A @ led[k - 1]
        worst = max(worst, np.abs(world.seen[k] * innovation / scene.sigma[k]).max())
    return _adding(lie * scene.size / (worst or 1))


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
}


def stage(
    attack: Attack, model: Model, world: World, drawn: Rows, rng: np.random.Generator
) -> Scene:
    """Fill in an attack's defaults for one run. `drawn` are the sensors for one that names none."""
    names, steps = [sensor.name for sensor in model.sensors], len(world.ticks)
    for name in attack.sensors or ():
        if name not in names:
            raise InputError(f"attack {attack}: {unknown('sensor', name, names)}")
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
    sensors = drawn if attack.sensors is None else [names.index(name) for name in attack.sensors]
    hit = np.zeros(world.seen.shape, bool)
    hit[start : attack.stop] = np.isin(model.owner, sensors)
    sigma = np.resize(plant.deviations(model.R), hit.shape)
    size = KINDS[attack.kind].size if attack.size is None else attack.size
    return Scene(model, world, size, start, hit, sigma, rng)
