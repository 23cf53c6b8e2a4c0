"""A lane: a Kalman filter for one explanation of the readings, with its own linearisation."""

import copy
import enum

import numpy as np

from ...._base.linalg import Array, Mask
from ...._model.plant import SPREAD_LIMIT
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .readings import Readings
from .track import Outcome, Track


class Use(enum.IntEnum):
    """What a lane does with a sensor. The last two are for fallback lanes."""

    BELIEVED = 0
    LEFT_OUT = 1
    COASTED = 2
    SHIFTED = 3


class Role(enum.Enum):
    SET = enum.auto()
    QUICK = enum.auto()
    CALM = enum.auto()
    FALLBACK = enum.auto()
    RECENT = enum.auto()


class Lane:
    """The fields are those of ``pse_lane_state``, with the covariance P for its factor."""

    def __init__(self, parameters: Parameters, place: int) -> None:
        model, lineup = parameters.model, parameters.lineup
        self.parameters, self.place, self.blind = parameters, place, lineup.blind[place]
        probes = {lineup.sets: Role.QUICK, lineup.sets + 1: Role.CALM}
        paired = Role.FALLBACK if place < lineup.recent else Role.RECENT
        self.role = Role.SET if place < lineup.sets else probes.get(place, paired)
        self.full, self.strain, self.age = lineup.full <= place < lineup.sets, 0, 0.0
        self.own = lineup.out[place]
        self.use = self.own * (Use.COASTED if self.role is Role.FALLBACK else Use.LEFT_OUT)
        self.cost, self.scale, self.staleness, self.toggles = 0.0, 1.0, 1.0, place - 1
        self.worsens = self.folded = self.stranded = False
        self.refuted = self.disproved = self.unsound = self.leapt = self.glitch = False
        self.x, self.P = model.x0, model.P0
        self.u = (np.zeros(len(model.inputs)),) * 2
        self.correction, self.diffusion = np.zeros((2, len(model.x0)))
        self.response = np.zeros((len(model.x0), len(model.channels)))
        self.widening, self.failures = np.zeros(len(self.own)), np.zeros(len(self.own), int)
        self.tracks = [Track() for _ in model.channels]

    @property
    def hears(self) -> Mask:
        """The sensors whose readings go into its estimate."""
        return (self.use == Use.BELIEVED) | (self.use == Use.SHIFTED)

    @property
    def believes(self) -> Mask:
        return np.asarray(self.use == Use.BELIEVED)

    @property
    def sheltered(self) -> bool:
        """Whether it leaves out all that can lie, and takes nothing from the other lanes."""
        return self.full and not self.strain

    def liars(self, beside: "Lane | None" = None) -> int:
        """How many units it calls liars, but for those that another lane does too."""
        called = ~self.believes & (beside.believes if beside else True)
        return int(np.sum(called & self.parameters.units.leads))

    def of(self, sensors: Mask | int) -> dict[int, Track]:
        """The tracks of some sensors, or of one, by channel."""
        owner = self.parameters.model.owner
        chosen = sensors[owner] if isinstance(sensors, np.ndarray) else owner == sensors
        return {c: self.tracks[c] for c in np.flatnonzero(chosen).tolist()}

    def skipped(self, readings: Readings, i: int, distance: float) -> bool:
        """Whether it has skipped a reading of sensor i at this step that is beyond a distance."""
        return any(
            k.outcome is Outcome.SKIPPED
            and (k.z**2 > distance or readings.absurd[c] or readings.stuck[c])
            for c, k in self.of(i).items()
        )

    def agrees(self, i: int, noise: Array) -> bool:
        """Whether sensor i's offset is within a deviation of what it expects of an honest one."""
        return all(
            k.outcome is Outcome.ABSENT
            or k.age < THRESHOLD.SHORT_MEMORY
            or self.is_within(c, noise, 1)
            for c, k in self.of(i).items()
        )

    def may_be_biased(self, i: int) -> bool:
        """Whether honest biases could make all of sensor i's offsets."""
        tracks = self.of(i).values()
        return all(k.outcome is Outcome.ABSENT or abs(k.offset) < k.reach for k in tracks)

    def is_within(self, c: int, noise: Array, distance: float) -> bool:
        """Whether channel c's offset is within a distance of what it expects of an honest one."""
        k = self.tracks[c]
        size = abs(k.offset) - self.parameters.allowance[c]
        return bool(size <= (distance * (k.spread + noise[c])) ** 0.5)

    def finds_near(self, i: int) -> bool:
        """Whether none of sensor i's readings at this step is far."""
        tracks = self.of(i).values()
        return all(k.outcome is Outcome.ABSENT or k.honest <= THRESHOLD.FAR for k in tracks)

    def restart(self, source: "Lane") -> None:
        """Take another lane's estimate."""
        self.x, self.P, self.response, self.staleness = source.x, source.P, source.response, 1.0

    def become(self, source: "Lane") -> None:
        """Be the same as another lane in all but its place."""
        self.restart(source)
        flags = ("refuted", "disproved", "unsound", "leapt", "glitch")
        for name in ("cost", "scale", "u", "correction", "diffusion", *flags):
            setattr(self, name, getattr(source, name))
        for name in ("use", "widening", "failures"):
            setattr(self, name, getattr(source, name).copy())
        self.tracks = [copy.copy(track) for track in source.tracks]

    def widen(self, factor: float) -> None:
        """Multiply the covariance, as far as its range allows."""
        widest = max(np.diag(self.P).max(), np.finfo(float).tiny)
        self.P = self.P * min(SPREAD_LIMIT / widest**0.5, factor**0.5) ** 2
