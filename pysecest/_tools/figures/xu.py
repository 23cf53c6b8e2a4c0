"""Xu, Mo, Mo and Liu: Secure State Estimation for Linear Time-varying Processes.

Section 6: two states and three sensors, of which the first reads 10 too high.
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

STEPS, BIAS, GAMMA, TRIALS = 50, 10.0, 0.8, 500


def paper_runs(count: int) -> list[Simulation]:
    """Honest runs. They are short, since the plant is unstable."""
    return [simulate(example("two_rate"), STEPS, seed=seed) for seed in range(count)]


def errors(method: Design, runs: list[Simulation], bias: float) -> Array:
    """Runs × steps × states, with the bias from step 0."""
    estimator, found = method.estimator(), []
    for run in runs:
        estimator.reset()
        found.append(estimator.run(run.y + np.array([bias, 0, 0])).x - run.x)
    return np.array(found)


def tracking(figure: "Figure", quick: bool) -> None:
    """Figure 1."""
    (run,), grid = paper_runs(1), figure.subplots(2, 2, sharex=True)
    for j, above in enumerate(grid[0]):
        above.plot(run.x[:, j], color=GREY, linewidth=4, label="state")
    for method, colour in (
        (design(run.model, "kalman"), RED),
        (design(run.model, "lasso", gamma=GAMMA), BLUE),
    ):
        error = errors(method, [run], BIAS)[0]
        for j, (above, below) in enumerate(grid.T):
            above.plot(run.x[:, j] + error[:, j], color=colour, label=method.method)
            above.set_title(f"$x_{j + 1}$")
            below.plot(error[:, j], color=colour)
            below.set(xlabel="step", ylabel="error")
    grid[0, 0].legend()


def by_gamma(figure: "Figure", quick: bool) -> None:
    """Figure 2."""
    runs, axes = paper_runs(5 if quick else TRIALS), figure.subplots()
    gammas = np.linspace(0.1, 2, 3 if quick else 20)
    kalman = design(runs[0].model, "kalman")
    designs = [design(runs[0].model, "lasso", gamma=float(gamma)) for gamma in gammas]
    unit = np.mean(errors(kalman, runs, 0) ** 2)
    for bias, colour, label in ((0, BLUE, "without attack"), (BIAS, RED, "under attack")):
        curve = [np.mean(errors(lasso, runs, bias) ** 2) / unit for lasso in designs]
        axes.plot(gammas, curve, "o-", color=colour, markersize=3, label=f"lasso {label}")
        level = float(np.mean(errors(kalman, runs, bias) ** 2) / unit)
        axes.axhline(level, color=colour, linestyle="--", label=f"Kalman {label}")
    axes.set(xlabel="γ", ylabel="mean squared error, over Kalman's without attack", ylim=0)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.88), ncols=2)


FIGURES = {"fig1": tracking, "fig2": by_gamma}
