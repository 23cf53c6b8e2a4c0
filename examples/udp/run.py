"""Run ring.toml's nodes as separate processes that exchange UDP datagrams on 127.0.0.1.

    python examples/udp/run.py

One sensor lies from a tenth of the way on. It needs a C compiler and POSIX sockets.
"""

import contextlib
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import pysecest

HERE = Path(__file__).resolve().parent
STEPS = 100
# A round's time slot. Without loss no node waits that long, so it can be generous.
PATIENT_MS, HURRIED_MS = 10_000, 5


def build(design: pysecest.Design, folder: Path) -> Path:
    """Generate the code, and compile it with the transport."""
    design.generate(folder)
    program, sources = folder / "node", [HERE / "node.c", folder / "ring.c"]
    flags = ["-std=c99", "-O2", "-ffp-contract=off", "-I", folder]
    subprocess.run([os.environ.get("CC", "cc"), *flags, *sources, "-lm", "-o", program], check=True)
    return program


def run_nodes(program: Path, y: np.ndarray, loss: float) -> tuple[np.ndarray, int]:
    """Each node's estimates (nodes × steps × states), and the messages that they went without."""
    steps, count = y.shape
    words = [str(word) for word in (steps, HURRIED_MS if loss else PATIENT_MS, loss)]
    with contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        nodes = [
            stack.enter_context(subprocess.Popen([program, str(i), *words], **pipes))
            for i in range(count)
        ]
        for node in nodes:
            stack.callback(node.terminate)
        ports = [int(node.stdout.readline()) for node in nodes]
        for node, readings in zip(nodes, y.T.tolist(), strict=True):
            print(*ports, *readings, file=node.stdin, flush=True)
        rows = [[node.stdout.readline().split() for node in nodes] for _ in range(steps)]
    results = np.array(rows, float).swapaxes(0, 1)
    return results[..., :-1], int(results[..., -1].sum())


def scenario() -> tuple[pysecest.Model, pysecest.Simulation]:
    """The model, and a run in which one sensor is out by a million deviations."""
    model = pysecest.load(HERE / "ring.toml")
    return model, pysecest.simulate(model, STEPS, attacks=pysecest.Attack("bias", 1e6))


def reference(design: pysecest.Design, y: np.ndarray) -> np.ndarray:
    """What each node should find if no message is lost."""
    model, options = design.model, {"beta": design.beta, "rounds": design.rounds}
    designs = [pysecest.design(model, "consensus", node=s.name, **options) for s in model.sensors]
    return np.array([each.estimator("reference").run(y).x for each in designs])


def main() -> None:
    model, run = scenario()
    design = pysecest.design(model, "consensus")
    expected = reference(design, run.y)
    print(design.describe())
    with tempfile.TemporaryDirectory() as folder:
        program = build(design, Path(folder))
        for loss in (0.0, 0.1):
            x, missed = run_nodes(program, run.y, loss)
            print(
                f"{loss:4.0%} dropped ({missed} messages missed): largest error of any node "
                f"{np.linalg.norm(x - run.x, axis=2).max():.3f}, "
                f"largest difference from the reference {np.abs(x - expected).max():.1e}"
            )


if __name__ == "__main__":
    main()
