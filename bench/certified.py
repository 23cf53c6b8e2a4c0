"""The accuracy of the certified method: against the oracle, on real logs, and against its bound."""

import tempfile
from pathlib import Path

import numpy as np

import pysecest
from tests.methods.certified.attacker import creep, thermometers, tightness
from tests.methods.certified.logs import replay
from tests.methods.certified.suite import GROSS, published_plant, ratios
from tests.support import honest_run

from .common import SHARED, models, print_table

BOTH = ("float64", "float32")


def _worst(runs: list[dict[str, float]]) -> list[str]:
    """Over these runs: without attack, under the gross attacks, and under the others."""
    worst = {name: max(run[name] for run in runs) for name in runs[0]}
    other = max((name for name in worst if name not in ("none", *GROSS)), key=worst.__getitem__)
    gross = max(worst[name] for name in GROSS)
    return [f"{worst['none']:.2f}", f"{gross:.2f}", f"{worst[other]:.2f} (`{other}`)"]


def against_the_oracle() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        cases = [(SHARED / f"models/{name}.toml", 4, BOTH) for name in ("pendulum", "quadrotor")]
        cases.append((SHARED / "models/ieee14.toml", 4, BOTH[:1]))
        for path in sorted(SHARED.glob("data/plants/*.json")):
            cases.append((published_plant(path.stem, Path(folder)), 1, BOTH))
        for path, seeds, precisions in cases:
            runs = [ratios(path, seed, precisions) for seed in range(seeds)]
            for precision in precisions:
                worst = _worst([run[precision] for run in runs])
                rows.append([path.stem, f"0–{seeds - 1}" if seeds > 1 else "0", precision, *worst])
    print_table(["Model", "Seeds", "Precision", "No attack", "Gross attacks", "Others"], rows)


def on_real_logs() -> None:
    rows = []
    for model, log, unit, start in (
        ("lab_60s", "lab_failing_60s", "°C", 0),
        ("lab", "lab_failing", "°C", 0),
        ("lab", "lab_healthy", "°C", 0),
        ("rocket", "rocket_height", "m", 28),
    ):
        time, out, error = replay(model, log)
        error = error[time >= start]
        sizes = [f"{size:.2f} {unit}" for size in (np.sqrt(np.mean(error**2)), np.abs(error).max())]
        named = f"{out.suspected.any(axis=1).mean():.1%}"
        rows.append([log, *sizes, named, " ".join(out[-1].suspects) or "none"])
    print_table(["Log", "RMS error", "Worst", "Rows with suspects", "Suspects at the end"], rows)


def against_the_bound() -> None:
    pendulum, quadrotor = models("pendulum", "quadrotor")
    rows = []
    for name, model, liars, state in (
        ("two of five thermometers", thermometers(), [0, 1], 0),
        ("pendulum, a cart sensor", pendulum, [0], 0),
        ("pendulum, the encoder", pendulum, [3], 2),
        ("quadrotor, motion capture", quadrotor, [0], 0),
    ):
        design, run = pysecest.design(model), honest_run(model, 200)
        shares, certified = np.transpose(
            [
                tightness(design, run, creep(design, run, liars, state, style))
                for style in ("hide", "frame", "vanish")
            ]
        )
        rows.append([name, f"{shares.max():.0%}", f"{certified.min():.0%}"])
    print_table(["Liars", "Largest error, of its bound", "Steps with a bound, at least"], rows)


def a_million_steps() -> None:
    """The loop is closed on the truth, so that the state stays in range."""
    (model,) = models("quadrotor")
    estimators = [pysecest.design(model).estimator("c", precision) for precision in BOTH]
    run, loss, alarms = pysecest.simulate(model, 1_000_000), 0.0, 0
    for rows in np.split(np.arange(len(run.y)), 50):
        double, single = (estimator.run(run.y[rows], run.u[rows]) for estimator in estimators)
        deviation = np.sqrt(np.diagonal(double.covariance, 0, 1, 2))
        loss = max(loss, np.max(np.abs(single.x - double.x) / deviation))
        alarms += np.count_nonzero(np.diff((double.status > 0).astype(int), prepend=0) > 0)
    print(
        f"Over a million honest steps of the quadrotor, float32 stays within {loss:.2%} of a\n"
        f"standard deviation of float64, and a sensor is set aside {alarms} times.\n"
    )


if __name__ == "__main__":
    against_the_oracle()
    on_real_logs()
    against_the_bound()
    a_million_steps()
