"""Call the functions of an image in unicorn, and count the instructions that they execute."""

import ctypes
import struct

import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn import arm_const as arm
from unicorn.unicorn_py3.unicorn import uclib

from .._base.errors import ToolchainError
from ._counter import ffi, lib
from .image import Image

_MODELS = {
    "cortex-m0": arm.UC_CPU_ARM_CORTEX_M0,
    "cortex-m4": arm.UC_CPU_ARM_CORTEX_M4,
    "cortex-m7": arm.UC_CPU_ARM_CORTEX_M7,
}
_PAGE = 0x1000
_STACK, _STACK_BYTES = 0x1000_0000, 0x4_0000
_RETURN = 0x1000
_PAINT = b"\xa5"


class Machine:
    """A core with an image loaded. Flash is read-only, and RAM ends where the image's does."""

    def __init__(self, core: str, image: Image) -> None:
        self.image = image
        self._core = core
        self._uc = uc = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        uc.ctl_set_cpu_model(_MODELS[core])
        for writable, access in ((False, unicorn.UC_PROT_EXEC), (True, unicorn.UC_PROT_WRITE)):
            if sections := [s for s in image.sections if s.writable == writable]:
                start = min(s.address for s in sections) // _PAGE * _PAGE
                end = max(s.address + s.size for s in sections) // _PAGE * _PAGE + _PAGE
                uc.mem_map(start, end - start, unicorn.UC_PROT_READ | access)
        for section in image.sections:
            uc.mem_write(section.address, section.data)
        uc.mem_map(_RETURN, _PAGE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        uc.mem_map(_STACK, _STACK_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        uc.mem_write(_STACK, _PAINT * _STACK_BYTES)
        self._install_counter()

    def write(self, symbol: str, data: bytes) -> None:
        self._uc.mem_write(self.image.address(symbol), data)

    def read(self, symbol: str) -> bytes:
        return bytes(self._uc.mem_read(self.image.address(symbol), self.image.size(symbol)))

    def call(self, function: str, *words: int) -> tuple[int, int]:
        """Call with 32-bit arguments. Returns the result, and the instructions that it took."""
        uc, spilled = self._uc, words[4:]
        stack = _STACK + _STACK_BYTES - (len(spilled) + 1) // 2 * 8
        if spilled:
            uc.mem_write(stack, struct.pack(f"<{len(spilled)}I", *spilled))
        for i, word in enumerate(words[:4]):
            uc.reg_write(arm.UC_ARM_REG_R0 + i, word)
        uc.reg_write(arm.UC_ARM_REG_SP, stack)
        uc.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        self._counter.total = self._counter.cycles = 0
        try:
            uc.emu_start(self.image.address(function) | 1, _RETURN)
        except unicorn.UcError as error:
            place = self.image.functions[self.image.function_at(uc.reg_read(arm.UC_ARM_REG_PC))]
            raise ToolchainError(f"the emulated {self._core} faulted in {place}: {error}") from None
        return uc.reg_read(arm.UC_ARM_REG_R0), self._counter.total

    def set_prices(self, cycles: dict[int, int], refill: int) -> None:
        """Give the cycles of the instruction at each address, and those that a jump adds."""
        self._price[:] = 0
        self._price[[(at - self.image.origin) // 2 + 1 for at in cycles]] = list(cycles.values())
        np.cumsum(self._price, out=self._price)
        self._counter.refill = refill

    @property
    def cycles(self) -> int:
        """Those of the last call, at the prices that were set."""
        return int(self._counter.cycles)

    def stack_used(self) -> int:
        """The deepest that the stack has been written so far, in bytes."""
        return len(self._uc.mem_read(_STACK, _STACK_BYTES).lstrip(_PAINT))

    def executions(self) -> NDArray[np.int64]:
        """For each halfword of code, how often an instruction that starts there has run."""
        return np.cumsum(self._changes)[:-1] * self.image.starts

    def _install_counter(self) -> None:
        starts, origin = self.image.starts, self.image.origin
        self._before = np.r_[0, np.cumsum(starts)].astype(np.uint32)
        self._changes = np.zeros(len(self._before), np.int64)
        self._price = np.zeros_like(self._before)
        self._counter = ffi.new("pse_counter *")
        self._counter.origin = origin
        self._counter.before = ffi.from_buffer("uint32_t[]", self._before)
        self._counter.price = ffi.from_buffer("uint32_t[]", self._price)
        self._counter.changes = ffi.from_buffer("int64_t[]", self._changes)
        # Unicorn's Python class takes only Python callbacks, so this goes to its C interface.
        failed = uclib.uc_hook_add(
            self._uc._uch,
            ctypes.byref(ctypes.c_size_t()),
            unicorn.UC_HOOK_BLOCK,
            int(ffi.cast("uintptr_t", ffi.addressof(lib, "pse_count_block"))),
            int(ffi.cast("uintptr_t", self._counter)),
            origin,
            origin + 2 * len(starts) - 1,
        )
        if failed:
            raise ToolchainError(f"unicorn cannot count instructions: {unicorn.UcError(failed)}")
