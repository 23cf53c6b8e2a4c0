"""The key ``rotation``: quaternions, for which q and −q are the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.linalg import Array, Mask
from .._base.wording import listed
from .equations import Equations, Plant
from .equations.signs import parity

# The places of a quaternion's entries, among the states or among the channels.
Quaternion = tuple[int, ...]


class Channels(NamedTuple):
    """What rotations need of a model's channels. One is `shifted` by an offset or by inputs."""

    names: tuple[str, ...]
    owner: NDArray[np.intp]
    periods: Array
    shifted: Mask


@dataclass(frozen=True)
class Rotations:
    """A model's quaternions.

    Attributes
    ----------
    states
        Those of each rotation.
    readings
        The channels in which a sensor reads a rotation, with whichever sign it likes.
    signed
        The same for a ``unit`` vector of four states, whose sign does matter.
    """

    states: tuple[Quaternion, ...] = ()
    readings: tuple[Quaternion, ...] = ()
    signed: tuple[Quaternion, ...] = ()

    @classmethod
    def of(
        cls,
        rotation: Sequence[Sequence[str]],
        unit: Sequence[Sequence[str]],
        plant: Plant,
        equations: Equations,
        channels: Channels,
    ) -> "Rotations":
        """Raises `ModelError` if the plant or a sensor can tell a rotation's q from −q."""
        states = tuple(tuple(map(plant.states.index, names)) for names in rotation)
        found = {own for q in states for own in _readings(q, plant, equations, channels)}
        for c in np.flatnonzero(np.bincount([c for own in found for c in own], minlength=1) > 1):
            raise ModelError(f"rotation: {channels.names[c]!r} is part of two quaternions")
        signed: set[Quaternion] = set()
        for names in (names for names in unit if len(names) == 4):
            odd = parity(plant, equations, [*map(plant.states.index, names)], channels.periods).odd
            signed.update(own for own in _by_sensor(odd, channels) if len(own) == 4)
        return cls(states, tuple(sorted(found)), tuple(sorted(signed)))

    def sides(self, y: Array, predicted: Array) -> Array:
        """For each channel, −1 if its quaternion in `y` faces away from the prediction, or else 1.

        Channels are on the last axis. An entry that is NaN has no say.
        """
        sides = np.ones(y.shape)
        for own in map(list, self.readings):
            with np.errstate(all="ignore"):
                along = np.nansum(y[..., own] * predicted[..., own], axis=-1, keepdims=True)
            sides[..., own] = np.where(along < 0, -1, 1)
        return sides


def _readings(
    q: Quaternion, plant: Plant, equations: Equations, channels: Channels
) -> Iterator[Quaternion]:
    steady, even, odd = parity(plant, equations, q, channels.periods)
    at = f"rotation: {', '.join(plant.states[j] for j in q)} and their negatives are the same, but"
    hint = "if the sign matters, use unit"
    for j in np.flatnonzero(~steady):
        raise ModelError(f"{at} the plant moves {plant.states[j]!r} differently for them; {hint}")
    for c in np.flatnonzero(~(even | odd)):
        raise ModelError(f"{at} {channels.names[c]!r} reads them differently; {hint}")
    for c in np.flatnonzero(odd & channels.shifted):
        raise ModelError(
            f"rotation: {channels.names[c]!r} may come with either sign, so it cannot have an "
            "offset or D"
        )
    for own in _by_sensor(odd, channels):
        if len(own) != 4:
            raise ModelError(
                f"{at} they change the sign of {listed([channels.names[c] for c in own])}; a "
                f"sensor may do that only in the four entries of one quaternion; {hint}"
            )
        yield own


def _by_sensor(chosen: Mask, channels: Channels) -> Iterator[Quaternion]:
    for i in np.unique(channels.owner[chosen]):
        yield tuple(np.flatnonzero(chosen & (channels.owner == i)).tolist())
