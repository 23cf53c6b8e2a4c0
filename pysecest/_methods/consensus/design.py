"""The distributed filter's parameters, and what can be proved of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import validate as valid
from ..._base.errors import DesignError, ModelError, unknown
from ..._base.linalg import Array, frozen
from ..._model import plant
from ..._model.model import Model
from ..._runtime.blueprint import Extras
from ..._runtime.native.sources import Tables
from ..base import Design, Option
from . import sensing
from .network import Network, network
from .node import message_bytes, node_extras, tag
from .reference import ConsensusReference
from .theorem import MAX_ROUNDS, Constants, Proof

# The square of β must fit a float32.
LEAST_BETA, MOST_BETA = 1e-15, 1e15


@dataclass(frozen=True, eq=False, repr=False)
class ConsensusDesign(Design):
    """Each node takes a saturated step towards its own reading, then averages with its neighbours.

    An estimator of this design simulates the whole network, and reports the estimate of `node`.
    """

    beta: float
    rounds: int
    node: int
    network: Network
    weights: Array
    covariance: Array
    coverage: sensing.Coverage
    constants: Constants
    proof: Proof | None

    method = "consensus"
    _options = (
        Option("beta", float, "the most that a reading may move its node (default: searched)"),
        Option("rounds", int, "rounds of messages per step (default: searched)"),
        Option("node", str, "the sensor whose estimate is reported (default: the first)"),
    )

    @classmethod
    def _build(cls, model: Model, **options: Any) -> "ConsensusDesign":
        beta, rounds, node = _checked(model, options)
        graph = network(model)
        if model._timing.varying:
            has = "time-stamped samples" if model.stamped else "sequences of matrices"
            raise DesignError(f"consensus: it needs constant matrices and a shared step, not {has}")
        weights = sensing.weights(model)
        covariance = sensing.average_covariance(model, weights)
        coverage = sensing.coverage(model, weights)
        constants = _constants(model, graph, weights, coverage)
        guess = constants.unproved(sensing.gaussian_bound(covariance), len(model.states))
        beta, rounds = constants.search(beta, rounds) or (beta or guess[0], rounds or guess[1])
        if not LEAST_BETA <= beta <= MOST_BETA:
            raise DesignError(
                f"consensus: beta must be from {LEAST_BETA:g} to {MOST_BETA:g}, not {beta:g}"
            )
        return cls(
            model,
            beta,
            rounds,
            node,
            graph,
            frozen(weights),
            frozen(covariance),
            coverage,
            constants,
            constants.prove(beta, rounds),
        )

    def _tables(self, precision: str) -> Tables:
        degrees, known = self.network.links.sum(axis=1), self.constants
        node = {
            "n": len(self.model.states),
            "degree": degrees.max(),
            "rounds": self.rounds,
            "message_bytes": message_bytes(self.model, precision),
            "tag": tag(self.model, self.beta, self.rounds, precision),
            "first_link": np.r_[0, np.cumsum(degrees)],
            "neighbours": np.nonzero(self.network.links)[1],
            "weights": self.weights,
            "alpha": self.network.alpha,
            "beta": self.beta,
        }
        simulation = {
            "message_bytes": node["message_bytes"],
            "reported": self.node,
            "covariance": self.covariance,
            "a": known.a,
            "mixed": known.gamma**self.rounds,
            "lambda_0": known.lambda_0,
            "b_w": known.b_w,
            "b_v": known.b_v,
            "initial": known.initial,
            "basin": self.proof.basin if self.proof else -1.0,
        }
        return {"node": node, "consensus": simulation}

    def _reference(self) -> ConsensusReference:
        return ConsensusReference(self)

    def _extras(self, precision: str) -> Extras:
        return node_extras(self.model, self._tables(precision)["node"])

    def _describe(self) -> list[str]:
        graph, known = self.network, self.constants
        lambda_0 = f"= {self.coverage.at_least:.4g}"
        verdict = "holds" if self.coverage.at_least > known.s else "fails"
        if self.coverage.at_least < self.coverage.at_most:
            lambda_0 = f"is from {self.coverage.at_least:.4g} to {self.coverage.at_most:.4g}"
            if self.coverage.at_least <= known.s < self.coverage.at_most:
                verdict = "is undecided"
        return [
            f"{known.N} nodes and {len(self.model.edges)} links; λ₂ = {graph.lambda_2:.4g} and "
            f"λmax = {graph.lambda_max:.4g} give α = {graph.alpha:.4g} and γ = {graph.gamma:.3g}",
            f"β = {self.beta:g} and L = {self.rounds}, for a = {known.a:.4g}, "
            f"b_w = {known.b_w:.3g}, b_v = {known.b_v:.3g} "
            f"and a first error up to {known.initial:.3g}",
            f"λ₀ {lambda_0}, so condition (9), λ₀ > {known.s}, {verdict}",
            self._verdict(),
            "it defends against lying sensors, not lying nodes; the proof assumes no lost messages",
        ]

    def _verdict(self) -> str:
        known, proof = self.constants, self.proof
        if proof:
            text = (
                f"condition (7) holds with η₀ = {proof.eta:.4g} (m₀ = {proof.m0:.5g}), so in the "
                f"long run every node's error is within bound (8) = {proof.bound:.4g}"
            )
            again = f", and within {proof.settled:.4g} by applying it again as the error shrinks"
            return text + again * (proof.settled < 0.95 * proof.bound)
        cause = "for this β and L"
        if not known.reachable:
            needed = known.s + known.N * (1 - 1 / known.a)
            cause = f"for any β and L, since this a takes a proved λ₀ > {needed:.4g}"
        return f"condition (7) fails {cause}: there is no bound (8), and every step is uncertified"


def _checked(model: Model, options: dict[str, Any]) -> tuple[float | None, int | None, int]:
    """β, L and the reporting node's index."""
    names = [sensor.name for sensor in model.sensors]
    if (node := options.get("node", names[0])) not in names:
        raise DesignError(f"consensus: {unknown('node', node, names)}")
    try:
        beta, rounds = valid.optional("beta", options.get("beta")), options.get("rounds")
        rounds = None if rounds is None else valid.whole("rounds", rounds, 1, MAX_ROUNDS)
    except ModelError as error:
        raise DesignError(f"consensus: {error}") from None
    return beta, rounds, names.index(node)


def _constants(
    model: Model, graph: Network, weights: Array, coverage: sensing.Coverage
) -> Constants:
    A, _, Q = plant.transition(model)
    a = float(np.linalg.norm(A, 2))
    given = model.noise_bound, model.initial_bound
    b_w, initial = (
        sensing.gaussian_bound(covariance) if bound is None else bound
        for bound, covariance in zip(given, (Q, model.P0), strict=True)
    )
    return Constants(
        N=len(model.sensors),
        s=model.max_attacked,
        # A rotation's norm must not round to a contraction.
        a=1.0 if math.isclose(a, 1, rel_tol=1e-14) else a,
        gamma=graph.gamma,
        lambda_0=coverage.at_least,
        b_w=b_w,
        b_v=sensing.reading_bound(model, weights),
        initial=initial,
    )
