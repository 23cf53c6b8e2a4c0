"""The graph of the nodes, and how quickly rounds of averaging bring them together."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._base.errors import DesignError
from ..._base.linalg import Array, Mask, frozen
from ..._base.wording import listed
from ..._model.model import Model

# Numbers in the inboxes of a simulated network, where each has room for the busiest node.
MAX_INBOXES = 20_000_000


class Network(NamedTuple):
    """A connected graph, with its Laplacian's second smallest and largest eigenvalues."""

    links: Mask
    lambda_2: float
    lambda_max: float

    @property
    def laplacian(self) -> Array:
        return np.diag(self.links.sum(axis=1)) - self.links.astype(float)

    @property
    def alpha(self) -> float:
        """The weight of a neighbour that Theorem 1 asks for."""
        return 2 / (self.lambda_2 + self.lambda_max)

    @property
    def gamma(self) -> float:
        """What is left of the nodes' disagreement after one round, at most."""
        return (self.lambda_max - self.lambda_2) / (self.lambda_max + self.lambda_2)


def network(model: Model) -> Network:
    """The model's graph, unless it is missing or disconnected."""
    if not model.edges:
        raise DesignError("consensus: the model has no network.edges to say which sensors talk")
    names = [sensor.name for sensor in model.sensors]
    place = {name: i for i, name in enumerate(names)}
    links = np.zeros((len(names), len(names)), bool)
    for a, b in model.edges:
        links[place[a], place[b]] = links[place[b], place[a]] = True
    count, labels = connected_components(links, directed=False)
    if count > 1:
        largest = np.bincount(labels).argmax()
        cut_off = [name for name, label in zip(names, labels, strict=True) if label != largest]
        raise DesignError(
            f"consensus: the network is disconnected: network.edges has no path from "
            f"{names[np.argmax(labels == largest)]} to {listed(cut_off)}"
        )
    if (size := 2 * len(names) * links.sum(axis=1).max() * len(model.states)) > MAX_INBOXES:
        raise DesignError(
            f"consensus: the nodes' inboxes would hold {size:,} numbers, and the limit is "
            f"{MAX_INBOXES:,}; give the busiest node fewer neighbours"
        )
    graph = Network(frozen(links, bool), 0.0, 0.0)
    values = np.linalg.eigvalsh(graph.laplacian)
    return graph._replace(lambda_2=float(values[1]), lambda_max=float(values[-1]))
