"""The Kalman filter as a sum of local estimators, one per sensor.

All three papers use the same decomposition. With ``Π = A − K C A``,

    ζ_i ← Π ζ_i + K_i y_i + (G_i − K_i C_i) B u    estimates G_i x, where
    G_i(k) A = Π G_i(k − 1) + K_i C_i A,

and the Kalman estimate is Σ ζ_i. Li and Mo write ζ_i in the eigenvectors of Π, and Xu et al. call
G_i F_i and keep G_i⁻¹ ζ_i. This form needs no distinct poles, and a sensor may have many outputs.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._base.errors import DesignError
from ..._base.linalg import Array, factor, triangular
from ..._model import plant
from ..._model.model import Model
from ..._model.riccati import Gain, Riccati
from .coordinates import Coordinates

# The start-up table ends once it is this close to the repeating part.
CONVERGED = 1e-12
MAX_START_UP = 200
# Local estimators that forget less than this share in a period never settle.
LEAST_DECAY = 1e-7
# A G_i this large, in deviations of the states, shows that its recursion is unstable.
MAX_SHARE = 100.0
MAX_WORK = 1e9


class KalmanStep(NamedTuple):
    """One step of the Kalman filter. Rows of `C` that are not due are zero."""

    A: Array
    Q: Array
    C: Array
    R: Array
    K: Array
    P: Array

    @property
    def Pi(self) -> Array:
        return self.A - self.K @ self.C @ self.A


class Stage(NamedTuple):
    """The decomposition after one step.

    Its blocks are the sensors and then, if there are anchored modes, the model's own prediction
    of them, which acts as one more local estimator.
    """

    gain: KalmanStep
    G: Array  # blocks × n × n
    Pi: Array  # blocks × n × n: how each block's error carries over
    root: Array  # root root' is W, the covariance of all ζ_i − G_i x


def own_gains(model: Model, K: Array, C: Array) -> Array:
    """K_i C_i for each sensor."""
    mine = model.owner == np.arange(len(model.sensors))[:, None]
    return (K * mine[:, None]) @ C


def prior_shares(coordinates: Coordinates) -> Array:
    """G_i before any sample: the sensors that see a coordinate share its prior equally."""
    share = coordinates.seen / np.maximum(coordinates.seen.sum(axis=0), 1)
    return (coordinates.T * share[:, None]) @ coordinates.back


def from_the_prior(model: Model, coordinates: Coordinates, steps: int) -> Iterator[Stage]:
    """The first stages of the time-varying Kalman filter.

    Step 0 is an ordinary update of the prior, so no first sample reaches another's estimator.
    """
    n, share = len(model.states), prior_shares(coordinates)
    riccati = Riccati(model)
    gains = _kalman_steps(riccati, riccati.run(factor(model.P0), steps))
    gains[0] = gains[0]._replace(A=np.eye(n), Q=model.P0)
    ratio = state_units(gains[-1]) / state_units(gains[-1])[:, None]
    shares = [share]
    for gain in gains:
        shares.append(_next_shares(model, gain, shares[-1]))
        if np.abs(shares[-1] * ratio).max() > MAX_SHARE:
            shares = [share, *_least_shares(model, gains, share, ratio)]
            break
    root = np.zeros((share.size // n, 0))
    for gain, G in zip(gains, shares[1:], strict=True):
        stage = _stage(model, coordinates, gain, G, root)
        root = stage.root
        yield stage


def _least_shares(model: Model, gains: list[KalmanStep], share: Array, ratio: Array) -> Array:
    """Of all solutions of the recursion for G_i, the one that stays nearest to `share`.

    The recursion is unstable if the plant has a mode that dies faster than the filter forgets.
    Started from equal shares, as in the papers, G_i then grows until Σ G_i = I is lost.
    """
    (m, n, _), steps = share.shape, len(gains)
    if steps * n**6 > MAX_WORK:
        raise DesignError("its local estimators grow without limit")
    eye, later = np.eye(n), gains[1:]
    into = sparse.block_diag([np.kron(eye, (g.A * ratio).T) for g in later])
    out_of = sparse.block_diag([np.kron(g.Pi * ratio, eye) for g in later])
    pad = sparse.csr_matrix((into.shape[0], n * n))
    equations = sparse.hstack([pad, into]) - sparse.hstack([out_of, pad])
    driven = np.hstack([(own_gains(model, g.K, g.C) @ g.A * ratio).reshape(m, -1) for g in later])
    system = sparse.bmat([[sparse.identity(steps * n * n), equations.T], [equations, None]], "csc")
    try:
        solution = splu(system).solve(
            np.c_[np.tile((share * ratio).reshape(m, -1), steps), driven].T
        )
    except RuntimeError:
        raise DesignError("its local estimators grow without limit") from None
    return solution[: steps * n * n].T.reshape(m, steps, n, n).swapaxes(0, 1) / ratio


def repeating(model: Model, coordinates: Coordinates) -> list[Stage]:
    """The stages of one period in the steady state, starting where every sensor is due."""
    riccati = Riccati(model)
    if not (steady := riccati.steady(least_decay=LEAST_DECAY)):
        raise DesignError(
            "no stable steady Kalman gain can be computed: Q must reach every mode that neither "
            "grows nor decays"
        )
    gains = _kalman_steps(riccati, steady)
    n, last = len(model.states), _steady_shares(model, gains)
    last = last + (np.eye(n) - last.sum(axis=0)) @ prior_shares(coordinates)
    onwards = itertools.accumulate(gains[:-1], lambda G, g: _next_shares(model, g, G), initial=last)
    shares = [*list(onwards)[1:], last]

    def one_period(root: Array) -> list[Stage]:
        stages = []
        for gain, G in zip(gains, shares, strict=True):
            stages.append(_stage(model, coordinates, gain, G, root))
            root = stages[-1].root
        return stages

    stages = one_period(np.zeros(((len(model.sensors) + bool(coordinates.anchored)) * n, 0)))
    carry, root = np.eye(n), stages[-1].root
    for stage in stages:
        carry = stage.Pi @ carry
    # Lyapunov's equation by doubling, on the root: W itself squares G's condition number.
    for _ in range(64):
        more = by_blocks(carry, root)
        root, carry = triangular(np.vstack([root.T, more.T])).T, carry @ carry
        if np.all(np.abs(more).max(axis=1) <= 1e-17 * np.abs(root).max(axis=1)):
            break
    return one_period(root)


def start_up(model: Model, coordinates: Coordinates, cycle: list[Stage], most: int) -> list[Stage]:
    """Whole periods of stages from step 0, the last of which is the last of `cycle`."""
    stages, last, most = [], cycle[-1], min(most, MAX_START_UP)
    unsettled = DesignError("the local estimators do not settle into their repeating form")
    if coordinates.anchored or decay(cycle) ** (most / len(cycle)) > np.sqrt(CONVERGED):
        raise unsettled
    units, variances = state_units(last.gain), np.sum(last.root**2, axis=1)
    before = np.inf
    for stage in itertools.islice(from_the_prior(model, coordinates, 2 * most), most):
        stages.append(stage)
        gaps = (
            np.abs((stage.G - last.G) * units / units[:, None]).max(),
            np.abs((stage.gain.P - last.gain.P) / np.outer(units, units)).max(),
            np.abs(np.sum(stage.root**2, axis=1) - variances).max() / variances.max() / 1e6,
        )
        if len(stages) % len(cycle) == 0:
            if max(gaps) < CONVERGED or before < max(gaps) < 1e3 * CONVERGED:  # rounding is left
                return [*stages[:-1], last]
            before = 0.99 * max(gaps)
    raise unsettled


def decay(cycle: list[Stage]) -> float:
    """The share of a disturbance that outlasts each period, in the long run."""
    Pi = functools.reduce(np.matmul, [stage.gain.Pi for stage in reversed(cycle)])
    return float(np.abs(np.linalg.eigvals(Pi)).max())


def state_units(gain: KalmanStep) -> Array:
    """A positive unit for each state: about its deviation before the update."""
    deviations = plant.deviations(np.abs(gain.A @ gain.P @ gain.A.T + gain.Q))
    return np.where(deviations > 1e-9 * deviations.max(), deviations, deviations.max() or 1.0)


def by_blocks(blocks: Array, M: Array) -> Array:
    """The product of a block-diagonal matrix, given as a stack, with a matrix or a vector."""
    return (blocks @ M.reshape(len(blocks), blocks.shape[2], M.size // len(M))).reshape(M.shape)


def _kalman_steps(riccati: Riccati, gains: list[Gain]) -> list[KalmanStep]:
    steps = []
    for k, gain in enumerate(gains):
        (A, _, Q), (C, R, due) = riccati.into(k), plant.observation(riccati.model, k)
        steps.append(KalmanStep(A, Q, C * due[:, None], R, gain.K, gain.P))
    return steps


def _next_shares(model: Model, gain: KalmanStep, G: Array) -> Array:
    try:
        return gain.Pi @ G @ np.linalg.inv(gain.A) + own_gains(model, gain.K, gain.C)
    except np.linalg.LinAlgError:
        raise DesignError(
            "with a schedule or sequences, A must be invertible (Xu et al., Assumption 2)"
        ) from None


def _stage(
    model: Model, coordinates: Coordinates, gain: KalmanStep, G: Array, root: Array
) -> Stage:
    """Carry the errors' root through one step (Li and Mo, equation 7)."""
    n, m = len(model.states), len(model.sensors)
    mine = model.owner == np.arange(m)[:, None]
    Pi, K = np.broadcast_to(gain.Pi, G.shape), gain.K * mine[:, None]
    if coordinates.anchored:
        anchors = coordinates.back * (np.arange(n) >= coordinates.voted)[:, None]
        G = np.concatenate([G, [anchors]])
        Pi = np.concatenate([Pi, [anchors @ gain.A @ coordinates.T * anchors.any(axis=1)]])
        K = np.concatenate([K, np.zeros_like(K[:1])])
    noise = np.concatenate([(K @ gain.C - G) @ factor(gain.Q).T, K @ factor(gain.R).T], axis=2)
    columns = np.hstack([by_blocks(Pi, root), noise.reshape(len(root), -1)])
    return Stage(gain, G, Pi, triangular(columns.T).T)


