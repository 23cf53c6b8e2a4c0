"""PX4's ULog, through pyulog, which decodes a whole file at once."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._base.files import PathLike
from ...._base.text import quoted
from ...._base.wording import counted
from ...notes import Notes
from ...packed import plain_file
from .batch import Batch, Layout, Picker
from .messages import CUT_SHORT, DAMAGED, key_of, library
from .series import Batcher, Series
from .stamps import nanoseconds

ROWS_AT_ONCE = 20_000
# A record has at most this many bytes, so no sound format has more fields.
MAX_RECORD = 2**16
MAX_NESTING = 20
# The same read that fails this often is a loop.
MAX_REPEATS = 8


def matches(start: bytes) -> bool:
    """Whether a file that starts so is a ULog."""
    return start.startswith(b"ULog\x01\x12\x35")


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A topic is ``name``, or ``name[instance]`` if there are several."""
    with plain_file(path, notes) as plain, library():
        log = _decoded(plain, notes)
    notes.equipment.parameters |= log.initial_parameters
    if lost := sum(dropout.duration for dropout in log.dropouts):
        notes.remark(f"the logger lost {lost} ms in {counted(len(log.dropouts), 'dropout')}")
    batcher, instances = Batcher(layout, picker, notes), Counter(d.name for d in log.data_list)
    for data in log.data_list:
        alone = instances[data.name] == 1 and not data.multi_id
        topic = data.name if alone else f"{data.name}[{data.multi_id}]"
        fields = tuple(name for name in data.data if name != "timestamp" and "_padding" not in name)
        letters = [field.field_name for field in data.field_data if field.type_str == "char"]
        for start in range(0, len(data.data["timestamp"]), ROWS_AT_ONCE):
            block = {name: v[start : start + ROWS_AT_ONCE] for name, v in data.data.items()}
            time, keys = nanoseconds(block["timestamp"], 1000), _keys(block, letters)
            yield from batcher.batches(Series(topic, fields, time, block.get, keys))
    batcher.finish()


def _keys(block: Mapping[str, NDArray[Any]], letters: list[str]) -> dict[str, list[str]]:
    """The text in ``key`` or ``name``, by which the debug topics tell their values apart."""
    keys = {}
    for by in ("key", "name"):
        if own := [block[field] for field in letters if field.startswith(f"{by}[")]:
            texts = (row.tobytes().partition(b"\0")[0] for row in np.column_stack(own))
            keys[by] = [key_of(by, text.decode(errors="replace")) for text in texts]
    return keys


class _Watched(io.BufferedReader):
    """Sees how pyulog ends, which it does not say.

    A whole file ends as it asks for a record's header. Where the definitions are damaged near the
    end, it steps back by more than it has read, and would go round for ever.
    """

    whole, ended, _looping = True, False, False

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._short_reads = Counter[tuple[int, int]]()

    def read(self, size: int | None = -1) -> bytes:
        if self._looping:
            return b""
        data = super().read(size)
        if size and len(data) < size:
            self.whole &= not data and size == 3
            self._short_reads[size, len(data)] += 1
            self._looping = self._short_reads[size, len(data)] > MAX_REPEATS
        return data

    def skip_blank(self, record: int) -> None:
        """Pass erased storage, where the last `record` bytes began. pyulog takes a byte at a time.

        It then steps back over the record, but for one byte. That has to end where the blank does.
        """
        start = self.seek(-record, io.SEEK_CUR)
        blank, length = self.peek(1)[:1], 0
        while block := super().read(MAX_RECORD):
            length += len(block) - len(rest := block.lstrip(blank))
            if rest:
                break
        self.seek(start + record + length - 1)

    def close(self) -> None:
        self.ended = self.ended if self.closed else not self.peek(1)
        super().close()


def _decoded(path: Path, notes: Notes) -> Any:
    from pyulog import ULog

    timed: list[str] = []

    class Log(ULog):
        def _read_file_definitions(self) -> None:
            """Sort the formats out before any is unfolded into its fields."""
            super()._read_file_definitions()
            formats = self.message_formats
            sizes: dict[str, int] = {}
            for name in [name for name in formats if _size(name, formats, sizes) > MAX_RECORD]:
                del formats[name]
            stamp = ("uint64_t", 0, "timestamp")
            timed.extend(name for name, layout in formats.items() if stamp in layout.fields)

        def _check_packet_corruption(self, header: Any) -> bool:
            """pyulog asks this of each record that it does not know, and skips most in silence."""
            if header.msg_type != ord("R"):  # which ends a subscription
                notes.doubt(DAMAGED)
            if (header.msg_type, header.msg_size) in ((0, 0), (0xFF, 0xFFFF)):
                file.skip_blank(3 + header.msg_size)
            return bool(super()._check_packet_corruption(header))

        class _MessageAddLogged(ULog._MessageAddLogged):
            def __init__(self, *arguments: Any) -> None:
                super().__init__(*arguments)
                if self.message_name not in timed:
                    notes.doubt(f"{quoted(self.message_name)} has no timestamp; left out")

    with _Watched(path) as file:
        log = Log(file, timed)
    # One bit turns a sample into a line of text, whose level is then seldom a digit.
    if any(not 0 <= text.log_level - ord("0") < 8 for text in log.logged_messages):
        notes.doubt(DAMAGED)
    if not file.ended:
        notes.doubt("the log is damaged; what comes before was read, and the rest is lost")
    elif log.file_corruption or not file.whole:
        notes.doubt(DAMAGED if log.file_corruption else CUT_SHORT)
    return log


def _size(name: str, formats: Mapping[str, Any], sizes: dict[str, int], depth: int = 0) -> int:
    """The fields in a format. One that contains itself has too many."""
    if name not in formats:
        return 1
    if name not in sizes:
        sizes[name] = MAX_RECORD + 1
        if depth < MAX_NESTING:
            parts = formats[name].fields
            counts = (max(n, 1) * _size(kind, formats, sizes, depth + 1) for kind, n, _ in parts)
            sizes[name] = max(sum(counts), 1)
    return sizes[name]
