"""What one lane makes of one channel: the cost of each reading if it is honest, and if it lies."""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

from ...._model.plant import READING_LIMIT
from ..thresholds import THRESHOLD

# The distance of a reading that is absurd or stuck.
BEYOND = 1e30


class Outcome(enum.Enum):
    """What became of a reading. A watched one is only compared with the lane's estimate."""

    ABSENT = enum.auto()
    USED = enum.auto()
    SKIPPED = enum.auto()
    WATCHED = enum.auto()


class Innovation(NamedTuple):
    """A reading beside a lane's prediction."""

    value: float
    spread: float  # the variance of the prediction
    noise: float  # and of the reading
    variance: float  # their sum, times any scale that the sensors share at this step
    period: float  # if it is an angle; else 0


def wrapped(difference: float, period: float) -> float:
    """A difference of angles, the shorter way round."""
    return math.remainder(difference, period) if period else difference


def clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@dataclass
class Track:
    """The fields are those of ``pse_track``."""

    bias: float = 0.0
    offset: float = 0.0
    age: float = 0.0
    scatter: float = 1.0
    lead: float = 0.0
    misfit: float = 0.0
    excess: float = 0.0
    onset: float = 0.0
    shift: float = 0.0
    z: float = 0.0
    spread: float = 0.0
    vagueness: float = 0.0
    reach: float = 0.0
    honest: float = 0.0
    lying: float = 0.0
    outcome: Outcome = Outcome.ABSENT
    skipped: bool = False

    @property
    def aside(self) -> bool:
        """Whether the latest reading was skipped, or was watched and is far."""
        far = self.outcome is Outcome.WATCHED and self.honest > THRESHOLD.FAR
        return far or self.outcome is Outcome.SKIPPED

    def as_lie(self, e: Innovation, memory: float, rigid: bool) -> None:
        """Price the reading as an offset that drifts and jumps, and scatters unless `rigid`."""
        change, unsure = wrapped(e.value - self.offset, e.period), 1 + 1 / max(self.age, 1)
        distance = min(change * change / (e.variance * unsure), BEYOND)
        scatter = 1 if rigid else max(self.scatter / THRESHOLD.ORDINARY, 1)
        jump = THRESHOLD.LIE_CAP * scatter
        self.lying = min(distance / scatter + math.log(unsure * scatter), THRESHOLD.LIE_CAP)
        self.scatter += (min(distance, jump) - self.scatter) / THRESHOLD.NOISE_MEMORY
        self.age = 1 if distance > jump else min(self.age + 1, memory)
        self.offset += change / self.age

    def as_honest(self, e: Innovation, limit: float, gate: float, samples: int) -> None:
        """Find z. A bias of up to `limit` explains as much as has been seen before."""
        deviation = math.sqrt(e.variance)
        self.bias = self.bias if samples else clip(e.value, limit)
        excused = sorted([0, e.value, self.bias])[1]
        if abs(e.value) < limit + (reach := math.sqrt(gate) * deviation):
            memory = min(samples + 1, THRESHOLD.SHORT_MEMORY)
            self.bias = clip(self.bias + clip(e.value - self.bias, reach) / memory, limit)
        most = THRESHOLD.ORDINARY**0.5 if abs(e.value) < limit else READING_LIMIT
        self.z = clip((e.value - excused) / deviation, most)

    def left_out(self, borrowed: float) -> float:
        """The less of the two models of a lie, once the weaker has paid for the switch."""
        own, lead = self.lying + self.vagueness, self.lead
        self.lead = clip(lead + own - borrowed, THRESHOLD.SWITCH)
        return min(own + max(lead, 0), borrowed + max(-lead, 0))
