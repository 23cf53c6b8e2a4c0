"""The ceiling of the default method's step on random plants, beside the textbook filter's step."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pysecest
from pysecest._export.library import Library
from pysecest._mcu import find_ceilings

from . import textbook
from .common import cross_compiler, print_table, section
from .cores import MAIN_CORE
from .dearest import dearest_step

STATES = (3, 4, 5, 6, 8, 10, 12, 14, 17, 20)


def plant(n: int, p: int) -> pysecest.Model:
    """Dense and barely stable, with one sensor more than outvoting p liars takes."""
    rng = np.random.default_rng([n, p])
    A, B = 0.98 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, 1))
    C = rng.normal(size=(2 * p + 2, n))
    return pysecest.Model(A=A, B=B, C=C, Q=0.01, R=0.1, P0=1, max_attacked=p)


def _row(n: int, p: int) -> list[object]:
    model = plant(n, p)
    ours = Library.of(pysecest.design(model), "float32")
    theirs = textbook.peers(model, "float32")[textbook.UPDATING]
    ceiling, peer = (
        find_ceilings(each, MAIN_CORE, ["step"]).instructions.get("step") for each in (ours, theirs)
    )
    assert peer
    found = dearest_step(ours, MAIN_CORE, 100, 4)
    times = ceiling / peer if ceiling else "none"
    return [n, len(model.sensors), p, peer, found, ceiling or "none", found / peer, times]


def main() -> None:
    cross_compiler()
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(_row, STATES, [1, 2] * 5))
    head = ["States", "Sensors", "p", "Textbook", "Dearest found", "Ceiling"]
    print_table([*head, "Found, times", "Ceiling, times"], rows)


if __name__ == "__main__":
    section(main)
