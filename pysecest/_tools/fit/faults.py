"""Find the spikes and the faulty stretches in a mostly healthy log."""

import numpy as np

from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask
from ..._methods import design
from .noise import WINDOW, running_mean
from .smoother import Levels, Smoothed, Timeline

# In a channel's usual residuals: a fault reaches the first, and lasts while it is past the second.
FAULT, EDGE = 6.0, 2.0
_MAX_PASSES = 40


def plausible(y: Array) -> Mask:
    """The readings that are not so wild that they would cost the smoother its digits."""
    use = np.abs(y) < 1e30
    for c in np.flatnonzero(use.any(axis=0)):
        low, middle, high = np.quantile(y[use[:, c], c], [0.25, 0.5, 0.75], method="lower")
        use[:, c] &= np.abs(y[:, c] - middle) <= 1e6 * (high - low or abs(middle) or np.inf)
    return use


def usual_size(values: Array) -> float:
    """The standard deviation of Gaussian values, whatever the largest quarter of them are."""
    return float(np.quantile(np.abs(values), 0.75, method="lower") / 1.15) if len(values) else 0.0


def spikes(y: Array, use: Mask, R: Array) -> Mask:
    """Readings far from their own channel's neighbours. This needs no model, and no majority."""
    from scipy.ndimage import median_filter

    found = np.zeros_like(use)
    for c in np.flatnonzero(use.any(axis=0)):
        values = y[use[:, c], c]
        found[use[:, c], c] = np.abs(values - median_filter(values, 5)) > FAULT * np.sqrt(R[c])
    return found


def suspects(timeline: Timeline, levels: Levels, use: Mask) -> Mask:
    """The readings that the default method sets aside, given a generous bias.

    A smoother follows a lasting fault in its most accurate sensor, and blames all the others.
    """
    model, log = timeline.model, timeline.log
    try:
        estimator = design(levels.applied_to(model, bias=FAULT / 2)).estimator()
    except DesignError:
        return np.zeros_like(use)
    y = np.where(use, log.y - levels.offset, np.nan)
    return estimator.run(y, log.u, dt=log.dt).suspected[:, model.owner]


def healthy(timeline: Timeline, levels: Levels, use: Mask, doubted: Mask, floor: Array) -> Mask:
    """`use` without the faults. The `doubted` start outside, and all get a second hearing."""
    kept, z = _peeled(timeline, levels, use & ~doubted, floor)
    cleared = use & ~kept & (np.abs(z) < FAULT / 2)
    for c in np.flatnonzero(cleared.any(axis=0)):
        cleared[use[:, c], c] &= ~_raised(z[use[:, c], c])
    return _peeled(timeline, levels, kept | cleared, floor)[0] if cleared.any() else kept


def _peeled(timeline: Timeline, levels: Levels, use: Mask, floor: Array) -> tuple[Mask, Array]:
    """What remains of `use`, and all the standardised residuals.

    A fault also pulls the estimate away from honest sensors, so each pass takes only the worst
    faults, and only the worst sensor at any time.
    """
    from scipy.ndimage import maximum_filter1d

    use = use.copy()
    for _ in range(_MAX_PASSES):
        z = _standardised(Smoothed(timeline, levels, use), floor)
        size = np.where(use, np.abs(z), 0)
        if size.max() <= FAULT:
            break
        nearby = maximum_filter1d(size, WINDOW, axis=0)
        cores = (size > max(FAULT, size.max() / 4)) & (size > nearby / 1.5)
        cores &= nearby == nearby.max(axis=1, keepdims=True)
        for c in np.flatnonzero(cores.any(axis=0)):
            steps = np.flatnonzero(use[:, c])
            use[steps[_stretches(z[steps, c], cores[steps, c])], c] = False
    return use, z


def _standardised(smoothed: Smoothed, floor: Array) -> Array:
    variance = np.where(smoothed.freedom > 0, smoothed.freedom, 1 + smoothed.leverage)
    z = smoothed.residual.clip(-1e100, 1e100) / np.sqrt(variance)
    for c, use in enumerate(smoothed.freedom.T > 0):
        if use.any():
            z[:, c] -= np.median(z[use, c])
            z[:, c] /= max(usual_size(z[use, c]), np.sqrt(floor[c]))
    return z


def _raised(z: Array) -> Mask:
    """Where most of the residuals nearby are large."""
    padded = np.pad(np.abs(z) > EDGE, WINDOW // 4, "symmetric")
    return running_mean(padded.astype(float), WINDOW // 2 + 1) > 0.5


def _stretches(z: Array, cores: Mask) -> Mask:
    """The cores, and each stretch of large residuals that is more than the echo of a spike."""
    raised = _raised(z)
    stretch = np.cumsum(np.r_[True, raised[1:] != raised[:-1]])
    faulty = np.bincount(stretch, cores) > 2 + np.bincount(stretch) / 10
    return cores | (raised & faulty[stretch])
