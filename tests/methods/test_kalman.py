import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysecest
from tests.support import example, honest_run, textbook_kalman, varied_models

MODELS = varied_models()


@pytest.mark.parametrize("backend", ["reference", "c"])
@pytest.mark.parametrize("name", MODELS)
def test_equals_the_textbook_filter(name, backend):
    model = MODELS[name]
    run = honest_run(model, 80, missing=0.2)
    out = pysecest.design(model, "kalman").estimator(backend).run(run.y, run.u, dt=run.dt)
    x, P = textbook_kalman(model, run.y, run.u, run.dt)
    assert_allclose(out.x, x, atol=1e-9 * np.abs(x).max())
    assert_allclose(out.covariance, P, atol=1e-10)


@pytest.mark.parametrize("backend", ["reference", "c"])
def test_the_gate_treats_an_outlier_as_missing(backend):
    model = example("pendulum")
    run = honest_run(model, 60)
    spiked, missing = run.y.copy(), run.y.copy()
    spiked[30, 1], missing[30, 1] = 5.0, np.nan
    out = pysecest.design(model, "gated").estimator(backend).run(spiked, run.u)
    assert_allclose(out.x, textbook_kalman(model, missing, run.u)[0], atol=1e-10)
    assert out[30].suspects == ("cart2",)
    assert out[30].status == pysecest.Status.UNCERTIFIED


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("reading", [np.inf, -3e38, np.nan])
def test_no_reading_makes_an_output_non_finite(reading, precision):
    model = example("pendulum")
    y = np.full((3000, 4), reading)
    y[-50:] = 0
    out = pysecest.design(model, "kalman").estimator("c", precision).run(y, np.zeros(3000))
    for values in (out.x, out.covariance, out.scores):
        assert np.isfinite(values).all()


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_it_recovers_from_an_outage_on_an_unstable_plant(precision):
    model = example("pendulum")
    run = pysecest.simulate(model, 2000)
    run.y[100:1100] = np.nan
    out = pysecest.design(model, "kalman").estimator("c", precision).run(run.y, run.u)
    assert np.abs(out.x - run.x)[-100:].max() < 0.3
