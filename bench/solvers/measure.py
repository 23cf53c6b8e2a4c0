"""Build each solver, give it the loosest tolerance that is accurate enough, and time it."""

import ctypes
import functools
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pysecest._base.linalg import Array
from pysecest._mcu import toolchain
from pysecest._mcu.image import Image
from pysecest._mcu.machine import Machine
from pysecest._tools.bench import host

from .problems import Case
from .sources import SOLVERS, Files

# The most that an answer may put the estimate out, in standard deviations.
ACCURACY = 0.01
TOLERANCES = 10 ** np.arange(-2, -10.1, -0.5)
ON_CORE = 40
# The files that differ from case to case.
OWN = re.compile(r"drivers\.c|data\.h|.*workspace\.[ch]")


def _compile(folder: str, *words: str) -> None:
    flags = (*toolchain.FLAGS, "-D_DEFAULT_SOURCE", "-fPIC", "-fno-semantic-interposition")
    toolchain.execute([*host.compiler(), *flags, *words], folder)


@functools.cache
def _objects(files: tuple[tuple[str, str], ...]) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        if sources := toolchain.lay_out(Path(folder), dict(files)):
            _compile(folder, "-c", *sources)
        return {path.name: path.read_bytes() for path in Path(folder).glob("*.o")}


def _loosest(error_at: Callable[[float], float], tightest: float) -> float:
    """The loosest tolerance that is accurate enough or, if none is, nearly as good as any."""
    errors = {}
    for tolerance in TOLERANCES[tightest <= TOLERANCES]:
        errors[tolerance] = error_at(tolerance)
        if errors[tolerance] <= ACCURACY:
            return tolerance
    return max(t for t, error in errors.items() if error <= 2 * min(errors.values()))


class HostSolver:
    """One solver as a shared library, in float64."""

    def __init__(self, case: Case, files: Files) -> None:
        own = {name: text for name, text in files.items() if OWN.fullmatch(name)}
        shared = tuple((name, text) for name, text in files.items() if name not in own)
        with tempfile.TemporaryDirectory() as folder:
            sources = [name for name in toolchain.lay_out(Path(folder), files) if name in own]
            for name, data in _objects(shared).items():
                Path(folder, name).write_bytes(data)
                sources.append(name)
            _compile(folder, "-shared", "-Wl,-Bsymbolic", *sources, "-lm", "-o", "solver.so")
            self._library = ctypes.CDLL(str(Path(folder, "solver.so")))
        self._library.solve_all.restype = ctypes.c_double
        self._Y, self._z = case.Y, np.zeros_like(case.Y)
        setting = ctypes.c_double.in_dll(self._library, "tolerance")

        def error_at(tolerance: float) -> float:
            setting.value = tolerance
            self.seconds()
            return case.error(self._z)

        self.error = error_at(_loosest(error_at, 1e-10))

    def seconds(self) -> float:
        """For each problem, on average over one pass."""
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (self._Y, self._z))
        return self._library.solve_all(*pointers, len(self._Y)) / len(self._Y)


def on_host(case: Case) -> dict[str, HostSolver]:
    """Each solver, in its fastest variant."""
    return {
        name: min(
            (HostSolver(case, files) for files in variants(case, "float64")),
            key=lambda solver: (solver.error > ACCURACY, min(solver.seconds(), solver.seconds())),
        )
        for name, variants in SOLVERS.items()
    }


def best_seconds(solvers: dict[str, HostSolver]) -> dict[str, float]:
    """The best of several passes. They take turns, so that all meet the same machine."""
    rounds = [{name: solver.seconds() for name, solver in solvers.items()} for _ in range(9)]
    return {name: min(times[name] for times in rounds) for name in solvers}


def on_core(case: Case, name: str, core: str) -> tuple[Array, float]:
    """The instructions of each solve in float32, and the error that they left."""
    (files,) = SOLVERS[name](case, "float32")
    image = Image(toolchain.link(core, files, ["solve", "prepare", "given", "found", "tolerance"]))

    @functools.cache
    def run(tolerance: float) -> tuple[Array, float]:
        machine, counts, answers = Machine(core, image), [], []
        machine.write("tolerance", np.float32(tolerance).tobytes())
        machine.call("prepare")
        for k, Y in enumerate(case.Y[:ON_CORE]):
            machine.write("given", Y.astype(np.float32).tobytes())
            places = (image.address("given"), image.address("found"))
            counts.append(machine.call("solve", k % len(case.phases), *places)[1])
            answers.append(np.frombuffer(machine.read("found"), np.float32))
        return np.array(counts), case.error(np.array(answers))

    return run(_loosest(lambda tolerance: run(tolerance)[1], 1e-6))
