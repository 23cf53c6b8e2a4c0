"""The worst attacks on the certified method that the search finds in a fixed number of tries."""

import math

import pysecest

from .common import models, print_table

TRIES = {"pendulum": 1500, "quadrotor": 1000, "precise": 1000, "ieee14": 32}


def precise_beside_coarse() -> pysecest.Model:
    noise = {"fine": 0.01, "coarse1": 1, "coarse2": 1}
    sensors = [pysecest.Sensor(name, [1], R) for name, R in noise.items()]
    return pysecest.Model(A=1, Q=0.01, P0=1, sensors=sensors, max_attacked=1, name="precise")


def row(model: pysecest.Model) -> list[object]:
    found = pysecest.worst_attack(
        pysecest.design(model), math.inf, tries=TRIES[model.name], batch=16
    )
    shares = (f"{share or 0:.0%}" for share in (found.caught, found.blamed, found.bound_share))
    return [model.name, found.tries, ", ".join(found.sensors), found.error, *shares]


if __name__ == "__main__":
    head = [
        "Model",
        "Tries",
        "Liars",
        "Error / oracle's",
        "Caught",
        "Others blamed",
        "Error / bound",
    ]
    plants = [*models("pendulum", "quadrotor"), precise_beside_coarse(), *models("ieee14")]
    print_table(head, map(row, plants))
