"""How near to the certified bound an attacker who knows everything can push the error."""

import numpy as np

import pysecest

from .attacker import creep, thermometers, tightness
from .common import models, print_table, section


def main() -> None:
    pendulum, quadrotor = models("pendulum", "quadrotor")
    rows = []
    for name, model, liars, state in (
        ("two of five thermometers", thermometers(), [0, 1], 0),
        ("pendulum, a cart sensor", pendulum, [0], 0),
        ("pendulum, the encoder", pendulum, [3], 2),
        ("quadrotor, motion capture", quadrotor, [0], 0),
    ):
        design, run = pysecest.design(model), pysecest.simulate(model, 200)
        shares, certified = np.transpose(
            [
                tightness(design, run, creep(design, run, liars, state, style))
                for style in ("hide", "frame", "vanish")
            ]
        )
        rows.append([name, f"{shares.max():.0%}", f"{certified.min():.0%}"])
    print_table(["Liars", "Largest error, of its bound", "Steps with a bound, at least"], rows)


if __name__ == "__main__":
    section(main)
