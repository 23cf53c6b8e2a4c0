"""The back end that runs csrc/ on the host, through cffi."""

import functools
import importlib.util
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import DesignError
from ..._base.linalg import Array
from ..._model.model import Model
from ..estimate import Estimates, allocate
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


class Binding:
    """A unit's extension, with a design's tables loaded. It owns all memory that C points to."""

    def __init__(self, unit: Unit, tables: Tables, precision: str) -> None:
        module = extension(f"{__package__}._{unit.name}_{precision}")
        self.ffi, self.lib = module.ffi, module.lib
        self._unit, self._tables, self._precision = unit.on_host, tables, precision
        self._owned: list[Any] = []
        self._constants = {name: self._load(name, fields) for name, fields in tables.items()}

    def new_state(self, module: str) -> Any:
        """A zeroed ``pse_<module>_state``, with its arrays allocated and its tables bound."""
        state = self._new(f"pse_{module}_state *")
        self._bind(state, self._unit.structs[f"{module}_state"])
        return state

    def new_state_with_memory(self, module: str) -> tuple[Any, list[Any]]:
        """A new state, and buffers over all of its bytes, by which to save and restore it."""
        first = len(self._owned)
        state = self.new_state(module)
        return state, [self.ffi.buffer(block) for block in self._owned[first:]]

    def pointer(self, array: NDArray[Any] | None, ctype: str = "pse_real") -> Any:
        """A C pointer into a contiguous array."""
        return self.ffi.NULL if array is None else self.ffi.from_buffer(f"{ctype}[]", array)

    def _new(self, ctype: str, *size: int) -> Any:
        self._owned.append(self.ffi.new(ctype, *size))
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
                array = self._new(f"{field.type}[]", struct.length(field, self._tables, HOST_LANES))
                setattr(state, field.name, array)
                if nested:
                    for element in array:
                        self._bind(element, nested)
            elif nested:
                self._bind(getattr(state, field.name), nested)


class NativeBackend:
    """Steps through any number of rows in one call into C."""

    def __init__(self, model: Model, unit: Unit, tables: Tables, precision: str) -> None:
        self._model, self._precision = model, precision
        self.binding = Binding(unit, tables, precision)
        self.state = self.binding.new_state(unit.name)
        self.reset()

    def reset(self) -> None:
        self.binding.lib.pse_host_init(self.state)

    def run(self, y: Array, u: Array, ticks: NDArray[np.uint64], bound: bool) -> Estimates:
        out = allocate(self._model, len(y), bound, self._precision)
        with np.errstate(over="ignore"):
            y, u = y.astype(self._precision, copy=False), u.astype(self._precision, copy=False)
        pointer = self.binding.pointer
        self.binding.lib.pse_host_run(
            self.state,
            len(y),
            pointer(y),
            pointer(u),
            pointer(ticks, "uint64_t"),
            pointer(out.x),
            pointer(out.covariance),
            pointer(out.scores),
            pointer(out.suspected, "uint8_t"),
            pointer(out.status, "uint8_t"),
            pointer(out.bound),
        )
        return out
