"""The offline design for time-stamped samples (Li, Nguyen, Teixeira, Mo and Johansson).

The gains depend on the stamps, so little is known offline: only what the sensors vote on.
"""

from typing import NamedTuple

import numpy as np

from ..._analysis import modes
from ..._base.errors import DesignError
from ..._base.linalg import Mask, factor
from ..._model import plant
from ..._model.model import Model
from ..._model.riccati import Riccati
from . import fusion
from .coordinates import Coordinates, coordinates_of, preference
from .decomposition import own_gains, prior_shares
from .stamped_decomposition import REACH, carried_shares
from .stamped_rows import voting_rows
from .weights import Tuning

MAX_ROWS = 2048
# A V_i up to this size leaves float64 room for missed samples to make it larger.
EASY = 1e3
# Besides the votes, about this many rows are weighed against each other: the most important.
WEIGHED = 256
# Each row gets this share of its deviation as noise of its own, so that W can be inverted.
FLOOR = 1e-2
# A sensor's votes are closely correlated. A γ that follows their multipliers would let a lie
# stretch far along the weak direction between them, so it is chosen with this larger floor.
VOTE_FLOOR = 0.25
# A sensor that abstains may pull on a coordinate with this share of a vote's weight.
ABSTAINING = 0.5
# Unless γ is given, a sensor's weights shrink once a row is this many times its alarm or its γ out,
# down to this share.
TOLERATED, LEAST_TRUST = 2.0, 1 / 1024


class StampedPlan(NamedTuple):
    """`obstacle` says why there is no canonical form, if there is none."""

    coordinates: Coordinates
    obstacle: str | None
    gamma: float | None
    deviations: float  # of each multiplier, that its γ allows if none is given

    @property
    def weighed(self) -> int:
        """The most rows that enter the solver; a whole number of blocks."""
        m, n = self.coordinates.seen.shape
        return n * min(m, -(-(int(self.coordinates.seen.sum()) + WEIGHED) // n))

    @property
    def sees(self) -> Mask:
        """Which sensor tries to vote on which coordinate."""
        return self.coordinates.seen & (self.obstacle is None)

    def floors(self, precision: str) -> tuple[float, float]:
        """The floor of the remainder, and of the votes. Rows that are measured from an anchor
        vary far more than they disagree, so they get the least that the precision allows."""
        anchored = self.coordinates.anchored
        floor = REACH[precision].resolution if anchored else FLOOR
        alone = anchored and self.coordinates.voted == 1
        return floor, VOTE_FLOOR if self.gamma is None and not alone else floor


def stamped_plan(model: Model, kind: str, tuning: Tuning | None) -> StampedPlan:
    """Choose the first coordinates on which the votes are within reach, as the median needs."""
    n, m = len(model.states), len(model.sensors)
    if m * n > MAX_ROWS:
        raise DesignError(
            f"each step would update a matrix of {m * n} rows; the most is {MAX_ROWS}"
        )
    gamma, probability = tuning or Tuning()
    deviations, obstacle = fusion.scale_for(probability, np.ones(m * n)), ""
    for name, largest in _attempts(model, kind, tuning):
        try:
            coordinates = coordinates_of(model, name)
            if tuning is None and not coordinates.voted:
                raise DesignError("no mode has enough sensors for a vote")
            _try_recursion(model, coordinates, largest)
            return StampedPlan(coordinates, None, gamma, deviations)
        except DesignError as error:
            obstacle = str(error)
    if tuning is None:
        raise DesignError(obstacle)
    everything = Coordinates("states", np.eye(n), n, np.ones((m, n), bool))
    return StampedPlan(everything, obstacle, gamma, deviations)


def _attempts(model: Model, kind: str, tuning: Tuning | None) -> list[tuple[str, float]]:
    """Kinds of coordinates, and the largest V_i that each may have; best first.

    An anchor misses what the model does not explain, so votes come first. But near the edge of
    reach they are vague and often lost, and the lasso then does far better with an anchor, unless
    that would leave nothing to vote on.
    """
    voting, edge = (
        preference(kind, tuning is None or tuning.gamma is not None),
        REACH["float64"].inverse,
    )
    if kind != "auto":
        return [(kind, edge)]
    if tuning is None or all(mode.stable for mode in modes(model)):
        return [(name, edge) for name in (*voting, "anchored")]
    return [(name, EASY) for name in voting] + [(name, edge) for name in ("anchored", *voting)]


def _try_recursion(model: Model, coordinates: Coordinates, largest: float) -> None:
    """Raises `DesignError` unless V_i is within reach at some rate, with all sensors reporting."""
    for interval in min(plant.series_step(model.A), 1.0) * np.array([1, 0.1, 0.01]):
        riccati, G = Riccati(model, interval), prior_shares(coordinates)
        A = riccati.into(1).A
        for gain in riccati.run(riccati.predict(factor(model.P0), 0), 40):
            G = carried_shares(coordinates, G, A)
            G = (G - gain.K @ model.C @ G + own_gains(model, gain.K, model.C)) @ coordinates.sight
        sensors = zip(coordinates.seen, G, strict=True)
        if all(
            voting_rows(coordinates, *sensor, gain.P, largest) is not None for sensor in sensors
        ):
            return
    raise DesignError("one sensor says too little about so many states for V_i to be computed")
