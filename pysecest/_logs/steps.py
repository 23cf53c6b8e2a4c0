"""Lay ordered rows out as an estimator's steps."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array, Mask
from .._base.wording import listed
from .._model import plant
from .._model.model import Model
from .._runtime.packets.queues import queues
from .clocks import Clock, Moments, starts
from .log import Log
from .notes import Notes
from .order import MAX_ALIKE, STANDS_STILL, STILL
from .rows import Rows
from .table import Ints

# Steps × (covariance entries + channels) in one piece of a log.
VALUES_AT_ONCE = 500_000


class Samples(NamedTuple):
    """Single values. `place` is among the channels, then the inputs, then the extras."""

    moment: Ints
    place: Ints
    value: Array
    line: Ints

    def where(self, chosen: Mask) -> "Samples":
        return Samples(
            self.moment[chosen], self.place[chosen], self.value[chosen], self.line[chosen]
        )


def _column(steps: Ints, at: Ints, values: Array) -> Array:
    """Values at some steps, as a column for consecutive `steps`."""
    column, here = np.full(len(steps), np.nan), (at >= steps[0]) & (at <= steps[-1])
    column[at[here] - steps[0]] = values[here]
    return column


class Stepper:
    """Gathers rows that share a moment, and holds inputs from one moment to the next."""

    def __init__(self, model: Model, clock: Clock, notes: Notes) -> None:
        self._model, self._clock, self._notes = model, clock, notes
        self._channels = len(model.channels)
        self._input = np.full(len(model.inputs), np.nan)
        self._first_extra = self._channels + len(model.inputs)
        self._heard = np.zeros(self._first_extra + len(model._layout.extras), bool)
        schedule = np.array([(sensor.every, sensor.phase) for sensor in model.sensors])
        self._every, self._phase = schedule[model.owner].T
        limited = model.stamped and any(sensor.max_rate for sensor in model.sensors)
        self._slack, periods, _ = queues(model) if limited else (0, [], [])
        self._periods = {i: period for i, period in enumerate(periods[:-1]) if period}
        self._due = dict.fromkeys(self._periods, 0)
        self._now = 0  # in ticks
        self._next = 0  # the index of the next step
        self._piece = 1 + VALUES_AT_ONCE // (len(model.states) ** 2 + self._channels)

    def pieces(self, blocks: Iterable[Rows]) -> Iterator[Log]:
        """Consecutive pieces of the log, each of bounded size."""
        held: Rows | None = None
        for rows in map(self._clock.aligned, filter(len, blocks)):
            rows = rows.after(held)
            # The next block may go on with the last moment.
            last = np.flatnonzero(starts(rows))[-1]
            held = rows[last:]
            if len(held) > MAX_ALIKE:
                raise LogError(f"line {held.line[0]}: over {MAX_ALIKE:,} rows share this step")
            if last:
                yield from self._lay_out(rows[:last])
        if held:
            yield from self._lay_out(held)
            self._finish()

    def _finish(self) -> None:
        model = self._model
        unset = [name for name, u in zip(model.inputs, self._input, strict=True) if np.isnan(u)]
        if unset and self._next > 1:
            raise self._notes.error(f"no value for the input {listed(unset)}")
        names = zip(
            (*model.channels, *model.inputs, *model._layout.extras), self._heard, strict=True
        )
        if silent := [name for name, heard in names if not heard and name not in model.inputs]:
            self._notes.remark(f"no readings of {listed(silent)}")

    def _lay_out(self, rows: Rows) -> Iterator[Log]:
        moments = self._clock.moments(rows)
        row, j = np.nonzero(~np.isnan(rows.values))
        samples = Samples(
            moments.of_row[row], rows.first[row] + j, rows.values[row, j], rows.line[row]
        )
        extra = samples.place >= self._first_extra
        moment, channel, value, line = readings = samples.where(samples.place < self._channels)
        given = samples.where((samples.place >= self._channels) & ~extra)
        u = self._inputs(moments, self._with_supplied(given, readings, moments))
        self._heard[samples.place] = True

        keep, turn = self._repeats(readings)
        # Each moment takes the steps that the log skipped before it, then one for each turn.
        turns = np.ones(len(moments.time), np.int64)
        np.maximum.at(turns, moment[keep], turn[keep] + 1)
        end = self._next + np.cumsum(moments.skipped + turns)
        step = (end - turns)[moment] + turn
        self._check_length(end, moments)
        off = keep & (step % self._every[channel] != self._phase[channel])
        self._note(channel[off], line[off], "{} reports off its `every` schedule; ignored")
        keep &= ~off
        excess = self._excess(moments, readings, step, keep)
        self._note(channel[excess], line[excess], "{} is above its max_rate; dropped")
        keep &= ~excess
        extras = self._extras(readings.where(keep), step[keep], samples.where(extra))

        for start in range(self._next, end[-1], self._piece):
            steps = np.arange(start, min(start + self._piece, end[-1]))
            at = np.searchsorted(end, steps, side="right")
            y = np.full((len(steps), self._channels), np.nan)
            here = keep & (step >= start) & (step <= steps[-1])
            y[step[here] - start, channel[here]] = value[here]
            early = (end - turns)[at] - steps
            time = moments.time[at] - early * (self._model.dt or 0.0)
            dt = moments.ticks[at] * (early == 0) * self._model.tick
            last = steps == end[at] - 1
            columns = {name: _column(steps, *given) for name, given in extras.items()}
            if self._model._layout.fed:
                columns |= zip(self._model.inputs, u[at + (early <= 0)].T, strict=True)
            elapsed = dt if self._model.stamped else None
            yield Log(self._model, time, y, u[at], elapsed, last, extras=columns)
        self._next = int(end[-1])

    def _extras(
        self, readings: Samples, step: Ints, given: Samples
    ) -> dict[str, tuple[Ints, Array]]:
        """Each extra's steps and values. A reading takes its moment's from the nearest line."""
        model, found = self._model, {}
        for j, name in enumerate(model._layout.extras):
            moment, _, value, line = given.where(given.place == self._first_extra + j)
            own = model.owner[readings.place] == model._layout.row_owner[self._channels + j]
            own &= np.isin(readings.moment, moment)
            # One key orders by moment and then by line, with moments further apart than any lines.
            span = 2 * int(max(line.max(initial=0), readings.line.max(initial=0))) + 1
            key, wanted = moment * span + line, (readings.moment * span + readings.line)[own]
            order = np.argsort(key)
            middles = key[order][1:] + key[order][:-1]
            found[name] = step[own], value[order[np.searchsorted(middles, 2 * wanted, "right")]]
        return found

    def _check_length(self, end: Ints, moments: Moments) -> None:
        model = self._model
        if model._timing.finite and end[-1] > model.length:
            line = moments.line[np.argmax(end > model.length)]
            raise LogError(f"line {line}: the model's sequences end after {model.length} steps")

    def _with_supplied(self, given: Samples, readings: Samples, moments: Moments) -> Samples:
        """Adds the median of each input's sources. Tools use it; an estimator makes its own."""
        model, parts = self._model, [given]
        if not model.input_sources:
            return given
        sound = readings.where(np.abs(readings.value) <= plant.STATE_LIMIT)
        for j in np.flatnonzero(model._layout.supplied):
            channels = model._layout.channels_of(j)
            moment, channel, value, _ = sound.where(np.isin(sound.place, channels))
            heard, row = np.unique(moment, return_inverse=True)
            table = np.full((len(heard), len(channels)), np.nan)
            table[row, np.searchsorted(channels, channel)] = value - model.offset[channel]
            place = np.full(len(heard), self._channels + j)
            parts.append(Samples(heard, place, np.nanmedian(table, axis=1), moments.line[heard]))
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def _inputs(self, moments: Moments, samples: Samples) -> Array:
        """The input before each moment, and after the last. A value holds until the next one."""
        moment, place, value, line = samples
        names, count = self._model.inputs, len(moments.time)
        for i in np.flatnonzero(~(np.abs(value) <= plant.STATE_LIMIT))[:1]:
            name = names[place[i] - self._channels]
            raise LogError(f"line {line[i]}: the input {name} is {value[i]}; inputs are trusted")
        latest = np.full((count + 1, len(names)), -1)
        np.maximum.at(latest, (moment + 1, place - self._channels), np.arange(len(value)))
        latest = np.maximum.accumulate(latest)
        held = np.where(latest < 0, self._input, np.r_[value, np.nan][latest])
        self._input = held[-1]
        unset = np.isnan(held[:-1].sum(axis=1))
        unset[0] &= self._next > 0
        self._notes.add("an input has had no value yet; taken as 0", moments.line[unset])
        return np.nan_to_num(held)

    def _repeats(self, readings: Samples) -> tuple[Mask, Ints]:
        """Which readings count, and each one's turn among its channel's at that moment."""
        moment, channel, value, line = readings
        slot = moment * self._channels + channel
        keep, turn = np.ones(len(slot), bool), np.zeros(len(slot), np.int64)
        if (np.diff(np.sort(slot)) > 0).all():
            return keep, turn
        order = np.lexsort((value, slot))
        keep[order[1:]] = (np.diff(slot[order]) > 0) | (value[order][1:] != value[order][:-1])
        self._notes.add("the same reading and time as an earlier row; used once", line[~keep])
        order = np.flatnonzero(keep)[np.argsort(slot[keep], kind="stable")]
        turn[order] = np.arange(len(order)) - np.searchsorted(slot[order], slot[order])
        if self._model.stamped:
            self._notes.add(STANDS_STILL, line[turn >= STILL])
            return keep, turn
        self._notes.add("a second reading in one step; the first was used", line[turn > 0])
        return keep & (turn == 0), np.zeros_like(turn)

    def _excess(self, moments: Moments, readings: Samples, step: Ints, keep: Mask) -> Mask:
        """The readings that a receiver would drop for their rate, had each come at its stamp."""
        excess, clock = np.zeros(len(keep), bool), self._now + np.cumsum(moments.ticks)
        self._now, owner = int(clock[-1]), self._model.owner[readings.place]
        for i, period in self._periods.items():
            own = np.flatnonzero(keep & (owner == i))
            _, first, packet = np.unique(step[own], return_index=True, return_inverse=True)
            dropped = []
            for now in clock[readings.moment[own[first]]].tolist():
                dropped.append(self._due[i] - now > self._slack + period)
                if not dropped[-1]:
                    self._due[i] = max(self._due[i], now) + period
            excess[own] = np.array(dropped, bool)[packet]
        return excess

    def _note(self, channel: Ints, line: Ints, finding: str) -> None:
        """Record a finding for each sensor that it concerns."""
        owner = self._model.owner[channel]
        for i in np.unique(owner):
            self._notes.add(finding.format(self._model.sensors[i].name), line[owner == i])
