"""Li and Mo: Efficient Secure State Estimation against Sparse Integrity Attack.

Section 4: an inverted pendulum, whose third cart sensor adds uniform noise.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._base.linalg import Array
from ..._methods import design
from ..._methods.base import Design
from ..._simulation import Simulation, simulate
from ..plots.canvas import BLUE, RED
from .common import GREY, example

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GAMMA, TRIALS = 10.0, 100


def paper_run(steps: int, seed: int) -> tuple[Simulation, Array]:
    """An honest run, and what an attack of magnitude 1 adds to its readings."""
    signal = np.random.default_rng(seed).uniform(-1, 1, steps)
    return simulate(example("pendulum"), steps, seed=seed), np.outer(signal, [0, 0, 1, 0])


def _tracks(figure: "Figure", magnitude: float, shape: tuple[int, int]) -> None:
    run, attack = paper_run(101, 0)
    designs = design(run.model, "kalman"), design(run.model, "lasso", gamma=GAMMA)
    kalman, lasso = (d.estimator().run(run.y + magnitude * attack, run.u).x for d in designs)
    for j, axes in enumerate(figure.subplots(*shape, sharex=True).flat):
        axes.plot(run.time, run.x[:, j], color=GREY, linewidth=4, label="state")
        axes.plot(run.time, kalman[:, j], color=RED, linestyle="--", label="Kalman")
        axes.plot(run.time, lasso[:, j], color=BLUE, label=f"lasso, γ = {GAMMA:g}")
        axes.set(title=run.model.states[j])
    figure.supxlabel("time, s", fontsize="medium")
    figure.axes[0].legend()


def without_attack(figure: "Figure", quick: bool) -> None:
    """Figure 2."""
    _tracks(figure, 0, (2, 2))


def the_attack(figure: "Figure", quick: bool) -> None:
    """Figure 3."""
    run, attack = paper_run(101, 0)
    left, right = figure.subplots(1, 2)
    left.plot(run.time, attack[:, 2], color=RED)
    left.set(title="the attack on cart3, m", xlabel="time, s")
    right.plot(run.time, run.y[:, 2], color=BLUE, label="measured")
    right.plot(run.time, (run.y + attack)[:, 2], color=RED, label="reported")
    right.set(title="cart3, m", xlabel="time, s")
    right.legend()


def under_attack(figure: "Figure", quick: bool) -> None:
    """Figure 4."""
    _tracks(figure, 1, (1, 2))


def trade_off(figure: "Figure", quick: bool) -> None:
    """Figure 5."""
    runs = [paper_run(200, seed) for seed in range(2 if quick else TRIALS)]
    model, (left, right) = runs[0][0].model, figure.subplots(1, 2)

    def error(method: Design, magnitude: float) -> float:
        estimator, errors = method.estimator(), []
        for run, attack in runs:
            estimator.reset()
            errors.append(estimator.run(run.y + magnitude * attack, run.u).x - run.x)
        return float(np.sum(np.square(errors), axis=2).mean())

    kalman, gammas = design(model, "kalman"), (1, 1.5, 2, 3, 5, 10, 20, 30, 50, 100, 300)
    curve = [[error(design(model, "lasso", gamma=g), a) for a in (0, 1)] for g in gammas]
    left.plot(*np.transpose(curve), "o-", color=BLUE, markersize=3, label="lasso")
    for gamma, point in zip(gammas, curve, strict=True):
        if gamma in (1, 2, 10, 100):
            left.annotate(f"γ = {gamma}", point, xytext=(6, 0), textcoords="offset points")
    left.axhline(error(kalman, 1), color=RED, label="Kalman under attack")
    left.axvline(error(kalman, 0), color=RED, linestyle="--", label="Kalman without")
    left.set(xlabel="mean squared error without attack", ylabel="mean squared error under attack")
    left.margins(x=0.12)
    left.legend(loc="lower right")

    magnitudes, lasso = np.linspace(0, 2, 9), design(model, "lasso", gamma=GAMMA)
    for method, colour in ((kalman, RED), (lasso, BLUE)):
        errors = [error(method, a) for a in magnitudes]
        right.plot(magnitudes, errors, "o-", color=colour, markersize=3, label=method.method)
    right.set(title=f"γ = {GAMMA:g}", xlabel="magnitude of the attack, m")
    right.legend()


FIGURES = {"fig2": without_attack, "fig3": the_attack, "fig4": under_attack, "fig5": trade_off}
