"""Attack an example plant, estimate it in C, compare with a Kalman filter, and write the C."""

import argparse
import importlib.util
import shlex
from importlib import resources
from pathlib import Path

import numpy as np

from .._base.errors import InputError
from .._base.files import atomic_write, make_folder, write_text
from .._base.table import table
from .._logs import EstimateWriter
from .._methods import DEFAULT, design
from .._model.reader import parse
from .._runtime.estimate import Estimates
from .._simulation import Attack, Simulation, simulate
from .._tools.compare import error_measure
from .._tools.plots.estimates import plot_errors

LIAR, STEPS = "cart2", 750
# A slow drift, which a gate on the innovations lets through at first, then an honest spell.
ATTACK = Attack("ramp", 0.15, sensors=[LIAR], start=150, stop=500)
METHODS: dict[str, dict[str, float]] = {"kalman": {}, "gated": {"reset_after": 1.0}, DEFAULT: {}}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="pysecest-demo", help="default: pysecest-demo"
    )


def run(args: argparse.Namespace) -> None:
    folder = Path(args.output)
    text = resources.files("pysecest.examples").joinpath("pendulum.toml").read_text("utf-8")
    model_file, log_file = folder / "pendulum.toml", folder / "pendulum_log.csv"
    if model_file.exists() and not (
        model_file.is_file() and model_file.read_bytes() == text.encode()
    ):
        raise InputError(f"{model_file} is not the demo's own; name another folder with -o")
    model = parse(text)
    attacked = simulate(model, STEPS, attacks=ATTACK)
    designs = {method: design(model, method, **options) for method, options in METHODS.items()}
    results = {method: attacked.estimate(each) for method, each in designs.items()}

    make_folder(folder)
    designs[DEFAULT].generate(folder / "firmware", "float32")
    write_text(model_file, text)
    attacked.save(log_file)
    with atomic_write(folder / "pendulum_estimates.csv") as file:
        writer = EstimateWriter(file, model, bounds=False, details=False)
        writer.write(attacked.time, results[DEFAULT], attacked.listed)
    written = {
        model_file.name: "the model",
        log_file.name: "the attacked readings",
        "pendulum_estimates.csv": f"the estimates of {DEFAULT}",
        "firmware/": "the estimator as float32 C; start at example/README.md",
    }
    if importlib.util.find_spec("matplotlib"):
        plot_errors(folder / "attack.png", attacked, results, "position")
        written["attack.png"] = "a picture of the run"

    print(_story(attacked, results))
    print(f"\nWritten to {folder}:")
    print("\n".join(f"  {name:24}{what}" for name, what in written.items()))
    print(f"\nNext: pysecest check {shlex.quote(str(model_file))}")


def _story(run: Simulation, results: dict[str, Estimates]) -> str:
    start, stop = run.time[run.attacked.any(axis=1)][[0, -1]]
    error, rows = error_measure(run), []
    for method, estimates in results.items():
        worst = np.abs(estimates.x - run.x)[:, 0].max()
        named = np.array(estimates.sensors)[estimates.suspected.mean(axis=0) > 0.01]
        rows.append([method, 1000 * worst, error(estimates.x), " ".join(named) or "-"])
    return (
        "An inverted pendulum has three sensors of its cart's position, and one of its angle.\n"
        f"From {start:.0f} to {stop:.0f} s, {LIAR} drifts slowly away from the truth. "
        "Each method runs in C:\n\n"
        + table(("method", "worst position error (mm)", "error / oracle's", "suspects"), rows)
        + "\n\nThe oracle is a Kalman filter that is told which readings are false."
    )
