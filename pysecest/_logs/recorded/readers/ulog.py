"""PX4's ULog, through pyulog, which decodes a whole file at once."""

import io
import os
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...._base.files import PathLike
from ...._base.wording import counted
from ...notes import Notes
from .batch import LATEST, Batch, Layout, Picker
from .messages import CUT_SHORT, DAMAGED, ChosenClock, library

ROWS_AT_ONCE = 20_000


class _Watched(io.BufferedReader):
    """pyulog stops at a cut without a word. A whole file ends as it asks for a record's header."""

    whole = True

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size and len(data) < size and (data or size != 3):
            self.whole = False
        return data


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A topic is ``name``, or ``name[instance]`` if there are several."""
    with _Watched(io.FileIO(os.fspath(path))) as file, library():
        from pyulog import ULog

        log = ULog(file)
    if log.file_corruption or not file.whole:
        notes.remark(DAMAGED if log.file_corruption else CUT_SHORT)
    if lost := sum(dropout.duration for dropout in log.dropouts):
        notes.remark(f"the logger lost {lost} ms in {counted(len(log.dropouts), 'dropout')}")
    clock, instances = ChosenClock(layout, notes), Counter(data.name for data in log.data_list)
    for data in log.data_list:
        alone = instances[data.name] == 1 and not data.multi_id
        topic = data.name if alone else f"{data.name}[{data.multi_id}]"
        fields = tuple(name for name in data.data if name != "timestamp" and "_padding" not in name)
        if not (fields := tuple(fields[j] for j in picker.pick(topic, fields))):
            continue
        chosen = clock.is_in(topic, data.data)
        counts, scale = (clock.field, clock.nanoseconds) if chosen else ("timestamp", 1000)
        for start in range(0, len(data.data[counts]), ROWS_AT_ONCE):
            time, *columns = (data.data[f][start : start + ROWS_AT_ONCE] for f in (counts, *fields))
            with np.errstate(invalid="ignore"):
                values = np.column_stack([column.astype(float) for column in columns])
                time = np.nan_to_num(time.astype(float), nan=LATEST).clip(
                    -LATEST / scale, LATEST / scale
                )
            fraction, whole = np.modf(time)
            time = whole.astype(np.int64) * scale + np.rint(fraction * scale).astype(np.int64)
            yield Batch(topic, fields, start + 1 + np.arange(len(time)), time, values)
