"""Statistics of one channel's values that outliers and colour do not mislead."""

import numpy as np

from ..._base.linalg import Array, Mask

# A slow error is the mean of this many consecutive residuals of one channel.
WINDOW = 32
# Whatever is fitted or reported counts from this many standard errors.
SIGNIFICANT = 4.0
_BLOCK = 8


def usual_size(values: Array) -> float:
    """The standard deviation of Gaussian values, whatever the largest quarter of them are."""
    return float(np.quantile(np.abs(values), 0.75, method="lower") / 1.15) if len(values) else 0.0


def running_mean(values: Array, window: int = WINDOW) -> Array:
    """The means of all full windows."""
    window = min(window, len(values))
    return np.convolve(values, np.full(window, 1 / window), "valid")


def running_median(values: Array, window: int) -> Array:
    """The median of the window around each value."""
    from scipy.ndimage import median_filter

    return median_filter(values, window, mode="mirror")


def block_means(values: Array, size: int = _BLOCK) -> Array:
    """The means of consecutive blocks of rows."""
    count = len(values) // size
    return values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1)


def colour(values: Array) -> float:
    """How many of these values say as much about their mean as one independent value: at least 1.

    This is the long-run variance over the variance. The autocovariances are summed up to the first
    that is not positive, and are those of short blocks, so that white noise hides no slow part.
    """
    means = block_means(values - values.mean())
    if len(means) < 2 or not means.any():
        return 1.0
    power = np.abs(np.fft.rfft(means, 2 * len(means))) ** 2
    covariance = np.fft.irfft(power)[: len(means)] / len(means)
    positive = covariance[: np.argmax(np.append(covariance, 0) <= 0)]
    # The slowest part went with the mean, and more so the longer the values stay alike.
    seen = max(1 - 2 * (len(positive) - 1) / len(means), 0.4) ** 2
    return max(1.0, float(_BLOCK * (2 * positive.sum() - covariance[0]) / values.var() / seen))


def rounding_variance(values: Array) -> float:
    """A twelfth of the squared step of readings that are quantised; otherwise next to nothing."""
    distinct = np.unique(values)
    floor = (1e-12 * (np.median(np.abs(values)) or 1.0)) ** 2
    if len(distinct) < 2 or len(distinct) > len(values) / 2:
        return float(floor)
    return float(max(floor, np.quantile(np.diff(distinct), 0.25, method="lower") ** 2 / 12))


def at_least_typical(values: Array, alike: Mask) -> Array:
    """Raise each channel's value to the median among its peers.

    A log shows how far sensors drift from each other, but not which of them is right. Left alone,
    the likelihood would declare the smoothest one perfect, and the estimate would follow it only.
    """
    return np.maximum(values, [np.quantile(values[row], 0.5, method="lower") for row in alike])


def unexplained(target: Array, causes: Array) -> Array:
    """What a linear regression, with a constant, leaves of `target` or of each of its columns."""
    target, causes = target - target.mean(axis=0), causes.reshape(len(target), -1)
    causes = (causes - causes.mean(axis=0)) / (causes.std(axis=0) + 1e-300)
    return target - causes @ np.linalg.lstsq(causes, target, rcond=None)[0]


def explained(target: Array, causes: Array) -> Array:
    """The share of `target`'s variance, or of each column's, that a linear regression explains."""
    variance = target.var(axis=0)
    return (variance - unexplained(target, causes).var(axis=0)) / (variance + 1e-300)


def rounded(values: Array, digits: int = 3) -> Array:
    """With so many significant digits."""
    return np.array([float(f"{v:.{digits}g}") for v in values.flat]).reshape(values.shape)
