"""What the readers of messages share: their library's manners, and messages in batches."""

import contextlib
import functools
import math
import mmap
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._base.errors import LogError, PysecestError, ToolchainError
from ...._base.files import PathLike
from ...notes import Notes
from ...packed import plain_file
from .batch import LATEST, Batch
from .series import Batcher, Series

VALUES_AT_ONCE = 200_000
CUT_SHORT = "the log is cut short; what comes before was read"
DAMAGED = "parts of the log are damaged; the rest was read, and values near them may be wrong"


class Message(NamedTuple):
    """`time` is the recorder's, in nanoseconds. `keys` and `places` are as in a `Series`.

    An element of a keyed array is a message too. It may take its stamp from the `outer` values.
    """

    topic: str
    time: int
    values: Mapping[str, float]
    keys: Mapping[str, str] = {}
    places: Mapping[str, str] = {}
    outer: Mapping[str, float] = {}


@contextlib.contextmanager
def library() -> Iterator[None]:
    """Keep a decoder's prints out of the output, and turn whatever it raises into a `LogError`."""
    try:
        with (
            open(os.devnull, "w", encoding="utf-8", errors="replace") as sink,
            contextlib.redirect_stdout(sink),
            contextlib.redirect_stderr(sink),
        ):
            yield
    except ImportError as error:
        package = (error.name or "a library").partition(".")[0]
        raise ToolchainError(f"this log needs {package}: pip install 'pysecest[logs]'") from None
    except PysecestError:
        raise
    except Exception as error:
        raise LogError(f"it cannot be decoded: {cause_of(error)}") from None


def cause_of(error: Exception) -> str:
    """A library's complaint, which may quote a damaged file, made fit for a message."""
    text = "".join(c if c.isprintable() else " " for c in str(error)[:200])
    return text or type(error).__name__


@contextlib.contextmanager
def mapped(path: PathLike, notes: Notes) -> Iterator[mmap.mmap]:
    """A file's bytes, unpacked if need be."""
    with (
        plain_file(path, notes) as plain,
        plain.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        yield data


def key_of(field: str, value: object) -> str:
    """A key as it stands in a field's name: text as it is, and a number as in ``id[7]``."""
    if not isinstance(value, str):
        return f"{field}[{value}]"
    return "".join(c for c in value[:200] if c.isprintable() and c != "`").strip().lstrip("/")


def gathered(messages: Iterator[Message], batcher: Batcher, notes: Notes) -> Iterator[Batch]:
    """Batches of the picked fields. If decoding fails on the way, those so far still count."""
    for topics in _grouped(messages, notes):
        for topic, group in topics.items():
            yield from batcher.batches(_series(topic, group))
    batcher.finish()


def _series(topic: str, group: Sequence[Message]) -> Series:
    fields = dict.fromkeys(field for message in group for field in message.values)

    @functools.cache
    def column(field: str) -> NDArray[Any] | None:
        if field in fields:
            return np.array([message.values.get(field, math.nan) for message in group])
        if field in group[0].outer:
            return np.array([message.outer.get(field, math.nan) for message in group])
        return None

    places: dict[str, dict[str, None]] = defaultdict(dict)
    for message in group:
        for place, key in message.places.items():
            places[place][key] = None
    keys = {by: [message.keys.get(by, "") for message in group] for by in group[0].keys}
    time = np.array([max(-LATEST, min(message.time, LATEST)) for message in group], np.int64)
    return Series(topic, tuple(fields), time, column, keys, dict(places))


def _grouped(messages: Iterator[Message], notes: Notes) -> Iterator[dict[str, list[Message]]]:
    started = False
    while True:
        topics, size = defaultdict(list), 0
        try:
            with library():
                while size < VALUES_AT_ONCE and (message := next(messages, None)):
                    topics[message.topic].append(message)
                    size, started = size + 1 + len(message.values), True
        except LogError as error:
            if not started:
                raise
            notes.doubt(f"{CUT_SHORT}. From there on {error}")
        if not topics:
            return
        yield topics
