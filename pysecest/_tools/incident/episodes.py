"""The spells for which a sensor was set aside, and how far off it was in each."""

from typing import NamedTuple

import numpy as np

from .expected import noise
from .sketch import WATCHED, Sketch
from .timeline import ASIDE, Spans

# Fewer refused samples in a row than this are outliers. As many good ones may come between two
# spells of one episode, or else this share of the log.
LASTING, BREAK = 3, 0.02
# A reading disagrees if it is this many deviations from what was expected, or does so clearly.
DISAGREES, CLEAR = 3, 5
# The share of its errors that must have one sign, for a channel to read high or low.
ONE_SIDED = 0.9
# The estimate has followed a sensor if it moves this share of the way to it.
FOLLOWED = 0.5


class Offence(NamedTuple):
    """How far one channel was from what was expected, in its own unit."""

    channel: int
    first: float
    typical: float
    peak: float
    peak_time: float
    sign: int  # 0 if it erred both ways
    typical_ratio: float  # in deviations
    peak_ratio: float


class Episode(NamedTuple):
    """A sensor was set aside from `start` to `stop`, and disagreed until `agreed`."""

    sensor: int
    start: float
    stop: float
    agreed: float
    offences: list[Offence]  # the worst first
    followed: tuple[int, float] | None  # a channel, and how far the estimate then moved to it
    following: float  # the sensor's next episode, or the end of the log

    @property
    def gravity(self) -> float:
        """The most deviations that it was off by."""
        return max((offence.peak_ratio for offence in self.offences), default=0.0)


def spells(sketch: Sketch, sensor: int) -> tuple[Spans, Spans]:
    """When a sensor was set aside: for outliers, and for longer."""
    aside = sketch.timeline.spans(sensor, *ASIDE)
    runs = aside.joined(samples=0)
    lasting = runs.where(runs.last - runs.first >= LASTING)
    lasting = lasting.joined(BREAK * (sketch.timeline.end - sketch.timeline.begin), LASTING)
    return runs.where(~lasting.cover(runs.start) & (runs.last > runs.first)), lasting


def episodes(sketch: Sketch) -> list[Episode]:
    """Those of all sensors, in order of time."""
    found = []
    for i in range(len(sketch.model.sensors)):
        lasting = spells(sketch, i)[1]
        following = np.r_[lasting.start[1:], sketch.timeline.end]
        for times in zip(lasting.start, lasting.stop, following, strict=False):
            found.append(_episode(sketch, i, *map(float, times)))
    return sorted(found, key=lambda episode: episode.start)


def culprits(found: list[Episode]) -> list[int]:
    """The sensors that have episodes, with the one that was furthest off first."""
    return list(dict.fromkeys(e.sensor for e in sorted(found, key=lambda e: -e.gravity)))


def furthest_off(sketch: Sketch) -> list[int]:
    """All channels, by their largest residual in deviations of their noise."""
    peaks = [sketch.curve("residual", c).peak()[1] for c in range(len(sketch.model.channels))]
    return list(np.argsort(-np.abs(peaks) / noise(sketch.model), kind="stable").tolist())


def offences(sketch: Sketch, sensor: int, start: float, stop: float) -> list[Offence]:
    """The channels that disagreed while a sensor was refused, or else the nearest to doing so."""
    found = []
    for c in np.flatnonzero(sketch.model.owner == sensor).tolist():
        lie = sketch.curve("lie", c).between(start, stop)
        if len(lie.time):
            (when, peak), side = lie.peak(), np.mean(np.sign(lie.value))
            sign = int(np.sign(side)) * bool(abs(side) >= 2 * ONE_SIDED - 1)
            size, ratio = (sketch[item].typical(c, start, stop) for item in ("size", "ratio"))
            most = sketch.curve("ratio", c).between(start, stop).peak()[1]
            # A spell within one stretch may hold none of that stretch's extremes but its peak.
            size, ratio = float(np.fmin(size, abs(peak))), float(np.fmin(ratio, most))
            found.append(Offence(c, float(lie.value[0]), size, peak, when, sign, ratio, most))
    found.sort(key=lambda offence: (-offence.typical_ratio, -offence.peak_ratio))
    return [offence for offence in found if offence.peak_ratio > DISAGREES] or found[:1]


def _episode(sketch: Sketch, sensor: int, start: float, stop: float, following: float) -> Episode:
    channels = np.flatnonzero(sketch.model.owner == sensor).tolist()
    ratios = [sketch.curve("ratio", c).between(start, stop) for c in channels]
    wrong = np.concatenate([ratio.time[ratio.value > DISAGREES] for ratio in ratios])
    agreed = float(wrong.max()) if len(wrong) else stop
    found = offences(sketch, sensor, start, agreed)
    until = min(following, stop + 2 * WATCHED * sketch.timeline.intervals[sensor])
    moves = [(o.channel, _moved_to(sketch, o, start, stop, until)) for o in found]
    followed = next((move for move in moves if move[1]), None)
    return Episode(sensor, start, stop, agreed, found, followed, following)


def _moved_to(sketch: Sketch, offence: Offence, start: float, stop: float, until: float) -> float:
    """How far the estimate went towards a channel that was taken back; 0 if that was not far.

    A sensor that mends comes back to the estimate. If the estimate goes to the sensor, they agree
    afterwards just the same, and nothing else would show it.
    """
    c = offence.channel
    side = np.sign(sketch.curve("lie", c).between(start, stop).value[-1])
    moved = float(side * sketch["pull"].sums(c, stop, until)[1].sum())
    least = max(FOLLOWED * offence.typical, CLEAR * noise(sketch.model)[c])
    return moved if moved >= least else 0.0
