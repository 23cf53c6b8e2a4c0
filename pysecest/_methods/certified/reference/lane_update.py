"""One step of a lane: its prediction, its first look at the readings, and its update."""

import math

import numpy as np

from ...._base.linalg import Array, symmetric
from ...._model import flow
from ...._model.plant import READING_LIMIT, SPREAD_LIMIT, STATE_LIMIT, Step
from ...._runtime.textbook import is_lost, output_variance, predict, worst_per_sensor
from ..thresholds import THRESHOLD
from .lane import Lane, Role, Use
from .levels import Levels, shared
from .readings import Readings
from .track import BEYOND, Innovation, Outcome, clip, wrapped

EPSILON = np.finfo(float).eps
RUNGS = {Role.QUICK: 2, Role.CALM: -1}


def step_lane(lane: Lane, step: Step, readings: Readings, levels: Levels) -> None:
    """Carry a lane into this step, and give it the readings."""
    model = lane.parameters.model
    if step.combine and step.driven:
        reach = (lane.parameters.limits.gate * levels.noise) ** 0.5
        lane.u = lane.u[1], step.combine(lane.u[1], reach, lane.hears)
        step = step.driven(*lane.u)
    step = step.about(lane.x) if step.about else step
    rungs = -levels.motion if lane.sheltered else RUNGS.get(lane.role, 0)
    lane.x, lane.P = predict(lane.x, lane.P, step, levels.on_Q(rungs))
    lane.response = (step.A @ lane.response).clip(-SPREAD_LIMIT, SPREAD_LIMIT)
    lane.diffusion, lane.unsound = np.diag(step.Q), not step.sound
    lane.leapt = lane.glitch = lane.worsens = False
    lane.correction = np.zeros(len(lane.x))
    for track in lane.tracks:
        track.outcome = Outcome.ABSENT
    if readings.seen.any():
        _Update(lane, step, readings, levels).run()
    lane.refuted = any(track.misfit >= lane.parameters.limits.refuted for track in lane.tracks)
    lane.disproved = any(track.excess >= lane.parameters.limits.refuted for track in lane.tracks)
    lane.strain = THRESHOLD.LONG_MEMORY if lane.disproved else lane.strain
    lost = len(lane.x) * EPSILON * np.abs(lane.correction)
    if np.any(lost > lane.parameters.floor):
        blurred = np.sqrt(np.diag(lane.P).clip(0)) + THRESHOLD.LONG_MEMORY * lost
        lane.P = np.diag(np.minimum(len(lost) ** 0.5 * blurred, SPREAD_LIMIT) ** 2)
    lane.x = flow.normalised(model, (lane.x + lane.correction).clip(-STATE_LIMIT, STATE_LIMIT))


