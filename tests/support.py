"""Models, data and an independent Kalman filter for the tests."""

import dataclasses
import importlib.util
import os
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import scipy.linalg as sl

import pysecest
from pysecest._methods.certified.audit import Audit

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = Path(pysecest.__file__).parent / "examples"


def shared(relative):
    """A path in the folder that PYSECEST_DATA names; skips the test where it is absent."""
    folder = os.environ.get("PYSECEST_DATA")
    if not folder or not (path := ROOT / folder / relative).exists():
        pytest.skip(f"needs {relative} under PYSECEST_DATA: see docs/data.md")
    return path


def scoring_script(name):
    """One of the independent scoring scripts in that folder, as a fresh module."""
    path = shared(f"{name}.py")
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    with mock.patch.object(sys, "path", [*sys.path, str(path.parent)]):
        spec.loader.exec_module(module)
    return module


def example(name):
    return pysecest.load(EXAMPLES / f"{name}.toml")


def random_model(seed, n=3, sensors=5, inputs=1, radius=1.0, **changes):
    """A plant whose spectral radius is `radius`, and which every sensor observes."""
    rng = np.random.default_rng(seed)
    A, G = rng.normal(size=(2, n, n))
    arguments = {
        "A": A * radius / np.abs(np.linalg.eigvals(A)).max(),
        "B": rng.normal(size=(n, inputs)),
        "C": rng.normal(size=(sensors, n)),
        "Q": 0.01 * (G @ G.T + 0.1 * np.eye(n)),
        "R": rng.uniform(0.01, 0.1, sensors),
        "x0": rng.normal(size=n),
        "P0": 1.0,
        "max_attacked": 1,
    }
    return pysecest.Model(**arguments | changes)


def audited(model, false_alarm=1e-6, **plan):
    """The certified design with its bound from witnesses, as it is when liars are many."""
    design = pysecest.design(model, false_alarm=false_alarm)
    parameters = design._parameters
    audit = Audit.of(parameters.nominal, parameters.scale, parameters.floor, false_alarm)
    audit = dataclasses.replace(audit, plan=dataclasses.replace(audit.plan, **plan))
    return dataclasses.replace(design, _parameters=dataclasses.replace(parameters, audit=audit))


def _at(M, k):
    return M[k % len(M)] if M.ndim == 3 else M


def matrices(model, k, dt=None):
    """A, B and Q from step k to the next, by Van Loan's method for a continuous plant."""
    if model.time == "discrete":
        return _at(model.A, k), _at(model.B, k), _at(model.Q, k)
    (n, d), dt = model.B.shape, model.dt or dt
    held = sl.expm(np.block([[model.A, model.B], [np.zeros((d, n + d))]]) * dt)
    loan = sl.expm(np.block([[-model.A, model.Q], [np.zeros((n, n)), model.A.T]]) * dt)
    return held[:n, :n], held[:n, n:], held[:n, :n] @ loan[:n, n:]


def honest_run(model, steps, seed=0, missing=0.0):
    """Truth `x`, and `y`, `u`, `dt` for `Estimator.run`. Inputs come from an LQR."""
    rng = np.random.default_rng(seed)

    roots = {}

    def draw(P):
        if (key := P.tobytes()) not in roots:
            values, vectors = np.linalg.eigh((P + P.T) / 2)
            roots[key] = vectors * np.sqrt(np.abs(values))
        return roots[key] @ rng.standard_normal(len(P))

    n, d = model.B.shape[-2:]
    gain = np.zeros((d, n))
    if d:
        A, B, _ = matrices(model, 0, 0.02)
        cost = sl.solve_discrete_are(A, B, np.eye(n), np.eye(d))
        gain = np.linalg.solve(np.eye(d) + B.T @ cost @ B, B.T @ cost @ A)
    every = np.array([sensor.every for sensor in model.sensors])[model.owner]
    dt = 0.01 * rng.integers(1, 6, steps)
    x, u, y = np.zeros((steps, n)), np.zeros((steps, d)), np.zeros((steps, len(every)))
    x[0] = model.x0 + draw(model.P0)
    for k in range(steps):
        if k:
            A, B, Q = matrices(model, k - 1, dt[k])
            u[k] = -gain @ x[k - 1]
            x[k] = A @ x[k - 1] + B @ u[k] + draw(Q)
        y[k] = _at(model.C, k) @ x[k] + model.offset + draw(_at(model.R, k))
        y[k, (k % every != 0) | (rng.random(len(every)) < missing)] = np.nan
    return SimpleNamespace(x=x, y=y, u=u, dt=dt if model.stamped else None)


