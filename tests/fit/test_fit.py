"""`fit` finds known noise levels, shrugs off faults, and says when the model is wrong."""

import numpy as np
import pytest

import pysecest
from bench import fit_real
from pysecest import Attack, PysecestWarning, Sensor, fit, simulate
from tests.fit.support import with_readings
from tests.support import example, shared, varied_models

PENDULUM = example("pendulum")
SIGMA = np.sqrt(np.diag(PENDULUM.R))
STEPS = 2000

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*used once")


def rough(model, Q=1e3, R=1e-9):
    """The model with sizes that are far off, and the correlations that a fit takes as given."""
    sensors = [Sensor(s.name, s.C, R, outputs=s.outputs, every=s.every) for s in model.sensors]
    correlated = (model.Q - np.diag(np.diag(model.Q))).any()
    return model.replace(Q=Q * (model.Q if correlated else np.diag(model.Q) > 0), sensors=sensors)


def assert_close(found, truth):
    """R is near the truth, and the filter that Q and R give is as good as the true one.

    A log of this length pins some entries of Q only to a factor of three; they matter that little.
    """
    np.testing.assert_allclose(np.diag(found.R), np.diag(truth.R), rtol=0.2)
    fresh = simulate(truth, 1000, seed=1)
    best, tried = (
        fresh.estimate(pysecest.design(m.replace(x0=truth.x0, P0=truth.P0), "kalman"))
        for m in (truth, found)
    )
    errors = [np.mean((estimates.x - fresh.x) ** 2, axis=0) for estimates in (best, tried)]
    assert (errors[1] <= 1.1 * errors[0] + 1e-20).all()
    stated = [np.diag(truth.C @ e.covariance[-1] @ truth.C.T) for e in (tried, best)]
    np.testing.assert_allclose(*stated, rtol=0.2)


@pytest.mark.parametrize("name", ["pendulum", "scalar", "every", "singular", "continuous"])
def test_known_levels_are_found_from_far_off(name):
    truth = varied_models()[name]
    result = fit(rough(truth), simulate(truth, STEPS))
    assert_close(result.model, truth)
    np.testing.assert_array_equal(result.model.Q == 0, truth.Q == 0)
    assert not result.model.bias.any()
    assert not result.model.offset.any()
    assert result.flagged < 0.01


def test_time_stamps_and_large_units():
    truth = pysecest.Model(
        A=[[0, 1], [0, -1]],
        C=[[1, 0]] * 3,
        Q=[0, 50],
        R=[0.01, 0.04, 0.09],
        x0=[101325, 0],
        P0=1,
        time="continuous",
        max_attacked=1,
    )
    result = fit(rough(truth, 1e-6, 1e3).replace(x0=[0, 0]), simulate(truth, STEPS))
    assert_close(result.model, truth)
    assert result.model.P0[0, 0] == pytest.approx(101325**2, rel=0.01)


def test_a_slow_error_becomes_a_bias_just_above_it():
    run = simulate(PENDULUM, STEPS)
    slow = 3 * SIGMA[0] * np.sin(run.time / 2)[:, None] * [1, 0, 0, 0]
    result = fit(PENDULUM, with_readings(run, run.y + slow))
    assert 3 < result.model.bias[0] / SIGMA[0] < 4.5
    assert not result.model.bias[1:].any()
    assert result.flagged == 0


@pytest.mark.parametrize(
    "attack",
    [
        Attack("bias", 1e9, sensors="cart1", start=500, stop=680),
        Attack("bias", np.inf, sensors="cart1", start=500, stop=680),
        Attack("ramp", 0.5, sensors="cart3", start=1820),
        Attack("noise", 50, sensors="encoder", start=500, stop=680),
    ],
    ids=str,
)
def test_a_faulty_stretch_is_set_aside(attack):
    run = simulate(PENDULUM, STEPS, attacks=attack)
    result = fit(rough(PENDULUM), run)
    assert_close(result.model, PENDULUM)
    assert result.used[run.attacked].mean() < 0.1
    assert result.used[~run.attacked].mean() > 0.995
    assert not result.model.bias.any()


def test_spikes_are_set_aside():
    run, rng = simulate(PENDULUM, STEPS), np.random.default_rng(0)
    spikes = (rng.random(run.y.shape) < 0.03) * rng.choice([-5, 1, 300], run.y.shape)
    result = fit(rough(PENDULUM), with_readings(run, run.y + spikes))
    assert_close(result.model, PENDULUM)
    assert not result.used[spikes != 0].any()


def test_a_fault_in_the_sensor_that_carries_the_most_weight():
    truth = pysecest.Model(
        A=[[1, 0.1], [0, 0.9]], C=[[1, 0]] * 3, Q=1e-3, R=[0.01, 1, 1], P0=1, max_attacked=1
    )
    run = simulate(truth, STEPS, attacks=Attack("bias", 200, sensors="s1", start=900, stop=1050))
    result = fit(rough(truth), run)
    assert_close(result.model, truth)
    assert not result.used[run.attacked].any()


@pytest.mark.parametrize(
    ("changes", "scale", "message"),
    [
        ({}, [1, -1, 1, 1], "cart2 moves -1 times as far"),
        ({"A": 0.999 * np.eye(4), "max_attacked": 0}, 1, "could be foretold"),
    ],
)
def test_a_wrong_model_is_named(changes, scale, message):
    run = simulate(PENDULUM, 1000)
    with pytest.warns(PysecestWarning, match="does not explain the log"):
        result = fit(PENDULUM.replace(**changes), with_readings(run, run.y * scale))
    assert message in result.problems[0]


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_units_do_not_matter(unit):
    run = simulate(PENDULUM, 500)
    scaled = PENDULUM.replace(B=PENDULUM.B * unit, x0=PENDULUM.x0 * unit)
    found = fit(rough(scaled, 1, 1), with_readings(run, run.y * unit)).model
    np.testing.assert_allclose(found.R / unit**2, fit(PENDULUM, run).model.R, rtol=0.05)


def test_an_unstable_plant_is_fitted_up_to_a_long_gap():
    run = simulate(PENDULUM, STEPS)
    run.y[1000:1900] = np.nan
    with pytest.warns(PysecestWarning, match="the first 1,000 steps"):
        assert_close(fit(PENDULUM, run).model, PENDULUM)


def test_too_short_a_log_is_refused():
    with pytest.raises(pysecest.LogError, match="at least 20 readings"):
        fit(PENDULUM, simulate(PENDULUM, 10))


@pytest.mark.slow
def test_fitted_on_the_healthy_lab_it_survives_the_failing_one():
    shared("data")
    result = fit_real.fitted(fit_real.SOUND + fit_real.FAILING, "lab_healthy.csv")
    rms, worst, suspects = fit_real.lab_error(result.model)
    assert result.flagged < 0.01
    assert rms < 0.5
    assert worst < 4
    assert suspects == ("m4", "m6", "m19")


@pytest.mark.slow
def test_cheap_thermometers_pass_and_a_drift_in_any_is_caught():
    shared("data")
    result = fit_real.fitted(fit_real.CHEAP, "dht_temperature.csv")
    assert result.flagged < 0.01
    assert result.model.offset[0] - result.model.offset[1] == pytest.approx(3.2, abs=0.15)
    for caught, blamed in fit_real.drifts(result.model):
        assert caught < 5
        assert blamed < 0.01
