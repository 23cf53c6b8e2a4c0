"""Hold the generated C of every method to the compilers' warnings, cppcheck and the sanitizers.

The tests do part of this on two small designs for each method. This covers each kind of model.
It also compiles the generated C and the extensions' for Windows and macOS, where nothing is run.
"""

import dataclasses
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import pysecest
from bench.spoofing import variants
from pysecest._export.library import Library
from pysecest._mcu import toolchain
from pysecest._methods import DEFAULT, METHODS
from pysecest._runtime.native.sources import Unit, units
from pysecest._simulation import Simulation
from pysecest._tools.bench import suite
from pysecest._tools.bench.host import HostProgram
from tests.export.support import STRICT, small_model
from tests.health.support import cart
from tests.lying.support import awkward
from tests.nonlinear.support import models as nonlinear_models
from tests.sources.support import rover
from tests.support import ROOT, audited, example, framed_models, varied_models

SANITIZERS = (
    "-O0",
    "-g",
    "-DPSE_CHECKED",
    "-fsanitize=address,undefined,bounds-strict,float-cast-overflow",
)
CPPCHECK = (
    "cppcheck",
    "--quiet",
    "--std=c99",
    "--enable=warning,portability,performance",
    "--error-exitcode=1",
    "--inline-suppr",
    "-D__GNUC__",
)

# Some warnings come only from the optimiser. These are slow, so the models share them out. -O3 is
# what CMake gives a release.
ON_HOST = ("cc", "-O2", *STRICT, "-c")
ON_TARGET = (*toolchain.command("cortex-m4"), *STRICT, "-c")
ZIG = (sys.executable, "-m", "ziglang", "cc", "-O0", "-g0", "-fno-sanitize=all", *STRICT, "-c")
# Zig adds a flag for the linker here, even when it does not link.
WINDOWS = (*ZIG, "-Wno-unused-command-line-argument", "-target", "x86_64-windows-gnu")
MAC_INTEL, MAC_ARM = ((*ZIG, "-target", f"{chip}-macos") for chip in ("x86_64", "aarch64"))
# As for MSVC, __GNUC__ is not defined here. Microsoft's own headers cannot be had.
MSVC = (
    *ZIG,
    "-target",
    "x86_64-windows-msvc",
    "-std=c11",
    "-Wno-unused",
    "-Wno-unused-command-line-argument",
    "-isystem",
    f"{ROOT}/.ci/msvc",
)
STATIC_CHECKS = {
    "pendulum": [(*ON_HOST, "-O3"), ON_TARGET],
    "fixed": [CPPCHECK, ON_HOST],
    "scheduled": [MAC_ARM],
    "stamped": [CPPCHECK, ON_HOST, MSVC],
    "scalar": [(*ON_HOST, "-O3"), MAC_INTEL],
    "outputs": [ON_TARGET],
    "sequences": [WINDOWS],
    "framed": [ON_TARGET],
    "aided": [CPPCHECK, ON_HOST],
    "attitude": [CPPCHECK, ON_TARGET],
    "sources": [CPPCHECK, ON_TARGET],
}


def models() -> Iterator[tuple[str, pysecest.Model]]:
    yield "pendulum", example("pendulum")
    yield from ((timing, small_model(timing)) for timing in ("fixed", "scheduled", "stamped"))
    varied = varied_models()
    yield from ((name, varied[name]) for name in ("scalar", "outputs", "sequences"))
    yield "framed", framed_models()["biased"]
    yield from ((name, nonlinear_models()[name]) for name in ("attitude", "mixed"))
    yield "aided", awkward()["mixed"].replace(P0=1e8)
    yield "tunable", cart(None, True)
    yield "coasting", variants()["a receiver alone"]
    place = {"latitude": "geodetic([x, y, 0], [47, 8, 0])[0]"}
    yield "sources", rover().replace(outputs=place, alignment={"y": "`s0.2` + v"})


def hostile(run: Simulation) -> Simulation:
    """Every sensor sends the worst values that a float can hold, and then is honest again."""
    rng, y = np.random.default_rng(0), run.y.copy()
    worst = [np.nan, np.inf, -np.inf, 3e38, -3e38, 1e308, 1e-40, 0.0]
    y[5:-10] = rng.choice(worst, y[5:-10].shape)
    return dataclasses.replace(run, y=y)


def check(method: str, name: str, library: Library, runs: list[Simulation]) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            sources = toolchain.lay_out(folder, library.files)
            for command in STATIC_CHECKS.get(name, ()):
                toolchain.execute([*command, *sources], folder)
            program = HostProgram(library, folder, *SANITIZERS, "-fno-sanitize-recover=all")
            for run in runs:
                out = program.replay(run).estimates
                if not all(np.isfinite(v).all() for v in (out.x, out.covariance, out.scores)):
                    raise pysecest.ToolchainError("an output is not finite")
        except pysecest.ToolchainError as error:
            print(f"{method} on {name}, {library.precision}: {error}", flush=True)
            return False
    return True


def jobs(methods: list[str]) -> Iterator[tuple[str, str, Library, list[Simulation]]]:
    for i, (name, model) in enumerate(models()):
        runs = [*suite.attacked_runs(model, 60), hostile(suite.honest_run(model, 60))]
        # Only the default method has witnesses, with code of their own for a frame and for aids.
        for method in [m for m in methods if name != "framed" or m == DEFAULT]:
            try:
                witnessed = method == DEFAULT and name in ("framed", "aided")
                design = audited(model) if witnessed else pysecest.design(model, method)
            except pysecest.DesignError:
                continue
            yield method, name, Library.of(design, ("float32", "float64")[i % 2]), runs


def cross_compiles(unit: Unit) -> bool:
    """An extension's own C, without the wrapper that cffi writes around it."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for i, command in enumerate((WINDOWS, MAC_INTEL, MSVC, MAC_ARM)):
                text = unit.host_source(("float32", "float64")[i // 2])
                source = toolchain.lay_out(Path(scratch), {"unit.c": text})
                toolchain.execute([*command, f"-I{ROOT}/csrc", *source], scratch)
        except pysecest.ToolchainError as error:
            print(f"the extension {unit.name}: {error}", flush=True)
            return False
    return True


def main() -> int:
    toolchain.execute([*CPPCHECK, "-ibuild", "firmware_sim", "pysecest/_tools/bench"], ROOT)
    with ThreadPoolExecutor(2) as pool:
        passed = list(pool.map(lambda job: check(*job), jobs(sys.argv[1:] or list(METHODS))))
        crossed = list(pool.map(cross_compiles, units(ROOT / "csrc")))
    print(f"{sum(passed)} of {len(passed)} designs passed")
    print(f"{sum(crossed)} of {len(crossed)} extensions compile for Windows and macOS")
    return not all(passed + crossed)


if __name__ == "__main__":
    sys.exit(main())
