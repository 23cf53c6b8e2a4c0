"""Alternate between setting faults aside and fitting the noise to what remains."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import InputError, LogError, ModelError, PysecestWarning
from ..._base.linalg import Array, Mask, parallel
from ..._base.table import table
from ..._base.wording import listed
from ..._logs import Log
from ..._model.model import Model, Sensor
from ..._model.plant import deviations
from . import diagnosis, faults, noise
from .smoother import Levels, Smoothed, Timeline

MIN_READINGS = 20
ROUNDS = 3
PASSES = 30
_OFFSET_PASSES = 0, 3, 10, 20
# The smoother subtracts covariances, so one step may shrink a deviation by this much at most.
_MAX_GROWTH = 1e4
_GAP = "then the unstable plant goes too long without readings"
# Passes end once no variance changes by more than this share.
_SETTLED = 0.01
# A variance with fewer degrees of freedom than this is reported as loosely known.
_LOOSE = 4


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` found. ``print(fit)`` shows it as a table.

    Attributes
    ----------
    model
        With the fitted ``Q``, and each sensor's ``R``, ``offset`` and ``bias``.
    used
        Flags the readings that counted as healthy, in the rows of the log's `y` that were fitted.
    flagged
        The share of the log's rows that the default method does not call ``ok`` with this model.
        None if the model has too little redundancy for that method.
    problems
        The signs that the model does not explain the log; empty if there are none.
    """

    model: Model
    used: Mask
    flagged: float | None
    problems: tuple[str, ...]
    _heard: Mask
    _remarks: tuple[str, ...]

    def __str__(self) -> str:
        model, used = self.model, self.used.sum(axis=0)
        channels = zip(
            model.channels,
            used,
            self._heard.sum(axis=0) - used,
            np.diag(model.R),
            model.offset,
            model.bias,
            strict=True,
        )
        parts = [
            table(("channel", "readings", "set aside", "R", "offset", "bias"), channels),
            table(("state", "Q"), zip(model.states, np.diag(model.Q), strict=True)),
        ]
        if self.flagged is not None:
            parts.append(
                f"With these values, {self.flagged:.2%} of the rows are flagged, faults included."
            )
        return "\n\n".join([*parts, *self._remarks])


