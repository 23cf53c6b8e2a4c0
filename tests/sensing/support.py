"""A turntable whose sensors use every key, and the exact answer for it, by least squares."""

import numpy as np
import scipy.linalg as sl

from pysecest import Model, Sensor
from pysecest._model import plant

TURN = 2 * np.pi


def turntable(keys=({}, {}, {}), *, dt=0.1, **changes):
    """Sensors a, b, ... read its angle, each with its own keys."""
    arguments = {
        "name": "table",
        "time": "continuous",
        "dt": dt,
        "states": ["yaw", "rate"],
        "inputs": ["torque"],
        "A": [[0, 1], [0, -0.2]],
        "B": [0, 1],
        "Q": [1e-4, 1e-2],
        "P0": 0.1,
        "max_attacked": 1,
        "sensors": [
            Sensor(name, **{"C": [1, 0], "R": 0.05**2} | own)
            for name, own in zip("abcde", keys, strict=False)
        ],
    }
    return Model(**arguments | changes)


def awkward(dt, *, wrap=False, **changes):
    """With delays, feedthrough, reported deviations and, at a fixed rate, phases."""
    slow = {"every": 3, "phase": 1} if dt else {}
    pair = {"C": np.eye(2), "R": [[0.01, 0.004], [0.004, 0.02]], "D": [0.5, -1]}
    keys = [
        {"reports_std": True, "D": 2.0},
        {"delay": 0.2, **slow},
        {"delay": 0.3 if dt else 0.0731, "reports_std": True, **pair},
    ]
    if wrap:
        keys = [own | {"wrap": [TURN, 0] if "C" in own else TURN} for own in keys]
        changes = {"wrap": {"yaw": TURN}, "x0": [3, 1]} | changes
    return turntable(keys, dt=dt, **changes)


def estimate(estimator, run, y=None, **more):
    return estimator.run(run.y if y is None else y, run.u, dt=run.dt, extras=run.extras, **more)


def conditioned(run, k):
    """The mean and covariance at step k, given all stamped by then, from the joint Gaussian."""
    model, ticks = run.model, np.rint(run.time[: k + 1] * 1e6).astype(int)
    then = ticks[:, None] - [round(sensor.delay * 1e6) for sensor in model.sensors]
    grid = np.unique(np.r_[ticks, then[then >= 0]])
    # Each state on the grid is its mean plus a map of independent noises.
    means, maps, noises = [model.x0], [np.eye(2, 2 * len(grid))], [model.P0]
    for j in range(1, len(grid)):
        A, B, Q = plant.discretise(model, (grid[j] - grid[j - 1]) * 1e-6)
        means.append(A @ means[-1] + B @ run.u[np.searchsorted(ticks, grid[j])])
        maps.append(A @ maps[-1] + np.eye(2, 2 * len(grid), 2 * j))
        noises.append(Q)
    rows, residuals, blocks = [], [], []
    for step, i in np.argwhere(then >= 0):
        sensor, y = model.sensors[i], run.y[step, model.owner == i]
        if not np.isnan(y).any():
            j = np.searchsorted(grid, then[step, i])
            u = run.extras["torque"][np.searchsorted(ticks, then[step, i], "right") - 1]
            std = [run.extras.get(f"{c}.std", 0 * run.time)[step] for c in sensor.channels]
            rows.append(sensor.C @ maps[j])
            residuals.append(y - sensor.C @ means[j] - model.D[model.owner == i, 0] * u)
            blocks.append(sensor.R + np.diag((np.square(std) - np.diag(sensor.R)).clip(0)))
    H, W, M = np.vstack(rows), sl.block_diag(*noises), maps[-1]
    K = np.linalg.solve(H @ W @ H.T + sl.block_diag(*blocks), H @ W @ M.T).T
    return means[-1] + K @ np.concatenate(residuals), (M - K @ H) @ W @ M.T
