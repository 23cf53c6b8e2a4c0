"""The lasso and the median for time-stamped samples (Li, Nguyen, Teixeira, Mo and Johansson).

The gains depend on the stamps, so little is known offline, and each step poses its own problem.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask, factor
from ..._model import plant
from ..._model.model import Model
from ..._model.plant import STATE_LIMIT, Step
from ..._model.riccati import Riccati, update, whiten
from ..._runtime.reference import Result
from ..._runtime.textbook import is_lost, predict
from . import fusion
from .coordinates import Coordinates, coordinates_of, preference
from .decomposition import by_blocks, own_gains, prior_shares
from .fusion import Problem
from .solvers import GeneralSolver
from .tables import FORGOTTEN
from .weights import Tuning

MAX_ROWS = 2048
# Each row gets this share of its deviation as noise of its own, so that W can be inverted.
FLOOR = 1e-2
# A sensor's votes are closely correlated. A γ that follows their multipliers would let a lie
# stretch far along the weak direction between them, so it is chosen with this larger floor.
VOTE_FLOOR = 0.25


class Reach(NamedTuple):
    """The largest G_i and V_i that a precision can work with, in deviations of the estimate."""

    growth: float
    inverse: float
    rounding: float  # its resolution times both: the share of the estimate that can reach a vote


REACH = {"float64": Reach(1e4, 1e5, 1e-7), "float32": Reach(1e2, 1e3, 1e-2)}


class StampedPlan(NamedTuple):
    """`obstacle` says why there is no canonical form, if there is none."""

    coordinates: Coordinates
    obstacle: str | None
    gamma: float | None
    deviations: float  # of each multiplier, that its γ allows if none is given

    @property
    def vote_floor(self) -> float:
        """The floor of the rows that estimate a coordinate."""
        return VOTE_FLOOR if self.gamma is None else FLOOR


def stamped_plan(model: Model, kind: str, tuning: Tuning | None) -> StampedPlan:
    """Choose the coordinates, and find whether V_i is ever within reach, as the median needs."""
    n, m = len(model.states), len(model.sensors)
    if m * n > MAX_ROWS:
        raise DesignError(
            f"each step would invert a matrix of {m * n} rows; the most is {MAX_ROWS}"
        )
    if kind == "anchored":
        raise DesignError("time-stamped samples have no steady state to anchor modes in")
    gamma, probability = tuning or Tuning()
    deviations, obstacles = fusion.scale_for(probability, np.ones(m * n)), {}
    for name in preference(kind, tuning is None or gamma is not None):
        try:
            coordinates = coordinates_of(model, name)
            _try_recursion(model, coordinates)
            return StampedPlan(coordinates, None, gamma, deviations)
        except DesignError as error:
            obstacles[name] = str(error)
    obstacle = obstacles.get("modes") or obstacles[kind]
    if tuning is None:
        raise DesignError(obstacle)
    everything = Coordinates("states", np.eye(n), n, np.ones((m, n), bool))
    return StampedPlan(everything, obstacle, gamma, deviations)


def _try_recursion(model: Model, coordinates: Coordinates) -> None:
    """Raises `DesignError` unless V_i is within reach at some rate, with all sensors reporting."""
    if coordinates.anchored:
        raise DesignError(f"a stable mode has fewer than {2 * model.max_attacked + 1} votes")
    for interval in min(plant.series_step(model.A), 1.0) * np.array([1, 0.1, 0.01]):
        riccati, G = Riccati(model, interval), prior_shares(coordinates)
        A = riccati.into(1).A
        for gain in riccati.run(riccati.predict(factor(model.P0), 0), 40):
            Pi = A - gain.K @ model.C @ A
            G = Pi @ G @ np.linalg.inv(A) + own_gains(model, gain.K, model.C)
        if all(_inverse(coordinates, G, gain.P, i) is not None for i in range(len(G))):
            return
    raise DesignError("one sensor says too little about so many states for V_i to be computed")


def _inverse(coordinates: Coordinates, G: Array, P: Array, i: int) -> Array | None:
    """V_i, with ``V_i G_i = H_i`` (Lemma 1), if it can be computed accurately."""
    T = coordinates.T
    try:
        V = np.linalg.inv(np.where(coordinates.seen[i], G[i] @ T, T))
    except np.linalg.LinAlgError:
        return None
    allowed = REACH["float64"].inverse * _spread(coordinates.back, P)
    return V if np.all(np.abs(V) @ plant.deviations(P) <= allowed) else None


def _spread(M: Array, P: Array) -> Array:
    """The deviation of each entry of M x, for x of covariance P."""
    return np.sqrt(np.maximum(np.sum(M @ P * M, axis=-1), 0))


class Decomposition:
    """The sampled-data Kalman filter as a sum of `zeta`, whose errors have covariance `W`."""

    def __init__(self, model: Model, coordinates: Coordinates) -> None:
        self._model, self._share = model, prior_shares(coordinates)
        self._sight = coordinates.sight
        self._mine = model.owner == np.arange(len(model.sensors))[:, None]
        self.P = model.P0
        self._start(model.x0)

    def _start(self, x: Array) -> None:
        """Share an estimate among the local estimators, as if it were the prior (Remark 1)."""
        self.G = self._share
        G = self.G.reshape(-1, len(x))
        self.zeta, self.W = G @ x, G @ self.P @ G.T
        self.bias = np.zeros((len(G), len(self._model.channels)))
        self._leak = np.zeros_like(self.P)  # columns: what remains of the fused estimate's error

    def distrust(self, x: Array, share: float) -> None:
        """Note that a share of a fused estimate has reached the local estimators, and that a lie
        may have made its error as large as itself."""
        error, leak = share * (np.abs(x) + plant.deviations(np.abs(self.P))), np.diag(self._leak)
        np.fill_diagonal(self._leak, np.where(np.abs(leak) < error, error, leak))

    def step(self, step: Step, fused: Array) -> Array:
        """Equations 8, 10 and 15. `fused` is the last estimate, for when G_i outgrows floats.

        Returns its prediction, or x0 if it is lost.
        """
        n, A, m = len(fused), step.A, len(self.G)
        x, self.P = predict(fused, self.P, step)
        with np.errstate(all="ignore"):
            G = A @ self.G @ np.linalg.inv(A) if np.linalg.det(A) else self.G * np.inf
            modest = np.all(
                _spread(G, self.P) <= REACH["float64"].growth * plant.deviations(self.P)
            )
        if modest and np.abs(np.diag(self.W)).max() < plant.SPREAD_LIMIT**2 / 100:
            self.G, self._leak = G, A @ self._leak
            self._carry(A, G.reshape(-1, n), step.B @ step.u, step.Q)
        else:
            self._start(x)
            self.distrust(x, 1)
        if lost := is_lost(x, step):
            self.zeta = self.G.reshape(-1, n) @ self._model.x0

        gain = update(factor(self.P), *whiten(step.C, step.R, step.seen))
        J, K = np.eye(n) - gain.K @ step.C, (gain.K * self._mine[:, None]).reshape(m * n, -1)
        self._carry(J, K, step.y, step.R)
        self.P, self._leak, self.bias = gain.P, J @ self._leak, self.bias + K
        # Rounding would wear away Lemmas 1 and 2 wherever the recursion for G_i is unstable.
        G = (J @ self.G + own_gains(self._model, gain.K, step.C)) @ self._sight
        self.G = G + (np.eye(n) - G.sum(axis=0)) @ self._share
        if lost:
            self.distrust(x, 1)
        return self._model.x0 if lost else x

    def _carry(self, M: Array, gain: Array, value: Array, covariance: Array) -> None:
        """``ζ_i ← M ζ_i + gain_i value``, where the value is known to within a covariance."""
        blocks = np.broadcast_to(M, self.G.shape)
        self.zeta, self.bias = (
            by_blocks(blocks, self.zeta) + gain @ value,
            by_blocks(blocks, self.bias),
        )
        self.W = by_blocks(blocks, by_blocks(blocks, self.W).T) + gain @ covariance @ gain.T

    @property
    def apart(self) -> bool:
        """Whether each local estimator depends on its own sensor alone, as `distrust` undoes."""
        return bool(np.all(np.sum(self._leak**2, axis=1) <= FORGOTTEN**2 * np.diag(self.P)))


class StampedReference:
    """Poses problem (20) at each step, and solves it with `solver`, or else takes the median."""

    def __init__(self, model: Model, plan: StampedPlan, solver: str | None) -> None:
        self.model, self.plan, self._solver = model, plan, solver
        self.x, self.local = model.x0, Decomposition(model, plan.coordinates)

    def step(self, step: Step) -> Result:
        x = self.local.step(step, self.x)
        problem, Y, W, canonical = self.pose()
        x = x + fusion.median(problem, self.plan.coordinates.T, len(x), Y - problem.H @ x)
        residual, solved = Y - problem.H @ x, True
        if self._solver:
            z = GeneralSolver(problem, self._solver)(residual)
            x, solved = (x, False) if z is None else (x + problem.F @ z, True)
        self.x = x.clip(-STATE_LIMIT, STATE_LIMIT)
        if not canonical:  # a lie may have got through, and the C keeps its rounding
            self.local.distrust(self.x, REACH["float64"].rounding)

        residual = residual if canonical else Y - problem.H @ x
        scores = np.abs(residual * problem.alarm).reshape(-1, len(x)).max(axis=1)
        few = int(np.count_nonzero(scores > 1)) <= self.model.max_attacked
        certified = solved and canonical and self.local.apart and few
        P, voting = self.local.P, (problem.vote != 0).reshape(-1, len(x))
        P = P if self._solver else fusion.median_covariance(self.plan.coordinates.T, voting, W)
        return Result(self.x, P, certified, scores > 1, scores)

    def pose(self) -> tuple[Problem, Array, Array, bool]:
        """This step's problem, its Y, W̃, and whether every sensor's rows are canonical."""
        local, plan = self.local, self.plan
        m, n, _ = local.G.shape
        V, W, canonical = self._rows()
        seen, back = plan.coordinates.seen & canonical[:, None], plan.coordinates.back
        H = np.where(canonical[:, None, None], seen[..., None] * back, V @ local.G).reshape(-1, n)

        units = np.where(canonical[:, None], _spread(back, local.P), 1.0).ravel()
        size = plant.deviations(np.abs(W)) + FLOOR**2 * units
        size = np.where(size > 0, size, 1.0)
        voting = fusion.sharpest(self.model, seen, size.reshape(m, n), fusion.VAGUE)
        bias = (np.abs(by_blocks(V, local.bias)) @ self.model.bias).reshape(m, n)
        gram = np.einsum("ijlj->jil", W.reshape(m, n, m, n))
        reach = fusion.honest_reach(gram, bias, voting, seen).ravel() + FLOOR * size

        Z = sl.null_space((H / size[:, None]).T) / size[:, None]
        floor = np.where(seen.ravel(), plan.vote_floor, FLOOR) * size
        S = Z @ np.linalg.solve(Z.T @ (W + np.diag(floor**2)) @ Z, Z.T)
        scale = np.sqrt(np.maximum(np.diag(S), FLOOR / size**2))
        problem = Problem(
            H=H * scale[:, None],
            F=np.hstack(list(np.linalg.inv(V))) / scale,
            S=S / np.outer(scale, scale),
            free=H * scale[:, None],
            gamma=self._gamma(seen, scale.reshape(m, n)).ravel() / scale,
            vote=voting.ravel() / scale,
            alarm=1 / (scale * reach),
        )
        return problem, scale * by_blocks(V, local.zeta), W, bool(canonical.all())

    def _rows(self) -> tuple[Array, Array, Mask]:
        """Each V_i, W̃, and which V_i are canonical. The others only whiten their ζ_i."""
        local, plan = self.local, self.plan
        m, n, _ = local.G.shape
        V, W, canonical = np.zeros_like(local.G), local.W.copy(), np.zeros(m, bool)
        for i in range(m):
            found = None if plan.obstacle else _inverse(plan.coordinates, local.G, local.P, i)
            canonical[i] = found is not None
            if found is None:
                own = W[i * n : (i + 1) * n, i * n : (i + 1) * n]
                size = plant.deviations(np.abs(own)) + FLOOR**2 * plant.deviations(local.P)
                own += np.diag(np.maximum((FLOOR * size) ** 2, 1e-30))
                found = np.linalg.inv(np.linalg.cholesky(own))
            V[i] = found
        return V, by_blocks(V, by_blocks(V, W).T), canonical

    def _gamma(self, seen: Mask, spread: Array) -> Array:
        if self.plan.gamma is not None:
            return fusion.without_ties(np.full(seen.shape, self.plan.gamma), seen)
        return self.plan.deviations * fusion.levelled(self.model, seen, spread)
