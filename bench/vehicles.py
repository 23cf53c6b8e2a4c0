"""Real vehicles' like sensors: as they are, all healthy, and with one that freezes or drifts."""

import tomllib
import warnings

import numpy as np
import tomlkit

import pysecest
from pysecest._base.linalg import Array
from pysecest._model.reader import parse

from .common import DATA, EXAMPLES, has_data, print_table, resetting_gate, section

# In each one's own unit, per second.
DRIFTS = {"drone_gyros": 3, "car_wheels": 0.05, "copter_gyros": 0.02}
VICTIM = 1


def fitted(name: str) -> pysecest.Model:
    """The example, with the noise of its fit.csv. As in `pysecest fit`, each level starts at 1."""
    document = tomllib.loads((EXAMPLES / f"unfitted/{name}.toml").read_text("utf-8"))
    document["plant"] = {"Q": 1.0, "P0": 1.0} | document["plant"]
    document["sensors"] = [{"R": 1.0} | sensor for sensor in document["sensors"]]
    rough = parse(tomlkit.dumps(document))
    return pysecest.fit(rough, pysecest.read_log(DATA / f"vehicles/{name}/fit.csv", rough)).model


def judge(name: str, design: pysecest.Design) -> dict[str, list[float]]:
    """When healthy: the shares of rows with suspects and uncertified, and the distance.

    For each fault: the seconds until it is named, and the shares of rows that name it and another.
    """
    model = design.model
    log = pysecest.read_log(DATA / f"vehicles/{name}/log.csv", model)
    rows = np.flatnonzero(log.listed)
    faulty = rows[len(rows) // 2 :]
    age = log.time - log.time[faulty[0]]
    firsts = np.searchsorted(model.owner, range(len(model.sensors)))
    middle = np.median(log.y[rows][:, firsts], axis=1)

    def run(design: pysecest.Design, y: Array) -> pysecest.Estimates:
        return design.estimator().run(y, log.u, dt=log.dt)

    def distance(out: pysecest.Estimates) -> float:
        return np.sqrt(np.mean((out.x[rows, 0] - middle) ** 2))

    def caught(lie: Array) -> list[float]:
        hit = np.outer(age >= 0, model.owner == VICTIM) & ~np.isnan(log.y)
        suspected = run(design, np.where(hit, lie, log.y)).suspected[faulty]
        named, others = suspected[:, VICTIM], np.delete(suspected, VICTIM, axis=1)
        return [age[faulty][named].min(initial=np.inf), named.mean(), others.any(axis=1).mean()]

    out = run(design, log.y)
    return {
        "healthy": [
            out.suspected[rows].any(axis=1).mean(),
            np.mean(out.status[rows] == pysecest.Status.UNCERTIFIED),
            distance(out) / distance(run(pysecest.design(model, "kalman"), log.y)),
        ],
        "frozen": caught(log.y[faulty[0]]),
        "drift": caught(log.y + DRIFTS[name] * age[:, None]),
    }


def main() -> None:
    warnings.simplefilter("ignore", pysecest.PysecestWarning)
    healthy, faults = [], []
    for name in DRIFTS:
        if not has_data(f"vehicles/{name}"):
            continue
        model = fitted(name)
        for design in (pysecest.design(model), resetting_gate(model)):
            found, case = judge(name, design), [name, f"`{design.method}`"]
            named, lost, distance = found.pop("healthy")
            healthy.append([*case, f"{named:.1%}", f"{lost:.1%}", f"{distance:.2f}"])
            for fault, (seconds, it, other) in found.items():
                after = f"{seconds:.2f} s" if it else "never"
                faults.append([*case, fault, after, f"{it:.0%}", f"{other:.1%}"])
    print_table(["Log", "Method", "Rows with suspects", "Uncertified", "Distance"], healthy)
    print_table(["Log", "Method", "Fault", "Named after", "Rows that name it", "Another"], faults)


if __name__ == "__main__":
    section(main)
