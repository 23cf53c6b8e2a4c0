"""Time per solve on the host, and instructions per solve on a Cortex-M4."""

from importlib import metadata

from pysecest._mcu import toolchain

from ..common import print_table, processor, verdict
from . import measure
from .problems import cases

TARGETS = {"ECOS": 200, "OSQP": 30, "DAQP": 2}
CORE, CORE_TARGET = "cortex-m4", 20


def main() -> None:
    timed, counted = [], []
    for case in cases():
        solvers = measure.on_host(case)
        times = measure.best_seconds(solvers)
        for peer, least in TARGETS.items():
            ratio = times[peer] / times["native"]
            found = [1e6 * times["native"], peer, 1e6 * times[peer], solvers[peer].error, ratio]
            timed.append([case.name, *found, verdict(ratio, at_least=least)])
        (ours, error), (theirs, their_error) = (
            measure.on_core(case, name, CORE) for name in ("native", "OSQP")
        )
        ratio = theirs.mean() / ours.mean()
        found = [ours.mean(), int(ours.max()), error, theirs.mean(), their_error, ratio]
        counted.append([case.name, *found, verdict(ratio, at_least=CORE_TARGET)])

    peers = ", ".join(f"{peer} {metadata.version(peer.lower())}" for peer in TARGETS)
    print(f"On {processor()}, with `{' '.join(toolchain.FLAGS)}`; {peers}.\n")
    print_table(["Problems", "Ours, µs", "Peer", "µs", "Error, σ", "Times faster", "Target"], timed)
    print(f"Instructions on a {CORE}, compiled by {toolchain.version()}.\n")
    head = ["Problems", "Ours, mean", "Most", "Error, σ", "OSQP, mean", "Error, σ"]
    print_table([*head, "Times fewer", "Target"], counted)


if __name__ == "__main__":
    main()
