"""Where the instructions of a step go on a Cortex-M: by function, inlined ones too, and by line.

Example: python -m bench.hotspots pysecest/examples/pendulum.toml --precision float32 --attacked
"""

import argparse
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from pysecest import Log, read_log
from pysecest._cli.common import add_design_arguments, design_from
from pysecest._export.library import Library
from pysecest._export.rounding import elapsed_ticks
from pysecest._mcu import toolchain
from pysecest._mcu.backend import EmulatedBackend
from pysecest._tools.bench import suite

from .common import print_table

SHOWN = 25


def _step_profile(
    backend: EmulatedBackend, runs: list[Log], steps: int | None, worst: bool
) -> np.ndarray:
    """How often each instruction runs in the dearest step, or in the median one."""

    def replay(run: Log, steps: slice) -> np.ndarray:
        if not steps.start:
            backend.reset()
        backend.run(run._rows[steps], run.u[steps], elapsed_ticks(run)[steps], False)
        return backend.instructions

    costs = np.array([replay(run, slice(steps)) for run in runs])
    order = np.argsort(costs, axis=None, kind="stable")
    r, k = np.unravel_index(order[-1 if worst else len(order) // 2], costs.shape)
    replay(runs[r], slice(k))
    before = backend.machine.executions()
    print(f"Step {k} of run {r} takes {replay(runs[r], slice(k, k + 1))[0]:,} instructions.\n")
    return backend.machine.executions() - before


def _places(elf: bytes, addresses: np.ndarray) -> list[list[tuple[str, str]]]:
    """For each address, its function and line, and then those that it was inlined into."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "image.elf").write_bytes(elf)
        words = ["arm-none-eabi-addr2line", "-afie", "image.elf", *map(hex, addresses)]
        blocks = re.split(r"^0x\w+\n", toolchain.execute(words, folder), flags=re.MULTILINE)[1:]
    return [re.findall(r"(\S+)\n.*?([^/\n]+:\S+).*\n", block) for block in blocks]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.hotspots", description=__doc__)
    add_design_arguments(parser)
    parser.add_argument("--target", choices=toolchain.CORES, default="cortex-m4")
    parser.add_argument("--attacked", action="store_true", help="over the attacks, with gaps")
    parser.add_argument("--worst", action="store_true", help="the dearest step, not the median")
    parser.add_argument("--log", help="over this log, in place of simulated runs")
    parser.add_argument("--steps", type=int, help="only the first of each run")
    args = parser.parse_args()
    library = Library.of(design_from(args), args.precision)
    model = library.model
    if args.log:
        runs = [read_log(args.log, model)]
    else:
        runs = suite.attacked_runs(model) if args.attacked else [suite.honest_run(model)]
    backend = EmulatedBackend(library, args.target, with_bound=False)
    counts = _step_profile(backend, runs, args.steps, args.worst)

    used = np.flatnonzero(counts)
    places = _places(backend.image.elf.stream.getvalue(), backend.image.origin + 2 * used)
    source = library.files[f"{model.name}.c"].splitlines()
    functions: Counter[str] = Counter()
    lines: Counter[str] = Counter()
    for count, chain in zip(counts[used].tolist(), places, strict=True):
        for function, place in chain:
            functions[function] += count
            if number := re.fullmatch(rf"{model.name}\.c:(\d+)", place):
                lines[f"{function}: `{source[int(number[1]) - 1].strip()}`"] += count
    print_table(
        ["Function, with what is inlined in it", "Instructions"], functions.most_common(SHOWN)
    )
    print_table(["Line, the same", "Instructions"], lines.most_common(2 * SHOWN))


if __name__ == "__main__":
    main()
