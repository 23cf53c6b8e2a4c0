"""Mishra et al.: Secure State Estimation: Optimal Guarantees against Sensor Attacks.

The paper has no figures, so these draw its Theorem 1, on its Example 1 and on a vector plant.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._methods.bank import windowed_bank
from ..._model.model import Model
from ..._simulation import simulate
from ..plots.canvas import BLUE, GREEN, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTLING, LEAST_STEPS = 50, 3000
# In noise deviations: from lost in the noise to obvious.
LIE_SIZES = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 100.0)
# The same run serves prediction and filtering, and all windows that fit it.
_simulated = functools.lru_cache(maxsize=4)(simulate)


def scalar_example() -> Model:
    """Example 1: a random walk with three sensors."""
    return Model(name="scalar", A=1, C=np.ones((3, 1)), Q=0.1, R=1, P0=1, max_attacked=1)


def vector_example() -> Model:
    """An undamped oscillator, seen from three directions."""
    A = [[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]]
    C = [[np.cos(angle), np.sin(angle)] for angle in (0, 1, 2)]
    return Model(name="vector", A=A, C=C, Q=0.1, R=1, P0=1, max_attacked=1)


def errors(
    model: Model, window: int, filtering: bool, sizes: Sequence[float]
) -> tuple[list[float], float]:
    """The mean squared error under a lie of each size, and Theorem 1's bound.

    The liar is one of the sensors that the bank prefers. It reports a state that is off by a free
    motion of the plant, so that its readings agree with each other.
    """
    run = _simulated(model, 2 * SETTLING + max(window, LEAST_STEPS))
    honest = windowed_bank(model, np.zeros((10, 3)), window=5, filtering=filtering)
    liar = model.channels.index(honest.sensors[0][0])
    offset, lie = model.C[liar], np.zeros_like(run.y)
    for row in lie:
        row[liar], offset = model.C[liar] @ offset, model.A @ offset

    def error(size: float) -> float:
        y = run.y + size * lie
        x = windowed_bank(model, y, window=window, start=SETTLING, filtering=filtering).x
        return float(np.mean(np.sum((x - run.x)[SETTLING:] ** 2, axis=1)))

    return [error(size) for size in sizes], honest.bound


def error_against_window(figure: "Figure", quick: bool) -> None:
    """The error under attack falls to the bound as the window grows."""
    windows = (10, 1000) if quick else (10, 100, 1000, 10_000, 30_000)
    sizes = (1.0, 3.0) if quick else LIE_SIZES
    figure.set_size_inches(8, 3.8)
    titles = ("Algorithm 1: a random walk", "Algorithm 2: an oscillator")
    models = (scalar_example(), vector_example())
    for axes, title, model in zip(figure.subplots(1, 2), titles, models, strict=True):
        for filtering, colour in ((False, RED), (True, BLUE)):
            found = [errors(model, window, filtering, sizes) for window in windows]
            worst, bound = [max(row) for row, _ in found], found[0][1]
            name = "filtering" if filtering else "prediction"
            axes.semilogx(windows, worst, "o-", color=colour, label=name)
            axes.axhline(bound, color=colour, linestyle="--", label=f"its bound, {bound:.3g}")
        axes.set(title=title, xlabel="window N", ylim=(0, None))
        axes.legend()
    figure.axes[0].set_ylabel("mean squared error under the worst lie")


def choices(figure: "Figure", quick: bool) -> None:
    """Example 1 while one sensor drifts away."""
    model = scalar_example()
    run = simulate(model, 600)
    y = run.y + np.outer(np.maximum(np.arange(600) - 200, 0) / 30, [0, 1, 0])
    found = windowed_bank(model, y, window=100, filtering=True)
    axes = figure.subplots()
    axes.plot(y[:, 1], ".", color=RED, markersize=2, label="s2, drifting from step 200")
    axes.plot(y[:, 2], ".", color="#999999", markersize=2, label="s3")
    axes.plot(run.x, color=GREEN, label="state")
    axes.plot(found.x, color=BLUE, label="estimate")
    for start, sensors in zip(found.starts, found.sensors, strict=True):
        label = f"uses {', '.join(sensors)}"
        axes.text(start + 50, 1.01, label, transform=axes.get_xaxis_transform(), ha="center")
    axes.set(xlabel="step", xlim=(0, 600))
    axes.legend(markerscale=4)


FIGURES = {"theorem1": error_against_window, "example1": choices}
