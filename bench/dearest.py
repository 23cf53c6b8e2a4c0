"""A search for the readings that make a step dearest, to set against its ceiling."""

import numpy as np

from pysecest._export.library import Library
from pysecest._export.rounding import elapsed_ticks
from pysecest._mcu import emulate
from pysecest._model import plant
from pysecest._simulation import simulate

# What a sensor may add to its reading, in deviations.
LIES = np.array([0, 0, 0, 0, 3, -4, 6, -7, 12, -15, 50, 1e4, -1e9, np.inf, np.nan])
# Steps for which most sensors keep to one story.
SPELL = 12


def dearest_step(library: Library, core: str, steps: int, tries: int, seed: int = 0) -> int:
    """The most instructions found. At each step it tries lies on a copy, and keeps the dearest.

    The lies vary a story that changes now and then, so that lasting states are reached too.
    """
    model, rng = library.model, np.random.default_rng(seed)
    run, backend = simulate(model, steps, seed=seed), emulate(library, core, with_bound=False)
    sigma, ticks = plant.deviations(plant.at_step(model.R, 0)), elapsed_ticks(run)
    m, channels, most = len(model.sensors), len(sigma), 0
    for k in range(steps):
        if k % SPELL == 0:
            story = np.where(rng.random(m) < rng.random(), rng.choice(LIES, m), 0)
        before, outcomes = backend.machine.read("pse_est"), []
        for _ in range(tries):
            lies = np.where(rng.random(m) < rng.random(), rng.choice(LIES, m), story)
            row = run._rows[k : k + 1].copy()
            row[0, :channels] += lies[model.owner] * sigma
            backend.machine.write("pse_est", before)
            backend.run(row, run.u[k : k + 1], ticks[k : k + 1], False)
            outcomes.append((int(backend.instructions[0]), backend.machine.read("pse_est")))
        cost, state = max(outcomes)
        backend.machine.write("pse_est", state)
        most = max(most, cost)
    return most
