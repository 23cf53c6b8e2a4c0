"""The error of the filter bank under the attack suite, in times the oracle's."""

import pysecest

from . import suite
from .common import models, print_table, section


def main() -> None:
    rows = []
    for model in models("pendulum", "quadrotor"):
        bank = {"bank": pysecest.design(model, "bank").estimator()}
        seeds = range(len(model.sensors))
        runs = [suite.ratios(suite.trial(model, seed), bank)["bank"] for seed in seeds]
        rows.append([model.name, *suite.worst(runs)])
    print_table(["Model", *suite.WORST_HEAD], rows)


if __name__ == "__main__":
    section(main)
