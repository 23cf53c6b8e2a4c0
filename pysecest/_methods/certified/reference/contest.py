"""The contest of the lanes: each pays for what its explanation makes of the readings."""

import math

import numpy as np

from ...._base.linalg import Array, Mask
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from .lane import Lane, Role, Use
from .lane_update import RUNGS
from .levels import LEVEL_LIMIT, Levels
from .track import BEYOND, Outcome


class Contest:
    """`best`, `parent` and `base` are as in ``pse_contest_state``."""

    def __init__(self, parameters: Parameters, levels: Levels) -> None:
        self.parameters, self._levels, lineup = parameters, levels, parameters.lineup
        every = [Lane(parameters, place) for place in range(len(lineup.out))]
        self.lanes, self.recent = every[: lineup.recent], every[lineup.recent :]
        self.full = every[lineup.full : lineup.sets]
        self.sets, self.fallbacks = self.lanes[: lineup.sets], self.lanes[lineup.sets + 2 :]
        self.best = self.parent = self.base = self.lanes[0]
        self.newest = 0
        for lane in self.lanes:
            lane.cost = self._handicap(lane)

    @property
    def running(self) -> list[Lane]:
        """There is nothing calmer than the model itself."""
        return [lane for lane in self.lanes if lane.role is not Role.CALM or self._levels.motion]

    def judge(self, reported: Mask, noise: Array) -> None:
        """Charge every lane that competes, and find the likeliest."""
        rivals = [lane for lane in self.running if not lane.blind]
        borrowed = [self._borrowed(c) for c in range(len(noise))]
        for lane in rivals:
            lane.cost += self._charge(lane, reported, borrowed) + self._toll(lane, reported, noise)
        quick, limits = self.lanes[len(self.sets)], self.parameters.limits
        unexplained = all(lane.disproved for lane in self.sets) and not quick.refuted
        if unexplained and self.full and not self.fallbacks:
            quick.cost -= limits.entry
        self.best = min([self.best, *rivals], key=lambda lane: lane.cost)
        sets = [lane for lane in rivals if lane.role is Role.SET]
        self.parent = min([self.parent, *sets], key=lambda lane: lane.cost)

    def adopt(self, parent: Lane) -> bool:
        """Change the level if a probe has won, whose place the base takes, or after a leap."""
        own, levels = RUNGS.get(self.best.role, 0), self._levels
        rungs = RUNGS[Role.QUICK] if self.best.leapt else own
        levels.motion += rungs if rungs < 0 or levels.on_Q(rungs) < LEVEL_LIMIT else 0
        if own:
            self.base.become(self.best)
            self.best, self.parent, self.base.strain = self.base, parent, THRESHOLD.LONG_MEMORY
        for lane in self.sets if rungs > 0 else []:
            for track in lane.tracks:
                track.excess = 0
        levels.motion *= not self.best.sheltered
        return bool(rungs)

    def start_probes(self) -> None:
        for lane in self.lanes:
            if lane.role in RUNGS:
                lane.become(self.base)
                lane.cost = math.inf

    def settle(self) -> None:
        """Make the costs relative to the best's, and keep each within its handicap."""
        least, running = self.best.cost, self.running
        for lane in self.lanes:
            cost = max(lane.cost - least, 0) if lane in running and not lane.blind else math.inf
            lane.cost = min(cost, self._handicap(lane))

    def restart(self) -> None:
        """Deal with each lane that its own sensors go on refuting."""
        source = self.best
        if source.disproved and source.unsound:
            source = next((a for a in self.sets if not (a.refuted or a.blind)), source)
        for lane in [] if source.refuted else self.lanes:
            if not (lane.refuted and lane.worsens) or lane.blind or lane.role is Role.QUICK:
                continue
            if lane.disproved or lane.full:
                lane.cost = self._handicap(lane)
            if lane.disproved or not lane.full:
                lane.restart(source)
                for track in lane.of(lane.hears).values():
                    track.age = 0

    def pardon(self, i: int) -> None:
        """Drop the evidence against a sensor."""
        for lane in self.lanes:
            lane.cost += 0 if lane.believes[i] else self.parameters.limits.entry + THRESHOLD.READMIT
            lane.failures[i], lane.stranded = 0, lane.stranded and lane.believes[i]
            for track in lane.of(i).values():
                track.misfit = track.excess = 0

    def renew_recent(self, elapsed: float) -> None:
        """Once the younger of a pair is a lookback old, it becomes the older."""
        trusted = self.best.believes & (self.best.failures == 0)
        for older, younger in zip(self.recent[::2], self.recent[1::2], strict=True):
            younger.age += elapsed
            if younger.age >= self.parameters.lookback and trusted[younger.own].all():
                older.become(younger)
                younger.restart(self.best)
                younger.age = 0

    def _handicap(self, lane: Lane) -> float:
        further = lane.liars(self.best) + (lane.role in RUNGS)
        handicap = self.parameters.limits.entry * further + THRESHOLD.READMIT * self.best.liars(
            lane
        )
        return float(handicap if handicap or lane is self.best else THRESHOLD.READMIT)

    def _borrowed(self, c: int) -> float:
        """The cost of a reading as a lie, in the likeliest lane that believes it."""
        i = self.parameters.model.owner[c]
        believers = [lane for lane in self.sets if lane.use[i] == Use.BELIEVED and not lane.blind]
        if not believers or self.parameters.model.sensors[i]._supplies:
            return BEYOND
        track = min(believers, key=lambda lane: lane.cost).tracks[c]
        return track.lying + track.vagueness

    def _tolerated(self, lane: Lane, reported: Mask) -> int:
        """The only sensor that fails in a lane, whose outliers it bears with; or −1."""
        failing = np.flatnonzero(lane.hears & reported & (lane.failures > 0))
        bears = lane.role is not Role.QUICK and not self.parameters.lineup.neighbours
        alone = len(failing) == 1 and not self.parameters.lineup.sole[failing[0]]
        return int(failing[0]) if bears and alone else -1

    def _charge(self, lane: Lane, reported: Mask, borrowed: list[float]) -> float:
        total, tolerated = 0.0, self._tolerated(lane, reported)
        for c, (k, i) in enumerate(zip(lane.tracks, self.parameters.model.owner, strict=True)):
            if k.outcome is Outcome.ABSENT:
                continue
            cost = k.lying if lane.use[i] == Use.COASTED else k.honest
            if i == tolerated and k.outcome is Outcome.SKIPPED:
                toll = (
                    0 if self.parameters.contested[i] and not lane.full else THRESHOLD.OUTLIER_TOLL
                )
                cost = min(k.lying + toll, cost)
            if lane.role is not Role.SET and lane is not self.base:
                white = min(self._levels.roughness[c], 1) if lane.role is Role.FALLBACK else 0
                theirs, floor = self.base.tracks[c], THRESHOLD.ORDINARY * (1 - white)
                cost = theirs.honest + max(cost, floor) - max(theirs.honest, floor)
            total += k.left_out(borrowed[c]) if lane.use[i] == Use.LEFT_OUT else cost + k.vagueness
        return total

    def _toll(self, lane: Lane, reported: Mask, noise: Array) -> float:
        total = 0.0
        for i in np.flatnonzero(reported & ~lane.believes).tolist():
            if lane.use[i] == Use.SHIFTED or lane.agrees(i, noise):
                total += THRESHOLD.TOLL
            elif lane.use[i] == Use.LEFT_OUT and not self.best.believes[i]:
                total -= THRESHOLD.REFUND
            if lane.use[i] == Use.LEFT_OUT and self.best.believes[i] and lane.may_be_biased(i):
                total += THRESHOLD.SMOOTH_TOLL
        return total
