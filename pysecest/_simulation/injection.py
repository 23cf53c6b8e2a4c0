"""Put attacks into a recorded log."""

import dataclasses
import math
import numbers
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, unknown
from .._base.linalg import Array, Mask
from .._logs import Log
from .._model import along, plant
from .._model.angles import wrapped
from .._model.model import Model
from .._runtime.plain_filter import plain_filter
from .attacks import KINDS, Attack, Plan, Rows, Scene, by_sensor, first_step, stage
from .liars import draw_units
from .pieces import followed, pieces
from .sizes import require_unit
from .world import World, recorded_world

INPUT_KINDS = ("bias", "ramp", "noise", "frozen", "replay", "dropout")


class Injected(NamedTuple):
    """An attacked log, and what was done at each step of the original."""

    log: Log
    steps: Mask  # the rows of `log` that the original had
    channels: Mask  # steps × channels: under attack, whether or not there is a sample
    inputs: Mask  # steps × inputs, for the input from that step on


class _Packets(NamedTuple):
    """Readings with forged stamps: a row for each, with the step that it was taken from."""

    ticks: NDArray[np.int64]
    source: Rows
    y: Array


def inject(
    log: Log,
    attacks: Attack | Iterable[Attack],
    *,
    start: float | None = None,
    stop: float | None = None,
    seed: int = 0,
) -> Log:
    """A copy of a log with attacks in it. The plant does not react: it did what it did.

    Parameters
    ----------
    attacks
        They act together, each on what the one before it left. Their `sensors` may also name
        channels and inputs. An outage is ``Attack("dropout", sensors=...)``.
    start, stop
        Seconds on the log's own clock, for the attacks that have no steps of their own. By default,
        from a tenth of the way in to the end.
    seed
        Draws any noise, and the liars of an attack that names none.
    """
    if not isinstance(log, Log):
        raise InputError(f"log must be what read_log returns, not {type(log).__name__}")
    given = [attacks] if isinstance(attacks, Attack) else list(attacks)
    for attack in (a for a in given if not isinstance(a, Attack)):
        raise InputError(f"attacks must be pysecest.Attack, not {attack!r}")
    first = None if start is None else step_at(log, "start", start)
    last = None if stop is None else step_at(log, "stop", stop)
    return injected(log, [attack._within(first, last) for attack in given], seed).log


def step_at(log: Log, item: str, seconds: float) -> int:
    """The first step at or after an attack's ``start`` or ``stop``."""
    if not isinstance(seconds, numbers.Real) or math.isnan(seconds):
        raise InputError(f"{item} must be a time in seconds, not {seconds!r}")
    begin, end = log.time[[0, -1]]
    # A start long before the log was meant to count from its first row, and would hit all of it.
    early = seconds <= begin if item == "stop" else 0 < seconds < begin - 0.1 * (end - begin)
    if early or (item == "start" and seconds > end):
        raise InputError(
            f"the {item} is {seconds:.13g} s, but the log's clock runs from {begin:.13g} to "
            f"{end:.13g} s"
        )
    return int(np.searchsorted(log.time, seconds))


def steps_in(log: Log, seconds: float) -> int:
    """How many of a log's steps take that long, on average."""
    span = float(log.time[-1] - log.time[0])
    return math.ceil(min(seconds * (len(log) - 1) / span, 1e18)) if span else 1