def _steady_shares(model: Model, gains: list[KalmanStep]) -> Array:
    """G_i at the end of a period, from Sylvester's equation ``G_i A − Π G_i = X_i``."""
    n = len(model.states)
    A, Pi, X = np.eye(n), np.eye(n), np.zeros((len(model.sensors), n, n))
    for gain in gains:
        A, Pi = gain.A @ A, gain.Pi @ Pi
        X = gain.Pi @ X + own_gains(model, gain.K, gain.C) @ A
    unit = sl.matrix_balance(np.abs(A) + np.abs(Pi), permute=False, separate=True)[1][0]
    ratio = unit / unit[:, None]
    A, Pi, X = A * ratio, Pi * ratio, X * ratio
    if np.abs(np.linalg.eigvals(A)[:, None] - np.linalg.eigvals(Pi)).min() > 1e-7 or n > 32:
        return np.array([sl.solve_sylvester(-Pi, A, Xi) for Xi in X]) / ratio
    # A stable mode that is unseen, unexcited or at zero keeps its pole. Any solution serves.
    equation = np.kron(np.eye(n), A.T) - np.kron(Pi, np.eye(n))
    return np.linalg.lstsq(equation, X.reshape(len(X), -1).T, 1e-12)[0].T.reshape(X.shape) / ratio
