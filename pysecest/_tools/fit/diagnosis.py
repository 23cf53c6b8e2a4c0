"""Say where a fitted model still does not explain its logs, and what else is worth knowing."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as sl

from ..._base.linalg import Array, parallel
from ..._base.wording import listed
from ..._logs import Log
from ..._methods import METHODS
from ..._model.model import Model
from . import noise
from .rounds import Findings
from .series import WINDOW, block_means, colour, explained
from .smoother import Smoothed

# The share of a channel's readings that may be faulty.
MAX_FAULTY = 0.1
# Shares of the filter's corrections that a regression may explain. A controller that sees more
# than the log's sensors do makes its inputs foretell a little.
MAX_FROM_PAST = 0.15
MAX_FROM_SIGNALS = 0.3
# Noise is coloured from this ratio of long-run variance to variance.
_COLOURED = 2.0
# A channel stands out from this many times its peers' variance.
_NOISIER = 1000


def problems(findings: Findings, logs: Sequence[Log]) -> Iterator[str]:
    """One sentence for each sign that the model's structure is wrong, or a log unhealthy."""
    smoothed = findings.smoothed
    model, time = smoothed.timeline.model, np.concatenate([log.time for log in logs])
    for c, reason in sorted(findings.broken.items()):
        yield (
            f"{model.channels[c]} {reason}, so it was left out and keeps a healthy sensor's noise; "
            "check the sensor, its C and its units"
        )
    aside = smoothed.timeline.as_logged(findings.aside)
    for name, faulty, use in zip(model.channels, aside.T, smoothed.use.T, strict=True):
        share = faulty.sum() / max(1, faulty.sum() + use.sum())
        if share > MAX_FAULTY and use.sum() > 2 * WINDOW:
            first, last = (_moment(logs, time, k) for k in np.flatnonzero(faulty)[[0, -1]])
            yield f"{share:.0%} of the readings of {name} disagree with the rest, {first} to {last}"
    if not _is_kinematic(model):
        yield from _dynamics(smoothed)


def remarks(findings: Findings) -> Iterator[str]:
    """What the fit could not find out, and what may surprise."""
    smoothed = findings.smoothed
    model, heard = smoothed.timeline.model, smoothed.use.sum(axis=0) > 0
    silent = [model.channels[c] for c in np.flatnonzero(~heard) if c not in findings.broken]
    if silent:
        yield f"Too few different readings of {listed(silent)}: the values given were kept."
    if wandering := [model.sensors[i].name for i in np.unique(model.owner[findings.wanders])]:
        yield (
            f"The errors of {listed(wandering)} wander, so R allows for more than their scatter. "
            "Keep a data sheet's figure if it is larger: no log shows the slowest part."
        )
    if vague := [(model.states + model.inputs)[j] for j in noise.loosely_known(smoothed)]:
        doubt = "may be far off" if model.nonlinear else "may be smaller"
        yield f"The log says little about Q for {listed(vague)}, which {doubt}."
    pairs = zip(model.sensors, smoothed.levels.delay, strict=True)
    if late := [sensor.name for sensor, delay in pairs if delay and not sensor.delay]:
        others = [name for name, method in METHODS.items() if "delay" not in method._takes]
        yield (
            f"A delay was found for {listed(late)}. It costs time and memory on the target, and "
            f"{listed(others)} take none: to count it as noise, fit with --no-latency."
        )
    variance = smoothed.levels.R / np.sum(smoothed.timeline.C**2, axis=1).clip(1e-300)
    for c, peers in enumerate(
        parallel(smoothed.timeline.C) & heard & ~np.eye(len(heard), dtype=np.bool_)
    ):
        if heard[c] and peers.any() and (ratio := variance[c] / variance[peers].max()) > _NOISIER:
            yield (
                f"{model.channels[c]} is {np.sqrt(ratio):.3g} times as noisy as any like sensor. "
                "If it should not be, mend it and fit again."
            )


def _moment(logs: Sequence[Log], time: Array, step: int) -> str:
    which = np.searchsorted(np.cumsum([len(log) for log in logs]), step, "right")
    return f"{time[step]:.13g} s" + f" of log {which + 1}" * (len(logs) > 1)


def _is_kinematic(model: Model) -> bool:
    """Whether the plant is only chains of integrators, which claim nothing of how it will move."""
    links = (model.A - (model.time == "discrete") * np.eye(len(model.A))) != 0
    claims = model.inputs or model._motion
    return not claims and not np.linalg.matrix_power(links, len(links)).any()


def _may_be_coloured(smoothed: Smoothed) -> bool:
    """Judged by the disagreements among the sensors, which no error in A or B can cause."""
    heard, sigma = smoothed.use.any(axis=0), np.sqrt(smoothed.levels.R)
    parity = sl.null_space((smoothed.timeline.C / sigma[:, None])[heard].T)
    count = block_means(smoothed.use.astype(float))[:, heard]
    total = block_means(np.where(smoothed.use, smoothed.residual / sigma, 0))[:, heard]
    if (full := count.all(axis=1)).sum() < 2 * WINDOW or not parity.size:
        return True
    return max(map(colour, (total[full] / count[full] @ parity).T)) > _COLOURED


def _dynamics(smoothed: Smoothed) -> Iterator[str]:
    """Under the right A and B, nothing foretells the filter's corrections but coloured noise."""
    timeline, model = smoothed.timeline, smoothed.timeline.model
    settled = np.ones(len(timeline), bool)
    for piece in timeline.pieces:
        settled[piece][: len(model.states) + WINDOW] = False
    steps = np.flatnonzero(smoothed.use.any(axis=1) & settled)
    correction, now = smoothed.correction[steps], steps[WINDOW:]
    total, matrices = (
        np.cumsum(correction, axis=0),
        "f" if model.f else "A and B" if model.inputs else "A",
    )
    tests = [
        (smoothed.filtered[now - 1], "the state", MAX_FROM_SIGNALS),
        (timeline.u[now], "the inputs", MAX_FROM_SIGNALS),
    ]
    if len(now) and not _may_be_coloured(smoothed):
        past = [total[WINDOW - 1 : -1] - total[WINDOW - 1 - k : -1 - k] for k in (1, 4, 16)]
        tests.append((np.hstack(past), "earlier errors", MAX_FROM_PAST))
    for cause, words, limit in tests:
        rows, count = cause.shape
        if count and rows > 10 * count + WINDOW:
            shares = explained(correction[WINDOW:], cause)
            if shares.max() > limit + (count + 5 * np.sqrt(2 * count)) / rows:
                state = model.states[shares.argmax()]
                yield (
                    f"{shares.max():.0%} of the error in predicting {state} "
                    f"could be foretold from {words}; check {matrices}"
                )
                return
