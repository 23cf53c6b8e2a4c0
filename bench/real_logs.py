"""The certified method on real thermometers that die, and on a rocket's flight."""

import numpy as np
from scipy.ndimage import median_filter

import pysecest
from pysecest._base.linalg import Array

from .common import DATA, has_data, models, print_table, section

SOUND = ("m1", "m22", "m23", "m33", "m34", "m45")
# The model, the log, its unit, and the second from which it is scored.
CASES = (
    ("lab_60s", "lab_failing_60s", "°C", 0),
    ("lab", "lab_failing", "°C", 0),
    ("lab", "lab_healthy", "°C", 0),
    ("rocket", "rocket_height", "m", 28),
)


def replay(
    model_name: str, log_name: str, precision: str = "float64"
) -> tuple[Array, pysecest.Estimates, Array]:
    """The times, the estimates, and the first state's error against the log's reference."""
    (model,) = models(model_name)
    log = pysecest.read_log(DATA / f"{log_name}.csv", model)
    out = pysecest.design(model).estimator("c", precision).run(log.y, log.u, dt=log.dt)

    def channel(name: str, window: int = 1) -> Array:
        y = log.y[:, model.channels.index(name)]
        seen = ~np.isnan(y)
        return np.interp(log.time, log.time[seen], median_filter(y[seen], window))

    if model_name == "rocket":
        reference = (channel("baro_mega", 21) + channel("baro_metrum", 21)) / 2
    else:
        reference = np.median([channel(name) for name in SOUND], axis=0)
    return log.time, out, out.x[:, 0] - reference


def main() -> None:
    rows = []
    for model, log, unit, start in CASES:
        if not has_data(f"{log}.csv"):
            continue
        time, out, error = replay(model, log)
        error = error[time >= start]
        sizes = [f"{size:.2f} {unit}" for size in (np.sqrt(np.mean(error**2)), np.abs(error).max())]
        named = f"{out.suspected.any(axis=1).mean():.1%}"
        rows.append([log, *sizes, named, " ".join(out[-1].suspects) or "none"])
    print_table(["Log", "RMS error", "Worst", "Rows with suspects", "Suspects at the end"], rows)


if __name__ == "__main__":
    section(main)
