"""The fusion problem that all three papers end in, with x and μ eliminated.

    minimise ½ μ'W⁻¹μ + ½ ‖N(Y − ν)‖² + γ ‖ν‖₁   subject to   Y = H x + μ + ν

is, in the cleaned values z = Y − ν and with a γ for each row,

    minimise ½ z'S z + Σ γ_r |Y_r − z_r|,   and then x = F z.

The multipliers λ = S z satisfy |λ_r| ≤ γ_r, and ν = 0 gives Kalman's estimate.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads its optimisers only when they are used, since they are slow to import
from scipy import special

from ..._base.linalg import Array, Mask
from ..._model.model import Model

# Where the voters are even in number, one has this much of the others' γ, so that none tie.
TIE_BREAK = 255 / 256
# A sensor votes on a coordinate if it is needed, or at most this much vaguer than those that are.
VAGUE = 3.0
# Weights within this factor of those that must be equal are made equal too.
LEVEL = 1.25
# Honest local estimators disagree by this many deviations too rarely to matter.
ALARM = 5.0


class Problem(NamedTuple):
    """One step's fusion. Its rows are scaled so that no entry of S exceeds 1.

    Of N rows, the first M are the sensors'. Any others are the model's prediction of the anchored
    modes, and Y is measured from a centre at which they vanish, such as the median.
    """

    H: Array  # N × n
    F: Array  # n × M
    S: Array  # M × M
    free: Array  # M × voted: the columns of H for the voted coordinates; S free = 0
    gamma: Array  # M
    vote: Array  # N: turns a row into an estimate of its coordinate; 0 if it has no vote
    alarm: Array  # M: 1 over the distance from the median at which a row is suspect


def sharpest(model: Model, seen: Mask, deviations: Array, margin: float) -> Mask:
    """For each coordinate, the 2p + 1 sensors with the least deviations, and any within a factor
    `margin` of them. The arrays are sensors × n."""
    ranked = np.sort(np.where(seen, deviations, np.inf), axis=0)
    return seen & (deviations <= margin * ranked[min(2 * model.max_attacked, len(ranked) - 1)])


def levelled(model: Model, seen: Mask, spread: Array) -> Array:
    """Weights of at least the multipliers' `spread`, with which honest rows outweigh any liars.

    On each coordinate, the 2p + 1 largest are raised to the same.
    """
    leading = sharpest(model, seen, 1 / spread, LEVEL)
    level = np.max(spread * leading, axis=0) / TIE_BREAK
    return without_ties(np.where(leading, level, spread), leading)


def without_ties(gamma: Array, equal: Mask) -> Array:
    """Lower the last γ wherever an even number of `equal` rows could pull exactly against each
    other, which would leave the solution to each solver's whim."""
    last = equal & (np.cumsum(equal[::-1], axis=0)[::-1] == 1)
    return np.where(last & (equal.sum(axis=0) % 2 == 0), TIE_BREAK * gamma, gamma)


def disagreement(gram: Array, voting: Mask, seen: Mask) -> Array:
    """The deviation of each honest row from the median, which lies between honest votes.

    ``gram[j]`` is the covariance of row j across the blocks. The masks are blocks × n.
    """
    own = np.einsum("jii->ji", gram)
    apart = (own[:, :, None] + own[:, None] - 2 * gram) * voting.T[:, None]
    return np.sqrt(np.maximum(np.where(seen, apart.max(axis=2).T, own.T), 0))


def honest_reach(gram: Array, bias: Array, voting: Mask, seen: Mask) -> Array:
    """How far from the median noise and `bias` can put each honest row."""
    return ALARM * disagreement(gram, voting, seen) + bias + seen * np.max(bias * voting, axis=0)


def chance_within(ratios: Array) -> float:
    """A lower bound on the chance that each of some Gaussians is within its ratio of deviations.

    It holds however they are correlated (Šidák's inequality).
    """
    return float(np.prod(special.erf(ratios / np.sqrt(2))))


def scale_for(probability: float, ratios: Array) -> float:
    """The factor on `ratios` that makes `chance_within` equal to `probability`."""
    if not ratios.size:
        return 1.0
    most = 50 / ratios.min()
    return scipy.optimize.brentq(
        lambda t: chance_within(t * ratios) - probability, 0, most, xtol=1e-300
    )


def median(problem: Problem, T: Array, voted: int, Y: Array) -> Array:
    """The limit γ → 0: anchored modes as the model predicts them, then the median of the votes."""
    n = len(T)
    x = np.zeros(n)
    for coordinates in (range(voted, n), range(voted)):
        votes = (problem.vote * (Y - problem.H @ x)).reshape(-1, n)
        for j in coordinates:
            cast = votes[problem.vote[j::n] != 0, j]
            x = x + T[:, j] * (np.median(cast) if cast.size else 0.0)
    return x


def median_covariance(T: Array, voting: Mask, W: Array) -> Array:
    """About the median's covariance, for rows of covariance W: π/2 times that of the votes' mean,
    as for many equal sensors."""
    mean = np.hstack([np.diag(votes) for votes in voting / np.maximum(voting.sum(axis=0), 1)])
    return np.pi / 2 * T @ mean @ W @ mean.T @ T.T


def optimality(problem: Problem, Y: Array, z: Array) -> float:
    """How far z is from the optimality (KKT) conditions, as a fraction of γ."""
    pull = problem.S @ z / problem.gamma
    return float(np.where(z == Y, np.abs(pull) - 1, np.abs(pull - np.sign(Y - z))).max(initial=0))
