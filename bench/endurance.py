"""Whether float32 drifts from float64, and how often an alarm is false, over a million steps."""

import numpy as np

import pysecest

from .common import PRECISIONS, models, section


def main() -> None:
    """The loop is closed on the truth, so that the state stays in range."""
    (model,) = models("quadrotor")
    estimators = [pysecest.design(model).estimator("c", precision) for precision in PRECISIONS]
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
    section(main)
