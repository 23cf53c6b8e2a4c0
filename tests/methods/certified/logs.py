"""The real logs, with the references that their notes define."""

import numpy as np
from scipy.ndimage import median_filter

import pysecest
from tests.support import example, shared

HEALTHY = ("m1", "m22", "m23", "m33", "m34", "m45")


def replay(model_name, log_name, precision="float64"):
    """The times, the estimates, and the first state's error against the log's reference."""
    model = example(model_name)
    log = pysecest.read_log(shared(f"data/{log_name}.csv"), model)
    out = pysecest.design(model).estimator("c", precision).run(log.y, log.u, dt=log.dt)

    def channel(name, window=1):
        y = log.y[:, model.channels.index(name)]
        seen = ~np.isnan(y)
        return np.interp(log.time, log.time[seen], median_filter(y[seen], window))

    if model_name == "rocket":
        reference = (channel("baro_mega", 21) + channel("baro_metrum", 21)) / 2
    else:
        reference = np.median([channel(name) for name in HEALTHY], axis=0)
    return log.time, out, out.x[:, 0] - reference
