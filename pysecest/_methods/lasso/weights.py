"""Pose the fusion problem of one stage offline: its weight S, each row's γ, and the alarms."""

from typing import NamedTuple

import numpy as np

from ..._base.linalg import Array, Mask
from ..._model.model import Model
from . import fusion
from .canonical import Canonical
from .coordinates import Coordinates
from .decomposition import by_blocks, state_units
from .fusion import Problem

# Local estimators are never expected to agree better than this share of their own deviations.
# It keeps S finite while W is singular, and within the reach of float32. The Kalman estimate and
# the theorems hold for any such floor.
FLOOR = 0.03


class Tuning(NamedTuple):
    """γ itself, or else the least probability of returning the Kalman estimate without attack."""

    gamma: float | None = None
    probability: float = 0.999


def weight(coordinates: Coordinates, form: Canonical) -> Array:
    """``S = Z (Z'W̃Z)⁻¹ Z' + N'N``, where Z's columns are the comparisons that x drops out of."""
    real = coordinates.seen.size
    size, used = _sizes(form)[:real, None], form.P.any(axis=2).ravel()[:real]
    H = form.H[:real] @ coordinates.T / size
    lengths = np.linalg.norm(H, axis=0)
    U, values, _ = np.linalg.svd(H / np.where(lengths > 0, lengths, 1.0))
    Z = U[:, np.count_nonzero(values > 1e-9) :] / size
    axes, deviations, _ = np.linalg.svd(Z.T @ form.root[:real], full_matrices=False)
    root = Z @ axes / np.maximum(deviations, FLOOR)
    N = np.diag(~coordinates.seen.ravel() & bool(coordinates.anchored))  # the rows without a vote
    return (root @ root.T + N) * np.outer(used, used)


def decoupled(coordinates: Coordinates, form: Canonical) -> Canonical:
    """Spend the freedom in each P_i on making the sensor's own block of S nearly diagonal.

    Each row is cut off at its own γ, so where they are coupled, a lie can stretch much further
    along the weak direction between them.
    """
    n, S = len(coordinates.T), weight(coordinates, form)
    E = np.tile(np.eye(n), (len(form.P), 1, 1))
    for i, votes in enumerate(coordinates.seen):
        own, rest = S[i * n : (i + 1) * n, i * n : (i + 1) * n], ~votes & form.P[i].any(axis=1)
        size = 1 / _sizes(form)[i * n : (i + 1) * n][votes, None]
        coupling = own[np.ix_(votes, rest)] / size
        values, vectors = np.linalg.eigh(own[np.ix_(votes, votes)] / size / size.T)
        shift = vectors * (values > 1e-9) / np.maximum(values, 1e-9) @ vectors.T @ coupling
        E[i][np.ix_(votes, rest)] = shift / size
        E[i][np.ix_(rest, rest)] = np.linalg.eigh(own[np.ix_(rest, rest)] - coupling.T @ shift)[1].T
    back = np.linalg.inv(E).astype(float)
    return form._replace(
        P=E @ form.P,
        back=form.back @ back,
        H=by_blocks(E, form.H),
        F=by_blocks(back.transpose(0, 2, 1), form.F.T).T,
        root=by_blocks(E, form.root),
        spread=by_blocks(E, form.spread),
    )


def pose(
    model: Model, coordinates: Coordinates, form: Canonical, bias: Array, tuning: Tuning
) -> tuple[Problem, Array]:
    """The problem, and the factor by which its rows exceed those of `form`."""
    seen, size = coordinates.seen, _sizes(form)
    (_, n), real, S = seen.shape, seen.size, weight(coordinates, form)
    checked = np.diag(S) * size[:real] ** 2 > 1e-12
    scale = np.where(checked, np.sqrt(np.diag(S)), 1 / size[:real])
    S = S / np.outer(scale, scale) * np.outer(checked, checked)

    deviations = (np.linalg.norm(form.spread, axis=1) + FLOOR * size)[:real].reshape(-1, n)
    voting = fusion.sharpest(model, seen, deviations, fusion.VAGUE)
    if tuning.gamma is None:
        spread = scale * np.maximum(np.linalg.norm(S * scale @ form.spread[:real], axis=1), 1)
        gamma = fusion.levelled(model, seen, spread.reshape(-1, n)).ravel()
        gamma *= fusion.scale_for(tuning.probability, (gamma / spread)[checked])
    else:
        # The whitened rows have no unit of their own, so they take a typical vote's.
        typical = np.exp(np.log(deviations[voting]).mean()) if voting.any() else 1.0
        gamma = fusion.without_ties(tuning.gamma * np.where(seen, 1.0, typical), seen).ravel()

    whole = np.r_[scale, 1 / size[real:]]
    vote = np.r_[voting.ravel(), np.arange(len(size) - real) >= coordinates.voted] / whole
    reach = fusion.honest_reach(grams(form.spread, n), bias.reshape(-1, n), *roles(seen, vote))
    problem = Problem(
        H=form.H * whole[:, None],
        F=form.F[:, :real] / scale,
        S=S,
        free=np.tile(np.eye(n, coordinates.voted), (len(seen), 1))
        * (seen.ravel() * scale)[:, None],
        gamma=gamma / scale,
        vote=vote,
        alarm=1 / (scale * (reach.ravel() + FLOOR * size)[:real]),
    )
    return problem, whole


def grams(root: Array, n: int) -> Array:
    """For each j, the covariance of row j across the blocks."""
    rows = root.reshape(-1, n, root.shape[1]).transpose(1, 0, 2)
    return rows @ rows.transpose(0, 2, 1)


def roles(seen: Mask, vote: Array) -> tuple[Mask, Mask]:
    """For all blocks: which rows vote, and which estimate their coordinate."""
    voting = (vote != 0).reshape(-1, seen.shape[1])
    return voting, np.vstack([seen, voting[len(seen) :]])


def _sizes(form: Canonical) -> Array:
    """A positive unit for each row: its deviation, unless it has next to none."""
    least = FLOOR**2 * np.linalg.norm(form.H * state_units(form.stage.gain), axis=1)
    size = np.linalg.norm(form.root, axis=1) + least
    return np.where(size > 0, size, 1.0)
