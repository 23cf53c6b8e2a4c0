"""Parse a log's text into blocks of numbers."""

import decimal
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from .._base.errors import LogError
from .._base.linalg import Array
from .._base.text import quoted
from .._base.wording import listed
from .._model.model import Model
from .cells import Numbers, is_blank
from .header import Names, find_header
from .notes import Notes
from .table import Columns, Ints, Table, chosen
from .times import EXACT, Times

# Stamps are clipped here, so that their differences fit 64 bits.
FARTHEST = 2**61

_UNKNOWN = -1


@dataclass(frozen=True)
class Rows:
    """Consecutive rows. ``values[i, j]`` is for place ``first[i] + j``: see `steps.Samples`."""

    line: Ints
    stamp: Ints  # in units of `quantum`, from an origin near the start
    time: Array  # seconds, for showing
    first: Ints
    values: Array

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(*(array[index] for array in vars(self).values()))

    def after(self, earlier: "Rows | None") -> "Rows":
        if earlier is None:
            return self
        pairs = zip(vars(earlier).values(), vars(self).values(), strict=True)
        return Rows(*map(np.concatenate, pairs))


def quantum(model: Model) -> float:
    """The power of ten, in seconds, to which stamps are read: far finer than a step or a tick."""
    if not 1e-15 <= (unit := model.dt or model.tick) <= 1e15:
        raise LogError(f"a log needs a dt or tick from 1e-15 to 1e15 s, not {unit:g}")
    return 10.0 ** math.floor(math.log10(unit / (1e6 if model.dt else 1e3)) + 1e-9)


class Parser:
    """Iterates over a file's `Rows`, in the file's order."""

    def __init__(self, lines: Iterator[str], model: Model, notes: Notes) -> None:
        self._table = Table(lines, lambda start: find_header(start, model), notes)
        self._header, self._notes = self._table.header, notes
        self._names = Names((*model.channels, *model.inputs, *model._layout.extras))
        present = {*model.channels, *model._layout.given_inputs, *self._header.extras}
        self._absent = [j for j, name in enumerate(self._names.names) if name not in present]
        self._numbers = Numbers(self._header.delimiter)
        self.times = Times(self._table, self._numbers, notes, model.dt)
        self._per_second = Decimal(f"{1 / quantum(model):.0e}")
        self._origin: Decimal | None = None
        self._strangers: dict[str, None] = {}

    def __iter__(self) -> Iterator[Rows]:
        for columns, lines in self._table.blocks(len(self._names.names)):
            yield self._parse(columns, lines)
        if self._strangers:
            names = listed(list(self._strangers))
            self._notes.remark(f"the model has no {names}; those rows were ignored")

    def _parse(self, columns: Columns, lines: Ints) -> Rows:
        header, first = self._header, np.zeros(len(lines), np.int64)
        clock, *places = header.columns
        if header.long:
            first = self._places(columns[places.pop(0)], lines)
            known = first != _UNKNOWN
            columns, first, lines = chosen(columns, known), first[known], lines[known]
        self._numbers.learn([columns[j] for j in (clock, *places)])
        exact, time = self.times.read(columns, lines)
        values = [self._table.parsed(self._numbers.column, j, lines, columns[j]) for j in places]
        for j in () if header.long else self._absent:
            values.insert(j, np.full(len(lines), np.nan))
        return Rows(lines, self._stamps(exact, time), time, first, np.column_stack(values))

    def _places(self, cells: Sequence[str], lines: Ints) -> Ints:
        """Where each row of a long log belongs among the channels and inputs."""
        places = {}
        for cell in dict.fromkeys(cells):
            found = self._names.find(cell)[1]
            if len(found) > 1 or (not found and is_blank(cell)):
                names = " or ".join(repr(self._names.names[i]) for i in found)
                cause = f"{quoted(cell)} could be {names}" if found else "the row names no sensor"
                raise LogError(f"line {lines[cells.index(cell)]}: {cause}")
            if not found and len(self._strangers) < 100:
                self._strangers[quoted(cell)] = None
            places[cell] = found[0] if found else _UNKNOWN
        return np.array([places[cell] for cell in cells], np.int64)

    def _stamps(self, times: list[Decimal], rounded: Array) -> Ints:
        """Differences are taken in decimal, so that the origin leaves no trace in them."""
        if self._origin is None and np.isfinite(rounded).any():
            finite = sorted(itertools.compress(times[:99], np.isfinite(rounded))) or [Decimal(0)]
            self._origin = finite[len(finite) // 2]
        origin, scale = self._origin or Decimal(0), self._per_second
        with decimal.localcontext(EXACT), np.errstate(over="ignore"):
            offset = (rounded - float(origin)) * float(scale)
            near = np.abs(offset) < FARTHEST
            stamps = np.where(offset > 0, FARTHEST, -FARTHEST)
            exact = (round((t - origin) * scale) for t in itertools.compress(times, near.tolist()))
            stamps[near] = [t if abs(t) < FARTHEST else FARTHEST for t in exact]
        return stamps