def textbook_kalman(model, y, u, dt=None):
    """Means and covariances, from code that shares nothing with the package."""
    x, P, means, covariances = model.x0, model.P0, [], []
    for k, row in enumerate(y - model.offset):
        if k:
            A, B, Q = matrices(model, k - 1, None if dt is None else dt[k])
            x, P = A @ x + B @ u[k], A @ P @ A.T + Q
        seen = ~np.isnan(row)
        C, R = _at(model.C, k)[seen], _at(model.R, k)[np.ix_(seen, seen)]
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        J = np.eye(len(x)) - K @ C
        x, P = x + K @ (row[seen] - C @ x), J @ P @ J.T + K @ R @ K.T
        means.append(x)
        covariances.append(P)
    return np.array(means), np.array(covariances)


def varied_models():
    """One model of each kind of timing and noise, by name."""
    rng = np.random.default_rng(7)
    base = random_model(1)
    root = rng.normal(size=(5, 5))
    paired = [
        pysecest.Sensor(name, rng.normal(size=(2, 3)), [[0.04, 0.01], [0.01, 0.02]], offset=[1, -2])
        for name in ("a", "b", "c")
    ]
    slow = [
        pysecest.Sensor(f"s{i}", row, 0.05, every=every)
        for i, (row, every) in enumerate(zip(base.C, (1, 1, 2, 3, 1), strict=True))
    ]
    return {
        "pendulum": example("pendulum"),
        "scalar": random_model(2, n=1, sensors=3, inputs=0),
        "correlated": base.replace(R=0.01 * (root @ root.T + np.eye(5))),
        "outputs": base.replace(sensors=paired),
        "every": base.replace(sensors=slow),
        "singular": base.replace(A=[[1, 1, 0], [0, 0.5, 1], [0, 0, 0]], Q=[0, 0.01, 0]),
        "sequences": base.replace(
            A=base.A * rng.uniform(0.8, 1.0, (4, 1, 1)),
            C=base.C + 0.2 * rng.normal(size=(4, 5, 3)),
            Q=base.Q * rng.uniform(0.5, 2, (4, 1, 1)),
            R=base.R * rng.uniform(0.5, 2, (4, 1, 1)),
        ),
        "continuous": base.replace(time="continuous", dt=0.05),
        "stamped": base.replace(time="continuous", dt=None, A=20 * base.A),
    }


def framed_models():
    """Varying plants that are large enough for the witnesses' moving frame, by name."""
    rng = np.random.default_rng(8)
    base = random_model(5, n=6, sensors=9)
    stamped = base.replace(time="continuous", dt=None, A=10 * (base.A - np.eye(6)))
    uneven = [
        pysecest.Sensor(
            f"s{i}", rng.normal(size=(outputs, 6)), 0.03 * np.eye(outputs) + 0.01, bias=0.05
        )
        for i, outputs in enumerate((1, 3, 2, 1, 2))
    ]
    singular = base.A * rng.uniform(0.9, 1.0, (3, 1, 1))
    singular[1, :, 0] = 0
    return {
        "stamped": stamped,
        "biased": stamped.replace(sensors=uneven),
        "sequences": base.replace(A=singular),
    }