def injected(log: Log, attacks: Iterable[Attack], seed: int) -> Injected:
    """`inject`, for attacks that have their steps."""
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
    model, world = log.model, recorded_world(log)
    chooser, rng = np.random.default_rng(seed).spawn(2)
    drawn, seen = draw_units(model, chooser), world.seen
    y, u = log.y, log._ahead()
    channels, inputs, forged = np.zeros(y.shape, bool), np.zeros(u.shape, bool), []
    for attack in attacks:
        on_sensors, on_inputs = _split(attack, log)
        if on_inputs:
            scene = _input_scene(on_inputs, log, world, rng)
            u, inputs = _faulty_inputs(scene, u), inputs | scene.hit
        if on_sensors:
            scene = _with_truth(stage(on_sensors, model, world, drawn, rng), log)
            if not (scene.hit & seen).any():
                raise InputError(f"attack {attack}: the log has no sample for it in that time")
            if plan := KINDS[attack.kind].plan:
                forged.append(_packets(scene, plan(scene), y))
            y, channels = _forged(scene, y), channels | scene.hit
    result = _with_values(log, y, u)
    if not forged:
        return Injected(result, np.ones(len(log), bool), channels, inputs)
    packets = _Packets(*map(np.concatenate, zip(*forged, strict=True)))
    return Injected(*_with_packets(result, log.extras, world, packets), channels, inputs)


def _with_values(log: Log, y: Array, ahead: Array) -> Log:
    """The log with other readings and inputs. What came with a sample is lost with it."""
    model, extras = log.model, {}
    lost = by_sensor(model, ~np.isnan(log.y)) & ~by_sensor(model, ~np.isnan(y))
    for name, column in log.extras.items():
        if name in model.inputs:
            extras[name] = ahead[:, model.inputs.index(name)]
        else:
            extras[name] = np.where(lost[:, _owner(model, name)], np.nan, column)
    u = np.vstack([log.u[:1], ahead[:-1]])
    return Log(model, log.time, y, u, log.dt, log.listed, extras=extras)


def _owner(model: Model, extra: str) -> int:
    return int(model._layout.row_owner[model._layout.row.index(extra)])


def _split(attack: Attack, log: Log) -> tuple[Attack | None, Attack | None]:
    """What an attack does to sensors, and what to inputs."""
    model, start = log.model, len(log) // 10 if attack.start is None else attack.start
    if attack.stop is not None and attack.stop <= start < len(log):
        raise InputError(
            f"attack {attack}: it starts at {log.time[start]:.13g} s, and must stop later than that"
        )
    if attack.sensors is None:
        return attack, None
    sensors = (*(sensor.name for sensor in model.sensors), *model.channels)
    for name in (n for n in attack.sensors if n not in (*sensors, *model._layout.given_inputs)):
        known = unknown("sensor, channel or input", name, (*sensors, *model._layout.given_inputs))
        raise InputError(f"attack {attack}: {known}")
    own, inputs = ([n for n in attack.sensors if (n in sensors) == side] for side in (True, False))
    first, second = (dataclasses.replace(attack, sensors=n) if n else None for n in (own, inputs))
    return first, second


def _input_scene(attack: Attack, log: Log, world: World, rng: np.random.Generator) -> Scene:
    """A scene whose columns are the inputs. σ is that of one step's `input_noise`."""
    model, kind, names = log.model, KINDS[attack.kind], attack.sensors or ()
    if attack.kind not in INPUT_KINDS:
        raise InputError(
            f"attack {attack}: {names[0]} is an input, which takes {', '.join(INPUT_KINDS)}"
        )
    start, chosen = first_step(attack, len(log)), np.isin(model.inputs, names)
    hit = np.zeros(log.u.shape, bool)
    hit[start : attack.stop] = chosen
    sigma = plant.deviations(model.input_noise)
    sigma = sigma / np.sqrt(world.interval if model.time == "continuous" else 1)
    if attack._own_unit:
        require_unit(attack, attack._own_unit, model, names)
        sigma = np.ones(len(chosen))
    elif attack.kind in ("bias", "ramp", "noise") and not sigma[chosen].all():
        raise InputError(
            f"attack {attack}: the model has no input_noise to count deviations of; size it in "
            f"the input's own units, as in {attack.kind}:2units{'/s' * (attack.kind == 'ramp')}"
        )
    size = kind.size if attack.size is None else attack.size
    owner, sigma = np.arange(len(chosen)), np.resize(sigma, hit.shape)
    return Scene(model, world, size, start, hit, owner, sigma, rng, attack, (), (), np.zeros(0))


