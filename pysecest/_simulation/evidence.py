"""What speaks against a false state. Coordinated attacks take all they know of the plant from here.

An estimate that stays off by d leaves a mean residual C d on each honest sensor, and needs the
process noise (I − A) d at every step. In deviations, these are the rows of one regression, and
their squares are the evidence that a step adds.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl
from numpy.typing import NDArray

from .._base.linalg import Array, factor
from .._model import plant
from .._model.model import Model
from .liars import Sensors

# Steps of a model's sequences that stand for all of them.
PHASES = 16
# In a state's resolution: the least process noise, and the weight of a prior that keeps every
# regression regular.
LEAST_NOISE, PRIOR = 1e-4, 1e-7


class Story(NamedTuple):
    """A false state, of the size at which the liars' boldest channel is off by one deviation."""

    offset: NDArray[Any]  # complex if it swings
    leak: float  # the deviations per step that it leaves on the model and the other sensors


class Evidence:
    """The regression, with each state in units of `resolution`: what one step tells of it.

    Attributes
    ----------
    rows, owner
        The sensors' rows, weighted by how often they report, and each row's sensor.
    """

    def __init__(self, model: Model, interval: float) -> None:
        self._model, n = model, len(model.states)
        phases = np.unique(np.linspace(0, model.length - 1, PHASES).astype(int))
        seen = [plant.observation(model, k) for k in phases]
        self._channels = np.array([at.C / plant.deviations(at.R)[:, None] for at in seen])
        blocks = []
        for i, sensor in enumerate(model.sensors):
            own = np.flatnonzero(model.owner == i)
            rows = [np.linalg.solve(factor(at.R[np.ix_(own, own)]).T, at.C[own]) for at in seen]
            block = np.vstack(rows) / np.sqrt(len(phases) * sensor.every)
            blocks.append(block if len(block) <= n else np.linalg.qr(block, mode="r"))
        self.owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        self.rows = np.vstack(blocks)

        steps = [
            plant.discretise(model, interval) if model.stamped else plant.transition(model, k)
            for k in phases
        ]
        spread = np.diag(model.P0 + steps[0].Q)
        known = np.sum(self.rows**2, axis=0) + np.sum((self.rows @ steps[0].A) ** 2, axis=0)
        self.resolution = (known + 1 / np.where(spread > 0, spread, 1.0)) ** -0.5
        self.rows *= self.resolution
        least = np.diag((LEAST_NOISE * self.resolution) ** 2)
        weights = [
            np.linalg.inv(factor(step.Q + 1e-12 * np.diag(np.diag(step.Q)) + least).T)
            for step in steps
        ]
        unit = self.resolution / np.sqrt(len(phases))
        self._after = np.vstack(weights) * unit
        self._before = (
            np.vstack([W @ step.A for W, step in zip(weights, steps, strict=True)]) * unit
        )

    def of(self, sensors: Sensors) -> Array:
        """The rows of some sensors."""
        return self.rows[np.isin(self.owner, sensors)]

    def without(self, sensors: Sensors, period: float | None = None) -> NDArray[Any]:
        """The rows of the other sensors, then the model's, for an offset that stays or swings."""
        turn = np.exp(2j * np.pi / period) if period else 1.0
        prior = PRIOR * np.eye(len(self.resolution))
        others = self.rows[~np.isin(self.owner, sensors)]
        return np.vstack([others, turn * self._after - self._before, prior])

    def story(
        self,
        liars: Sensors,
        victims: Sensors = (),
        state: int | None = None,
        period: float | None = None,
    ) -> Story | None:
        """The false state with the least evidence against it, beside the liars' and the victims'.

        It moves `state`, or else what the victims read, or else what the liars read. None if that
        would change nothing in the liars' readings.
        """
        n = len(self.resolution)
        root = np.linalg.qr(self.without(liars + victims, period), mode="r")
        target = self.of(victims or liars) if state is None else np.eye(n)[[state]]
        wanted, told = (
            sl.solve_triangular(root, rows.T, trans="C") for rows in (target, self.of(liars))
        )
        coupling = wanted.conj().T @ told
        _, strengths, directions = np.linalg.svd(coupling)
        if strengths[0] <= 1e-9 * np.linalg.norm(wanted) * np.linalg.norm(told):
            return None
        # The strongest direction lends only its signs, so that axes which do as well all take part.
        signs = directions[0].conj()
        signs = np.where(np.abs(signs) > 1e-6, signs / np.maximum(np.abs(signs), 1e-6), 1)
        evidence = wanted @ (coupling @ signs) / strengths[0]
        offset = sl.solve_triangular(root, evidence) * self.resolution
        lies = (self._channels[:, np.isin(self._model.owner, liars)] @ offset).ravel()
        boldest = lies[np.abs(lies).argmax()]
        lead = boldest if state is None else offset[state]
        offset = offset * abs(lead) / lead / abs(boldest)
        return Story(offset, float(np.linalg.norm(evidence) / abs(boldest)))

    def readings(self, offsets: Array) -> Array:
        """What an offset of the state at each step adds to each channel."""
        C = self._model.C
        if C.ndim == 2:
            return offsets @ C.T
        return np.einsum("kij,kj->ki", C[np.arange(len(offsets)) % len(C)], offsets)


# A search asks for the same one thousands of times.
evidence_for = functools.lru_cache(maxsize=2)(Evidence)