def max_steps(model: Model) -> int:
    """The most steps that one fit takes in; time and memory grow with them."""
    size = (len(model.states) + 2) * (len(model.states) + len(model.channels))
    return int(np.clip(6_000_000 // size, 500, 200_000))


def fit(model: Model, log: Log, *, progress: Callable[[int], None] | None = None) -> Fit:
    """Estimate ``Q``, and each sensor's ``R``, ``offset`` and ``bias``, from a mostly healthy log.

    The model's own ``Q`` and ``R`` give only their zeros and correlations; their sizes may be far
    off. Spikes and faulty stretches are set aside.

    Parameters
    ----------
    log
        From `read_log` or `simulate`.
    progress
        Called with the percentage done.

    Warns
    -----
    PysecestWarning
        For each of the result's `problems`, and if only the start of a long log is used.
    """
    log = _checked(model, log)
    try:
        with np.errstate(over="raise", invalid="raise"):
            fitted, use, problems, remarks = _estimate(model, log, progress)
    except (FloatingPointError, ModelError, np.linalg.LinAlgError):
        raise LogError(
            "the fit diverges: the model cannot explain this log; check A, C and the units"
        ) from None
    return _judged(fitted, log, use, problems, remarks)


def _estimate(
    model: Model, log: Log, progress: Callable[[int], None] | None
) -> tuple[Model, Mask, list[str], list[str]]:
    """The fitted model, the healthy readings, the problems and the remarks."""
    timeline = Timeline(model, log)
    candidates = faults.plausible(log.y)
    candidates &= candidates.sum(axis=0) >= MIN_READINGS
    if not candidates.any():
        raise LogError(f"a fit needs at least {MIN_READINGS} readings of a sensor")
    levels, floor = _first_guess(model, log, candidates)
    use, spikes = np.zeros_like(candidates), faults.spikes(log.y, candidates, levels.R)
    for turn in range(ROUNDS):
        doubted = spikes
        if turn and (use != candidates).any():
            doubted = spikes | faults.suspects(timeline, levels, candidates & ~spikes)
        before, use = use, faults.healthy(timeline, levels, candidates, doubted, floor)
        if (use == before).all():
            break
        for count, latest in enumerate(_passes(timeline, levels, use, floor)):
            levels, loose = latest
            if progress:
                progress(100 * (turn * PASSES + count) // (ROUNDS * PASSES))

    smoothed = Smoothed(timeline, levels, use)
    bias = noise.bias_bounds(smoothed, levels.R, floor, parallel(model.C))
    fitted = _fitted(model, levels, bias, use.sum(axis=0) > 0)
    problems = list(diagnosis.misfits(fitted, log, smoothed, noise.white_variance(smoothed, floor)))
    return fitted, use, problems, _remarks(model, use, loose)


def _checked(model: Model, log: Log) -> Log:
    if not isinstance(model, Model) or not isinstance(log, Log):
        raise InputError("fit takes a pysecest.Model, and a log from read_log or simulate")
    if any(getattr(model, key) != getattr(log.model, key) for key in ("channels", "inputs", "dt")):
        raise InputError("the log was read for a model with other channels, inputs or dt")
    if max(M.ndim for M in (model.A, model.B, model.Q, model.C, model.R)) > 2:
        raise ModelError("fit takes constant matrices, not sequences")
    most, why = min((max_steps(model), "it takes no more"), (_before_gap(model, log), _GAP))
    if len(log) > most:
        message = f"the fit uses the first {most:,} steps, up to {log.time[most - 1]:.13g} s: {why}"
        warnings.warn(message, PysecestWarning, stacklevel=3)
    dt = None if log.dt is None else log.dt[:most]
    return Log(model, log.time[:most], log.y[:most], log.u[:most], dt, log.listed[:most])


def _before_gap(model: Model, log: Log) -> int:
    """The number of steps before the plant first grows too far unobserved."""
    poles, heard = np.linalg.eigvals(model.A), np.flatnonzero(np.isfinite(log.y).any(axis=1))
    if model.time == "continuous":
        growth = np.diff(log.time[heard]) * poles.real.max()
    else:
        growth = np.diff(heard) * np.log(max(np.abs(poles).max(), 1))
    return int(min(heard[:-1][growth > np.log(_MAX_GROWTH)] + 1, default=len(log)))


def _first_guess(model: Model, log: Log, use: Mask) -> tuple[Levels, Array]:
    """Levels to start from, and the least that each channel's variance can be."""
    R, floor, start = np.diag(model.R).copy(), np.diag(model.R).copy(), model.C @ model.x0
    for c in np.flatnonzero(use.any(axis=0)):
        values = log.y[use[:, c], c]
        start[c] = np.median(values[:3]) - model.offset[c]
        if np.ptp(values) > 0:
            floor[c] = noise.rounding_variance(values)
            R[c] = max(faults.usual_size(np.diff(values, 2)) ** 2 / 6, floor[c])
            floor[c] = max(floor[c], R[c] / _MAX_GROWTH**2)
    x0 = model.x0 + np.linalg.lstsq(model.C, start - model.C @ model.x0, rcond=1e-6)[0]
    interval = 1.0 if model.time == "discrete" else np.ptp(log.time) / len(log)

    def within_reach(M: Array, per_step: float) -> Array:
        return M / max(1.0, per_step * np.max(model.C**2 @ np.diag(M) / R) / _MAX_GROWTH)

    return Levels(
        within_reach(model.Q, interval), R, model.offset, x0, within_reach(model.P0, 1)
    ), floor


def _passes(
    timeline: Timeline, levels: Levels, use: Mask, floor: Array
) -> Iterator[tuple[Levels, Array]]:
    """Ever better levels, each with the sources of process noise that are only loosely known."""
    model, alike = timeline.model, parallel(timeline.model.C)
    sources = noise.noise_sources(levels.Q)
    span = len(use) if model.time == "discrete" else np.ptp(timeline.log.time)
    for count in range(PASSES):
        smoothed = Smoothed(timeline, levels, use)
        if count in _OFFSET_PASSES:
            levels = noise.with_offsets(smoothed, levels, model.offset)
            smoothed = Smoothed(timeline, levels, use)
        sources, freedom = noise.next_sources(smoothed, timeline, sources)
        Q, R = sources.T @ sources, noise.next_variances(smoothed, levels.R, floor, alike)
        old, new = np.r_[np.diag(levels.Q), levels.R], np.r_[np.diag(Q), R]
        # A vague prior that follows the log, so that a rough x0 does not pass for noise.
        vague = 1e4 * np.minimum(smoothed.variance, np.diag(model.P0 + span * Q))
        levels = Levels(Q, R, levels.offset, smoothed.x[0], np.diag(vague))
        yield levels, sources[freedom < _LOOSE]
        if count >= _OFFSET_PASSES[1] and (np.abs(new - old) <= _SETTLED * old).all():
            return


def _rounded(values: Array, digits: int = 3) -> Array:
    return np.array([float(f"{v:.{digits}g}") for v in values.flat]).reshape(values.shape)


def _tidy(M: Array) -> Array:
    """Few digits, unless rounding correlations could cost a covariance its definiteness."""
    return M if (M - np.diag(np.diag(M))).any() else _rounded(M)


def _fitted(model: Model, levels: Levels, bias: Array, heard: Mask) -> Model:
    scale = np.where(heard, np.sqrt(levels.R) / deviations(model.R), 1.0)
    R = _tidy(model.R * np.outer(scale, scale))
    decimals = 2 - np.floor(np.log10(np.sqrt(levels.R))).astype(int)
    offset = np.array(list(map(round, levels.offset.tolist(), decimals.tolist())))
    offset = np.where(levels.offset == model.offset, model.offset, offset)
    bias, sensors = np.where(heard, _rounded(bias), model.bias), []
    for i, sensor in enumerate(model.sensors):
        own = model.owner == i
        changes: dict[str, Any] = {"offset": offset[own], "bias": bias[own]}
        changes["R"] = None if sensor.R is None else R[np.ix_(own, own)]
        sensors.append(Sensor(**vars(sensor) | changes))
    shared = {"R": R} if model.sensors[0].R is None else {}
    # A prior that the log's own start contradicts would make every sensor a suspect.
    miss = np.abs(levels.x0 - model.x0)
    wrong = miss > 4 * np.sqrt(np.diag(model.P0) + np.diag(levels.Q) * (model.dt or 0))
    P0 = _tidy(model.P0 + np.diag(wrong * miss**2)) if wrong.any() else model.P0
    return model.replace(sensors=sensors, Q=_tidy(levels.Q), P0=P0, **shared)


def _remarks(model: Model, use: Mask, loose: Array) -> list[str]:
    remarks = []
    if silent := [model.channels[c] for c in np.flatnonzero(~use.any(axis=0))]:
        remarks.append(f"Too few readings of {listed(silent)}: the values given were kept.")
    if vague := [model.states[np.flatnonzero(source)[0]] for source in loose]:
        remarks.append(f"The log says little about Q for {listed(vague)}, which may be smaller.")
    return remarks


def _judged(model: Model, log: Log, use: Mask, problems: list[str], remarks: list[str]) -> Fit:
    flagged = diagnosis.flagged_share(model, log)
    if flagged and flagged > diagnosis.MAX_FLAGGED:
        cleaned = dataclasses.replace(log, y=np.where(use, log.y, np.nan))
        if (share := diagnosis.flagged_share(model, cleaned) or 0) > diagnosis.MAX_FLAGGED:
            problems.append(f"even without the faults found, {share:.0%} of the rows are flagged")
    for problem in problems:
        message = f"the model does not explain the log: {problem}"
        warnings.warn(message, PysecestWarning, stacklevel=3)
    return Fit(model, use, flagged, tuple(problems), ~np.isnan(log.y), tuple(remarks))
