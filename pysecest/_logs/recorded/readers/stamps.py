"""Choose each message's time, between its own stamp and the recorder's.

A message's own stamp is the better one, since it leaves out the delay on the way to the recorder.
But a device's clock may be unset, stop or be reset at any point, and the recorder's then shows it.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._base.errors import LogError
from ...._base.linalg import Mask
from ...header import SECONDS
from ...notes import Notes
from ...table import Ints
from .batch import LATEST, RECORDED, Batch, Layout

Column = Callable[[str], NDArray[Any] | None]

SECOND = 10**9
# A stamp that is further from the recorder's clock is on another clock.
MAX_LATENCY = 5 * SECOND
# A clock stands still if readings change under one stamp for this long.
STILL = SECOND // 2
# A clock steps if the latency changes by this much, and by this many times its usual change.
STEP, JITTERS = SECOND // 4, 10


class Clocks:
    """The clocks of one file's topics. `usual` is the field of their own stamps, by default."""

    def __init__(self, layout: Layout, usual: str, notes: Notes) -> None:
        self._chosen, self._unit, self._notes = bool(layout.column), layout.unit, notes
        self._field = "" if layout.column == (RECORDED,) else " ".join(layout.column) or usual
        self._browsing = layout.browsing
        self._topics: dict[str, _TopicClock] = {}

    def timed(self, batch: Batch, column: Column) -> Batch:
        """A batch that has the recorder's times, with the best that there are."""
        if batch.topic not in self._topics:
            self._topics[batch.topic] = _TopicClock(batch.topic, self._field, self._chosen)
            # A first look at a log says of a topic what it would repeat for each of its keys.
            if self._browsing and batch.family:
                self._topics[batch.topic].quiet = True
        clock = self._topics[batch.topic]
        if (stamp := self._stamps(column)) is not None:
            batch = batch._replace(time=clock.times(batch, stamp))
        elif self._chosen and self._field and not clock.quiet:
            self._notes.remark(f"{batch.topic} has no {self._field!r}, so it keeps its own stamps")
        return clock.without_unset(batch)

    def finish(self) -> None:
        """Report the stamps that were not used."""
        for clock in self._topics.values():
            for finding in () if clock.quiet else clock.notes.messages():
                self._notes.remark(finding)

    def _stamps(self, column: Column) -> Ints | None:
        if not self._field:
            return None
        whole, fraction = (column(f"{self._field}.{part}") for part in ("sec", "nanosec"))
        if whole is not None and fraction is not None:
            return np.minimum(nanoseconds(whole, SECOND) + nanoseconds(fraction, 1), LATEST)
        if not self._chosen or (counts := column(self._field)) is None:
            return None
        if not self._unit:
            raise LogError(f"the map must give the unit of the time in {self._field!r}")
        return nanoseconds(counts, int(Decimal(SECONDS[self._unit]) * SECOND))


def nanoseconds(counts: NDArray[Any], scale: int) -> Ints:
    """Counts of `scale` nanoseconds, without rounding whole ones. NaN is an unset stamp, or 0."""
    with np.errstate(invalid="ignore"):
        rough = np.nan_to_num(counts.astype(float))
    near = np.abs(rough) < LATEST / scale
    fraction, whole = np.modf(np.where(near, rough, 0))
    whole = np.where(near, counts, 0) if counts.dtype.kind in "iu" else whole
    exact = whole.astype(np.int64) * scale + np.rint(fraction * scale).astype(np.int64)
    return np.where(near, exact, LATEST)


