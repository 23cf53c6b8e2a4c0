"""The causal bank's residue tests: running means and a running energy of each whitened innovation.

For a filter on honest sensors those innovations are independent and standard normal.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # loads its optimisers only when they are used, since they are slow to import
from scipy import special

from ..._base.linalg import Array, frozen

# The weight of the newest sample in each mean: the first is the sample itself.
MEAN_WEIGHTS = (1.0, 1 / 8, 1 / 64)
ENERGY_WEIGHT = 1 / 32
# What the tests forget each time that their channel is due but silent.
FADING = 1 / 256
# A filter whose score passes the first restarts from the chosen one, with its score at the second.
GROSS, RESTART_SCORE = 10.0, 3.0
# Among filters of equal covariance, the lower score wins.
TIE_BREAK = 0.01
# A sensor that misses this many samples in a row no longer counts towards the guarantee.
PATIENCE = 250


class Tests(NamedTuple):
    """For the means and then the energy: the newest sample's weight, and the threshold."""

    weights: Array
    limits: Array


def tests(false_alarm: float, channels: int) -> Tests:
    """Thresholds that an honest filter passes, at one step, except with this probability."""
    share = false_alarm / (channels * (len(MEAN_WEIGHTS) + 1))
    means = [-special.ndtri(share / 2) * math.sqrt(w / (2 - w)) for w in MEAN_WEIGHTS]
    return Tests(frozen([*MEAN_WEIGHTS, ENERGY_WEIGHT]), frozen([*means, _energy_limit(share)]))


def _energy_limit(probability: float) -> float:
    """Chernoff's bound on a sum of squared standard normals with geometric weights."""
    weights = ENERGY_WEIGHT * (1 - ENERGY_WEIGHT) ** np.arange(round(40 / ENERGY_WEIGHT))

    def limit(t: float) -> float:
        return (-np.log1p(-2 * t * weights).sum() / 2 - math.log(probability)) / t

    bounds = 0, 0.5 / ENERGY_WEIGHT
    return scipy.optimize.minimize_scalar(limit, bounds=bounds, method="bounded").fun
