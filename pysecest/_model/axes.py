"""Axes: the sets of states that nothing couples. csrc/core/axes.h works on each by itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from .model import Model


@dataclass(frozen=True, eq=False)
class Axes:
    """The axis of each state, and of each channel."""

    of_state: NDArray[np.intp]
    of_channel: NDArray[np.intp]

    @classmethod
    def of(cls, model: Model) -> "Axes":
        """Just one if the plant varies, or if padding all to the largest would save no work."""
        n = len(model.states)
        whole = cls(np.zeros(n, np.intp), np.zeros(len(model.channels), np.intp))
        if model._timing.varying or model._follows("input_noise"):
            return whole
        states = (model.A != 0) | (model._process_noise != 0) | (model.P0 != 0)
        seen = model.C != 0
        links = np.block([[states, seen.T], [seen, model.R != 0]])
        labels = connected_components(links, directed=False)[1].astype(np.intp)
        found = cls(labels[:n], labels[n:])
        # A channel that sees no state would have an axis without any.
        return found if labels.max() < found.count and found.count * found.span**2 < n**2 else whole

    @property
    def count(self) -> int:
        return int(self.of_state.max()) + 1

    @property
    def span(self) -> int:
        """The most states of one."""
        return int(np.bincount(self.of_state).max())

    def tables(self) -> dict[str, Any]:
        """Their fields in the tables of the plant."""
        states = np.full((self.count, self.span), -1)
        for axis, row in enumerate(states):
            own = np.flatnonzero(self.of_state == axis)
            row[: len(own)] = own
        lists = {
            "states": states,
            "slot": np.tril(np.equal.outer(self.of_state, self.of_state), -1).sum(axis=1),
            "axis": self.of_channel,
        }
        sizes = {"axes": self.count, "span": self.span}
        return sizes | {name: table if self.count > 1 else [] for name, table in lists.items()}
