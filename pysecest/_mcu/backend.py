"""The back end that steps generated code on an emulated Cortex-M."""

import functools
from collections.abc import Mapping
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
_HEALTH = "{name}_health_t pse_health;\n"
# The emulator passes only integers.
_SET = "int pse_set(int k) {{ return {name}_set(&pse_est, k, pse_y[0]); }}\n"
_ARGUMENTS = ("pse_out", "pse_y", "pse_u", "pse_bound")
_CONTROLS = ("exclude", "admit", "acknowledge")


class EmulatedBackend:
    """After each `run`, `instructions` holds the count of each of its steps, and `cycles` their
    price, if the machine has been given any."""

    def __init__(self, library: Library, core: str, *, with_bound: bool) -> None:
        name = library.model.name
        self._library = library
        self._functions = [f"{name}_{f}" for f in ("init", "step", "bound")[: 2 + with_bound]]
        self._with_bound, self._health = with_bound, library.health
        self._functions += [f"{name}_health"] if self._health else []
        self._core, self._takes_prior, self._controlled = core, False, False
        self._boot()
        self.instructions, self.cycles = np.zeros((2, 0), np.int64)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        """The state holds no addresses, so it carries over to a new image."""
        make = functools.partial(type(self), with_bound=self._with_bound)
        return make, (self._library, self._core), self.machine.read("pse_est")

    def __setstate__(self, state: bytes) -> None:
        self.machine.write("pse_est", state)

    def _boot(self) -> None:
        """What a prior or an operator needs is linked only on demand, as in a firmware."""
        model = self._library.model
        text, keep = _VARIABLES, [*self._functions, "pse_est", *_ARGUMENTS]
        if self._takes_prior:
            text, keep = text + _PRIOR, [*keep, f"{model.name}_init_from", "pse_x0", "pse_P0"]
        if self._health:
            text, keep = text + _HEALTH, [*keep, "pse_health"]
        if self._controlled:
            keep += [f"{model.name}_{call}" for call in _CONTROLS] + ["pse_set"] * bool(
                model.tunable
            )
            text += _SET * bool(model.tunable)
        text = text.format(name=model.name, NAME=model.name.upper(), width=len(model._layout.row))
        files = self._library.files | {"pse_variables.c": text}
        self.image = Image(toolchain.link(self._core, files, keep))
        self.machine = Machine(self._core, self.image)

    @property
    def state_bytes(self) -> int:
        """The estimator's state, and any variables of the C library routines that it calls."""
        arguments = [*_ARGUMENTS, *["pse_health"] * bool(self._health)]
        return self.image.variable_bytes - sum(map(self.image.size, arguments))

    @property
    def stack_bytes(self) -> int:
        return max(map(self.image.stack_bytes, self._functions))

    @property
    def controls(self) -> "EmulatedBackend":
        if not self._controlled:
            state, self._controlled = self.machine.read("pse_est"), True
            self._boot()
            self.machine.write("pse_est", state)
        return self

    def exclude(self, sensor: int) -> None:
        self._call("exclude", sensor)

    def admit(self, sensor: int) -> None:
        self._call("admit", sensor)

    def acknowledge(self) -> None:
        self._call("acknowledge")

    def set(self, name: str, values: Mapping[str, float]) -> bool:
        self.machine.write("pse_y", self._library.rounded(np.array(values[name])).tobytes())
        return self.machine.call("pse_set", [*values].index(name))[0] == 0

    def _call(self, function: str, *arguments: int) -> None:
        name = f"{self._library.model.name}_{function}"
        self.machine.call(name, self.image.address("pse_est"), *arguments)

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
        outputs, reports = bytearray(), bytearray()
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
            if self._health:
                self._call("health", self.image.address("pse_health"))
                reports += machine.read("pse_health")
            if out.bound is not None:
                machine.call(self._functions[2], est, bound_at)
                out.bound[k] = np.frombuffer(machine.read("pse_bound"), library.precision)
        library.unpack(np.frombuffer(outputs, library.output), out)
        if self._health:
            library.unpack(np.frombuffer(reports, self._health), out)
        return out
