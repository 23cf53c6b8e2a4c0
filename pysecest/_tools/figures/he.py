"""He, Ren, Sandberg and Johansson: Secure Distributed Filtering for Unstable Dynamics.

Section V: 100 nodes, of which some report three times their reading.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._base.linalg import Array
from ..._methods.consensus import ConsensusDesign
from ..._model.model import Model, Sensor
from ..._runtime.reference import ReferenceBackend
from ..plots.canvas import BLUE, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NODES, STEPS, BETA, TRIALS = 100, 101, 3.0, 20
# The paper's graph is not published. At this density, λ₂ and λmax come out near its 4.1 and 21.3.
DENSITY = 0.12


def paper_model(seed: int = 0) -> Model:
    """The paper's plant, on a random graph with random sensors."""
    rng = np.random.default_rng(seed)
    rows = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5]])[rng.integers(3, size=NODES)]
    links = np.argwhere(np.triu(rng.random((NODES, NODES)) < DENSITY, 1))
    return Model(
        name="hundred",
        A=[[1.01, 0.1], [0.1, 1.1]],
        Q=1 / 3,
        x0=[1, 1],
        P0=1 / 6,
        max_attacked=25,
        sensors=[Sensor(f"n{i}", row, 1 / 3, noise_bound=1) for i, row in enumerate(rows)],
        edges=[(f"n{i}", f"n{j}") for i, j in links],
        noise_bound=1,
        initial_bound=1,
    )


def paper_run(model: Model, attacked: int, seed: int) -> tuple[Array, Array]:
    """States and readings. As in the paper, all noise is uniform on [0, 1]."""
    rng = np.random.default_rng([seed, 1])
    x = np.empty((STEPS, 2))
    x[0] = model.x0 + rng.uniform(-1, 1, 2) / np.sqrt(2)
    for t in range(1, STEPS):
        x[t] = model.A @ x[t - 1] + rng.random(2)
    y = x @ model.C.T + rng.random((STEPS, NODES))
    y[:, rng.permutation(NODES)[:attacked]] *= 3
    return x, y


def all_estimates(design: ConsensusDesign, y: Array) -> Array:
    """Every node's estimate at every step: steps × nodes × states."""
    reference = design._reference()
    backend, estimates = ReferenceBackend(design.model, lambda: reference), []
    for row in y:
        backend.run(row[None], np.zeros((1, 0)), np.zeros(1, np.uint64), bound=False)
        estimates.append(reference.x)
    return np.array(estimates)


def paper_design(rounds: int) -> ConsensusDesign:
    """The paper's β, with this many rounds."""
    return ConsensusDesign._build(paper_model(), beta=BETA, rounds=rounds)


def worst_error(rounds: int, attacked: int, trials: int) -> Array:
    """At each step, the error of the worst node, averaged over the trials."""
    design = paper_design(rounds)
    runs = [paper_run(design.model, attacked, seed) for seed in range(trials)]
    errors = [np.linalg.norm(all_estimates(design, y) - x[:, None], axis=2) for x, y in runs]
    return np.max(errors, axis=2).mean(axis=0)


def tracking(figure: "Figure", quick: bool) -> None:
    """Figure 2."""
    design = paper_design(8)
    x, y = paper_run(design.model, 25, 0)
    estimates, grid = all_estimates(design, y), figure.subplots(2, 2, sharex=True)
    for j, (above, below) in enumerate(grid.T):
        above.semilogy(x[:, j], color=RED, linewidth=3, label="state")
        above.semilogy(estimates[:, :, j], color=BLUE, linewidth=0.5)[0].set_label("100 nodes")
        above.set_title(f"$x_{j + 1}$, with 25 nodes attacked and L = 8")
        below.plot(estimates[:, :, j] - x[:, j, None], color=BLUE, linewidth=0.5)
        below.set(xlabel="step", ylabel="error of each node")
    grid[0, 0].legend()


def by_rounds(figure: "Figure", quick: bool) -> None:
    """Figure 3."""
    axes = figure.subplots()
    for rounds in (1, 2, 4, 8):
        axes.plot(worst_error(rounds, 25, 1 if quick else TRIALS), label=f"L = {rounds}")
    axes.set(title="25 nodes attacked", xlabel="step", ylabel="mean error of the worst node")
    axes.set_ylim(0)
    axes.legend(ncols=4)


def by_attacked(figure: "Figure", quick: bool) -> None:
    """Figure 4."""
    axes = figure.subplots()
    for attacked in (0, 25, 33, 50, 66):
        axes.semilogy(
            worst_error(4, attacked, 1 if quick else TRIALS), label=f"{attacked} attacked"
        )
    axes.set(title="L = 4", xlabel="step", ylabel="mean error of the worst node")
    axes.legend()


FIGURES = {"fig2": tracking, "fig3": by_rounds, "fig4": by_attacked}
