"""The runs that costs are measured on."""

import math

from ..._export.rounding import steps_within
from ..._model.model import Model
from ..._simulation import Attack, Simulation, simulate

# Long enough that most steps come after a slow filter has settled.
HONEST_STEPS = 2000
ATTACKED_STEPS = 300
# The share of samples that are missing under attack, at a fixed rate.
MISSING = 0.05
ATTACKS = (
    Attack("bias", 3),
    Attack("bias", 10),
    Attack("bias", 100),
    Attack("bias", 1e9),
    Attack("bias", math.inf),
    Attack("ramp"),
    Attack("frozen"),
    Attack("replay"),
    Attack("noise"),
    Attack("stealthy"),
    Attack("dropout"),
)


def honest_run(model: Model, steps: int | None = None) -> Simulation:
    """No attack, and no sample missing from the schedule. It ends before the plant diverges."""
    return simulate(model, steps_within(model, steps or HONEST_STEPS))


def attacked_runs(model: Model, steps: int | None = None) -> list[Simulation]:
    """A run for each attack, on sensors that differ between runs, with samples missing.

    The attack ends before the run does, so that the return of the sensors is measured too.
    """
    steps = steps_within(model, steps or ATTACKED_STEPS)
    missing = None if model.stamped else MISSING
    staged = [Attack(a.kind, a.size, stop=steps - steps // 4) for a in ATTACKS]
    return [
        simulate(model, steps, attacks=attack, seed=seed, missing=missing)
        for seed, attack in enumerate(staged)
    ]
