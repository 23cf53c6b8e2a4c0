"""The back end that steps generated code on an emulated Cortex-M."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Array
from .._export.library import Library
from .._runtime.estimate import Estimates, allocate
from .._runtime.prior import Prior
from . import toolchain
from .image import Image
from .machine import Machine

# What a firmware would allocate. The emulator calls the public functions itself, so that the
# counts and sizes are of the estimator alone.
_VARIABLES = """\
#include "{name}.h"
{name}_t pse_est;
{name}_output_t pse_out;
{name}_real_t pse_y[{width}], pse_u[{NAME}_INPUTS + 1], pse_bound[{NAME}_STATES];
"""
_PRIOR = "{name}_real_t pse_x0[{NAME}_STATES], pse_P0[{NAME}_STATES * {NAME}_STATES];\n"
_ARGUMENTS = ("pse_out", "pse_y", "pse_u", "pse_bound")


class EmulatedBackend:
    """After each `run`, `instructions` holds the count of each of its steps, and `cycles` their
    price, if the machine has been given any."""

    def __init__(self, library: Library, core: str, *, with_bound: bool) -> None:
        name = library.model.name
        self._library = library
        self._functions = [f"{name}_{f}" for f in ("init", "step", "bound")[: 2 + with_bound]]
        self._core, self._takes_prior = core, False
        self._boot()
        self.instructions, self.cycles = np.zeros((2, 0), np.int64)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        """The state holds no addresses, so it carries over to a new image."""
        make = functools.partial(type(self), with_bound=len(self._functions) > 2)
        return make, (self._library, self._core), self.machine.read("pse_est")

    def __setstate__(self, state: bytes) -> None:
        self.machine.write("pse_est", state)

    def _boot(self) -> None:
        """What a prior needs is linked only once one is given, as a firmware would have it."""
        model = self._library.model
        text, keep = _VARIABLES, [*self._functions, "pse_est", *_ARGUMENTS]
        if self._takes_prior:
            text, keep = text + _PRIOR, [*keep, f"{model.name}_init_from", "pse_x0", "pse_P0"]
        text = text.format(name=model.name, NAME=model.name.upper(), width=len(model._row))
        files = self._library.files | {"pse_variables.c": text}
        self.image = Image(toolchain.link(self._core, files, keep))
        self.machine = Machine(self._core, self.image)

    @property
    def state_bytes(self) -> int:
        """The estimator's state, and any variables of the C library routines that it calls."""
        return self.image.variable_bytes - sum(map(self.image.size, _ARGUMENTS))

    @property
    def stack_bytes(self) -> int:
        return max(map(self.image.stack_bytes, self._functions))

    def reset(self, prior: Prior | None = None) -> None:
        if prior is None:
            self.machine.call(self._functions[0], self.image.address("pse_est"))
            return
        if not self._takes_prior:
            self._takes_prior = True
            self._boot()
        pointers = []
        for name, values in zip(("pse_x0", "pse_P0"), prior, strict=True):
            pointers.append(0 if values is None else self.image.address(name))
            if values is not None:
                self.machine.write(name, self._library.rounded(values).tobytes())
        self.machine.call(f"{self._functions[0]}_from", self.image.address("pse_est"), *pointers)

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        library, machine = self._library, self.machine
        est, to, y_at, u_at, bound_at = map(self.image.address, ("pse_est", *_ARGUMENTS))
        out = allocate(library.model, len(y), bound, library.precision)
        y, u = library.rounded(y), library.rounded(u)
        self.instructions, self.cycles = np.zeros((2, len(y)), np.int64)
        outputs = bytearray()
        for k, elapsed in enumerate(ticks.tolist()):
            machine.write("pse_y", y[k].tobytes())
            machine.write("pse_u", u[k].tobytes())
            # A 64-bit argument skips the last register, and goes on the stack.
            halves = (0, elapsed & 0xFFFFFFFF, elapsed >> 32) if library.model.stamped else ()
            out.status[k], self.instructions[k] = machine.call(
                self._functions[1], est, y_at, u_at, *halves, to
            )
            self.cycles[k] = machine.cycles
            outputs += machine.read("pse_out")
            if out.bound is not None:
                machine.call(self._functions[2], est, bound_at)
                out.bound[k] = np.frombuffer(machine.read("pse_bound"), library.precision)
        library.unpack(np.frombuffer(outputs, library.output), out)
        return out
