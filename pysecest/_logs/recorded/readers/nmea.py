"""A receiver's NMEA 0183 sentences, through pynmeagps."""

import datetime
import itertools
import re
from collections.abc import Iterator
from typing import Any

from ...._base.files import PathLike
from ...binary import is_binary
from ...dates import DAY
from ...header import SEARCHED
from ...notes import Notes
from ...table import opened, text_of
from .batch import Batch, Layout, Picker
from .messages import Message, gathered
from .series import Batcher
from .stamps import SECOND

_SENTENCE = re.compile(r"\$((?:[A-Z]{5}|P[A-Z0-9]{3,15}),[ -#%-)+-~]*)(\*[0-9A-Fa-f]{2})?")
# What a ship hears of other ships is passed over.
_AIS = re.compile(r"![A-Z]{2}VD[MO],")
_CHECKSUM = re.compile(r"\*[0-9A-Fa-f]{2}")
_DAMAGED = "the sentence is damaged, or its checksum fails; skipped"
_STATUS = {"A": 1, "V": 0}
_EPOCH = datetime.date(1970, 1, 1)


def matches(start: bytes) -> bool:
    """Whether most lines are sentences, or there are some amid a receiver's binary output."""
    text = text_of(start)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    found = [_SENTENCE.search(line) for line in lines]
    if is_binary(text.encode(errors="ignore")):
        return sum(bool(each and each[2]) for each in found) > 1
    # A table may have sentences in one of its columns, but not in its header.
    count = sum(bool(each and (found[0] or not each.start())) for each in found)
    return count > sum(not _AIS.match(line) for line in lines) / 2


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A topic is a kind of sentence, such as ``GGA``, and its key is the talker, such as ``GP``."""
    return gathered(_messages(path, notes), Batcher(layout, picker, notes), notes)


def _messages(path: PathLike, notes: Notes) -> Iterator[Message]:
    calendar = _Calendar(_first_day(path))
    for line, sentence in _sentences(path, notes):
        if (time := calendar.time(sentence)) is None:
            notes.add("the receiver does not know the time yet; skipped", [line])
            continue
        fields = {name: value for name, value in vars(sentence).items() if name[0] != "_"}
        values = {name: v for name, v in fields.items() if isinstance(v, int | float)}
        values |= {name: float("nan") for name in ("lat", "lon", "alt") if fields.get(name) == ""}
        if fields.get("status") in _STATUS:
            values["status"] = _STATUS[fields["status"]]
        if sentence.talker == "P":
            yield Message(sentence.identity, time, values)
        else:
            yield Message(sentence.msgID, time, values, {"talker": sentence.talker})


def _first_day(path: PathLike) -> int:
    """The day on which the log starts, by the first date in it; without one, 0."""
    calendar = _Calendar(0)
    for _, sentence in _sentences(path, Notes(), ("RMC", "ZDA", "GGA")):
        calendar.time(sentence)
        if calendar.first_correction is not None:
            return calendar.first_correction
    return 0


class _Calendar:
    """Most sentences give only the time of day, and some not even that: they take the latest."""

    def __init__(self, day: int) -> None:
        self._day, self._clock = day, -1
        self.first_correction: int | None = None

    def time(self, sentence: Any) -> int | None:
        """In nanoseconds."""
        if isinstance(clock := getattr(sentence, "time", None), datetime.time):
            seconds = 3600 * clock.hour + 60 * clock.minute + clock.second
            now = seconds * SECOND + 1000 * clock.microsecond
            if self._clock >= 0:
                # Midnight has passed, or the sentence is a late one from just before it.
                passed = (now - self._clock) / SECOND
                self._day += (passed < -DAY / 2) - (passed > DAY - 60)
            self._clock = now
            if date := _date(sentence):
                if self.first_correction is None:
                    self.first_correction = (date - _EPOCH).days - self._day
                self._day = (date - _EPOCH).days
        return None if self._clock < 0 else self._day * DAY * SECOND + self._clock


def _date(sentence: Any) -> datetime.date | None:
    """Without a fix, a receiver may give the date that it starts from, in 1980."""
    if sentence.msgID == "RMC" and getattr(sentence, "status", "") == "A":
        return getattr(sentence, "date", None) or None
    try:
        if sentence.msgID == "ZDA" and 1980 < sentence.year < 2080:
            return datetime.date(sentence.year, sentence.month, sentence.day)
    except (AttributeError, TypeError, ValueError, OverflowError):
        pass
    return None


def _sentences(
    path: PathLike, notes: Notes, kinds: tuple[str, ...] = ()
) -> Iterator[tuple[int, Any]]:
    """The sound ones, of some `kinds` or all, with their lines."""
    with opened(path, notes) as (lines, _):
        # Some devices write no checksums. Where others have one, its lack shows a cut.
        start = list(itertools.islice(lines, SEARCHED))
        checked = any(map(_CHECKSUM.search, start))
        for number, line in enumerate(itertools.chain(start, lines), 1):
            found = _SENTENCE.findall(line)
            if line.strip("\0\x1a \t\r\n") and not found and not _AIS.match(line):
                notes.add("no NMEA sentence; skipped", [number])
            elif found and len(_CHECKSUM.findall(line)) > len(found):
                notes.add(_DAMAGED, [number])
            for body, checksum in found:
                if kinds and body[2:5] not in kinds:
                    continue
                if sentence := _parsed(body, checksum if checked else None):
                    yield number, sentence
                else:
                    notes.add(_DAMAGED, [number])


def _parsed(body: str, checksum: str | None) -> Any:
    from pynmeagps import NMEAReader, calc_checksum

    if checksum is None:
        body, checksum = body.rstrip(), f"*{calc_checksum(body.rstrip())}"
    try:
        return NMEAReader.parse(f"${body}{checksum}")
    except Exception:  # its errors share no base, and it lets built-in ones through
        return None
