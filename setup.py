"""Compile each method in csrc/ into one cffi extension per precision."""

import os
import runpy
import sysconfig
from pathlib import Path
from typing import NamedTuple

from cffi import FFI
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# Loaded by path: importing the package would need NumPy in the build environment.
SOURCES = runpy.run_path("pysecest/_runtime/native/sources.py")
COUNTER = Path("pysecest/_mcu/counter.h")


class Module(NamedTuple):
    """An extension: its declarations for cffi, its source, and the files that it reads."""

    cdef: str
    source: str
    depends: list[Path]
    flags: tuple[str, ...] = ()


MODULES = {
    f"pysecest._runtime.native._{unit.name}_{precision}": Module(
        unit.cdef(precision), unit.host_source(precision), unit.on_host.files
    )
    for unit in SOURCES["units"](Path("csrc"))
    for precision in SOURCES["REAL"]
}
if sysconfig.get_platform().endswith("x86_64"):
    MODULES |= {
        f"{name}_{feature}": module._replace(flags=(f"-m{feature}", "-mprefer-vector-width=256"))
        for name, module in MODULES.items()
        for feature in SOURCES["WIDE_BUILDS"]
        # Only batches fill the widest vectors.
        if name.endswith("float64")
        and (feature == "avx2" or Path("csrc/certified/witness_batch.h") in module.depends)
    }
MODULES["pysecest._mcu._counter"] = Module(
    "typedef struct { uint64_t origin, total, cycles, refill, end; const uint32_t *before, *price;"
    "int64_t *changes; } pse_counter;"
    "void pse_count_block(void *, uint64_t, uint32_t, pse_counter *);",
    COUNTER.read_text("utf-8"),
    [COUNTER],
)
# CFLAGS=-O0 asks for a quick build. Any other level there is Python's own, or a distribution's.
LEVEL = "-O0" if "-O0" in os.environ.get("CFLAGS", "").split() else "-O3"
# Without contraction into fused multiply-adds, host and target round alike.
FLAGS = [LEVEL, "-g0", "-fno-wrapv", "-ffp-contract=off", "-fno-math-errno"]
# MSVC has no C99 mode, and by default does not know `restrict`.
MSVC_FLAGS = ["/std:c11", "/fp:precise"]
# One wheel serves every later Python, except the free-threaded ones, which have no stable ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


class BuildRuntime(build_ext):
    """Write cffi's wrapper for each extension just before it is compiled."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or True

    def build_extension(self, extension: Extension) -> None:
        module = MODULES[extension.name]
        ffi = FFI()
        ffi.cdef(module.cdef)
        ffi.set_source(extension.name, module.source)
        wrapper = Path(self.build_temp, f"{extension.name}.c")
        wrapper.parent.mkdir(parents=True, exist_ok=True)
        ffi.emit_c_code(str(wrapper))
        extension.sources = [str(wrapper)]
        msvc = self.compiler.compiler_type == "msvc"
        extension.extra_compile_args = MSVC_FLAGS if msvc else [*FLAGS, *module.flags]
        super().build_extension(extension)


setup(
    packages=[*find_packages(include=["pysecest*"]), "pysecest._csrc"],
    package_dir={"pysecest._csrc": "csrc"},
    package_data={
        "": [
            "*.c",
            "*.h",
            "*/*.c",
            "*/*.h",
            "*.j2",
            "templates/*.j2",
            "templates/*.css",
            "templates/*.js",
            "*.ld",
            "*.toml",
            "*/*.toml",
            "py.typed",
        ]
    },
    ext_modules=[
        Extension(
            name,
            sources=[],
            depends=[str(path) for path in module.depends],
            include_dirs=["csrc"],
            define_macros=[] if STABLE_ABI else [("_CFFI_NO_LIMITED_API", None)],
            py_limited_api=STABLE_ABI,
        )
        for name, module in MODULES.items()
    ],
    cmdclass={"build_ext": BuildRuntime},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
