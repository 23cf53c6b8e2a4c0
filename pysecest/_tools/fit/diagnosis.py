"""Say where a fitted model still does not explain its log."""

from collections.abc import Iterator

import numpy as np

from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask
from ..._logs import Log
from ..._methods import design
from ..._model.model import Model
from ..._runtime.estimate import Status
from .faults import plausible
from .noise import WINDOW, running_mean
from .smoother import Smoothed

# Shares of a channel's readings that may be faulty, and of the rows that may be flagged.
MAX_FAULTY = 0.1
MAX_FLAGGED = 0.05
# Shares of what should be noise that a regression may explain: of a residual from the signal, and
# of a correction from its past or from the inputs. A controller that sees more than the log's
# sensors do makes its inputs foretell a little.
MAX_PREDICTABLE = 0.5
MAX_FROM_PAST = 0.06
MAX_FROM_INPUTS = 0.3
# One channel's ratio of slow to white variance, over the median channel's.
MAX_SLOWER = 100


def misfits(model: Model, log: Log, smoothed: Smoothed, white: Array) -> Iterator[str]:
    """One sentence for each sign that the model's structure is wrong, or the log unhealthy."""
    use, slowness = smoothed.freedom > 0, np.diag(model.R) / white
    odd = slowness > MAX_SLOWER * max(1, np.median(slowness))
    for c, name in enumerate(model.channels):
        y, residual = log.y[:, c], smoothed.residual[:, c]
        heard, sane = ~np.isnan(y), plausible(y[:, None])[:, 0]
        if use[:, c].sum() <= 2 * WINDOW:
            continue
        if gain := _wrong_gain(y[sane], residual[sane]):
            yield f"{name} moves {gain:.3g} times as far as the model says; check its C and units"
        elif (faulty := heard & ~use[:, c]).sum() > MAX_FAULTY * heard.sum():
            first, last = log.time[faulty][[0, -1]]
            yield (
                f"{faulty.sum() / heard.sum():.0%} of the readings of {name} disagree with the "
                f"rest, between {first:.13g} and {last:.13g} s"
            )
        else:
            yield from _drift(name, y[use[:, c]], residual[use[:, c]], odd[c])
    yield from _dynamics(model, log, smoothed.correction, use)


def _wrong_gain(y: Array, residual: Array) -> float | None:
    """The slope of a channel's readings against their prediction, if it is clearly not 1."""
    if (share := _explained(residual, y - residual)) < MAX_PREDICTABLE:
        return None
    gain = float(np.cov(y, y - residual)[0, 1] / np.var(y - residual, ddof=1))
    # Real sensors in different places do swing differently, but not exactly in proportion.
    tolerance = 1.1 if share > 0.9 else 2.0
    return None if 1 / tolerance < gain < tolerance else gain


def _drift(name: str, y: Array, residual: Array, odd_one: bool) -> Iterator[str]:
    """A slow error that is as large as the signal means a wrong row of C."""
    signal, error = running_mean(y), running_mean(residual)
    if error.var() > max(MAX_PREDICTABLE * signal.var(), 4 * residual.var() / WINDOW):
        yield f"{name} does not follow the state that the model predicts; check its C, and A"
    elif odd_one:
        yield f"{name} drifts far more than the others, by up to {np.abs(error).max():.3g}"


def _dynamics(model: Model, log: Log, correction: Array, use: Mask) -> Iterator[str]:
    """Under the right A and B, nothing foretells the filter's corrections."""
    steps = np.flatnonzero(use.any(axis=1))[len(model.states) :]
    correction = correction[steps]
    total = np.cumsum(correction, axis=0)
    past = np.hstack([total[WINDOW - 1 : -1] - total[WINDOW - 1 - k : -1 - k] for k in (1, 4, 16)])
    tests = [
        (past, "earlier errors", MAX_FROM_PAST, "A and B" if model.inputs else "A"),
        (log.u[steps[WINDOW:]], "the inputs", MAX_FROM_INPUTS, "B"),
    ]
    for cause, words, limit, matrices in tests:
        rows, count = cause.shape
        if count and rows > 10 * count + WINDOW:
            shares = [_explained(column, cause) for column in correction[WINDOW:].T]
            if max(shares) > limit + (count + 5 * np.sqrt(2 * count)) / rows:
                state = model.states[np.argmax(shares)]
                yield (
                    f"{max(shares):.0%} of the error in predicting {state} could be foretold from "
                    f"{words}; check {matrices}"
                )


def _explained(target: Array, causes: Array) -> float:
    """The share of `target`'s variance that a linear regression explains."""
    target, causes = target - target.mean(), causes.reshape(len(target), -1)
    causes = (causes - causes.mean(axis=0)) / (causes.std(axis=0) + 1e-300)
    fitted = causes @ np.linalg.lstsq(causes, target, rcond=None)[0]
    return float(fitted @ fitted / (target @ target + 1e-300))


def flagged_share(model: Model, log: Log) -> float | None:
    """The share of rows that the default method does not call ok; None if it does not fit."""
    try:
        status = design(model).estimator().run(log.y, log.u, dt=log.dt).status
    except DesignError:
        return None
    return float(np.mean(status[log.listed] != Status.OK))
