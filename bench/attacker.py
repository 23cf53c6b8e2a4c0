"""An attacker who sees the estimator's whole state, and tries each move on a copy of it first."""

import bisect
import functools

import numpy as np

import pysecest
from pysecest._base.linalg import Array
from pysecest._runtime.reference import ReferenceBackend

# How far ahead of the estimate the liars try to read, in noise deviations, boldest first.
LEADS = (12, 6, 4, 3, 2, 1, 0.5, 0)


def creep(
    design: pysecest.Design, run: pysecest.Simulation, liars: list[int], state: int, style: str
) -> Array:
    """Readings in which `liars` pull `state` upwards together, from step 0.

    Each step they take the boldest lead that keeps their own scores under 1, whatever that does to
    the scores of honest sensors. In the style "frame" they also stop hiding for a few steps now and
    then, to have honest sensors blamed; in "vanish" they fall silent, so that their witnesses grow
    vague.
    """
    model = design.model
    victim = ReferenceBackend(model, design._reference)
    own = np.isin(model.owner, liars)
    sigma = np.sqrt(np.diag(model.R))
    ticks = np.rint((np.zeros(len(run.y)) if run.dt is None else run.dt) / model.tick)
    y = run.y.copy()

    def step(backend: ReferenceBackend, k: int, readings: Array) -> pysecest.Estimates:
        return backend.run(readings[None], run.u[k : k + 1], ticks[k : k + 1], False)

    def unseen(k: int, readings: Array) -> bool:
        return step(victim.copy(), k, readings).scores[0, liars].max() < 1

    for k in range(len(y)):
        alone = step(victim.copy(), k, np.where(own, np.nan, y[k]))
        pull = sigma * np.sign(model.C @ alone.covariance[0][:, state])
        tries = [np.where(own, model.C @ alone.x[0] + lead * pull, y[k]) for lead in LEADS]
        if style == "vanish" and k % 60 >= 30:
            y[k, own] = np.nan
        elif style == "frame" and k % 50 >= 45:
            y[k] = tries[LEADS.index(6)]
        else:
            hides = functools.partial(unseen, k)
            y[k] = tries[bisect.bisect_left(tries, True, hi=len(tries) - 1, key=hides)]
        step(victim, k, y[k])
    return y


def tightness(
    design: pysecest.Design, run: pysecest.Simulation, y: Array, precision: str = "float64"
) -> tuple[float, float]:
    """The largest error as a share of its bound, and the share of steps that have a bound."""
    out = design.estimator("c", precision).run(y, run.u, dt=run.dt, bound=True)
    certified = out.status != pysecest.Status.UNCERTIFIED
    return (np.abs(out.x - run.x) / out.bound)[certified].max(), certified.mean()


def thermometers(count: int = 5, liars: int = 2, bias: float = 0.0) -> pysecest.Model:
    """A random walk under identical sensors, where liars have the most leverage."""
    sensors = [pysecest.Sensor(f"t{i}", [1], 0.25, bias=bias) for i in range(count)]
    return pysecest.Model(A=1, Q=0.05, P0=1, sensors=sensors, max_attacked=liars)
