"""The sensors in the paper's normalised form, and λ₀: how much the honest ones see at worst."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl
from scipy import special

from ..._base.errors import DesignError
from ..._base.linalg import Array, symmetric
from ..._base.wording import listed
from ..._model import plant
from ..._model.model import Model

# A default bound on a Gaussian draw fails with this probability.
BOUND_FAILURE = 1e-6
# Entries of the matrices whose eigenvalues the search for λ₀ may take, and how many matrices.
MAX_ENTRIES, MAX_REMOVALS = 5_000_000, 20_000


def weights(model: Model) -> Array:
    """The factor for each channel that gives each sensor's C a norm of 1 (Assumption 2)."""
    lengths = np.linalg.norm(model.C, axis=1)
    factors = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    for i in range(len(model.sensors)):
        own = model.owner == i
        factors[own] /= np.linalg.norm(model.C[own] * factors[own, None], 2) or 1.0
    return factors


def gaussian_bound(covariance: Array) -> float:
    """A norm that a zero-mean draw exceeds with probability under `BOUND_FAILURE`."""
    values = np.linalg.eigvalsh(covariance)
    rank = max(1, np.count_nonzero(values > 0))
    return float(np.sqrt(max(values[-1], 0) * special.chdtri(rank, BOUND_FAILURE)))


def reading_bound(model: Model, factors: Array) -> float:
    """The paper's b_v: the largest error of an honest, normalised reading."""
    bounds = []
    for i, sensor in enumerate(model.sensors):
        own = model.owner == i
        w = factors[own]
        if sensor.noise_bound is None:
            noise = gaussian_bound(model.R[np.ix_(own, own)] * np.outer(w, w))
        else:
            noise = sensor.noise_bound * w.max()
        bounds.append(noise + float(np.linalg.norm(sensor.bias * w)))
    return max(bounds)


def average_covariance(model: Model, factors: Array) -> Array:
    """The steady error covariance of the nodes' average, if they agree and nothing saturates.

    A slow sensor counts by its share of the steps. If even this filter diverges, no β or L helps.
    """
    A, _, Q = plant.transition(model)
    every = np.array([sensor.every for sensor in model.sensors])[model.owner]
    K = model.C.T * factors**2 / len(model.sensors)
    J = np.eye(len(A)) - K / every @ model.C
    values, vectors = np.linalg.eig(J @ A)
    if (growth := np.abs(values).max()) >= 1 - 1e-9:
        share = np.abs(vectors[:, np.abs(values).argmax()])
        cause = f"an error in {model.states[share.argmax()]} grows faster than readings correct it"
        if unread := [x for x, c in zip(model.states, model.C.T, strict=True) if not c.any()]:
            cause = f"it corrects only what sensors read directly, and none reads {listed(unread)}"
        raise DesignError(
            f"consensus: the error would not decay even without attack (a factor of {growth:.4g} "
            f"per step): {cause}"
        )
    R = model.R / np.sqrt(np.outer(every, every))
    return symmetric(sl.solve_discrete_lyapunov(J @ A, J @ Q @ J.T + K @ R @ K.T))


class Coverage(NamedTuple):
    """Bounds on λ₀, which are equal unless there were too many ways to choose the liars."""

    at_least: float
    at_most: float


def coverage(model: Model, factors: Array) -> Coverage:
    """The least eigenvalue of Σ Cᵢ'Cᵢ once any p sensors are removed. Slow sensors do not count."""
    n, p = len(model.states), model.max_attacked
    C = model.C * factors[:, None]
    blocks = [C[model.owner == i] for i, sensor in enumerate(model.sensors) if sensor.every == 1]
    if len(blocks) <= p:
        return Coverage(0.0, 0.0)
    total = sum((block.T @ block for block in blocks), np.zeros((n, n)))
    if len(blocks) * n * n <= MAX_ENTRIES:
        grams = np.array([block.T @ block for block in blocks])
        _, first, counts = np.unique(
            grams.round(12) + 0, axis=0, return_index=True, return_counts=True
        )
        most = min(MAX_REMOVALS, MAX_ENTRIES // (n * n + len(counts)))
        removals = list(itertools.islice(_removals(counts.tolist(), p), most + 1))
        if len(removals) <= most:
            left = total - np.tensordot(removals, grams[first], axes=1)
            least = _rounded(np.linalg.eigvalsh(left)[:, 0].min())
            return Coverage(least, least)
    return _bracket(blocks, total, p)


def _rounded(value: float) -> float:
    """Without the rounding that could tip λ₀ = s over to λ₀ > s."""
    return max(0.0, round(float(value), 9))


def _removals(counts: Sequence[int], total: int) -> Iterator[list[int]]:
    """Each way to take `total` items from piles of these sizes, in lexicographic order."""
    taken, first = [0] * len(counts), 0
    while True:
        for i in range(first, len(counts)):
            taken[i] = min(counts[i], total)
            total -= taken[i]
        yield taken.copy()
        room = 0
        for i in reversed(range(len(counts))):
            if taken[i] and room > total:
                taken[i], total, first = taken[i] - 1, total + 1, i + 1
                break
            room, total = room + counts[i], total + taken[i]
        else:
            return


def _bracket(blocks: list[Array], total: Array, p: int) -> Coverage:
    values, vectors = np.linalg.eigh(total)
    if values[0] <= 1e-9:
        return Coverage(0.0, 0.0)
    # A sensor takes away at most its leverage: its largest share of any direction.
    leverage = sorted(np.linalg.norm(b @ vectors / np.sqrt(values), 2) ** 2 for b in blocks)
    at_least, at_most = values[0] * (1 - sum(leverage[::-1][:p])), values[0]
    # From above: remove those that see the weakest direction best, and find that direction again.
    for v in vectors.T[:4]:
        for _ in range(10):
            best = np.argsort([-np.linalg.norm(block @ v) for block in blocks])[:p]
            left, directions = np.linalg.eigh(total - sum(blocks[i].T @ blocks[i] for i in best))
            at_most, v = min(at_most, left[0]), directions[:, 0]
    return Coverage(_rounded(at_least), _rounded(at_most))
