"""The records of an MCAP file, read from its start with every check that it allows.

Its summary is used only to recover: for channels whose own records are lost, for where the next
chunk starts, and for how many messages there should be.
"""

import contextlib
import io
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ....notes import Notes
from ..messages import CUT_SHORT, DAMAGED
from .records import Channel, Record, Selection

MAGIC = b"\x89MCAP0\r\n"
# A chunk is unpacked in memory, so one that claims more bytes than this is taken for damaged.
MAX_CHUNK = 2**31

_HEAD = struct.Struct("<BQ")  # a record's opcode and length
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END, _PRIVATE = 2, 3, 4, 5, 6, 15, 0x80
# Header, message index, attachment and metadata.
_IGNORED = (1, 7, 9, 12)


def records(path: Path, selection: Selection, notes: Notes) -> Iterator[Record]:
    """Those that `selection` takes."""
    with path.open("rb") as file:
        yield from _Scan(file, selection, notes).records()


class _Scan:
    def __init__(self, file: BinaryIO, selection: Selection, notes: Notes) -> None:
        from mcap import records
        from mcap.data_stream import ReadDataStream
        from mcap.reader import SeekingReader

        self._file, self._selection, self._notes = file, selection, notes
        self._kinds, self._stream = records, lambda body: ReadDataStream(io.BytesIO(body))
        self._schemas: dict[int, Any] = {}
        self._channels: dict[int, Channel] = {}
        self._chunks: list[int] = []  # where each starts, last first
        self._expected = Counter[str]()
        with contextlib.suppress(Exception):  # an interrupted recorder writes no summary
            self._learn(SeekingReader(file).get_summary())

    def _learn(self, summary: Any) -> None:
        self._schemas |= summary.schemas
        self._chunks = sorted((c.chunk_start_offset for c in summary.chunk_indexes), reverse=True)
        for channel in summary.channels.values():
            self._add(channel)
        for key, count in summary.statistics.channel_message_counts.items():
            self._expected[self._channels[key].topic] += count

    def _add(self, channel: Any) -> None:
        schema = self._schemas.get(channel.schema_id)
        kind, text = (schema.name, schema.data.decode(errors="replace")) if schema else ("", "")
        if schema and schema.encoding not in ("ros1msg", "ros2msg", "ros2idl"):
            text = ""
        self._channels[channel.id] = Channel(channel.topic, kind, text, channel.message_encoding)

    def records(self) -> Iterator[Record]:
        before, size = self._selection.counts.copy(), self._file.seek(0, io.SEEK_END)
        at: int | None = len(MAGIC)
        while at is not None:
            self._file.seek(at)
            if len(head := self._file.read(_HEAD.size)) < _HEAD.size:
                self._notes.doubt(CUT_SHORT)
                break
            opcode, length = _HEAD.unpack(head)
            while self._chunks and not at < self._chunks[-1] < size:
                self._chunks.pop()
            following, end = next(reversed(self._chunks), None), at + _HEAD.size + length
            if opcode in (_DATA_END, _FOOTER) and length <= 20 and following is None:
                break
            known = _SCHEMA <= opcode <= _CHUNK or opcode in _IGNORED or opcode >= _PRIVATE
            if not known or end > (following or end):
                self._notes.doubt(DAMAGED if following else f"{CUT_SHORT}, up to damage")
                at = following
                continue
            if _SCHEMA <= opcode <= _CHUNK:
                try:
                    body = self._file.read(min(length, size - at, MAX_CHUNK))
                    yield from self._record(opcode, body, length)
                except Exception:
                    self._notes.doubt(CUT_SHORT if end > size else DAMAGED)
            at = min(end, size)
        self._selection.compare(self._expected, before, "its summary")

    def _record(self, opcode: int, body: bytes, length: int) -> Iterator[Record]:
        """It raises if the record makes no sense."""
        if opcode == _CHUNK:
            yield from self._chunk(self._kinds.Chunk.read(self._stream(body)), len(body) == length)
        elif len(body) < length:
            raise EOFError("a record is incomplete")
        elif opcode == _SCHEMA:
            schema = self._kinds.Schema.read(self._stream(body))
            self._schemas[schema.id] = schema
        elif opcode == _CHANNEL:
            self._add(self._kinds.Channel.read(self._stream(body)))
        elif opcode == _MESSAGE:
            message = self._kinds.Message.read(self._stream(body), length)
            if self._selection.takes((channel := self._channels[message.channel_id]).topic):
                yield Record(channel, message.log_time, message.data)
        elif opcode < _PRIVATE:
            raise ValueError("a chunk holds only schemas, channels and messages")

    def _chunk(self, chunk: Any, whole: bool) -> Iterator[Record]:
        from mcap.stream_reader import get_chunk_data_stream

        if chunk.uncompressed_size > MAX_CHUNK:
            raise ValueError("the chunk is too large")
        stream, size = get_chunk_data_stream(chunk, validate_crc=whole)
        if size != chunk.uncompressed_size:
            self._notes.doubt(DAMAGED if whole else CUT_SHORT)
        while stream.count < size:
            opcode, length = _HEAD.unpack(stream.read(_HEAD.size))
            body = stream.read(min(length, size))
            try:
                yield from self._record(opcode if opcode != _CHUNK else 0, body, length)
            except Exception:
                self._notes.doubt(DAMAGED if whole else CUT_SHORT)
