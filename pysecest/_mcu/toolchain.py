"""Cross-compile C for a Cortex-M, with arm-none-eabi-gcc if it is there and ziglang otherwise."""

import functools
import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._base.errors import ToolchainError, unknown
from .._base.files import scratch_folder

# Names the compiler to use, gcc or zig, where both are installed.
CHOICE = "PYSECEST_COMPILER"
# The flags of every measurement, on the host too. They are those of the generated CMakeLists.txt.
FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno")
INSTALL = "install pysecest with its mcu extra (pip install '.[mcu]' in its folder)"
_GCC = "arm-none-eabi-gcc"


class Core(NamedTuple):
    """Each compiler's flags for a core, and a usual clock for it in MHz."""

    gcc: str
    zig: str
    clock: int


CORES = {
    "cortex-m4": Core(
        "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard",
        "-mcpu=cortex_m4+vfp4d16sp -target thumb-freestanding-eabihf",
        168,
    ),
    "cortex-m7": Core(
        "-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard",
        "-mcpu=cortex_m7+fp_armv8d16 -target thumb-freestanding-eabihf",
        400,
    ),
    "cortex-m0": Core(
        "-mcpu=cortex-m0 -mfloat-abi=soft", "-mcpu=cortex_m0 -target thumb-freestanding-eabi", 48
    ),
}


def require_extra(core: str, *more: str) -> None:
    """Raise `ToolchainError` unless the emulator can be imported, and any `more` packages."""
    for module in ("unicorn", "elftools", *more):
        if not importlib.util.find_spec(module):
            package = module.replace("elftools", "pyelftools")
            raise ToolchainError(f"{core} needs {package}: {INSTALL}")


def compiler() -> str:
    """The one in use: ``"gcc"`` or ``"zig"``."""
    usable = {"gcc": _has_gcc(shutil.which(_GCC)), "zig": bool(importlib.util.find_spec("ziglang"))}
    if chosen := os.environ.get(CHOICE):
        if chosen not in usable:
            raise ToolchainError(f"{CHOICE}: {unknown('compiler', chosen, usable)}")
        if not usable[chosen]:
            raise ToolchainError(f"{CHOICE} is {chosen}, which is not installed")
        return chosen
    for name in filter(usable.get, usable):
        return name
    raise ToolchainError(f"no compiler for Cortex-M: install {_GCC} with newlib, or {INSTALL}")


def version() -> str:
    """The compiler in use and its release."""
    if compiler() == "gcc":
        return f"{_GCC} {execute([_GCC, '-dumpversion']).strip()}"
    return f"zig {execute([sys.executable, '-m', 'ziglang', 'version']).strip()}"


def command(core: str) -> list[str]:
    """How a command line that compiles for `core` begins."""
    if compiler() == "gcc":
        return [_GCC, "-mthumb", *CORES[core].gcc.split(), "--specs=nano.specs", *FLAGS]
    zig = [sys.executable, "-m", "ziglang", "cc", *CORES[core].zig.split()]
    return [*zig, "-fomit-frame-pointer", "-fno-unwind-tables", *FLAGS]


def link(core: str, files: Mapping[str, str], keep: Sequence[str], *flags: str) -> bytes:
    """An ELF image for the emulator, of the symbols in `keep` and all that they need."""
    with scratch_folder() as folder:
        script = Path(__file__).with_name("emulator.ld").read_text("utf-8")
        script += f"EXTERN({' '.join(keep)})\n"
        sources = lay_out(folder, {**files, "emulator.ld": script})
        execute(
            [
                *command(core),
                *("-g", "-ffunction-sections", "-fdata-sections", *flags, *sources),
                *(("-nostartfiles", "-lm") if compiler() == "gcc" else ()),
                *("-Wl,--gc-sections", "-Wl,-T,emulator.ld", f"-Wl,-e,{keep[0]}"),
                *("-o", "image.elf"),
            ],
            folder,
        )
        return Path(folder, "image.elf").read_bytes()


def lay_out(folder: Path, files: Mapping[str, str]) -> list[str]:
    """Write files into a scratch folder, and list those to compile."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return [name for name in files if name.endswith(".c")]


def execute(words: Sequence[str], folder: str | Path | None = None, given: str = "") -> str:
    """A program's output, or `ToolchainError` with the end of its complaint."""
    # A compiler that is stopped leaves its own temporary files, so they go into the folder.
    env = os.environ | {"TMPDIR": os.path.abspath(folder)} if folder else None
    try:
        done = subprocess.run(
            words,
            cwd=folder,
            env=env,
            input=given,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise ToolchainError(f"cannot run {words[0]}: {error.strerror}") from None
    if done.returncode:
        complaint = "\n".join((done.stderr or done.stdout).strip().splitlines()[-20:])
        raise ToolchainError(f"{Path(words[0]).name} failed ({done.returncode}): {complaint}")
    return done.stdout


@functools.cache
def _has_gcc(path: str | None) -> bool:
    # It echoes the bare name of a file that it cannot find, as it does when newlib is absent.
    return path is not None and os.path.isabs(execute([path, "-print-file-name=nano.specs"]))
