"""What a linked ELF image says about itself: its sizes, instructions and deepest stack."""

import bisect
import functools
import io
from collections import defaultdict
from typing import Any, NamedTuple, cast

import numpy as np
from elftools.dwarf.callframe import FDE
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from numpy.typing import NDArray

from .._base.errors import ToolchainError

# Bytes allowed for a routine that the compiler's library wrote in assembly, with no record of its
# frame: the eight registers that one push can hold.
UNRECORDED_FRAME = 32


class Section(NamedTuple):
    """A stretch of memory. `data` is empty where it only needs to be zeroed."""

    address: int
    size: int
    data: bytes
    writable: bool


class Image:
    """A program for the emulator, linked with its debugging records."""

    def __init__(self, elf: bytes) -> None:
        self.elf = cast(Any, ELFFile(io.BytesIO(elf)))
        self.sections = [
            Section(
                s["sh_addr"],
                s["sh_size"],
                b"" if s["sh_type"] == "SHT_NOBITS" else s.data(),
                bool(s["sh_flags"] & SH_FLAGS.SHF_WRITE),
            )
            for s in self.elf.iter_sections()
            if s["sh_flags"] & SH_FLAGS.SHF_ALLOC and s["sh_size"]
        ]
        text = self.elf.get_section_by_name(".text")
        self.origin: int = text["sh_addr"]
        self._code = np.frombuffer(text.data(), "<u2", text["sh_size"] // 2).tolist()
        self._symbols = list(self.elf.get_section_by_name(".symtab").iter_symbols())
        self._by_name = {symbol.name: symbol for symbol in self._symbols}
        self.functions: dict[int, str] = {
            symbol["st_value"] & ~1: symbol.name
            for symbol in sorted(self._symbols, key=lambda symbol: symbol["st_value"])
            if symbol["st_info"]["type"] == "STT_FUNC"
        }
        self._entries = list(self.functions)

    def address(self, symbol: str) -> int:
        return int(self._by_name[symbol]["st_value"])

    def size(self, symbol: str) -> int:
        return int(self._by_name[symbol]["st_size"])

    @property
    def flash_bytes(self) -> int:
        """Code, constants, and the initial values of variables."""
        return sum(len(section.data) for section in self.sections)

    @property
    def variable_bytes(self) -> int:
        """The RAM that is not stack."""
        return sum(section.size for section in self.sections if section.writable)

    @functools.cached_property
    def starts(self) -> NDArray[np.bool_]:
        """For each halfword of code, whether an instruction starts there."""
        # The symbols $t and $d mark where Thumb code and data begin.
        marks = sorted(
            ((symbol["st_value"] - self.origin) // 2, symbol.name[1])
            for symbol in self._symbols
            if symbol.name[:2] in ("$t", "$d")
        )
        starts = np.zeros(len(self._code), bool)
        for (i, kind), (end, _) in zip(marks, [*marks[1:], (len(starts), "")], strict=True):
            while kind == "t" and i < min(end, len(starts)):
                starts[i] = True
                i += 2 if self._code[i] >= 0xE800 else 1
        return starts

    def function_at(self, address: int) -> int:
        """The entry of the function that holds an address."""
        return self._entries[bisect.bisect_right(self._entries, address) - 1]

    def stack_bytes(self, function: str) -> int:
        """The deepest that the stack can grow in a call: the compiler's own record of each frame,
        summed along the worst path of the call graph."""
        calls, frames = self._calls(), self._frames()

        def depth(entry: int, path: tuple[int, ...]) -> int:
            if entry in path:
                raise ToolchainError(f"{self.functions[entry]} recurses, so its stack is unbounded")
            below = (
                depth(callee, (*path, entry))
                for callee, returns in calls[entry]
                if returns or callee not in (*path, entry)
            )
            return frames.get(entry, UNRECORDED_FRAME) + max(below, default=0)

        return depth(self.address(function) & ~1, ())

    def _calls(self) -> dict[int, set[tuple[int, bool]]]:
        """For each function, those that it reaches, and whether by a call rather than a jump."""
        calls = defaultdict(set)
        for i in map(int, np.flatnonzero(self.starts)):
            if branch := _branch(*self._code[i : i + 2]):
                here = self.origin + 2 * i
                target, links = here + 4 + branch[0], branch[1]
                caller, callee = self.function_at(here), self.function_at(target)
                if callee != caller or (links and target == caller):
                    calls[caller].add((callee, links and target == callee))
        return calls

    def _frames(self) -> dict[int, int]:
        frames = {}
        for record in self.elf.get_dwarf_info().CFI_entries():
            if isinstance(record, FDE) and record["initial_location"] >= self.origin:
                rules = [row["cfa"] for row in record.get_decoded().table]
                frames[record["initial_location"] & ~1] = max(
                    (rule.offset or 0 for rule in rules), default=0
                )
        return frames


def _branch(first: int, second: int = 0) -> tuple[int, bool] | None:
    """The offset of a B or BL instruction, and whether it is BL (Armv7-M manual, A7.7.12, 18)."""
    if first >> 11 == 0b11100:
        return ((first & 0x7FF ^ 0x400) - 0x400) * 2, False
    if first >> 11 != 0b11110 or second & 0x9000 != 0x9000:
        return None
    sign = first >> 10 & 1
    high = (~(second >> 13) ^ sign) & 1, (~(second >> 11) ^ sign) & 1
    offset = high[0] << 23 | high[1] << 22 | (first & 0x3FF) << 12 | (second & 0x7FF) << 1
    return offset - (sign << 24), bool(second & 0x4000)
