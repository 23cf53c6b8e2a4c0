"""Fit a model to logs, and try it on a part of them that it has not seen."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base.errors import DesignError, InputError, LogError, ModelError, PysecestWarning
from ..._base.linalg import Array
from ..._logs import Log
from ..._methods import design
from ..._model.model import Model
from ..._runtime.estimate import Status
from . import diagnosis
from .fitted import fitted_model, fitted_scale
from .result import Fit
from .rounds import MAX_GROWTH, Findings, Search
from .sources import with_sources, without_sources

# The share of the healthy rows that a fitted model may flag.
MAX_FLAGGED = 0.05
# New delays stay if the model then flags no more than this share of the rows, or if they divide a
# variance by this much.
_FEW_FLAGGED, _CLEARLY_QUIETER = 0.01, 3.0
# Levels that are far off take many passes, which are cheap on so few steps.
_FIRST_STEPS = 1000
# A trial fit needs this many steps.
_MIN_TRIAL = 200


def max_steps(model: Model) -> int:
    """The most steps that one fit takes in; time and memory grow with them."""
    size = (len(model.states) + 2) * (len(model.states) + len(model.channels))
    return int(np.clip(6_000_000 // size, 500, 200_000))


def fit(
    model: Model,
    log: Log | Sequence[Log],
    *,
    latency: bool = True,
    progress: Callable[[int], None] | None = None,
) -> Fit:
    """Estimate ``Q``, and each sensor's noise, offset, scale and delay, from mostly healthy logs.

    The model's own ``Q`` and ``R`` give only their zeros and correlations; their sizes may be far
    off. Spikes, faulty stretches and broken sensors are set aside. Any ``input_noise`` is fitted
    too, and so are ``input_sources``. A nonlinear model keeps its scales and delays.

    Parameters
    ----------
    log
        From `read_log` or `simulate`; or a list of them, each a run of its own.
    latency
        Whether to look for delays, which not every method takes.
    progress
        Called with the percentage done.

    Warns
    -----
    PysecestWarning
        For each of the result's `problems`, and if only the start of a long log is used.
    """
    whole = _checked(model, log)
    logs = without_sources(whole)
    result = _fit(logs, latency, progress)
    pairs = zip(logs[0].model.sensors, result.model.sensors, strict=True)
    if any(old.delay != new.delay for old, new in pairs) and (result.flagged or 0) > _FEW_FLAGGED:
        result = _better(result, _fit(logs, False, progress))
    if model.input_sources:
        result = with_sources(result, whole)
        flagged = _flagged(result.model, whole, np.vstack([each.y for each in whole]))
        result = dataclasses.replace(result, flagged=flagged, held_out=None)
    for problem in result.problems:
        message = f"the model does not explain the log: {problem}"
        warnings.warn(message, PysecestWarning, stacklevel=2)
    return result


def _better(delayed: Fit, plain: Fit) -> Fit:
    """Other errors resemble a latency, as a wheel's slip does. So a delay must earn its place."""
    if np.any(np.diag(plain.model.R) > _CLEARLY_QUIETER * np.diag(delayed.model.R)):
        return delayed
    return plain if (plain.flagged or 0) < (delayed.flagged or 0) else delayed


def _fit(logs: list[Log], latency: bool, progress: Callable[[int], None] | None) -> Fit:
    steps = sum(map(len, logs))
    split = steps - len(logs[-1]) if len(logs) > 1 else 2 * steps // 3
    try:
        with np.errstate(over="raise", invalid="raise"):
            trial, findings = _stages(Search(logs, latency), logs, split, progress)
            fitted, problems = fitted_model(findings), list(diagnosis.problems(findings, logs))
    except (FloatingPointError, ModelError, np.linalg.LinAlgError):
        parts = "its expressions, x0" if logs[0].model.nonlinear else "A, C"
        raise LogError(
            f"the fit diverges: the model cannot explain this log; check {parts} and the units"
        ) from None

    y = np.vstack([log.y for log in logs])
    used = findings.smoothed.timeline.as_logged(findings.smoothed.use)
    flagged = _flagged(fitted, logs, y)
    if flagged and flagged > MAX_FLAGGED:
        share = _flagged(fitted, logs, np.where(used, y, np.nan))
        if share and share > MAX_FLAGGED:
            problems.append(f"even without the faults found, {share:.0%} of the rows are flagged")
    held_out = _flagged(trial, logs, y, split) if trial and flagged is not None else None
    remarks = tuple(diagnosis.remarks(findings))
    scale = fitted_scale(findings)
    return Fit(fitted, used, flagged, tuple(problems), held_out, scale, ~np.isnan(y), remarks)


