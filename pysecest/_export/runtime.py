"""A method's unit from csrc/, with one design's sizes and tables made constant."""

import re
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._base.errors import DesignError
from .._runtime.native.backend import field_value
from .._runtime.native.sources import STRUCT, Field, Struct, Tables, Unit
from . import ctext

# Numbers in all tables, and in the state. Compilers need minutes and gigabytes beyond the first.
MAX_TABLE_ENTRIES = 4_000_000
MAX_STATE_ENTRIES = 32_000_000


class PublicStruct(NamedTuple):
    """A struct of the state, as the header declares it."""

    name: str
    members: list[str]


class Runtime:
    """The state's structs move to the header under the model's prefix; tables become constants."""

    def __init__(self, prefix: str, unit: Unit, tables: Tables, precision: str) -> None:
        self._prefix, self._unit, self._tables = prefix, unit, tables
        self._values = {
            module: {
                field: field_value(field, given[field.name], precision)
                for field in unit.structs[f"{module}_tables"].fields
            }
            for module, given in tables.items()
        }
        self._public = self._reachable([name for name in unit.structs if name.endswith("_state")])
        self.table_entries = sum(
            v.size for values in self._values.values() for v in values.values()
        )
        self._check_size("tables", self.table_entries, MAX_TABLE_ENTRIES)
        self._check_size("state", self._entries(f"{unit.name}_state"), MAX_STATE_ENTRIES)

    def structs(self) -> list[PublicStruct]:
        """The state's structs, each after those that it holds."""
        return [
            PublicStruct(
                self._type(f"pse_{name}"), [self._member(struct, f) for f in struct.fields]
            )
            for name, struct in self._unit.structs.items()
            if name in self._public
        ]

    def text(self) -> str:
        """The unit and all that it includes."""
        return STRUCT.sub(self._rewrite, self._unit.text)

    def _check_size(self, what: str, entries: int, most: int) -> None:
        if entries > most:
            raise DesignError(
                f"the {what} of {self._prefix} would hold {entries:,} numbers, and generated code "
                f"is limited to {most:,}; shorten its sequences or schedule, or try another method"
            )

    def _nested(self, field: Field) -> str | None:
        name = field.type.removeprefix("pse_")
        return name if name in self._unit.structs else None

    def _reachable(self, names: list[str]) -> set[str]:
        fields = [field for name in names for field in self._unit.structs[name].fields]
        inner = [nested for field in fields if (nested := self._nested(field))]
        return set(names) | (self._reachable(inner) if inner else set())

    def _length(self, struct: Struct, field: Field) -> int:
        unused = struct.tables is not None and struct.tables not in self._tables
        return struct.length(field, self._tables) if field.length and not unused else 1

    def _entries(self, name: str) -> int:
        struct = self._unit.structs[name]
        return sum(
            self._length(struct, field) * (self._entries(n) if (n := self._nested(field)) else 1)
            for field in struct.fields
        )

    def _type(self, ctype: str) -> str:
        return f"{self._prefix}_{ctype[4:]}_t" if ctype.startswith("pse_") else ctype

    def _member(self, struct: Struct, field: Field) -> str:
        length = f"[{self._length(struct, field)}]" if field.length else ""
        pointer = "*" * field.pointer
        return f"{'const ' * field.const}{self._type(field.type)} {pointer}{field.name}{length};"

    def _rewrite(self, match: re.Match[str]) -> str:
        name = match[2]
        if name in self._public:
            return f"typedef {self._type(f'pse_{name}')} pse_{name};\n"
        if not name.endswith("_tables"):
            return match[0]
        module = name.removesuffix("_tables")
        values = self._values.get(module, {})
        declaration = match[0]
        # Arrays in place of pointers need no relocation, so they stay in ROM under any code model.
        for field, value in values.items():
            if field.pointer and value.size:
                declaration = re.sub(
                    rf"(const )?{field.type}\s+\*{field.name};",
                    f"{_narrowest(field.type, value)} {field.name}[{value.size}];",
                    declaration,
                )
            elif field.type == "int":
                narrow = f"{_narrowest(field.type, value)} {field.name};"
                declaration = declaration.replace(f"int {field.name};", narrow)
        entries = "".join(_entry(field, value) for field, value in values.items()) or "    0\n"
        return f"{declaration}\nPSE_CONSTANT pse_{name} pse_{module}_constants = {{\n{entries}}};\n"


def _narrowest(ctype: str, values: NDArray[Any]) -> str:
    """The smallest type that holds some constant integers. Any of them reads as an int."""
    if ctype not in ("int", "int32_t"):
        return ctype
    return next(f"int{bits}_t" for bits in (8, 16, 32) if abs(values).max() < 2 ** (bits - 1))


def _entry(field: Field, value: NDArray[Any]) -> str:
    if not field.pointer:
        return f"    .{field.name} = {ctext.number(value.flat[0])},\n"
    if not value.size:
        return f"    .{field.name} = NULL,\n"
    return f"    .{field.name} = {{\n{ctext.numbers(value, 8)}\n    }},\n"
