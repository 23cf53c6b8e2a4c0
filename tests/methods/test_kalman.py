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


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_gate_that_is_locked_out_resets_after_its_time_out(precision):
    sensors = [pysecest.Sensor(name, [1, 0], 0.01) for name in "abc"]
    model = pysecest.Model(
        A=[[1, 0.1], [0, 1]], Q=1e-6, P0=1, dt=0.1, sensors=sensors, max_attacked=1
    )
    run = honest_run(model, 200)
    jolt = np.outer(np.arange(200) >= 50, [0, 3.0])
    jolt[50:, 0] = 20 + 0.3 * np.arange(150)
    y = run.y + jolt[:, :1]
    y[50:, 2] = 1e6
    locked, reset = (
        pysecest.design(model, "gated", reset_after=after).estimator("c", precision).run(y)
        for after in (None, 2)
    )
    assert locked.suspected[50:].all()
    assert_allclose(reset.x[:70], locked.x[:70], rtol=1e-6)
    assert reset[70].suspects == ("c",)
    assert np.abs(reset.x - run.x - jolt)[-20:].max() < 0.3


def test_it_does_not_reset_to_a_liar_while_another_sensor_reads_that_state():
    model = example("pendulum")
    run = honest_run(model, 200)
    run.y[30:, 1] += 5
    plain, resetting = (
        pysecest.design(model, "gated", reset_after=after).estimator().run(run.y, run.u).x
        for after in (None, 0.2)
    )
    assert np.array_equal(plain, resetting)


@pytest.mark.parametrize("name", MODELS)
def test_c_and_the_reference_reset_alike(name):
    model = MODELS[name]
    run = honest_run(model, 80, missing=0.2)
    run.y[20:] += 30
    design = pysecest.design(model, "gated", reset_after=4 * (model.dt or 0.03))
    c, reference = (design.estimator(b).run(run.y, run.u, dt=run.dt) for b in ("c", "reference"))
    never = pysecest.design(model, "gated").estimator().run(run.y, run.u, dt=run.dt)
    assert not np.array_equal(c.x, never.x)
    assert np.array_equal(c.suspected, reference.suspected)
    assert_allclose(c.x, reference.x, atol=1e-7 * np.abs(c.x).max())


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_resets_to_absurd_readings_leave_the_outputs_finite(precision):
    y = np.outer((-1.0) ** np.arange(300), np.full(4, np.inf))
    design = pysecest.design(example("pendulum"), "gated", reset_after=0.02)
    out = design.estimator("c", precision).run(y, np.zeros(300))
    for values in (out.x, out.covariance, out.scores):
        assert np.isfinite(values).all()


@pytest.mark.parametrize("after", [0, -1, np.nan, "soon"])
def test_a_time_out_must_be_positive(after):
    with pytest.raises(pysecest.DesignError, match="reset_after"):
        pysecest.design(example("pendulum"), "gated", reset_after=after)


@pytest.mark.parametrize("name", ["pendulum", "stamped"])
def test_generated_code_resets_as_the_host_does(name):
    model = MODELS[name]
    run = honest_run(model, 30)
    run.y[10:] += 30
    design = pysecest.design(model, "gated", reset_after=0.1)
    host, core = (
        design.estimator(backend, "float32").run(run.y, run.u, dt=run.dt).x
        for backend in ("c", "cortex-m4")
    )
    assert np.array_equal(host, core)
