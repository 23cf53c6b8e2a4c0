"""Peak memory and CPU time of `pysecest run` as a log grows.

python -m bench.long_log [ROWS ...] [--method METHOD]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

import pysecest

MODEL = str(resources.files("pysecest.examples") / "pendulum.toml")
CYCLE = 10_000


def write_log(path: Path, rows: int) -> None:
    """One simulated run over and over, with six digits to a number and Unix time."""
    run = pysecest.simulate(pysecest.load(MODEL), CYCLE + 1)
    cells = [",".join(f"{v:.6g}" for v in (*y, *u)) for y, u in zip(run.y, run.u[1:], strict=False)]
    with path.open("w") as file:
        print("time", *run.model.channels, *run.model.inputs, sep=",", file=file)
        for k in range(rows):
            file.write(f"{1_700_000_000 + k // 50}.{k % 50 * 2:02},{cells[k % CYCLE]}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--method", default="certified")
    args = parser.parse_args()
    for rows in args.rows:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.csv")
            write_log(log, rows)
            words = ["run", MODEL, str(log), "-o", os.devnull, "--method", args.method]
            with subprocess.Popen(
                [sys.executable, "-m", "pysecest", *words], stdout=subprocess.DEVNULL
            ) as process:
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit("pysecest run failed")
            print(
                f"{rows:>12,} rows {log.stat().st_size / 1e6:6.0f} MB of log "
                f"{usage.ru_maxrss / 1024:5.0f} MiB peak {usage.ru_utime + usage.ru_stime:6.1f} s"
            )


if __name__ == "__main__":
    main()
