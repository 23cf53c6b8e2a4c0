"""Build generated code with the host's compiler, and replay runs through it."""

import os
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._export.library import Library
from ..._export.rounding import elapsed_ticks
from ..._mcu.toolchain import FLAGS, execute, lay_out
from ..._runtime.estimate import Estimates, allocate
from ..._simulation import Simulation

_NAMES = """\
#include "{name}.h"
#define PSE_NAME(suffix) {name}_##suffix
#define PSE_WIDTH {width}
#define PSE_INPUTS {NAME}_INPUTS
#define PSE_STAMPED {stamped:d}
"""
# A run is repeated for about this many seconds, so that interruptions drop out of its timing.
_SECONDS = 0.05


class Replay(NamedTuple):
    """The results of a run, with the nanoseconds of each step, and their mean."""

    estimates: Estimates
    nanoseconds: NDArray[np.int64]
    mean: float


def compiler() -> list[str] | None:
    """The host's C compiler, if it has one that takes the usual flags."""
    words = shlex.split(os.environ.get("CC", "")) or ["cc"]
    return words if os.name == "posix" and shutil.which(words[0]) else None


class HostProgram:
    """A library with replay.c, built in a scratch folder."""

    def __init__(self, library: Library, folder: Path, *flags: str) -> None:
        model = library.model
        self._library, self._folder = library, folder
        harness = {
            "pse_replay.c": Path(__file__).with_name("replay.c").read_text("utf-8"),
            "pse_replay.h": _NAMES.format(
                name=model.name,
                NAME=model.name.upper(),
                stamped=model.stamped,
                width=len(model._layout.row),
            ),
        }
        sources = lay_out(folder, library.files | harness)
        execute([*(compiler() or ["cc"]), *FLAGS, *flags, *sources, "-lm", "-o", "replay"], folder)

    def time(self, run: Simulation) -> Replay:
        """Replay a run often enough for steady timings."""
        once = self.replay(run)
        repeats = int(np.clip(_SECONDS * 1e9 / (max(once.mean, 1) * len(run)), 3, 200))
        return self.replay(run, repeats)

    def replay(self, run: Simulation, repeats: int = 1) -> Replay:
        library, folder = self._library, self._folder
        real, (count, inputs) = library.precision, run.u.shape
        row = [("elapsed", np.uint64), ("y", real, run._rows.shape[1:]), ("u", real, (inputs + 1,))]
        rows = np.zeros(count, np.dtype(row, align=True))
        rows["elapsed"], rows["y"] = elapsed_ticks(run), library.rounded(run._rows)
        rows["u"][:, :inputs] = library.rounded(run.u)
        (folder / "steps").write_bytes(rows.tobytes())
        mean = execute(["./replay", "steps", "results", str(count), str(repeats)], folder)

        result = [("nanoseconds", np.int64), ("status", np.int64), ("out", library.output)]
        results = np.fromfile(folder / "results", np.dtype(result, align=True))
        out = allocate(library.model, count, False, real)
        out.status[:] = results["status"]
        library.unpack(results["out"], out)
        return Replay(out, results["nanoseconds"].clip(0), float(mean))
