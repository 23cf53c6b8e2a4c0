"""Who can lie. A unit is a sensor, or a group that fails together; a trusted sensor is in none."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array, Mask
from .structure import Structure


class Units:
    """Counts sensors as liars are counted. Masks and values have an entry per sensor.

    Attributes
    ----------
    of
        Each sensor's unit; −1 if it is trusted.
    total, liars
        How many units there are, and how many of them can lie at once.
    leads
        The first sensor of each unit, which stands for it.
    plain
        Every sensor is a unit of its own.
    """

    def __init__(self, model: Structure) -> None:
        self.of: NDArray[np.intp] = model._units
        self.total = int(self.of.max()) + 1
        self.liars = min(model.max_attacked, self.total)
        self.plain = self.total == len(self.of)
        self.trusted: Mask = self.of < 0
        self._together = np.equal.outer(self.of, self.of) & ~self.trusted
        self._together |= np.eye(len(self.of), dtype=bool)
        self.leads: Mask = ~np.tril(self._together, -1).any(axis=1) & ~self.trusted

    def members(self, units: Iterable[int]) -> Mask:
        """The sensors of some units."""
        return np.isin(self.of, list(units))

    def beside(self, sensors: Mask | int) -> Mask:
        """Some sensors, or one, with all that fail with them."""
        return np.atleast_2d(self._together[sensors]).max(axis=0, initial=False)

    def count(self, shows: Mask) -> int:
        """The liars that it would take to explain what these sensors show.

        None explain what a trusted sensor shows, so that counts as one more than there can be.
        """
        units = np.unique(self.of[shows & ~self.trusted])
        return len(units) + (self.liars + 1) * int(np.sum(shows & self.trusted))

    def exceed(self, shows: Mask) -> bool:
        """Whether one of these sensors is sure to be honest."""
        return self.count(shows) > self.liars

    def shared(self, values: Array) -> float:
        """The largest value that some honest sensor is sure to reach; or 0."""
        descending = np.sort(values)[::-1][self.liars * self.plain :]
        return float(next((v for v in descending if self.exceed(values >= v)), 0.0))

    def sums(self, values: Array) -> Array:
        """For each sensor, the sum over its unit."""
        return values if self.plain else np.array([values[row].sum() for row in self._together])
