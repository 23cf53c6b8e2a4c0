"""The back end that runs csrc/ on the host, through cffi."""

import functools
import importlib.util
import pickle
import platform
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import DesignError
from ..._base.linalg import Array
from ..._model.model import Model
from .. import health, history
from ..estimate import Estimates, allocate
from ..prior import Prior
from .controls import NativeControls, outputs
from .sources import HOST_LANES, WIDE_BUILDS, Field, Struct, Tables, Unit


def field_value(field: Field, value: Any, precision: str) -> NDArray[Any]:
    """A table's field in its C type: flat for a pointer, and without dimensions otherwise."""
    types = {"pse_real": precision, "int": "intc"}
    with np.errstate(over="ignore"):
        array = np.asarray(value).astype(types.get(field.type, field.type.removesuffix("_t")))
    if not np.isfinite(array).all():
        raise DesignError(f"the table {field.name} does not fit {precision}; rescale the model")
    return array.ravel() if field.pointer else array


@functools.cache
def extension(name: str) -> Any:
    """A compiled module, in the best of its builds that the processor can run."""
    plain = importlib.import_module(name)
    for feature in WIDE_BUILDS:
        wide = f"{name}_{feature}"
        if getattr(plain.lib, f"pse_host_has_{feature}")() and importlib.util.find_spec(wide):
            return importlib.import_module(wide)
    return plain


class Snapshot(NamedTuple):
    """The contents of a binding's states. `build` is None if every build lays them out alike."""

    build: str | None
    parts: list[bytes]


