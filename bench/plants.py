"""Models around published plants, which come with no sensors and no noise."""

import json
from pathlib import Path

import numpy as np
import scipy.linalg as sl

import pysecest


def published_plant(path: Path, dt: float = 0.02) -> pysecest.Model:
    """The continuous A, B and C of a JSON file, with three sensors per output.

    Disturbances enter with the inputs, and a little at every state. A sensor's noise is 1, 1.5 or 2
    times the deviation that they add to its output in ten steps.
    """
    data = json.loads(path.read_text("utf-8"))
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
    sensors = [
        pysecest.Sensor(f"y{j}{letter}", row, size**2 * noise[j])
        for j, row in enumerate(C)
        for letter, size in zip("abc", (1, 1.5, 2), strict=True)
    ]
    return pysecest.Model(
        name=path.stem, A=A, B=B, Q=Q, P0=10 * np.diag(Q), dt=dt, sensors=sensors, max_attacked=1
    )
