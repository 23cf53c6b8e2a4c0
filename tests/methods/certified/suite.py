"""The shared attack suite, run in this process rather than through the command line."""

import json

import numpy as np
import scipy.linalg as sl

import pysecest
from tests.support import attack_suite, shared

GROSS = ("bias100", "noise", "on_off", "bias1e9", "max_float", "infinite")


def _log(model, run, readings):
    y = np.where([step.seen for step in run], readings, np.nan)
    u = np.array([step.u for step in run[:1] + run[:-1]])
    return y, u, None if model.dt else np.diff([step.t for step in run], prepend=0)


def attack_logs(path):
    """For each attack, the y, u and dt of the log that score.py writes by default."""
    suite, logs = attack_suite(), []

    def record(model, run, readings, options):
        logs.append(_log(model, run, readings))
        return np.array([step.x for step in run])

    def oracle(model, run, *_):
        return np.zeros((len(run), model.n)), np.tile(np.eye(model.n), (len(run), 1, 1))

    suite.estimates, suite.kalman = record, oracle
    return {name: logs[-1] for name, *_ in suite.score(suite.load(path), None)}


def ratios(path, seed, precisions=("float64",), attacks=None, steps=1000):
    """For each precision and attack, the error in times the oracle's, as score.py computes it."""
    suite = attack_suite()
    estimators = [pysecest.design(pysecest.load(path)).estimator("c", p) for p in precisions]
    textbook, oracles = suite.kalman, {}

    def estimates(model, run, readings, estimator):
        y, u, dt = _log(model, run, readings)
        estimator.reset()
        return estimator.run(y, u, dt=dt).x

    def oracle(model, run, readings, use, gate=None):
        """The oracle never sees the attack, so it is computed once; the rivals are not needed."""
        if gate is not None:
            return next(iter(oracles.values()))
        if use.tobytes() not in oracles:
            oracles[use.tobytes()] = textbook(model, run, readings, use)
        return oracles[use.tobytes()]

    suite.estimates, suite.kalman = estimates, oracle
    chosen = {name: suite.ATTACKS[name] for name in attacks or suite.ATTACKS}
    return {
        precision: {
            name: ratio
            for name, ratio, *_ in suite.score(suite.load(path), estimator, seed, steps, chosen)
        }
        for precision, estimator in zip(precisions, estimators, strict=True)
    }


def past_the_bars(found, gross=1.1, other=3):
    """The attacks whose ratio is above its bar."""
    bars = {"none": 1.02} | dict.fromkeys(GROSS, gross)
    return {name: ratio for name, ratio in found.items() if not ratio <= bars.get(name, other)}


def published_plant(name, folder, dt=0.02):
    """A model file for a published plant, with three sensors per output.

    Disturbances enter with the inputs, and a little at every state. A sensor's noise is 1, 1.5 or 2
    times the deviation that they add to its output in ten steps.
    """
    data = json.loads(shared(f"data/plants/{name}.json").read_text())
    F, G, C = (np.array(data[key], float) for key in "ABC")
    n, d = G.shape
    held = sl.expm(np.block([[F, G], [np.zeros((d, n + d))]]) * dt)
    A, B = held[:n, :n], held[:n, n:]
    Q = B @ B.T
    spread = sum(
        np.linalg.matrix_power(A, k) @ Q @ np.linalg.matrix_power(A, k).T for k in range(10)
    )
    Q = 1e-2 * (Q + 1e-3 * np.diag(np.diag(spread) + 1e-6 * np.median(np.diag(spread))))
    noise = 1e-2 * np.diag(C @ spread @ C.T)
    lines = [
        f'format = 1\nname = "{name}"\nmax_attacked = 1\n[plant]\ntime = "discrete"\ndt = {dt}',
        f"states = {[f'x{j}' for j in range(n)]}\ninputs = {[f'u{j}' for j in range(d)]}",
        f"A = {A.tolist()}\nB = {B.tolist()}\nQ = {Q.tolist()}\nx0 = {[0] * n}",
        f"P0 = {(10 * np.diag(Q)).tolist()}",
    ]
    for j, row in enumerate(C):
        for letter, size in zip("abc", (1, 1.5, 2), strict=True):
            lines.append(f'[[sensors]]\nname = "y{j}{letter}"\nC = {row.tolist()}')
            lines.append(f"R = {size**2 * noise[j]}")
    path = folder / f"{name}.toml"
    path.write_text("\n".join(lines))
    return path
