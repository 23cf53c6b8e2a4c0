"""Read the declarations in csrc/, so that the C is the only statement of its own layout.

The conventions are set out in csrc/core/base.h. setup.py loads this file on its own, so it imports
nothing but the standard library.
"""

import ast
import functools
import hashlib
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

REAL = {"float64": "double", "float32": "float"}

# The most that PSE_BATCH is in an extension.
HOST_LANES = 8
# More builds of the float64 extensions for x86-64, best first, by the processor feature that each
# needs. All give the same bits.
WIDE_BUILDS = ("avx512f", "avx2")

# The functions that a method may lack. csrc/core/estimator.h and health.h stand in for them.
OPTIONAL = ("levels", "bound", "recent_bound", "verdicts", "jumps", "admit")

# For each module, the value of each field of its tables.
Tables = dict[str, dict[str, Any]]

INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
STRUCT = re.compile(r"^typedef struct \{\n(.*?)^\} pse_(\w+);\n", re.MULTILINE | re.DOTALL)
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_EXPORTED = re.compile(r"^PSE_EXPORT ([^{;]+?)\s*\{", re.MULTILINE)
_ARRAY = re.compile(r"PSE_ARRAY\((\w+), (\w+), (.+)\)")
_PLAIN = re.compile(r"(const )?(\w+) (\*?)(\w+)")
_NUMBER = re.compile(r"^#define PSE_(\w+) (?:PSE_R\()?(\d[\d.e+-]*)", re.MULTILINE)
_TABLES = re.compile(r"^\s*PSE_HAS_TABLES\((\w+)\)")


class Field(NamedTuple):
    """A member of a struct."""

    type: str
    name: str
    pointer: bool = False
    const: bool = False
    length: str | None = None  # of a PSE_ARRAY, as an expression in the tables' fields


class Struct(NamedTuple):
    """``pse_<name>``; `tables` is the module whose constants it is bound to, if any."""

    name: str
    fields: tuple[Field, ...]
    tables: str | None

    def length(self, field: Field, tables: Mapping[str, Mapping[str, Any]], lanes: int = 1) -> int:
        """The length of one of its arrays. C has no empty arrays, so it is at least 1."""
        names = {**tables["plant"], **tables.get(self.tables or "plant", {}), "lanes": lanes}
        expression = str(field.length).replace("/", "//")
        return max(1, int(eval(expression, {"__builtins__": {"max": max}}, names)))

    @property
    def is_flat(self) -> bool:
        """Whether it holds only numbers, so that its bytes are all there is to it."""
        plain = (f.type == "pse_real" or not f.type.startswith("pse_") for f in self.fields)
        return all(plain) and not (self.tables or any(f.length or f.pointer for f in self.fields))

    def cdef(self) -> str:
        members = [f"const pse_{self.tables}_tables *tables;"] if self.tables else []
        for field in self.fields:
            star = "*" if field.pointer or field.length else ""
            members.append(f"{'const ' * field.const}{field.type} {star}{field.name};")
        return f"typedef struct {{ {' '.join(members)} }} pse_{self.name};"


class Unit:
    """One method's C file with all that it includes, and then any `more` files.

    Every ``#include`` names its file from the top of csrc/, and so does `more`.
    """

    def __init__(self, path: Path, *more: str) -> None:
        self.name = path.stem
        self._path, self._more = path, more
        self.files = _with_includes(path, [])
        for name in more:
            _with_includes(path.parents[1] / name, self.files)
        self.text = "\n".join(INCLUDE.sub("", file.read_text("utf-8")) for file in self.files)
        self.structs = {name: _struct(name, body) for body, name in STRUCT.findall(self.text)}

    def __reduce__(self) -> tuple[Any, ...]:
        """By name, since the text has to be that of the extensions where it is loaded."""
        return _same_unit, (self.name, self._more, _digest(self))

    def has(self, function: str) -> bool:
        """Whether it defines ``pse_<unit>_<function>``."""
        return any(f" pse_{self.name}_{function}(" in head for head in _EXPORTED.findall(self.text))

    @property
    def macros(self) -> str:
        """The lines by which the core knows the method."""
        lines = [f"#define PSE_METHOD(suffix) pse_{self.name}_##suffix"]
        lines += [f"#define PSE_HAS_{name.upper()} {int(self.has(name))}" for name in OPTIONAL]
        return "\n".join(lines)

    def including(self, *more: str) -> "Unit":
        """With further files, as it is generated."""
        return Unit(self._path, *more) if more else self

    @functools.cached_property
    def on_host(self) -> "Unit":
        """As the extension has it."""
        return Unit(self._path, "core/extension.h")

    def cdef(self, precision: str) -> str:
        """The declarations that cffi needs."""
        return "\n".join(
            [
                f"typedef {REAL[precision]} pse_real;",
                *(struct.cdef() for struct in self.on_host.structs.values()),
                f"typedef pse_{self.name}_state pse_estimator;",
                *(f"{head};" for head in _EXPORTED.findall(self.on_host.text)),
            ]
        )

    def host_source(self, precision: str) -> str:
        """The translation unit of the extension."""
        return (
            f"#define PSE_FLOAT32 {int(precision == 'float32')}\n"
            f"{self.macros}\n"
            f'#include "{self._path.parent.name}/{self._path.name}"\n'
            '#include "core/extension.h"\n'
        )


def _with_includes(path: Path, found: list[Path]) -> list[Path]:
    for name in INCLUDE.findall(path.read_text("utf-8")):
        if path.parents[1] / name not in found:
            _with_includes(path.parents[1] / name, found)
    found.append(path)
    return found


def _struct(name: str, body: str) -> Struct:
    body = _COMMENT.sub("", body)
    bound = _TABLES.match(body)
    fields = []
    for member in _TABLES.sub("", body).split(";")[:-1]:
        member = " ".join(member.split())
        if array := _ARRAY.fullmatch(member):
            fields.append(Field(array[1], array[2], length=array[3]))
        elif plain := _PLAIN.fullmatch(member):
            fields.append(Field(plain[2], plain[4], bool(plain[3]), bool(plain[1])))
        else:
            raise SyntaxError(f"pse_{name}: cannot read the member {member!r}")
    return Struct(name, tuple(fields), bound[1] if bound else None)


def folder() -> Path:
    """Where the C sources are: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "_csrc" if (package / "_csrc").is_dir() else package.parent / "csrc"


def units(root: Path) -> list[Unit]:
    """Every method's unit under `root`."""
    return [Unit(path) for path in sorted(root.glob("*/*.c"))]


@functools.cache
def unit(name: str) -> Unit:
    """The unit in the file ``<name>.c``, in its method's folder."""
    (path,) = folder().glob(f"*/{name}.c")
    return Unit(path)


def _digest(of: Unit) -> bytes:
    return hashlib.sha256(of.on_host.text.encode()).digest()


def _same_unit(name: str, more: tuple[str, ...], digest: bytes) -> Unit:
    found = unit(name).including(*more)
    if _digest(found) != digest:
        raise pickle.UnpicklingError("this estimator was pickled by another release of pysecest")
    return found


def constants(header: str) -> SimpleNamespace:
    """The numbers that a header defines, by their names without ``PSE_``."""
    found = _NUMBER.findall((folder() / header).read_text("utf-8"))
    return SimpleNamespace(**{name: ast.literal_eval(number) for name, number in found})
