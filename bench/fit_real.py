"""What `fit` achieves on real logs, starting from Q = R = 1."""

import dataclasses
import warnings

import numpy as np

import pysecest

from .common import DATA, has_data, section

SOUND, FAILING = ("m1", "m22", "m23", "m33", "m34", "m45"), ("m4", "m6", "m19")
CHEAP = ("dht22", "dht11_a", "dht11_b")
DRIFT = 5.0  # °C, reached at four fifths of the log


def fitted(names: tuple[str, ...], log_name: str) -> pysecest.Fit:
    """Thermometers in one room, of which fewer than half may lie."""
    sensors = [pysecest.Sensor(name, [1], 1) for name in names]
    model = pysecest.Model(
        A=0, Q=1, x0=[20], P0=25, sensors=sensors, time="continuous", max_attacked=len(names) // 2
    )
    return pysecest.fit(model, pysecest.read_log(DATA / log_name, model))


def estimated(model: pysecest.Model, log: pysecest.Log) -> pysecest.Estimates:
    return pysecest.design(model).estimator().run(log.y, log.u, dt=log.dt)


def lab_error(model: pysecest.Model) -> tuple[float, float, tuple[str, ...]]:
    """The RMS and the worst distance from the sound sensors' median, and the last suspects."""
    log = pysecest.read_log(DATA / "lab_failing.csv", model)
    sound = [log.y[:, model.channels.index(name)] for name in SOUND]
    reference = np.median([np.interp(log.time, log.time[y == y], y[y == y]) for y in sound], axis=0)
    estimates = estimated(model, log)
    error = (estimates.x[:, 0] - reference)[log.listed]
    return np.sqrt(np.mean(error**2)), np.abs(error).max(), estimates[-1].suspects


def drifts(model: pysecest.Model) -> list[tuple[float, float]]:
    """Per sensor and sign: the drift from which it stays a suspect, and the false blame."""
    log, found = pysecest.read_log(DATA / "dht_temperature.csv", model), []
    drift = np.interp(log.time, np.quantile(log.time, [0.3, 0.8]), [0, DRIFT])
    for c, unit in enumerate(np.eye(len(CHEAP))):
        for sign in (1, -1):
            drifting = dataclasses.replace(log, y=log.y + sign * np.outer(drift, unit))
            suspected = estimated(model, drifting).suspected
            found.append(
                (drift[~suspected[:, c]].max(), suspected[:, unit == 0].any(axis=1).mean())
            )
    return found


def main() -> None:
    if not all(has_data(f"{log}.csv") for log in ("lab_healthy", "lab_failing", "dht_temperature")):
        return
    warnings.filterwarnings("ignore", ".*used once")
    lab, cheap = fitted(SOUND + FAILING, "lab_healthy.csv"), fitted(CHEAP, "dht_temperature.csv")
    rms, worst, suspects = lab_error(lab.model)
    caught, blamed = np.max(drifts(cheap.model), axis=0)
    print("| Fitted on | Its rows flagged | Held out | Then |\n|---|---|---|---|")
    print(
        f"| Nine office thermometers, two healthy days | {lab.flagged:.2%} | "
        f"{lab.held_out:.2%} | "
        f"On three other days, in which three fail: {rms:.2f} °C RMS and {worst:.2f} °C at worst "
        f"from the median of the sound six; {', '.join(suspects)} are the suspects at the end |"
    )
    print(
        f"| Three cheap thermometers, two of them in steps of 1 °C | {cheap.flagged:.2%} | "
        f"{cheap.held_out:.2%} | A slow drift of any one, up or down, is caught by {caught:.1f} "
        f"°C; another is blamed in at most {blamed:.2%} of the rows |"
    )


if __name__ == "__main__":
    section(main)
