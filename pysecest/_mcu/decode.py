"""The instructions of an image, as Capstone decodes them."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import capstone
import numpy as np
from capstone import arm_const as arm

from .._base.errors import ToolchainError
from .image import Image

# The number of each core register, by Capstone's.
CORE = {arm.ARM_REG_R0 + k: k for k in range(13)}
CORE |= {arm.ARM_REG_SP: 13, arm.ARM_REG_LR: 14, arm.ARM_REG_PC: 15}
# In the order of Capstone's numbers for them.
_NAMES = ("eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le")
_CONDITIONS = (None, *_NAMES, None)
_POST_INDEX = re.compile(r"\], #(\S+)$")
_RETURN = re.compile(r"bx\S* lr|(pop|ldm\S* sp!).*pc}|ldr\S* pc, \[sp\], #\w+")


class Instruction(NamedTuple):
    """`name` is its mnemonic without suffixes, and `operands` are Capstone's."""

    address: int
    size: int
    name: str
    condition: str | None
    sets_flags: bool
    operands: list[Any]
    text: str
    reads: int  # a bit for each core register
    writes: int

    @property
    def base(self) -> int:
        """What an address relative to the program counter starts from."""
        return (self.address + 4) & ~3

    @property
    def post_index(self) -> int:
        """What a load or a store adds to its base register afterwards."""
        return int(found[1], 0) if (found := _POST_INDEX.search(self.text)) else 0

    @property
    def returns(self) -> bool:
        return bool(_RETURN.fullmatch(self.text))

    @property
    def leaves(self) -> bool:
        """Whether it can go elsewhere than to the next."""
        return (
            self.name in ("b", "bl", "cbz", "cbnz", "tbb", "tbh")
            or self.writes >> 15 == 1
            or self.returns
        )


class Code:
    """All instructions, by their addresses."""

    def __init__(self, image: Image) -> None:
        decoder = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_V8)
        decoder.detail = True
        text = image.elf.get_section_by_name(".text").data()
        self.image = image
        self._found: dict[int, Instruction] = {}
        for start in (2 * np.flatnonzero(image.starts)).tolist():
            # An IT instruction makes those after it conditional, so they are decoded in one run.
            if image.origin + start in self._found:
                continue
            for raw in decoder.disasm(text[start : start + 512], image.origin + start):
                if not image.starts[(raw.address - image.origin) // 2]:
                    break
                if raw.mnemonic.startswith("it") and raw.address - image.origin > start + 480:
                    break
                self._found[raw.address] = self._as_meant(_instruction(raw))

    def _as_meant(self, instruction: Instruction) -> Instruction:
        """On an M0, compilers use a call for a long jump. Assembly also calls into a function."""
        image, to = self.image, instruction.operands[0].imm if instruction.name == "bl" else None
        if to is None or to in image.functions:
            return instruction
        is_assembly = image.functions[image.function_at(to)].startswith("__")
        return instruction if is_assembly else instruction._replace(name="b")

    def __iter__(self) -> Iterator[Instruction]:
        return iter(self._found.values())

    def has(self, address: int) -> bool:
        return address in self._found

    def at(self, address: int) -> Instruction:
        if address not in self._found:
            raise ToolchainError(f"there is no instruction at {address:#x}")
        return self._found[address]


def _instruction(raw: Any) -> Instruction:
    name, condition = raw.insn_name(), None if raw.mnemonic[:2] == "it" else _CONDITIONS[raw.cc]
    word = raw.mnemonic.partition(".")[0].removesuffix(condition or "")
    sets_flags = word == f"{name}s" or (word == name and name in ("movs", "subs"))
    name = name[:-1] if name in ("movs", "subs") else name
    text = f"{raw.mnemonic} {raw.op_str}"
    reads, writes = (sum({1 << CORE[r] for r in used if r in CORE}) for used in raw.regs_access())
    return Instruction(
        raw.address, raw.size, name, condition, sets_flags, raw.operands, text, reads, writes
    )
