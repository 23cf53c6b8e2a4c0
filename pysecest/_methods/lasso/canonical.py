"""The local estimators in canonical form: ``Y_i = P_i ζ_i`` estimates ``H_i x``.

Row j of a sensor's block is its estimate of coordinate j, if it sees that coordinate. Its other
rows hold what remains of ζ_i, which the Kalman estimate also needs.
"""

from typing import NamedTuple

import numpy as np

from ..._analysis.spectrum import null_space
from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask, pseudo_inverse
from ..._model import plant
from ..._model.model import Model
from .coordinates import Coordinates
from .decomposition import Stage, by_blocks, state_units

# The relative error to which the decomposition's identities must hold.
ACCURACY = 1e-7
# A direction of ζ_i that varies this little beside the largest does not vary at all.
IDLE = 1e-11


class Canonical(NamedTuple):
    """One stage in canonical form. N counts the rows of all blocks."""

    stage: Stage
    P: Array  # blocks × n × n
    back: Array  # ζ_i = back_i Y_i
    H: Array  # N × n
    F: Array  # n × N; the Kalman estimate is F Y
    root: Array  # root root' is W̃, the covariance of Y − H x
    spread: Array  # the same, had the anchored modes been taken from the model's prediction


def canonical_form(model: Model, coordinates: Coordinates, stage: Stage) -> Canonical:
    """Choose each P_i (Li and Mo, Theorem 2; V_i in Li et al., Lemma 1)."""
    n, m, voted = len(model.states), len(model.sensors), coordinates.voted
    T, units = coordinates.T, state_units(stage.gain)
    GT, spread = (stage.G @ T).reshape(-1, n), stage.root
    if coordinates.anchored:
        spread = spread.copy()
        spread[: m * n] -= GT[: m * n, voted:] @ stage.root[m * n + voted :]
    P = np.tile(np.eye(n), (len(stage.G), 1, 1))
    back = P.copy()
    for i, sensor in enumerate(model.sensors):
        rows, seen = slice(i * n, (i + 1) * n), coordinates.seen[i]
        try:
            P[i], back[i] = _rows(GT[rows] / units[:, None], spread[rows] / units[:, None], seen)
        except np.linalg.LinAlgError as error:
            raise DesignError(
                f"sensor {sensor.name!r} says too little about all that it sees: {error}"
            ) from None
        P[i], back[i] = P[i] / units, back[i] * units[:, None]

    H = by_blocks(P, GT)
    H[: m * n, :voted] = (coordinates.seen[:, :, None] * np.eye(n)).reshape(-1, n)[:, :voted]
    F = np.hstack(list(back))
    if coordinates.anchored:
        # The sensors leave a part of the estimate to the model alone, such as a mode none sees.
        F[:, m * n :] = (np.eye(n) - stage.G[:m].sum(axis=0)) @ T * (np.arange(n) >= voted)
        H[m * n :] = np.diag(np.arange(n) >= voted)
    return Canonical(
        stage, P, back, H @ coordinates.back, F, by_blocks(P, stage.root), by_blocks(P, spread)
    )


def _rows(G: Array, root: Array, seen: Mask) -> tuple[Array, Array]:
    """P and its inverse. The remainder is whitened, and the votes are made independent of it.

    So each vote is the sensor's best estimate, and anchored modes are scaled by their spread.
    """
    n, r = len(G), np.count_nonzero(seen)
    Q, R = np.linalg.qr(G[:, seen], mode="complete")
    lengths = np.linalg.norm(R, axis=0)
    if r and (condition := np.linalg.cond(R / lengths) if lengths.all() else np.inf) > 1e10:
        raise np.linalg.LinAlgError(f"its G has a condition number of {condition:.0e}")
    votes = np.linalg.solve(R[:r], Q[:, :r].T)
    U, values, _ = np.linalg.svd(Q[:, r:].T @ root, full_matrices=False)
    live = values > IDLE * np.linalg.norm(root)
    axes, values = Q[:, r:] @ U[:, live], values[live]
    remainder = axes.T / values[:, None]
    overlap = votes @ root @ (remainder @ root).T

    P, back, others = np.zeros((n, n)), np.zeros((n, n)), np.flatnonzero(~seen)[: len(values)]
    P[seen], P[others] = votes - overlap @ remainder, remainder
    back[:, seen], back[:, others] = G[:, seen], axes * values + G[:, seen] @ overlap
    return P, back


class Recursion(NamedTuple):
    """``Y_i ← Φ_i Y_i + L_i y_i + (H_i − L_i C_i) B u``."""

    Phi: Array  # blocks × n × n
    L: Array  # N × channels
    guess: Array  # channels × N: each sensor's own prediction of its reading, from the last Y


def recursion(model: Model, before: Canonical | None, now: Canonical) -> Recursion:
    """The step between two stages; `before` is None at step 0. It is checked before it is used."""
    n, m, gain = len(model.states), len(model.sensors), now.stage.gain
    mine = model.owner == np.arange(len(now.P))[:, None]
    L = (now.P @ (gain.K * mine[:, None])).reshape(len(now.H), -1)
    units = state_units(gain)
    errors = [np.abs((now.F @ now.H - np.eye(n)) * units / units[:, None]).max()]
    if before is None:
        return _checked(Recursion(np.zeros_like(now.P), L, np.zeros_like(L.T)), errors)

    Phi = now.P @ now.stage.Pi @ before.back
    terms = by_blocks(Phi, before.H), L @ gain.C @ gain.A, -now.H @ gain.A
    size = np.linalg.norm(now.spread, axis=1) + np.abs(now.H) @ units
    errors.append((np.abs(sum(terms)) @ units / np.where(size > 0, size, 1.0)).max())
    guess = np.zeros_like(L.T)
    for i in range(m):
        rows = np.r_[i * n : (i + 1) * n, m * n : len(now.H)]
        guess[np.ix_(mine[i], rows)] = _best_weights(
            gain.C[mine[i]] @ gain.A * units, before.H[rows] * units, before.root[rows]
        )
    miss = np.abs(guess @ before.H - gain.C @ gain.A) @ units
    errors.append((miss / (np.abs(gain.C) @ units + plant.deviations(gain.R))).max())
    return _checked(Recursion(Phi, L, guess), errors)


def _checked(step: Recursion, errors: list[float]) -> Recursion:
    if not np.max(errors) < ACCURACY:
        raise DesignError(
            f"the local estimators add up to the Kalman filter only to {np.max(errors):.0e}, "
            "since one sensor says little about many states"
        )
    return step


def _best_weights(wanted: Array, H: Array, root: Array) -> Array:
    """The rows g with ``g H = wanted`` that make ``g root`` smallest."""
    size = np.linalg.norm(H, axis=1) + np.linalg.norm(root, axis=1)
    size = np.where(size > 0, size, 1.0)[:, None]
    H, root = H / size, root / size
    g, free = wanted @ pseudo_inverse(H, 1e-11), null_space(H.T, 1e-11).T
    return (g - g @ root @ pseudo_inverse(free @ root, 1e-6) @ free) / size.T
