"""The error of the certified method under the attack suite, in times the oracle's."""

from collections.abc import Iterator

import pysecest

from . import suite
from .common import DATA, PRECISIONS, has_data, models, print_table, section
from .plants import published_plant


def _rows(model: pysecest.Model, seeds: int, precisions: tuple[str, ...]) -> Iterator[list[str]]:
    design = pysecest.design(model)
    estimators = {precision: design.estimator("c", precision) for precision in precisions}
    runs = [suite.ratios(suite.trial(model, seed), estimators) for seed in range(seeds)]
    for precision in precisions:
        worst = suite.worst([run[precision] for run in runs])
        yield [model.name, f"0–{seeds - 1}" if seeds > 1 else "0", precision, *worst]


def main() -> None:
    cases = [(model, len(model.sensors), PRECISIONS) for model in models("pendulum", "quadrotor")]
    cases.append((*models("ieee14"), 4, ("float64",)))
    if has_data("plants"):
        cases += [(published_plant(p), 1, PRECISIONS) for p in sorted(DATA.glob("plants/*.json"))]
    rows = [row for case in cases for row in _rows(*case)]
    print_table(["Model", "Seeds", "Precision", *suite.WORST_HEAD], rows)


if __name__ == "__main__":
    section(main)
