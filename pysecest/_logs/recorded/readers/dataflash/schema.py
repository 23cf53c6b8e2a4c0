"""What a DataFlash log says about itself, and its records as messages."""

import array
import math
import struct
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ....._base.wording import listed
from ....notes import Notes
from ..batch import Batch, Layout, Picker, full_name
from ..messages import Message, gathered, key_of
from ..series import Batcher

HEAD = b"\xa3\x95"  # of every binary record, before the number of its format
FMT = 128
# The records that describe others.
_ABOUT = ("FMT", "FMTU", "MULT")
# Whole numbers that tell sensors apart, in logs that do not mark them as instances.
_INSTANCES = ("I", "Instance", "IMU", "C")


class Schema:
    """The formats so far, by number and by name. It fills in `factors` and `parameters`."""

    def __init__(
        self, picker: Picker, factors: dict[tuple[str, str], float], parameters: dict[str, float]
    ) -> None:
        from pymavlink.DFReader import DFFormat

        self._picker, self._factors, self._format = picker, factors, DFFormat
        self._parameters = parameters
        self.numbered: dict[int, Any] = {}
        self.named: dict[str, Any] = {}
        self._multipliers: dict[str, float] = {}
        self._marks: dict[int, str] = {}
        self._due: dict[str, bool] = {}
        self._define(FMT, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")

    def is_due(self, name: str) -> bool:
        """Whether to decode a record. One of each format is, to show its fields."""
        if name in self._due:
            return self._due[name]
        self._due[name] = name in _ABOUT or self._picker.mentions(name)
        return True

    def message(self, kind: Any, cells: Mapping[str, Any]) -> Message | None:
        """Learn from a record, and return it if it has a stamp. It raises if it makes no sense."""
        if kind.name in _ABOUT:
            self._learn(kind.name, cells)
        values, keys = dict[str, float](), {}
        for (field, value), letter in zip(cells.items(), kind.format, strict=False):
            if field == kind.instance_field:
                continue
            if isinstance(value, array.array | list):
                values |= {f"{field}[{i}]": element for i, element in enumerate(value)}
            elif isinstance(value, int | float):
                values[field] = value
            if field == "Name" or (letter == "B" and field in _INSTANCES):
                keys[field] = key_of(field, value)
        if kind.name == "PARM" and "Name" in keys and "Value" in values:
            self._parameters.setdefault(keys["Name"], values["Value"])
        # In old logs, a receiver's TimeMS is the time of the GPS week.
        clock = "T" if "Week" in values else "TimeMS"
        if "TimeUS" not in values and clock not in values:
            return None
        time = values.pop("TimeUS") * 1000 if "TimeUS" in values else values.pop(clock) * 10**6
        instance = f"[{cells[kind.instance_field]}]" if kind.instance_field else ""
        return Message(kind.name + instance, int(time), values, {} if instance else keys)

    def _learn(self, name: str, cells: Mapping[str, Any]) -> None:
        if name == "FMT":
            if cells["Type"] != FMT and cells["Name"] != "FMT":
                self._define(*cells.values())
        elif name == "MULT":
            # They were floats before they were logged as doubles.
            self._multipliers[chr(cells["Id"])] = float(f"{cells['Mult']:.7g}")
            for number in self._marks:
                self._find_factors(number)
        elif kind := self.numbered.get(cells["FmtType"]):
            kind.set_unit_ids(cells["UnitIds"], {})
            self._marks[kind.type] = cells["MultIds"]
            self._find_factors(kind.type)

    def _define(self, number: int, length: int, name: str, letters: str, columns: str) -> None:
        kind, earlier = (
            self._format(number, name, length, letters, columns),
            self.numbered.get(number),
        )
        # A format that is given again keeps what has been learnt of it.
        if earlier and (str(earlier), earlier.len) == (str(kind), length):
            return
        kind.unpacker = struct.Struct(kind.msg_struct)
        if not (name.isascii() and name.isprintable() and columns.isprintable()):
            raise ValueError("a format's names are not text")
        self.numbered[number] = self.named[name] = kind

    def _find_factors(self, number: int) -> None:
        """A format's own scale, as of a latitude, takes the place of a multiplier."""
        kind = self.numbered[number]
        marks = zip(kind.columns, kind.msg_mults, self._marks[number], strict=False)
        for field, scale, mark in marks:
            factor = self._multipliers.get(mark, 1)
            if scale is None and factor != 1 and 0 < factor < math.inf:
                self._factors[kind.name, field] = factor


def batches_of(
    messages: Callable[[Schema], Iterator[Message]], layout: Layout, picker: Picker, notes: Notes
) -> Iterator[Batch]:
    """Batches, with the log's multipliers if the map asks for them."""
    factors: dict[tuple[str, str], float] = {}
    unscaled: dict[str, None] = {}

    def decoded() -> Iterator[Message]:
        yield from messages(Schema(picker, factors, notes.equipment.parameters))

    for batch in gathered(decoded(), Batcher(layout, picker, notes), notes):
        name = batch.topic.partition("[")[0].partition(".")[0]
        for j, field in enumerate(batch.fields):
            if (factor := factors.get((name, field.partition("[")[0]))) is None:
                continue
            if layout.multipliers:
                with np.errstate(over="ignore"):
                    # 35 / 100 is 0.35, and 35 * 0.01 is not.
                    batch.values[:, j] /= float(f"{1 / factor:.15g}")
            elif layout.multipliers is None:
                unscaled[f"{full_name(name, field.partition('[')[0])} ({factor:g})"] = None
        yield batch
    if unscaled:
        notes.remark(
            f"the log gives a multiplier for {listed(list(unscaled))}, which was not applied; "
            "a map's `multipliers = true` applies it, and `false` keeps the stored numbers"
        )
