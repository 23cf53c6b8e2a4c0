"""Delays, phases, feedthrough and reported deviations: exact, and alike in all back ends."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import Attack, InputError, PacketOutcome, PysecestWarning, Status, design, simulate
from pysecest._methods import METHODS

from .support import awkward, conditioned, estimate, turntable

TAKING_ALL = [name for name, kind in METHODS.items() if "wrap" in kind._takes]
TIMINGS = pytest.mark.parametrize("dt", [0.1, None], ids=["fixed", "stamped"])


@TIMINGS
@settings(max_examples=5, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000))
def test_the_kalman_filter_is_the_exact_posterior(dt, seed):
    run = simulate(awkward(dt), 40, seed=seed, missing=0.2)
    out = estimate(design(run.model, "kalman").estimator(), run)
    for k in (9, 22, 39):
        x, P = conditioned(run, k)
        assert_allclose(out.x[k], x, atol=1e-9)
        assert_allclose(out.covariance[k], P, atol=1e-10)


@TIMINGS
def test_simulated_errors_are_as_large_as_the_filter_says(dt):
    run = simulate(awkward(dt, wrap=True), 4000)
    out = estimate(design(run.model, "kalman").estimator(), run)
    e = run._error(out.x)
    assert np.einsum("ki,kij,kj->k", e, np.linalg.inv(out.covariance), e).mean() == pytest.approx(
        2, rel=0.2
    )


@TIMINGS
@pytest.mark.parametrize("method", ["gated", pytest.param("certified", marks=pytest.mark.slow)])
def test_the_reference_and_the_c_agree(method, dt):
    made = design(awkward(dt, wrap=True), method)
    run = simulate(made.model, 50, attacks=Attack("bias", 25, sensors=["b"], start=25), missing=0.1)
    c, reference = (estimate(made.estimator(backend), run) for backend in ("c", "reference"))
    assert_allclose(c.x, reference.x, atol=1e-8)
    assert_allclose(c.scores, reference.scores, rtol=1e-5, atol=1e-6)
    assert_array_equal(c.status, reference.status)
    assert_array_equal(c.suspected, reference.suspected)
    assert c.suspected[:, 1].any()


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_receiver_gives_what_the_steps_give(backend):
    made = design(awkward(None, wrap=True, max_delay=0.05), "kalman")
    model, run = made.model, simulate(made.model, 40)
    receiver, expected = made.receiver(0.0, backend), estimate(made.estimator(), run)
    for k, now in enumerate(run.time):
        receiver.set_input(run.extras["torque"][k], now)
        for i in np.unique(model.owner[~np.isnan(run.y[k])]):
            sensor = model.sensors[i]
            extras = {name: run.extras[name][k] for name in sensor._extras}
            outcome = receiver.push(
                sensor.name, now, run.y[k, model.owner == i], now, extras=extras
            )
            assert outcome == PacketOutcome.ACCEPTED
        assert_allclose(receiver.estimate(now).x, expected.x[k], atol=1e-9)
    # Another sensor's delay does not extend this one's max_delay.
    assert receiver.push("a", now - 0.06, 0.0, now) == PacketOutcome.LATE
    assert receiver.push("b", now - 0.049, 0.0, now) == PacketOutcome.ACCEPTED


@pytest.mark.parametrize("method", TAKING_ALL)
@pytest.mark.parametrize("backend", ["c", "reference"])
def test_claiming_precision_gains_nothing_and_a_useless_reading_is_missing(method, backend):
    made = design(turntable([{"reports_std": True}, {}, {}]), method)
    run = simulate(made.model, 20)

    def x(y, std):
        return made.estimator(backend).run(y, run.u, extras={"a.std": std}).x

    for std in (1e-9, 0, -3, -np.inf):
        assert_array_equal(x(run.y, std), x(run.y, np.nan))
    assert_array_equal(x(run.y, np.inf), x(run.y * [np.nan, 1, 1], np.nan))


@pytest.mark.parametrize("method", ["bank", pytest.param("lasso", marks=pytest.mark.slow)])
def test_the_papers_methods_take_phases_and_feedthrough(method):
    keys = [{"D": 30.0}, {"every": 2, "phase": 1}, {}, {}, {}]
    made = design(turntable(keys), method)
    plain = design(turntable([{}, *keys[1:]]), method)
    run = simulate(made.model, 60, attacks=Attack("bias", 50, sensors=["c"]))
    c, reference = (estimate(made.estimator(backend), run) for backend in ("c", "reference"))
    y = run.y - np.outer(run.extras["torque"], made.model.D)
    assert_allclose(c.x, plain.estimator().run(y, run.u).x, atol=1e-9)
    assert_allclose(c.x, reference.x, atol=1e-6)
    assert_array_equal(c.status, reference.status)
    assert np.abs(c.x - run.x)[20:, 0].max() < 0.3
    assert c.status[-1] != Status.UNCERTIFIED


def test_the_lasso_takes_a_delay_only_with_time_stamps():
    keys = [{"delay": 0.2}, {}, {}]
    with pytest.raises(pysecest.DesignError, match="'delay'"):
        design(turntable(keys), "lasso")
    made = design(turntable(keys, dt=None), "lasso")
    run = simulate(made.model, 30)
    c, reference = (estimate(made.estimator(backend), run) for backend in ("c", "reference"))
    assert_allclose(c.x, reference.x, atol=1e-6)


def test_readings_off_the_schedule_get_one_warning():
    estimator = design(turntable([{"every": 2, "phase": 1}, {}, {}]), "kalman").estimator()
    estimator.run([[np.nan, 0, 0], [0, 0, 0]], [0, 0])
    with pytest.warns(PysecestWarning, match="a has readings off its schedule") as caught:
        outputs = [estimator.step([9, 0, 0], 0) for _ in range(3)]
    assert len(caught) == 1
    assert outputs[0].x[0] == 0 < outputs[1].x[0]


def test_feedthrough_falls_back_on_the_held_input_and_says_so():
    made = design(turntable([{"D": 2.0}, {}, {}]), "kalman")
    with pytest.warns(PysecestWarning, match="the model has D"):
        assert made.estimator().step([2, 0, 0], 1).x[0] == 0
    assert made.estimator().step([6, 0, 0], 1, extras={"torque": 3}).x[0] == 0


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"a.sdt": 1}, "did you mean 'a.std'"),
        ({"a.std": [1, 2]}, "has 2 entries"),
        ({"torque": np.inf}, "must be finite"),
        ([1], "dictionary"),
    ],
)
def test_wrong_extras_are_named(extras, message):
    with pytest.raises(InputError, match=message):
        design(awkward(0.1), "kalman").estimator().step(None, extras=extras)


@TIMINGS
def test_a_log_keeps_the_extras(dt, tmp_path):
    run = simulate(awkward(dt), 30)
    run.save(tmp_path / "log.csv")
    log = pysecest.read_log(tmp_path / "log.csv", run.model)
    assert_array_equal(log._rows, run._rows)


def test_a_long_log_pairs_each_reading_with_its_deviation(tmp_path):
    rows = "0,a,1 0,a.std,5 0,a,2 0,a.std,5 0,a,3 0,a.std,7 1,a,4 1,torque,0 2,a.std,9 2,a,5"
    (tmp_path / "log.csv").write_text("\n".join(["time,sensor,value", "0,torque,0", *rows.split()]))
    log = pysecest.read_log(tmp_path / "log.csv", turntable([{"reports_std": True}], dt=None))
    assert_array_equal(log.y[:, 0], [1, 2, 3, 4, 5])
    assert_array_equal(log.extras["a.std"], [5, 5, 7, np.nan, 9])


def test_a_wide_log_may_lack_a_deviation(tmp_path):
    (tmp_path / "log.csv").write_text("time,b.std,a,b,torque\n0,3,1,2,0\n")
    with pytest.warns(PysecestWarning, match="no readings of a.std"):
        log = pysecest.read_log(tmp_path / "log.csv", turntable([{"reports_std": True}] * 2))
    assert_array_equal(log._rows, [[1, 2, np.nan, 3]])
