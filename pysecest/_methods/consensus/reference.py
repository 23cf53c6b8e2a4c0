"""Algorithm 1 for the whole network at once, with a row of `x` for each node."""

import math
from typing import Protocol

import numpy as np

from ..._base.linalg import Array
from ..._model.model import Model
from ..._model.plant import READING_LIMIT, STATE_LIMIT, Step
from ..._runtime.reference import Result
from .network import Network
from .theorem import Constants, Proof


class Settings(Protocol):
    """What the reference reads from its design."""

    @property
    def model(self) -> Model: ...
    @property
    def beta(self) -> float: ...
    @property
    def rounds(self) -> int: ...
    @property
    def node(self) -> int: ...
    @property
    def network(self) -> Network: ...
    @property
    def weights(self) -> Array: ...
    @property
    def covariance(self) -> Array: ...
    @property
    def constants(self) -> Constants: ...
    @property
    def proof(self) -> Proof | None: ...


class ConsensusReference:
    """It also carries the proof of Theorem 1 along, for a bound at every step."""

    def __init__(self, design: Settings) -> None:
        self.design, model = design, design.model
        self.x = np.tile(model.x0, (len(model.sensors), 1))
        self.averaging = np.eye(len(self.x)) - design.network.alpha * design.network.laplacian
        self.regular = np.array([sensor.every == 1 for sensor in model.sensors])[model.owner]
        # Bounds on the error of the nodes' average, and on any node's distance from that average.
        self.error, self.apart = design.constants.initial, 0.0

    def step(self, step: Step) -> Result:
        design, owner = self.design, self.design.model.owner
        x = (self.x @ step.A.T + step.B @ step.u).clip(-STATE_LIMIT, STATE_LIMIT)
        innovation = step.seen * design.weights * (step.y - np.sum(step.C * x[owner], axis=1))
        innovation = innovation.clip(-READING_LIMIT, READING_LIMIT)
        scores = np.sqrt(np.bincount(owner, innovation**2)) / design.beta
        k = 1 / np.maximum(scores, 1)  # (4)
        np.add.at(x, owner, (k[owner] * innovation * design.weights)[:, None] * step.C)  # (3)
        for _ in range(design.rounds):
            x = (self.averaging @ x).clip(-STATE_LIMIT, STATE_LIMIT)  # (5)
        self.x = x

        self._carry_bounds(step.index == 0, len(set(owner[self.regular & ~step.seen])))
        certified = design.proof is not None and self.error <= design.proof.basin
        return Result(x[design.node], design.covariance, certified, scores > 1, scores)

    def _carry_bounds(self, first: bool, silent: int) -> None:
        """One step of Lemmas 2 and 3. Each silent sensor takes at most 1 from λ₀."""
        known, beta = self.design.constants, self.design.beta
        a, b_w = (1.0, 0.0) if first else (known.a, known.b_w)
        predicted, local = a * self.error + b_w, a * self.apart + known.b_v
        k = beta / max(predicted + local, beta)
        share = known.s / known.N
        error = (1 - k * max(known.lambda_0 - silent, 0) / known.N) * predicted
        error += (1 - share) * local + share * beta
        apart = known.gamma**self.design.rounds * (a * self.apart + math.sqrt(known.N) * beta)
        self.error, self.apart = min(error, STATE_LIMIT), min(apart, STATE_LIMIT)

    def bound(self) -> Array:
        return np.full(self.x.shape[1], self.error + self.apart)
