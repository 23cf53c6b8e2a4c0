"""Boot the firmware on QEMU, feed it a run under attack, and compare its estimates with the host's.

Usage: run.py FIRMWARE MODEL METHOD PRECISION
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pysecest

QEMU = (
    "qemu-system-arm -machine mps2-an386 -nodefaults -display none -nic none -semihosting "
    "-icount shift=7,align=off,sleep=off -kernel"
)
# Under that -icount each instruction takes 128 ns, on a clock of 25 MHz.
TICKS_PER_INSTRUCTION = 3.2


def boot(firmware: Path, run: pysecest.Simulation, precision: str) -> NDArray[Any]:
    """The `board_report` of each step."""
    n, m = len(run.model.states), len(run.model.sensors)
    estimate = [("x", precision, n), ("covariance", precision, (n, n)), ("scores", precision, m)]
    members = [("status", "<u4"), ("clock_ticks", "<u4"), *estimate, ("suspected", "u1", m)]
    members += [("levels", precision, 2)]
    with tempfile.TemporaryDirectory() as folder:
        np.c_[run.y, run.u].astype(precision).tofile(Path(folder, "samples.bin"))
        command = [*QEMU.split(), str(firmware.resolve())]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        if done.returncode:
            sys.exit(f"the firmware failed: {done.stderr}")
        return np.fromfile(Path(folder, "reports.bin"), np.dtype(members, align=True))


def attacked_run(model: pysecest.Model) -> pysecest.Simulation:
    attack = pysecest.Attack("bias", 100, sensors=["cart3"])
    return pysecest.simulate(model, 300, attacks=attack, missing=0.02)


def compare(reports: NDArray[Any], host: pysecest.Estimates) -> None:
    """Exits unless they are equal, bit for bit."""
    for member in ("status", "x", "covariance", "scores", "suspected", "levels"):
        if not np.array_equal(reports[member], getattr(host, member)):
            sys.exit(f"the firmware's {member} differs from the host's")


def main(firmware: str, model: str, method: str, precision: str) -> None:
    design = pysecest.design(pysecest.load(model), method)
    run = attacked_run(design.model)
    reports = boot(Path(firmware), run, precision)
    host = design.estimator("c", precision).run(run.y, run.u)
    compare(reports, host)
    counts = reports["clock_ticks"] / TICKS_PER_INSTRUCTION
    print(f"{len(reports)} steps on QEMU equal the host's, bit for bit")
    print(f"suspects at the end: {' '.join(host[-1].suspects) or 'none'}")
    print(f"instructions (not cycles): median {np.median(counts):,.0f}, most {counts.max():,.0f}")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
