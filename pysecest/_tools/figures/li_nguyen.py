"""Li, Nguyen, Teixeira, Mo and Johansson: Secure Filtering against Spatio-Temporal False Data.

Section V: the 14-bus grid, with four sensors under four kinds of attack at once.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from ..._base.linalg import Array
from ..._methods import design
from ..._simulation import Attack, Simulation, simulate
from ..plots.canvas import BLUE, GREEN, ORANGE, RED
from .common import GREY, example

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GAMMA, LARGE_GAMMA = 2.0, 400.0
STEPS, QUICK_STEPS = 40, 3
ATTACKS = {
    "false data": ("bias", 100, "angle3"),
    "shifted stamps": ("shifted", 10, "power5"),
    "denial of service": ("dropout", 1, "freq4"),
    "fabricated packets": ("flood", 1, "power2"),
}
PUBLISHED = f"lasso, γ = {GAMMA:g}"
COLOURS = {"oracle": GREY, "kalman": RED, "lasso": BLUE, PUBLISHED: ORANGE, "certified": GREEN}


def paper_run(steps: int, seed: int = 0) -> Simulation:
    """The attacks start after a quarter of the run."""
    attacks = [Attack(k, size, sensors=[s], start=steps // 4) for k, size, s in ATTACKS.values()]
    return simulate(example("ieee14"), steps, attacks=attacks, seed=seed)


@functools.cache
def side_by_side(steps: int, seed: int = 0) -> tuple[Simulation, dict[str, Array], Array]:
    """The run, each method's estimates, and the covariances of the oracle, which is the Kalman
    filter without the attacked sensors."""
    run = paper_run(steps, seed)
    y = np.where(run.attacked[:, run.model.owner].any(axis=0), np.nan, run.y)
    oracle = design(run.model, "kalman").estimator().run(y, dt=run.dt)
    designs = {name: design(run.model, name) for name in ("kalman", "lasso", "certified")}
    designs[PUBLISHED] = design(run.model, "lasso", gamma=GAMMA)
    found = {name: run.estimate(made).x for name, made in designs.items()}
    return run, {"oracle": oracle.x} | found, oracle.covariance


def times_the_oracle(steps: int, seed: int = 0) -> dict[str, float]:
    """Each method's mean of ``e'P⁻¹e`` under attack, with the oracle's P, over the oracle's own."""
    run, estimates, P = side_by_side(steps, seed)
    errors = {name: (x - run.x)[steps // 4 :, :, None] for name, x in estimates.items()}
    totals = {name: np.sum(e * np.linalg.solve(P[steps // 4 :], e)) for name, e in errors.items()}
    return {name: float(total / totals["oracle"]) for name, total in totals.items()}


def without_attack(figure: "Figure", quick: bool) -> None:
    """Figure 3."""
    run, axes = simulate(example("ieee14"), QUICK_STEPS if quick else STEPS), figure.subplots()
    for gamma, colour, width in ((None, GREY, 4), (LARGE_GAMMA, BLUE, 1.2), (GAMMA, RED, 1.2)):
        method = design(run.model, "lasso" if gamma else "kalman", gamma=gamma)
        error = np.linalg.norm(run.estimate(method).x - run.x, axis=1)
        label = f"lasso, γ = {gamma:g}" if gamma else "Kalman"
        axes.semilogy(run.time, error, color=colour, linewidth=width, label=label)
    axes.set(title="without attack", xlabel="time, s", ylabel="norm of the error")
    axes.legend()


def the_attacks(figure: "Figure", quick: bool) -> None:
    """Figure 4."""
    run, honest = paper_run(STEPS), simulate(example("ieee14"), STEPS)
    grid = figure.subplots(2, 2, sharex=True).flat
    for axes, (title, (_, _, sensor)) in zip(grid, ATTACKS.items(), strict=True):
        c = run.model.channels.index(sensor)
        forged = [(p.stamp, p.values[0]) for p in run.forged if p.sensor == sensor]
        received = np.vstack([np.c_[run.time, run.y[:, c]], *forged])
        axes.plot(honest.time, honest.y[:, c], "o", color=GREY, label="measured")
        axes.plot(*received.T, ".", color=RED, markersize=4, label="received")
        axes.set_title(f"{sensor}: {title}")
    figure.supxlabel("time stamp, s", fontsize="medium")
    figure.axes[0].legend(loc="lower left")


def tracking(figure: "Figure", quick: bool) -> None:
    """Figure 5."""
    run, estimates, _ = side_by_side(QUICK_STEPS + 1 if quick else STEPS)
    for bus, column in enumerate(figure.subplots(2, 4, sharex=True).T, start=1):
        for j, axes in zip((bus, bus + 14), column, strict=True):
            axes.plot(run.time[1:], run.x[1:, j], color=GREY, linewidth=4, label="state")
            for name in ("kalman", "lasso"):
                axes.plot(run.time[1:], estimates[name][1:, j], color=COLOURS[name], label=name)
            axes.set_title(run.model.states[j])
    figure.supxlabel("time, s", fontsize="medium")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)


def under_attack(figure: "Figure", quick: bool) -> None:
    """Figure 6."""
    (run, estimates, _), axes = side_by_side(QUICK_STEPS + 1 if quick else STEPS), figure.subplots()
    for name, x in estimates.items():
        error, width = np.linalg.norm(x - run.x, axis=1), 4 if name == "oracle" else 1.2
        axes.semilogy(run.time, error, color=COLOURS[name], linewidth=width, label=name)
    axes.set(title="under all four attacks", xlabel="time, s", ylabel="norm of the error")
    axes.legend()


FIGURES = {"fig3": without_attack, "fig4": the_attacks, "fig5": tracking, "fig6": under_attack}