class _TopicClock:
    """Follows one topic's latency: the recorder's time less the message's own.

    A stamp that cannot be used is replaced by the recorder's time, less the latest sound latency.
    A clock that the map has `chosen` may be any distance from the recorder's, and may step.
    """

    def __init__(self, topic: str, field: str, chosen: bool) -> None:
        self.notes, self.quiet = Notes(f"{topic} message"), False
        self._field, self._chosen = field, chosen
        self._usual: int | None = None  # the latency while all is well
        self._latency: int | None = None  # the latest that was sound
        self._fault = ""  # why the stamps are not believed at present
        self._faults: dict[str, str] = {}  # the first of each kind, which stands for the others
        self._last: tuple[int, int, int] | None = None  # usable: number, stamp, recorder's time
        self._run: tuple[int, int, bytes, bool] = (-1, 0, b"", False)  # see `_still`
        self._has_run = False

    def times(self, batch: Batch, stamp: Ints) -> Ints:
        """The time of each message, given its own `stamp`."""
        recorded, number = batch.time, batch.number
        latency, zero = recorded - stamp, stamp == 0
        if number[0] == 1 and len(stamp) > 1 and not zero[1]:
            zero[0] &= abs(int(latency[0]) - int(latency[1])) > STEP
        still = self._still(batch, stamp) & ~zero
        for rows, fault in ((zero, "is 0"), (still, "stands still")):
            self.notes.add(f"{self._field} {fault}; the recorder's clock was used", number[rows])
        sound = ~zero & ~still
        if sound.any():
            sound[sound] = self._believed(number[sound], stamp[sound], recorded[sound])
        before = self._usual if self._latency is None else self._latency
        latest = np.maximum.accumulate(np.arange(1, len(stamp) + 1) * sound)
        latency = np.r_[before or 0, latency][latest]
        self._latency = int(latency[-1]) if sound.any() else self._latency
        return np.asarray((recorded - latency).clip(-LATEST, LATEST))

    def without_unset(self, batch: Batch) -> Batch:
        """A time of 0 was never set, unless the topic's clock starts from there."""
        zero, later = batch.time == 0, batch.time[batch.time != 0]
        if not len(later) and not self._has_run:
            self.notes.add("the time is 0, and does not run", batch.number[batch.number > 1])
            return batch
        if not self._has_run:
            interval = np.median(np.diff(later.astype(float))) if len(later) > 1 else np.inf
            if later[0] <= max(SECOND, JITTERS * interval):
                zero[: np.argmin(zero)] = False
        self._has_run = True
        self.notes.add("the time is 0; dropped", batch.number[zero])
        return batch.where(~zero)

    def _still(self, batch: Batch, stamp: Ints) -> Mask:
        """The messages that repeat a stamp, where the readings change under it for long."""
        old, began, values, changed = self._run
        repeats = stamp == np.r_[old, stamp[:-1]]
        run = np.cumsum(~repeats)  # the run that the previous batch ended in is number 0
        rows = np.ascontiguousarray(batch.values).view(np.int64)
        moves = np.r_[rows[0].tobytes() != values, (rows[1:] != rows[:-1]).any(axis=1)]
        changes = np.bincount(run, moves & repeats) > 0
        changes[0] |= changed
        starts = np.r_[began, batch.time[~repeats]]
        lasts = np.bincount(run, batch.time - starts[run] > STILL) > 0
        self._run = int(stamp[-1]), int(starts[-1]), rows[-1].tobytes(), bool(changes[-1])
        return np.asarray(repeats & (changes & lasts)[run])

    def _believed(self, number: Ints, stamp: Ints, recorded: Ints) -> Mask:
        """Judge the stamps at each sudden change of the latency, and hold that until the next."""
        latency = recorded - stamp
        if self._last is None:
            self._start(latency)
        rows = np.column_stack([number, stamp, recorded])
        passed, own, recorder = np.diff(np.vstack([self._last or rows[0], rows]), axis=0).T
        self._last = int(number[-1]), int(stamp[-1]), int(recorded[-1])
        change, interval = own.astype(float) - recorder, np.median(own[len(own) > 1 :])
        # Among a few changes, the median could be the step itself.
        jitter = np.median(np.abs(change)) if len(change) > 4 else 0
        limit = max(STEP, min(JITTERS * jitter, np.inf if self._chosen else MAX_LATENCY))

        starts, faults = [0], [self._fault]
        for i in np.flatnonzero(np.abs(change) > limit).tolist():
            now, following = int(latency[i]), int(latency[min(i + 1, len(latency) - 1)])
            usual = now if self._usual is None else self._usual
            overtaken = abs(following - usual) <= limit and 0 < now - usual < MAX_LATENCY
            back = own[i] < 0 <= recorder[i] and not overtaken
            ahead = own[i] > interval + limit and now < usual - limit
            self._judge(now, limit, back or ahead or passed[i] > 1, change[i], number[i])
            starts.append(i)
            faults.append(self._fault)
        spell = np.searchsorted(starts, np.arange(len(stamp)), side="right") - 1
        for fault in filter(None, dict.fromkeys(faults)):
            self.notes.add(fault, number[np.array([each == fault for each in faults])[spell]])
        believed: Mask = np.array([not fault for fault in faults])[spell]
        if not self._chosen:
            self.notes.add(
                f"the recorder's clock has moved over {MAX_LATENCY // SECOND} s from "
                f"{self._field}, which runs on evenly and was kept",
                number[believed & (np.abs(latency) > MAX_LATENCY)],
            )
        return believed

    def _start(self, latency: Ints) -> None:
        first = latency[:5].tolist()
        if near := sorted(each for each in first if self._chosen or abs(each) <= MAX_LATENCY):
            self._usual = near[(len(near) - 1) // 2]
        if first[0] not in near:
            self._fault = (
                f"{self._field} is {abs(first[0]) / SECOND:.6g} s from the recorder's clock, which "
                f"was used instead; a map's [time] may choose "
                f'column = "{self._field}" or "{RECORDED}"'
            )

    def _judge(self, latency: int, limit: float, stepped: bool, change: float, number: int) -> None:
        """The latency has jumped, because the topic's clock `stepped` or else by the recorder."""
        step = f"{self._field} steps by {change / SECOND:+.3g} s against the recorder's clock"
        if self._usual is None:
            if abs(latency) <= MAX_LATENCY:
                self._usual, self._fault = latency, ""
        elif abs(latency - self._usual) <= limit:
            self._fault = ""
        elif not stepped:
            self._usual = self._usual if self._fault else min(self._usual, latency)
        elif self._chosen or abs(latency) <= limit:
            self._usual, self._fault = latency, ""
            self.notes.add(self._faults.setdefault("kept", f"{step}; it was kept"), [number])
        else:
            self._fault = self._faults.setdefault("replaced", f"{step}, which was used instead")
