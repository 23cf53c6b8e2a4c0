"""A design's generated C as a syntax tree, with its constants."""

import math
import re
from collections.abc import Iterator

import cffi
import numpy as np
import pycparser
from pycparser import c_ast as c

import pysecest
from pysecest._export.library import Library
from pysecest._export.sources import unit_and_tables
from pysecest._mcu.toolchain import execute
from pysecest._tools.bench import host

from .declared import MEMBERS
from .ranges import ANY, ZERO, Range, Record, Value

INTEGERS = (
    "size_t",
    "uintptr_t",
    *(f"{u}int{bits}_t" for u in ("", "u") for bits in (8, 16, 32, 64)),
)
LOOPS = (c.For, c.While, c.DoWhile)
# As GCC for a plain 32-bit core sees it, less the extensions that pycparser cannot read.
_PREPROCESS = ("-E", "-P", "-undef", "-D__GNUC__=12", "-D__attribute__(x)=", "-xc", "-")


class Program:
    """`functions` are by name, and `constants` holds the enumerators and the tables."""

    def __init__(self, design: pysecest.Design, precision: str = "float32") -> None:
        self.library = Library.of(design, precision)
        self.unit, self._tables = unit_and_tables(design, precision)
        name = design.model.name
        header = self.library.files[f"{name}.h"]
        text = _preprocessed(header + self.library.files[f"{name}.c"])
        (public := cffi.FFI()).cdef(_preprocessed(header))
        self.largest_bytes = max(map(public.sizeof, public.list_types()[0]))
        self.tree = pycparser.CParser().parse("".join(f"typedef int {t};" for t in INTEGERS) + text)
        del self.tree.ext[: len(INTEGERS)]
        self.functions = {f.decl.name: f for f in self.tree.ext if isinstance(f, c.FuncDef)}
        self.constants = {f"pse_{m}_constants": Record(f"{m}_tables") for m in self._tables}

    def struct_of(self, ctype: str) -> str | None:
        """The name in the unit of a struct that C calls `ctype`."""
        prefix = self.library.model.name
        state = f"{self.unit.name}_state"
        name = re.sub(rf"^pse_|^{prefix}_(.*)_t$", r"\1", ctype)
        name = state if ctype in ("pse_estimator", f"{prefix}_t") else name
        return name if name in self.unit.structs else None

    def member(self, record: Record, name: str) -> Value:
        if name in (known := dict(record.members)):
            return known[name]
        field = next((f for f in self.unit.structs[record.struct].fields if f.name == name), None)
        if field is None:  # the public output has more members than the runtime's
            return ANY
        array = field.pointer or field.length is not None
        if nested := self.struct_of(field.type):
            return Record(nested)
        if limit := MEMBERS.get(f"{record.struct}.{name}"):
            return Range(0, self.evaluate(limit), array)
        given = self._tables.get(record.struct.removesuffix("_tables"))
        if given is None or not record.struct.endswith("_tables"):
            return ANY
        values = np.asarray(given[name])
        if not values.size:
            return ZERO
        return (
            ANY if field.type == "pse_real" else Range(int(values.min()), int(values.max()), array)
        )

    def evaluate(self, expression: str) -> int:
        """A declared limit, in which ``module.field`` is a field of the tables."""
        modules = {module: type(module, (), fields) for module, fields in self._tables.items()}
        return int(eval(expression, {"comb": math.comb}, modules))


def _preprocessed(text: str) -> str:
    text = re.sub(r"^#(include|pragma).*", "", text, flags=re.MULTILINE)
    return execute([*(host.compiler() or ["cc"]), *_PREPROCESS], given=text)


def walk(node: c.Node) -> Iterator[c.Node]:
    yield node
    for child in node:
        yield from walk(child)


def type_name(declaration: c.Node) -> str:
    """The last word of the type that a declaration builds on."""
    node = declaration.type
    while not isinstance(node, c.IdentifierType | c.Struct | c.Enum | c.Union):
        node = node.type
    return node.names[-1] if isinstance(node, c.IdentifierType) else ""
