"""The accuracy of the lasso and the median on their papers' examples and on a real log."""

from collections.abc import Iterator

import numpy as np

import pysecest
from pysecest._export.rounding import float32_loss
from pysecest._tools.figures import li_mo, xu

from .common import DATA, has_data, models, print_table, section

Rows = Iterator[list[object]]


def _pendulum() -> Rows:
    runs = [li_mo.paper_run(200, seed) for seed in range(50)]
    model = runs[0][0].model

    def error(design: pysecest.Design, signal: float, sensor: int) -> float:
        lies = [signal * np.roll(attack, sensor - 2, axis=1) for _, attack in runs]
        found = [
            design.estimator().run(r.y + a, r.u).x - r.x
            for (r, _), a in zip(runs, lies, strict=True)
        ]
        return float(np.sum(np.square(found), axis=2).mean())

    for method, gamma in (("kalman", None), ("lasso", None), ("lasso", 10), ("median", None)):
        design = pysecest.design(model, method, gamma=gamma)
        attacks = ((0, 2), (1, 2), (1e30, 2), (1, 3), (1e30, 3))
        errors = [f"{error(design, *attack):.2g}" for attack in attacks]
        yield [f"`{method}`" + f", γ = {gamma}" * bool(gamma), *errors]


def _others() -> Rows:
    pendulum, two_rate = models("pendulum", "two_rate")
    loss = float32_loss(pysecest.design(pendulum, "lasso"))
    yield ["pendulum: loss in float32, σ", loss]

    runs = xu.paper_runs(xu.TRIALS)
    designs = pysecest.design(two_rate, "lasso", gamma=0.8), pysecest.design(two_rate, "kalman")
    ours, kalman = (np.mean(xu.errors(design, runs, xu.BIAS) ** 2) for design in designs)
    yield ["two_rate, bias 10, γ = 0.8: error over Kalman's (0.42 in the paper)", ours / kalman]

    if has_data("lab_failing_60s.csv"):
        (lab,) = models("lab_60s")
        y = np.loadtxt(DATA / "lab_failing_60s.csv", delimiter=",", skiprows=1)[:, 1:]
        healthy = [c for c, name in enumerate(lab.channels) if name not in ("m4", "m6", "m19")]
        x = pysecest.design(lab, "lasso").estimator().run(y).x[:, 0]
        error = np.abs(x - np.median(y[:, healthy], axis=1))
        for label, value in (("RMS", np.mean(error**2) ** 0.5), ("worst", error.max())):
            yield [f"three of nine thermometers fail: {label}, °C", value]


def main() -> None:
    head = ["No attack", "cart3, ±1", "cart3, ±10³⁰", "encoder, ±1", "encoder, ±10³⁰"]
    print_table(["Pendulum", *head], _pendulum())
    print_table(["`lasso`", "Measured"], _others())


if __name__ == "__main__":
    section(main)