def _stages(
    search: Search, logs: list[Log], split: int, progress: Callable[[int], None] | None
) -> tuple[Model | None, Findings]:
    """A trial model from the steps before `split`, and the findings from all."""
    stages = [_FIRST_STEPS] * (split > 2 * _FIRST_STEPS) + [split] * (split >= _MIN_TRIAL)
    trial, done = None, 0
    for steps in stages:
        findings, done = search.fit(_heads(logs, steps)), done + steps
        if findings and steps == split:
            trial = fitted_model(findings)
        if progress:
            progress(100 * done // (sum(stages) + sum(map(len, logs))))
    if not (findings := search.fit(logs, whole=True)):
        raise LogError("no sensor agrees with the rest; check C and the units")
    return trial, findings


def _head(log: Log, model: Model, steps: int) -> Log:
    dt = None if log.dt is None else log.dt[:steps]
    extras = {name: log.extras[name][:steps] for name in log.extras if name in model._layout.row}
    time, y, u, listed = log.time[:steps], log.y[:steps], log.u[:steps], log.listed[:steps]
    return Log(model, time, y, u, dt, listed, extras=extras)


def _heads(logs: list[Log], steps: int) -> list[Log]:
    """The first steps of logs that follow one another."""
    left = steps - np.cumsum([0, *map(len, logs)])
    return [_head(log, log.model, most) for log, most in zip(logs, left, strict=False) if most > 0]


def _flagged(model: Model, logs: list[Log], y: Array, first: int = 0) -> float | None:
    """The share of the rows from `first` that the default method does not call ok, if it fits."""
    try:
        estimator = design(model).estimator()
    except DesignError:
        return None
    flags, owns = [], np.equal.outer(model.owner, range(len(model.sensors)))
    for log, own in zip(logs, np.split(y, np.cumsum([len(log) for log in logs])), strict=False):
        estimator.reset()
        out = estimator.run(own, log.u, dt=log.dt, extras=log.extras)
        # A sensor stays a suspect while it is silent, as it is where its readings were set aside.
        aside = (np.isnan(own) & ~np.isnan(log.y)) @ owns
        flags.append((out.status == Status.UNCERTIFIED) | (out.suspected & ~aside).any(axis=1))
    rows = np.concatenate([log.listed for log in logs])[first:]
    return float(np.concatenate(flags)[first:][rows].mean()) if rows.any() else None


def _checked(model: Model, given: Log | Sequence[Log]) -> list[Log]:
    logs: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not (isinstance(model, Model) and logs and all(isinstance(log, Log) for log in logs)):
        raise InputError(
            "fit takes a pysecest.Model, and a log from read_log or simulate or a list of them"
        )
    if max(M.ndim for M in (model.A, model.B, model.Q, model.C, model.R)) > 2:
        raise ModelError("fit takes constant matrices, not sequences")
    kept, allowance = [], _allowance([len(log) for log in logs], max_steps(model))
    for i, log in enumerate(logs):
        name = f"log {i + 1}" if len(logs) > 1 else "the log"
        if any(getattr(model, k) != getattr(log.model, k) for k in ("channels", "inputs", "dt")):
            raise InputError(f"{name} was read for a model with other channels, inputs or dt")
        if not len(log):
            raise LogError(f"{name} has no rows")
        most, why = min(
            (allowance, "it takes no more"),
            (_before_gap(model, log), "then the unstable plant goes too long without readings"),
        )
        if len(log) > most:
            span = f"the first {most:,} steps of {name}, up to {log.time[most - 1]:.13g} s"
            warnings.warn(f"the fit uses {span}: {why}", PysecestWarning, stacklevel=3)
        kept.append(_head(log, model, most))
    return kept


def _allowance(lengths: list[int], total: int) -> int:
    """The most steps of each log, so that short ones are used whole and the rest share alike."""
    for done, length in enumerate(sorted(lengths)):
        if length > (share := total // (len(lengths) - done)):
            return max(share, 1)
        total -= length
    return max(lengths)


def _before_gap(model: Model, log: Log) -> int:
    """The number of steps before the plant first grows too far unobserved."""
    if model._motion:  # its poles change along the run
        return len(log)
    poles, heard = np.linalg.eigvals(model.A), np.flatnonzero(np.isfinite(log.y).any(axis=1))
    if model.time == "continuous":
        growth = np.diff(log.time[heard]) * poles.real.max()
    else:
        growth = np.diff(heard) * np.log(max(np.abs(poles).max(), 1))
    return int(min(heard[:-1][growth > np.log(MAX_GROWTH)] + 1, default=len(log)))