class Binding:
    """A unit's extension, with a design's tables loaded. It owns all memory that C points to."""

    def __init__(self, unit: Unit, tables: Tables, precision: str) -> None:
        module = extension(f"{__package__}._{unit.name}_{precision}")
        self.ffi, self.lib = module.ffi, module.lib
        self._unit, self._tables, self._precision = unit.on_host, tables, precision
        self._build = f"{module.__name__.rpartition('._')[2]} on {platform.machine()}"
        self._batched = False
        self._owned: list[Any] = []
        self._states: list[tuple[Any, Struct]] = []
        self._constants = {name: self._load(name, fields) for name, fields in tables.items()}

    def new_state(self, module: str) -> Any:
        """A zeroed ``pse_<module>_state``, with its arrays allocated and its tables bound."""
        state = self._new(f"pse_{module}_state *")
        struct = self._unit.structs[f"{module}_state"]
        self._bind(state, struct)
        self._states.append((state, struct))
        return state

    def snapshot(self) -> Snapshot:
        """All that its states hold."""
        parts = [buffer[:] for buffer in self._buffers()]
        return Snapshot(self._build if self._batched else None, parts)

    def restore(self, snapshot: Snapshot) -> None:
        """Take over the snapshot of a binding that was made in the same way."""
        if snapshot.build not in (None, self._build):
            raise pickle.UnpicklingError(
                f"this estimator's state is laid out for the vectors of {snapshot.build}, "
                f"and this processor runs {self._build}"
            )
        for buffer, contents in zip(self._buffers(), snapshot.parts, strict=True):
            buffer[:] = contents

    def _buffers(self) -> list[Any]:
        parts = (part for state, struct in self._states for part in self._parts(state[0], struct))
        return [self.ffi.buffer(address, size) for address, size in parts]

    def new_state_with_memory(self, module: str) -> tuple[Any, list[Any]]:
        """A new state, and buffers over all of its bytes, by which to save and restore it."""
        first = len(self._owned)
        state = self.new_state(module)
        return state, [self.ffi.buffer(block) for block in self._owned[first:]]

    def pointer(self, array: NDArray[Any] | None, ctype: str = "pse_real") -> Any:
        """A C pointer into a contiguous array."""
        return self.ffi.NULL if array is None else self.ffi.from_buffer(f"{ctype}[]", array)

    def start(self, state: Any, prior: Prior | None) -> None:
        """Replace the prior of an estimator that has just been initialised."""
        if prior:
            given = (None if M is None else M.astype(self._precision, order="C") for M in prior)
            getattr(self.lib, f"pse_{self._unit.name}_start")(state, *map(self.pointer, given))

    def controls(
        self, health_state: Any, settled: Any, history_state: Any = None
    ) -> NativeControls:
        """What takes the operator's calls for these states."""
        plant = self.ffi.addressof(settled[0], "plant")
        return NativeControls(self.lib, health_state, settled, plant, history_state)

    def past(self, latest: Any, settled: Any) -> Any:
        """A ``pse_host_past``, by which C can copy one estimator over the other."""
        struct = self._unit.structs[f"{self._unit.name}_state"]
        pairs = zip(self._parts(latest[0], struct), self._parts(settled[0], struct), strict=True)
        parts = [(to, source, size) for (to, size), (source, _) in pairs]
        table = self._new("pse_host_part[]", parts)
        return self._new("pse_host_past *", (self.new_state("history"), settled, table, len(parts)))

    def _parts(self, state: Any, struct: Struct) -> Iterator[tuple[Any, int]]:
        """The address and size of everything in a state but its pointers."""
        for field in struct.fields:
            nested = self._unit.structs.get(field.type.removeprefix("pse_"))
            member = getattr(state, field.name)
            count = struct.length(field, self._tables, HOST_LANES) if field.length else 1
            if nested and not nested.is_flat:
                for element in member[0:count] if field.length else [member]:
                    yield from self._parts(element, nested)
            else:
                address = member if field.length else self.ffi.addressof(state, field.name)
                yield address, count * self.ffi.sizeof(field.type)

    def _new(self, ctype: str, *contents: Any) -> Any:
        self._owned.append(self.ffi.new(ctype, *contents))
        return self._owned[-1]

    def _batches(self, count: int) -> Any:
        """C skips to a vector's boundary, so only arrays that start at one can be copied."""
        self._batched = True
        memory = np.zeros(count + HOST_LANES, self._precision)
        start = -(memory.ctypes.data // memory.itemsize) % HOST_LANES
        self._owned.append(self.pointer(memory[start : start + count]))
        return self._owned[-1]

    def _load(self, module: str, values: dict[str, Any]) -> Any:
        constants = self._new(f"pse_{module}_tables *")
        for field in self._unit.structs[f"{module}_tables"].fields:
            value = field_value(field, values[field.name], self._precision)
            if not field.pointer:
                setattr(constants, field.name, value.item())
            elif value.size:
                self._owned.append(self.pointer(value, field.type))
                setattr(constants, field.name, self._owned[-1])
        return constants

    def _bind(self, state: Any, struct: Struct) -> None:
        if struct.tables:
            state.tables = self._constants[struct.tables]
        for field in struct.fields:
            nested = self._unit.structs.get(field.type.removeprefix("pse_"))
            if field.length:
                count = struct.length(field, self._tables, HOST_LANES)
                batched = count != struct.length(field, self._tables)
                array = self._batches(count) if batched else self._new(f"{field.type}[]", count)
                setattr(state, field.name, array)
                if nested and not nested.is_flat:
                    for element in array:
                        self._bind(element, nested)
            elif nested:
                self._bind(getattr(state, field.name), nested)


class NativeBackend:
    """Steps through any number of rows in one call into C."""

    def __init__(self, model: Model, unit: Unit, tables: Tables, precision: str) -> None:
        self._model, self._precision = model, precision
        self._made_from = model, unit, tables, precision
        delayed, tables = any(model._timing.delay_room), tables | {"health": health.tables(model)}
        if delayed:
            tables = tables | {"history": history.tables(model, history.HOST_ROWS)}
        self.binding = Binding(unit, tables, precision)
        self._states = [self.binding.new_state(unit.name) for _ in range(1 + delayed)]
        self.state = self._states[0]
        self._past = self.binding.past(*self._states) if delayed else self.binding.ffi.NULL
        self._health = self.binding.new_state("health")
        history_state = self._past.history if delayed else None
        self.controls = self.binding.controls(self._health, self._states[-1], history_state)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._made_from, self.binding.snapshot()

    def __setstate__(self, snapshot: Snapshot) -> None:
        self.binding.restore(snapshot)

    def reset(self, prior: Prior | None = None) -> None:
        for state in self._states:
            self.binding.lib.pse_host_init(state)
            self.binding.start(state, prior)
        self.binding.lib.pse_health_init(self._health, self.state)
        if self._past:
            self.binding.lib.pse_history_init(self._past.history)

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        out = allocate(self._model, len(y), bound, self._precision)
        with np.errstate(over="ignore"):
            y, u = y.astype(self._precision, copy=False), u.astype(self._precision, copy=False)
        pointer = self.binding.pointer
        step, report, _held = outputs(self.binding.ffi, out)
        self.binding.lib.pse_host_run(
            *(self.state, self._past, self._health),
            *(len(y), pointer(y), pointer(u), pointer(ticks, "uint64_t")),
            *(
                step,
                pointer(out.status, "uint8_t"),
                pointer(out.levels),
                pointer(out.bound),
                report,
            ),
        )
        return out
