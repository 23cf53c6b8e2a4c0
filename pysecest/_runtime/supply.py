"""Inputs from sources that can lie, as csrc/core/supply.h combines them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._analysis import Units
from .._base.linalg import Array, Mask
from .._model.model import Model

# In deviations: no sample that is used at all lies further from another.
ANY_DISTANCE = 1e16
# As in the C, which explains them.
ROUGHNESS_MEMORY, ROUGHEST, CHANCE_ROUGHNESS = 16, 64, 4


class Offers(NamedTuple):
    """Each source's latest samples, their roughness and their age, as ``Layout.suppliers``."""

    model: Model
    samples: Array  # the latest two, newest first; NaN for one that was absurd
    roughness: Array
    age: NDArray[np.intp]

    @classmethod
    def none(cls, model: Model) -> "Offers":
        shape = model._layout.suppliers.shape
        return cls(
            model, np.full((2, *shape), np.nan), np.ones(shape), np.full(shape, 2 * shape[1])
        )

    @property
    def variances(self) -> Array:
        """The model's, or more for a source whose own samples are rough."""
        nominal = np.diag(self.model.R)[self.model._layout.suppliers]
        return np.asarray(nominal * np.maximum(self.roughness - CHANCE_ROUGHNESS, 1))

    @property
    def current(self) -> Mask:
        """With time stamps, a sample lasts until the others have had time to report twice."""
        channels = self.model._layout.suppliers
        return (channels >= 0) & (self.age <= 2 * (channels.shape[1] - 1) * self.model.stamped)

    @property
    def suffice(self) -> bool:
        """Whether every input has a source in force that is sure to be honest."""
        model, units = self.model, Units(self.model)
        weights = np.where(units.trusted, units.liars + 1, 1)[model.owner[model._layout.suppliers]]
        return bool(
            np.all((weights * self.current).sum(axis=1)[model._layout.supplied] > units.liars)
        )

    def after(self, model: Model, y: Array, seen: Mask, absurd: Mask) -> "Offers":
        """With a step's readings."""
        channels = model._layout.suppliers
        fresh = seen[channels] & (channels >= 0)
        new = np.where(absurd, np.nan, y)[channels]
        bend = (new - 2 * self.samples[0] + self.samples[1]) ** 2 / 6 / np.diag(model.R)[channels]
        change = np.where(fresh & ~np.isnan(bend), np.minimum(bend, ROUGHEST) - self.roughness, 0)
        return Offers(
            model,
            np.where(fresh, [new, self.samples[0]], self.samples),
            self.roughness + change / ROUGHNESS_MEMORY,
            np.where(fresh, 0, self.age + fresh.any(axis=1, keepdims=True)),
        )

    def widened(self, R: Array) -> Array:
        """A step's noise, with the sources' own."""
        R, channels = R.copy(), self.model._layout.suppliers
        R[channels[channels >= 0], channels[channels >= 0]] = self.variances[channels >= 0]
        return R

    def mean(self, before: Array, reach: float, hears: Mask | None = None) -> Array:
        """Of the samples heard that are within `reach` deviations of their median."""
        model, u, held = self.model, before.copy(), self.samples[0]
        offered = self.current & ~np.isnan(held)
        if hears is not None:
            offered &= hears[model.owner[model._layout.suppliers]]
        for j in np.flatnonzero(offered.any(axis=1)):
            values, variances = held[j, offered[j]], self.variances[j, offered[j]]
            rank = np.abs(np.sign(values[:, None] - values).sum(axis=1))
            median = np.lexsort((np.abs(values - before[j]), rank))[0]
            apart = values - values[median]
            near = np.abs(apart) <= reach * np.sqrt(variances + variances[median])
            u[j] = values[median] + np.average(apart[near], weights=1 / variances[near])
        return u