class _Update:
    """Takes the readings one at a time: the near ones, the far ones, and those only watched."""

    def __init__(self, lane: Lane, step: Step, readings: Readings, levels: Levels) -> None:
        self.lane, self.step, self.readings, self.levels = lane, step, readings, levels
        self.parameters, self.model = lane.parameters, lane.parameters.model
        self.gate, self.quick = self.parameters.limits.gate, lane.role is Role.QUICK
        self.reported = np.bincount(self.model.owner, step.seen) > 0
        if is_lost(lane.x, step):
            lane.x, lane.response, lane.unsound = self.model.x0, 0 * lane.response, True
            lane.P = np.diag(np.minimum(self.parameters.floor / EPSILON, SPREAD_LIMIT) ** 2)
        limit = 2 * READING_LIMIT * np.sqrt(np.diag(step.R))
        e = (step.y - step.C @ lane.x).clip(-limit, limit) * step.seen
        self.e = np.array(list(map(wrapped, e, self.model._channel_wrap)))
        self.distance, several = self._screen()
        self.wary = several or levels.wary
        self.used: list[int] = []

    def run(self) -> None:
        lane, owner = self.lane, self.model.owner
        turn = np.where(lane.hears, self.distance > THRESHOLD.FAR, 2)[owner]
        for c in np.argsort(turn, kind="stable").tolist():
            if self.step.seen[c]:
                self._channel(c)
        for i in np.flatnonzero(self.reported).tolist():
            failed = lane.skipped(self.readings, i, THRESHOLD.FAR)
            lane.failures[i] = min(lane.failures[i] + 1, 2) if failed else 0

    def _screen(self) -> tuple[Array, bool]:
        """Each sensor's distance from the prediction if far, and whether several are amiss."""
        lane, step, model, units = self.lane, self.step, self.model, self.parameters.units
        hears, noise = lane.hears, self.levels.noise * np.diag(step.R)
        off = np.abs(self.e - [track.shift for track in lane.tracks])
        square = np.maximum(off - self.parameters.allowance, 0) ** 2
        square *= step.seen & ~step.absurd & hears[model.owner] & (square > THRESHOLD.FAR * noise)
        spread = output_variance(step.C, lane.P)
        each, leans = (
            np.minimum(square / (spread + noise), BEYOND),
            self.parameters.skew * self.e > 0,
        )
        with np.errstate(over="ignore"):
            needed = np.minimum(square / (spread + np.finfo(float).tiny), BEYOND)
        unreached = self.parameters.lineup.sole | [sensor._supplies for sensor in model.sensors]
        outlying = (each > self.gate) & ~unreached[model.owner]
        needed = worst_per_sensor(model, needed * outlying)
        distance = worst_per_sensor(model, each * ~leans)
        lane.widening = np.where(hears & ~self.reported, lane.widening, needed)

        outliers, reporting = np.count_nonzero(lane.widening), int(np.sum(hears & self.reported))
        tight, scaled = outliers > 0 and outliers + np.sum(~hears) > 1, lane.scale > 1
        due = lane.refuted and 2 * outliers > hears.sum()
        due = lane.refuted or scaled if self.quick else due
        if due and (outliers >= reporting or not np.any(leans & outlying)):
            runaway = self._runaway(off, spread) if self.quick and lane.refuted else 0
            if (widening := max(units.shared(lane.widening), runaway)) > 1:
                lane.widen(widening)
                lane.widening, distance = 0 * needed, 0 * needed
                lane.unsound = lane.leapt = True

        common = shared(units, distance, reporting)
        lane.scale = common / THRESHOLD.ORDINARY if common > THRESHOLD.FAR else 1.0
        lane.glitch = not scaled and lane.scale > self.gate
        lane.unsound |= common > self.gate
        return distance, bool(tight)

    def _runaway(self, off: Array, spread: Array) -> float:
        """The widening that reaches a sole sensor, skipped since it was half as far."""
        sound, tiny = self.step.seen & ~self.step.absurd, float(np.finfo(float).tiny)
        running = [
            min(float(off[c] ** 2) / (float(spread[c]) + tiny), BEYOND)
            for c, k in self.lane.of(self.parameters.lineup.sole).items()
            if sound[c] and k.skipped and off[c] > 2 * abs(k.onset)
        ]
        return max(running, default=0.0)

    def _channel(self, c: int) -> None:
        lane, k, levels, i = self.lane, self.lane.tracks[c], self.levels, self.model.owner[c]
        # The reading less what the noise of those already used predicts of its own.
        mixture, R = np.eye(len(self.e))[c], self.step.R
        if self.parameters.correlated and self.used:
            mixture[self.used] = -np.linalg.solve(R[np.ix_(self.used, self.used)], R[self.used, c])
        h, period = (
            mixture @ self.step.C,
            0 if self.parameters.correlated else self.model._channel_wrap[c],
        )
        spread, noise = max(h @ lane.P @ h, 0), levels.noise * (mixture @ R @ mixture)
        value = wrapped(mixture @ self.e - h @ lane.correction, period)
        e = Innovation(value, spread, noise, (spread + noise) * lane.scale, period)
        k.spread, k.vagueness = spread, math.log(e.variance / noise)
        self._as_lie(c, e)

        fade = min(self.gate * spread**2 / e.variance, noise)
        k.shift = clip(k.shift, max(k.shift**2 - fade, 0) ** 0.5)
        e = e._replace(value=value - k.shift)
        k.as_honest(e, self.parameters.allowance[c], self.gate, self.readings.samples[c])
        void = self.step.absurd[c] or self.readings.stuck[c]
        distance = BEYOND if void else min(k.z**2, BEYOND / 4)
        leans = self.wary and self.parameters.skew[c] * e.value > 0
        k.honest = min(distance, THRESHOLD.SKEW_GATE if leans else self.gate)
        if self.parameters.follows_biases:
            k.reach = np.abs(mixture - h @ lane.response) @ self.model.bias
        if not lane.hears[i]:
            k.outcome, k.misfit, k.excess = Outcome.WATCHED, 0, 0
            return

        unexcused = distance
        if self.parameters.follows_biases and not void:
            unexcused = min(max(abs(e.value) - k.reach, 0) ** 2 / e.variance, distance)
        k.misfit = self._test(k.misfit, distance, self.gate if k.skipped else THRESHOLD.FAR)
        refutes = k.misfit >= self.parameters.limits.refuted
        lane.worsens |= refutes and distance * lane.scale > THRESHOLD.ORDINARY
        k.excess = self._test(k.excess, unexcused, THRESHOLD.ORDINARY)
        lane.strain = THRESHOLD.LONG_MEMORY if unexcused * lane.scale > self.gate else lane.strain
        skips = distance > self._gate(i, leans)
        k.onset = e.value if skips and not k.skipped and self.readings.samples[c] else k.onset
        k.skipped, k.outcome = skips, Outcome.SKIPPED if skips else Outcome.USED
        if not skips:
            k.offset *= noise / (spread + noise) if k.age == 1 else 1
            gain = lane.P @ h / (spread + noise)
            J = np.eye(len(h)) - np.outer(gain, h)
            lane.correction = lane.correction + gain * e.value
            lane.P = symmetric(J @ lane.P @ J.T + noise * np.outer(gain, gain))
            lane.response = J @ lane.response + np.outer(gain, mixture)
            self.used.append(c)

    def _test(self, total: float, distance: float, outlying: float) -> float:
        """A step of Page's test, in which an outlier counts as `outlying`."""
        total += outlying if distance > self.gate else min(distance * self.lane.scale, self.gate)
        limit = self.parameters.limits.refuted + THRESHOLD.READMIT
        return float(min(max(total - THRESHOLD.MISFIT, 0), limit))

    def _as_lie(self, c: int, e: Innovation) -> None:
        lane, k, i = self.lane, self.lane.tracks[c], self.model.owner[c]
        coasts, sharp = lane.use[i] == Use.COASTED, e.spread <= e.noise
        outlying = self.gate * e.variance
        rigid = coasts and (not sharp or k.offset**2 > outlying)
        smoothness = max(1 - k.scatter * self.levels.noise, 0)
        long = rigid or lane.hears[i]
        k.as_lie(e, THRESHOLD.LONG_MEMORY if long else THRESHOLD.SHORT_MEMORY, rigid)
        k.lying = 0 if self.readings.stuck[c] else k.lying
        k.lying += 0 if coasts else THRESHOLD.SMOOTH_TOLL * smoothness
        if coasts and sharp:
            k.onset = k.offset if k.offset**2 > outlying else 0

    def _gate(self, i: int, leans: bool) -> float:
        """The distance beyond which a reading of sensor i is skipped."""
        lane = self.lane
        if self.parameters.units.trusted[i]:
            return BEYOND / 2
        if lane.glitch:
            return -1
        if leans and not lane.leapt:
            return float(THRESHOLD.SKEW_GATE)
        if self.quick:
            return self.gate
        if self.parameters.lineup.sole[i] or self.parameters.contested[i]:
            whole = THRESHOLD.FAR if lane.failures[i] else self.gate
            return -1 if self.distance[i] > whole * lane.scale else self.gate
        return THRESHOLD.FAR if self.wary else self.gate
