"""All forms together: C against the reference, awkward plants and sensors, status and refusals."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysecest
from pysecest import DesignError, Model, Sensor, Status
from pysecest._cli import main
from pysecest._methods.lasso.reference import PATIENCE
from pysecest._simulation import simulate
from tests.methods.lasso.support import attacked, designed, squared_error, steady_kalman
from tests.support import EXAMPLES, example, honest_run, random_model, varied_models

VARIED = varied_models()
TURN = [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]]


@functools.cache
def varied(name, method):
    return pysecest.design(VARIED[name], method)


def plant(A, C, **changes):
    return Model(**{"A": A, "C": C, "Q": 0.01, "R": 0.1, "P0": 0.1, "max_attacked": 1} | changes)


def rotated(A, C):
    V = np.linalg.qr(np.random.default_rng(0).normal(size=np.shape(A)))[0]
    return plant(V @ A @ V.T, C @ V.T)


AWKWARD = {
    "chain": rotated([[1, 0.1], [0, 1]], [[1, 0]] * 3 + [[0, 1]]),
    "triple_chain": plant(np.eye(3) + 0.5 * np.eye(3, k=1), [[1, 0, 0]] * 3 + [[0, 0, 1]]),
    "complex_pair": plant(TURN, [[1, 0], [0, 1], [1, 1]]),
    "identical_axes": rotated(np.kron(np.eye(2), [[1, 0.1], [0, 1]]), np.eye(4)[[0, 2] * 3]),
    "even_and_identical": plant([[1]], [[1]] * 4),
    "one_sensor_on_a_stable_mode": plant(np.diag([1, 0.8]), [[1, 0], [1, 0], [1, 1]]),
    "unseen_stable_mode": plant(np.diag([1, 0.8]), [[1, 0]] * 3),
    "all_stable": plant(np.diag([0.9, 0.5]), [[1, 0], [1, 1], [1, 0]]),
    "no_liars": plant([[1.02]], [[1]], max_attacked=0),
    "known_start": plant(TURN, [[1, 0], [0, 1], [1, 1]], P0=0.0),
    "mixed_units": plant([[1, 1e5], [0, 1]], [[1, 0]] * 3, Q=[1e8, 1e-4], R=1e9, P0=[1e9, 1e-2]),
}


def assert_agree(design, y, run):
    ours, theirs = (design.estimator(b).run(y, run.u, dt=run.dt) for b in ("c", "reference"))
    assert_allclose(ours.x, theirs.x, rtol=0, atol=1e-6 * np.abs(theirs.x).max())
    assert_allclose(ours.covariance, theirs.covariance, atol=1e-6 * theirs.covariance.max())
    assert_allclose(ours.scores, theirs.scores, rtol=1e-4, atol=1e-4)
    assert ours.status.tolist() == theirs.status.tolist()


@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([0, 3, 1e9]), st.booleans())
def test_c_and_reference_agree_on_random_plants(seed, n, size, median):
    model = random_model(seed, n, radius=0.9 + seed % 3 / 10)
    run = honest_run(model, 25, seed)
    y = attacked(run, seed % 5, size * np.random.default_rng(seed).normal(size=20), start=5)
    assert_agree(pysecest.design(model, "median" if median else "lasso"), y, run)


@pytest.mark.parametrize("solver", ["ecos", "osqp"])
def test_the_reference_copes_with_a_gamma_so_small_that_most_rows_are_active(solver):
    model = random_model(4, n=4, sensors=7, max_attacked=3)
    run = honest_run(model, 12)
    y = attacked(run, slice(0, 3), np.random.default_rng(0).normal(size=(12, 3)))
    ours, theirs = (
        pysecest.design(model, "lasso", gamma=0.01, solver=s).estimator().run(y, run.u)
        for s in ("native", solver)
    )
    assert_allclose(ours.x, theirs.x, atol=1e-6)


@pytest.mark.parametrize("method", ["lasso", "median"])
@pytest.mark.parametrize("name", VARIED)
def test_c_and_reference_agree_with_missing_samples(name, method):
    run = honest_run(VARIED[name], 30, missing=0.15)
    run.y[3 : 6 + PATIENCE, -1] = np.nan
    assert_agree(varied(name, method), attacked(run, 0, 5, start=10), run)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_plants(name):
    model = AWKWARD[name]
    run, design = honest_run(model, 40), pysecest.design(model, "lasso")
    x = pysecest.design(model, "lasso", gamma=1e9).estimator().run(run.y).x
    assert_allclose(x, steady_kalman(model, run.y, run.u), atol=1e-7 * np.abs(run.x).max())
    assert not design.estimator().run(run.y).suspected.any()
    if model.max_attacked:
        sigma = np.sqrt(model.R[0, 0]) * np.random.default_rng(0).normal(size=35)
        large, huge = (attacked(run, 0, size * sigma, start=5) for size in (1e7, 1e12))
        assert squared_error(design, run, huge) == pytest.approx(squared_error(design, run, large))
        assert design.estimator().run(huge)[-1].suspects == ("s1",)
        assert_agree(design, large, run)


def test_a_sensor_with_several_outputs_counts_once():
    run, design = honest_run(VARIED["outputs"], 60), varied("outputs", "lasso")
    out = design.estimator().run(attacked(run, slice(0, 2), [1e9, -1e9]), run.u)
    assert (out[-1].suspects, out[-1].status) == (("a",), Status.SUSPECTS)
    assert np.abs(out.x - run.x).max() < 3


@pytest.mark.parametrize("timing", [{}, {"time": "continuous", "A": [[0]]}])
@pytest.mark.parametrize(("bias", "suspects"), [(0, ("s0",)), (4, ())])
def test_an_error_within_the_stated_bias_is_not_suspect(timing, bias, suspects):
    sensors = [Sensor(f"s{i}", [1], 0.01, bias=bias) for i in range(3)]
    model = Model(**{"A": [[1]]} | timing, Q=0.01, P0=1, sensors=sensors, max_attacked=1)
    run, estimator = honest_run(model, 40), pysecest.design(model, "lasso").estimator()
    assert estimator.run(attacked(run, 0, 4), dt=run.dt)[-1].suspects == suspects
    assert estimator.run(attacked(run, 0, 12), dt=run.dt)[-1].suspects == ("s0",)


@pytest.mark.parametrize(("sensors", "status"), [(3, Status.UNCERTIFIED), (5, Status.OK)])
def test_a_missed_sample_counts_as_a_liar_until_it_is_forgotten(sensors, status):
    model = plant([[1]], [[1]] * sensors)
    run, design = honest_run(model, 60), pysecest.design(model, "lasso")
    run.y[10, 0] = np.nan
    found, settling = design.estimator().run(run.y).status, design._plan.settling
    assert found.tolist() == [0] * 10 + [status] * settling + [0] * (50 - settling)


@pytest.mark.parametrize("method", ["lasso", "median"])
@pytest.mark.parametrize("timing", [{}, {"time": "continuous", "A": [[45]]}], ids=["", "stamped"])
@pytest.mark.parametrize("outage", [14, 36], ids=["far", "lost"])
def test_it_recovers_from_an_outage_on_an_unstable_plant(outage, timing, method):
    model = plant([[4]], [[1]] * 3, B=[[1]]).replace(**timing, dt=None if timing else 1)
    run, design = honest_run(model, outage + 90), pysecest.design(model, method)
    back = 10 + outage
    run.y[10:back] = np.nan
    for backend, precision in (("c", "float64"), ("c", "float32"), ("reference", "float64")):
        out = design.estimator(backend, precision).run(run.y, run.u, dt=run.dt)
        error = np.abs(out.x - run.x)[:, 0] / np.sqrt(out.covariance[:, 0, 0])
        assert np.abs(out.x[back - 1]) > 1e6
        assert error[back:][out.status[back:] != Status.UNCERTIFIED].max() < 5
        assert out.status[-1] == Status.OK


def test_gaps_cost_little_and_blame_nobody():
    run, design = simulate(example("pendulum"), 1500, missing=0.2), designed("pendulum")
    run.y[300:1000, 1] = np.nan
    assert squared_error(design, run) < 1.2 * squared_error(designed("pendulum", "kalman"), run)
    assert not design.estimator().run(run.y, run.u).suspected.any()


def test_more_suspects_than_max_attacked_is_uncertified():
    model = plant([[1]], [[1]] * 5)
    y = attacked(honest_run(model, 20), slice(0, 2), [50, -50])
    out = pysecest.design(model, "lasso").estimator().run(y)[-1]
    assert (out.suspects, out.status) == (("s1", "s2"), Status.UNCERTIFIED)


def test_a_solver_that_runs_out_leaves_the_median_and_says_so(monkeypatch):
    monkeypatch.setattr("pysecest._methods.lasso.runtime.max_iterations", lambda rows: 1)
    y = attacked(honest_run(example("two_rate"), 20), 0, 50)
    out = designed("two_rate", gamma=0.8).estimator().run(y)
    assert set(out.status) == {Status.UNCERTIFIED}
    assert_allclose(out.x, designed("two_rate", "median").estimator().run(y).x, atol=1e-7)


def test_a_vague_prior_shows_in_the_covariance_and_blames_nobody():
    model = random_model(3, P0=1e4)
    estimator, ratios = pysecest.design(model, "lasso", gamma=1e9).estimator(), []
    for seed in range(40):
        run = honest_run(model, 20, seed)
        estimator.reset()
        out = estimator.run(run.y, run.u)
        assert not out.suspected.any()
        ratios.append((out.x - run.x) ** 2 / np.einsum("kjj->kj", out.covariance))
    assert np.mean(ratios, axis=0).max() < 2


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("method", ["lasso", "median"])
@pytest.mark.parametrize("name", ["pendulum", "sequences", "stamped"])
def test_no_reading_makes_an_output_non_finite(name, method, precision):
    model, rng = VARIED[name], np.random.default_rng(0)
    y = rng.choice([np.nan, np.inf, -np.inf, 3e38, -1e308, 1e-40, 0], (900, len(model.channels)))
    y[300:600], y[600:] = np.inf, np.nan
    estimator = varied(name, method).estimator("c", precision)
    out = estimator.run(y, np.zeros(900), dt=0.03 if model.stamped else None)
    assert all(np.isfinite(values).all() for values in (out.x, out.covariance, out.scores))


@pytest.mark.parametrize("solver", ["ecos", "osqp"])
def test_a_general_solver_needs_no_back_end_named(solver, tmp_path):
    run = honest_run(example("two_rate"), 30)
    y = attacked(run, 0, 10)
    rows = np.c_[0.1 * np.arange(30), y]
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,s1,s2,s3", comments="")
    words = ["run", EXAMPLES / "two_rate.toml", tmp_path / "log.csv", "-o", tmp_path / "out.csv"]
    words = [*map(str, words), "--method", "lasso", "--gamma", "0.8", "--solver", solver]
    assert main(words) == 0
    x = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    assert_allclose(x, designed("two_rate", gamma=0.8).estimator().run(y).x, atol=1e-6)
    assert main([*words, "--backend", "c"]) == 2


CROWDED = plant(np.eye(8) + 0.02 * np.random.default_rng(0).normal(size=(8, 8)), np.eye(8)[:5])


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (CROWDED, {"coordinates": "states"}, "says (too )?little"),
        (plant(np.eye(2), [[1, 0], [0, 1], [1, 1], [1, -1]]), {}, "Assumption 2"),
        (plant([[1]], [[1]] * 3, Q=0.0), {}, "Q must reach"),
        (AWKWARD["chain"], {"coordinates": "states"}, "seen wholly"),
        (AWKWARD["chain"], {"gamma": -1}, "positive number"),
        (AWKWARD["chain"], {"gamma": 1, "probability": 0.9}, "not both"),
        (AWKWARD["chain"], {"probability": 1}, "below 1"),
    ],
)
def test_refusals_name_the_cause(model, options, cause):
    with pytest.raises(DesignError, match=cause):
        pysecest.design(model, "lasso", **options)