def _faulty_inputs(scene: Scene, u: Array) -> Array:
    """An input that drops out keeps its last value, as it does in any log."""
    false = KINDS[scene.attack.kind].forger(scene)(u, np.arange(len(u)))
    false = np.where(scene.hit, false, u)
    false[0] = np.where(np.isnan(false[0]), u[0], false[0])
    false = _held(false)
    if not (np.abs(false) <= plant.STATE_LIMIT).all():
        raise InputError(f"attack {scene.attack}: no log may have an input above 1e30")
    return false


def _with_truth(scene: Scene, log: Log) -> Scene:
    """A false state is told about the true one, for which the Kalman filter's estimate stands."""
    if not len(scene.truth) or scene.attack.kind not in ("coordinated", "framing"):
        return scene
    x = followed(plain_filter(log.model), log)[0]
    rows = along.with_inputs(log.model, log._rows, log.u)
    return scene._replace(truth=np.c_[x, log.u], recorded=rows)


def _forged(scene: Scene, y: Array) -> Array:
    """The readings after one attack. It changes only samples that there are."""
    model, forge = scene.model, KINDS[scene.attack.kind].forger(scene)
    honest, false = _held(y), y.copy()
    # An angle stays within the turn that the log uses for it: about zero, or from zero up.
    middle = np.where((y < 0).any(axis=0), 0, model._channel_wrap / 2)
    for rows in pieces(model, len(y)):
        with np.errstate(invalid="ignore"):
            told = forge(honest, np.arange(rows.start, rows.stop))
        told = middle + wrapped(told - middle, model._channel_wrap)
        np.copyto(false[rows], told, where=scene.hit[rows] & ~np.isnan(y[rows]))
    return false


def _held(table: Array) -> Array:
    """Each column's latest value at every row, and before its first value that one."""
    there = ~np.isnan(table)
    latest = np.where(there, np.arange(len(table))[:, None], there.argmax(axis=0))
    return np.take_along_axis(table, np.maximum.accumulate(latest), axis=0)


def _packets(scene: Scene, plan: Plan, y: Array) -> _Packets:
    """Those of a plan's packets that carry a sample, and whose stamps fall within the log."""
    kept = by_sensor(scene.model, ~np.isnan(y))[plan.row, plan.sensor]
    kept &= (plan.stamp >= 0) & (plan.stamp <= scene.world.ticks.sum())
    row, own = plan.row[kept], scene.model.owner == plan.sensor[kept, None]
    values = np.where(own, y[row] + plan.bias * scene.sigma[row], np.nan)
    return _Packets(plan.stamp[kept], row, values)


def _with_packets(
    log: Log, recorded: dict[str, Array], world: World, packets: _Packets
) -> tuple[Log, Mask]:
    """The log with a row for each packet, at its stamp; and which rows it had before."""
    model, clock = log.model, np.cumsum(world.ticks)
    before = np.searchsorted(clock, packets.ticks, "right") - 1
    ticks = np.r_[clock, packets.ticks]
    order = np.argsort(ticks, kind="stable")
    time = np.r_[log.time, log.time[before] + (packets.ticks - clock[before]) * world.unit][order]
    u = np.vstack([log.u, log.u[np.minimum(before + 1, len(log) - 1)]])
    sent, extras = by_sensor(model, ~np.isnan(packets.y)), {}
    for name, column in log.extras.items():
        added = column[before]
        if name in model._layout.extras:
            added = np.where(sent[:, _owner(model, name)], recorded[name][packets.source], np.nan)
        extras[name] = np.r_[column, added][order]
    dt, y = np.diff(ticks[order], prepend=0) * world.unit, np.vstack([log.y, packets.y])
    listed = np.r_[dt[1:] > 0, True]
    return Log(model, time, y[order], u[order], dt, listed, extras=extras), order < len(log)
