"""Time per solve on the host, and instructions per solve on a Cortex-M4."""

from importlib import metadata

from pysecest._mcu import toolchain

from ..common import cross_compiler, print_table, processor, section
from . import measure
from .problems import cases

PEERS = ("ECOS", "OSQP", "DAQP")
CORE = "cortex-m4"


def main() -> None:
    compiler, timed, counted = cross_compiler(), [], []
    for case in cases():
        solvers = measure.on_host(case)
        times = measure.best_seconds(solvers)
        for peer in PEERS:
            ratio = times[peer] / times["native"]
            found = [1e6 * times["native"], peer, 1e6 * times[peer], solvers[peer].error, ratio]
            timed.append([case.name, *found])
        (ours, error), (theirs, their_error) = (
            measure.on_core(case, name, CORE) for name in ("native", "OSQP")
        )
        ratio = theirs.mean() / ours.mean()
        found = [ours.mean(), int(ours.max()), error, theirs.mean(), their_error, ratio]
        counted.append([case.name, *found])

    peers = ", ".join(f"{peer} {metadata.version(peer.lower())}" for peer in PEERS)
    print(f"On {processor()}, with `{' '.join(toolchain.FLAGS)}`; {peers}.\n")
    print_table(["Problems", "Ours, µs", "Peer", "µs", "Error, σ", "Times faster"], timed)
    print(f"Instructions on a {CORE}, compiled by {compiler}.\n")
    head = ["Problems", "Ours, mean", "Most", "Error, σ", "OSQP, mean", "Error, σ"]
    print_table([*head, "Times fewer"], counted)


if __name__ == "__main__":
    section(main)
