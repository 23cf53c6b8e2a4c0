"""A fitted model holds on a run that it has not seen, with sensors as they really are."""

import dataclasses

import numpy as np
import pytest

import pysecest
from pysecest import Sensor, fit, simulate
from tests.fit.support import gauges, log_of, markov, suspected, swell, with_readings
from tests.support import example

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*rows are flagged")

K = np.arange(1200)
ERRORS = {
    "low-passed": lambda shape, rng: markov(0.9, shape, rng),
    "wandering": lambda shape, rng: rng.normal(size=shape) + markov(0.995, shape, rng),
    "faintly wandering": lambda shape, rng: (
        rng.normal(size=shape) + 0.3 * markov(0.999, shape, rng)
    ),
    "offset": lambda shape, rng: rng.normal(size=shape) + np.cos(np.arange(shape[1]) ** 2),
}


def record(model, errors, steps, seed):
    run, rng = simulate(model, steps, seed=seed), np.random.default_rng(seed)
    return with_readings(
        run, run.x @ model.C.T + np.sqrt(np.diag(model.R)) * errors(run.y.shape, rng)
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ERRORS)
def test_honest_sensors_are_not_blamed_and_neither_is_the_plant(kind):
    truth = example("pendulum")
    result, fresh = (
        fit(truth, record(truth, ERRORS[kind], 4000, 1)),
        record(truth, ERRORS[kind], 2000, 2),
    )
    found, best = (
        fresh.estimate(d) for d in (pysecest.design(result.model), pysecest.design(truth, "kalman"))
    )
    weight = np.linalg.inv(best.covariance[-1])
    errors = [np.sum((e.x - fresh.x) @ weight * (e.x - fresh.x)) for e in (found, best)]
    assert found.suspected.any(axis=1).mean() <= 0.01
    assert errors[0] <= 1.25 * errors[1]
    assert (result.scale == 1).all()
    assert not any(sensor.delay for sensor in result.model.sensors)


def test_a_heavy_tail_counts_in_R_and_spikes_do_not():
    model, rng, shape = gauges(), np.random.default_rng(0), (6000, 4)
    heavy = rng.standard_t(4, shape) / np.sqrt(2)
    spiky = rng.normal(size=shape) + (rng.random(shape) < 0.01) * rng.choice([-10, 10, 99], shape)
    for errors in (heavy, spiky):
        R = np.diag(fit(model, log_of(model, swell(np.arange(6000))[:, None] + errors)).model.R)
        assert R.mean() == pytest.approx(1, rel=0.1)


def test_noise_that_all_sensors_share_is_no_fault():
    model, loud = gauges(), 1 + 9 * (K[:, None] // 100 == 5)
    y = swell(K)[:, None] + loud * np.random.default_rng(0).normal(size=(len(K), 4))
    assert fit(model, log_of(model, y)).used[500:600].mean() > 0.9


def test_several_logs_are_separate_runs():
    model, rng = gauges(), np.random.default_rng(0)
    walks = [start + np.cumsum(0.1 * rng.normal(size=500)) for start in (0, 1000, -300)]
    logs = [log_of(model, x[:, None] + rng.normal(size=(500, 4))) for x in walks]
    result = fit(model, logs)
    assert result.model.Q[0, 0] == pytest.approx(0.01, rel=0.3)
    assert result.used.shape == (1500, 4)
    assert result.used.all()
    assert result.flagged == 0


def test_the_held_out_log_shows_what_the_fitted_ones_hide():
    """One sensor's offset changes each time it is switched on."""
    model, rng = gauges(), np.random.default_rng(0)
    logs = [
        log_of(model, swell(K)[:, None] + rng.normal(size=(len(K), 4)) + [0, 0, 0, offset])
        for offset in (0, 3)
    ]
    result = fit(model, logs)
    assert result.flagged < 0.01
    assert result.held_out > 0.8
    assert f"{result.held_out:.2%}" in str(result)
    assert not suspected(result.model, logs[1]).any()


def test_another_sensor_may_be_a_row_late_in_the_next_run():
    model, rng = gauges(), np.random.default_rng(0)
    first, second = (
        log_of(model, swell(K[:, None] - late) + 0.1 * rng.normal(size=(len(K), 4)))
        for late in ([1, 0, 0, 0], [0, 0, 1, 0])
    )
    found = fit(model, first).model
    assert not any(sensor.delay for sensor in found.sensors)
    assert not suspected(found, second).any()


def test_every_key_is_kept_and_counted():
    """Compasses that turn through north many times, and a feedthrough."""
    turn, rng = 2 * np.pi, np.random.default_rng(0)
    sensors = [
        Sensor("a", [1], 1, wrap=turn, trusted=True, max_rate=9),
        Sensor("b", [1], 1, wrap=turn, every=3, phase=1, group="g", skew="high"),
        Sensor("c", [-180 / np.pi], 1, wrap=360, D=[50], noise_bound=2),
    ]
    model = gauges(sensors=sensors, B=[1], wrap={"x1": turn}, defence="detect", max_attacked=0)
    u = 0.1 + 0.05 * rng.normal(size=(len(K), 1))
    x = np.cumsum(u[:, 0] + 0.01 * rng.normal(size=len(K)))
    sigma = np.array([0.05, 0.02, 2])
    y = (x[:, None] @ model.C.T + u @ model.D.T + sigma * rng.normal(size=(len(K), 3))) % [
        turn,
        turn,
        360,
    ]
    log = log_of(model, y)
    with pytest.warns(UserWarning, match="b has readings off its schedule"):
        found = fit(model, dataclasses.replace(log, u=u)).model
    np.testing.assert_allclose(np.diag(found.R), sigma**2, rtol=0.25)
    assert found.Q[0, 0] == pytest.approx(1e-4, rel=0.3)
    for old, new in [(model, found), *zip(model.sensors, found.sensors, strict=True)]:
        for key in vars(old).keys() - {"Q", "R", "sensors", "_layout", "_timing"}:
            np.testing.assert_equal(getattr(new, key), getattr(old, key), key)


def test_readings_that_own_to_being_poor_do_not_widen_R():
    model = gauges(sensors=[Sensor(name, [1], 1, reports_std=name == "a") for name in "abc"])
    std, errors = 1 + 3 * (K % 5 < 2), np.random.default_rng(0).normal(size=(len(K), 3))
    errors[:, 0] *= std
    log = dataclasses.replace(log_of(model, swell(K)[:, None] + errors), extras={"a.std": std})
    assert fit(model, log).model.R[0, 0] == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("logs", [[], "log.csv", [None]])
def test_what_is_not_a_log_is_refused(logs):
    with pytest.raises(pysecest.InputError, match="or a list of them"):
        fit(gauges(), logs)
