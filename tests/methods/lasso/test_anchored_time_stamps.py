"""Time stamps with the stable modes anchored, which is what large plants get."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysecest
from pysecest import Status
from pysecest._simulation import simulate
from pysecest._tools.figures import li_nguyen
from tests.export.support import need
from tests.methods.lasso.support import attacked, designed, deviations_out, stepped
from tests.support import example, matrices, textbook_kalman

GRID = example("ieee14")


def plant(seed, n, sensors=5, **changes):
    """One mode drifts, and the others decay at rates up to 20 per second."""
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = np.triu(rng.normal(size=(n, n)), 1) - np.diag(np.r_[0, np.geomspace(0.5, 20, n - 1)])
    arguments = {
        "time": "continuous",
        "A": T @ A @ T.T,
        "B": rng.normal(size=(n, 1)),
        "C": rng.normal(size=(sensors, n)) + 2 * T[:, 0],
        "Q": 0.1,
        "R": rng.uniform(0.01, 0.1, sensors),
        "x0": rng.normal(size=n),
        "P0": 1.0,
        "max_attacked": 1,
    }
    return pysecest.Model(**arguments | changes)


def test_w_is_the_covariance_of_the_local_errors():
    """They are linear in the prior's error and the noises, so one run for each gives W exactly."""
    model = plant(0, 3, sensors=3, x0=np.zeros(3))
    design, run = pysecest.design(model, "median", coordinates="anchored"), simulate(model, 5)
    anchor, responses = design._plan.coordinates.anchor, []
    for unit in np.eye(30).reshape(30, 5, 6):
        x = [unit[0, :3]]
        for k in range(1, 5):
            A, _, Q = matrices(model, k, run.dt[k])
            x.append(A @ x[-1] + np.linalg.cholesky(Q) @ unit[k, :3])
        y = x @ model.C.T + unit[:, 3:] * np.sqrt(np.diag(model.R)) + 0 * run.y
        *_, last = stepped(design, y, 0 * run.u, run.dt)
        responses.append(last.local.zeta - np.vstack([*last.local.G, anchor]) @ x[-1])
    assert_allclose(last.local.W, np.transpose(responses) @ responses, atol=1e-9)


@pytest.mark.parametrize("method", ["lasso", "median"])
@pytest.mark.parametrize("weighed", [6, 256])
def test_the_reference_equals_c(monkeypatch, method, weighed):
    """With correlated noise, biases, a sensor of two outputs, and a lie."""
    monkeypatch.setattr("pysecest._methods.lasso.stamped.WEIGHED", weighed)
    base = plant(1, 6)
    sensors = [pysecest.Sensor(f"s{i}", base.C[i], 0.05, bias=0.02) for i in range(3)]
    pair = pysecest.Sensor("pair", base.C[3:], [[0.05, 0.02], [0.02, 0.04]])
    model = pysecest.Model(
        time="continuous",
        A=base.A,
        B=base.B,
        Q=0.1,
        P0=1.0,
        x0=base.x0,
        sensors=[*sensors, pair],
        max_attacked=1,
    )
    design, run = pysecest.design(model, method, coordinates="anchored"), simulate(model, 14)
    y = attacked(run, 3, 40, start=10)
    ours, reference = (design.estimator(b).run(y, run.u, dt=run.dt) for b in ("c", "reference"))
    for field in ("x", "covariance", "scores"):
        assert_allclose(getattr(ours, field), getattr(reference, field), rtol=1e-6, atol=1e-7)
    assert ours.status.tolist() == reference.status.tolist()
    assert (ours[-1].status, ours[-1].suspects) == (Status.SUSPECTS, ("pair",))


@pytest.mark.slow
@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.integers(6, 12),
    st.integers(0, 4),
    st.sampled_from(["float64", "float32"]),
)
def test_on_any_large_plant_a_lie_does_limited_harm_at_certified_steps(seed, n, liar, precision):
    model = plant(seed, n)
    design, run = pysecest.design(model, "lasso"), simulate(model, 80, seed=seed)
    errors = []
    for size in (1e6, 1e12):
        y = attacked(run, liar, size, start=10)
        out = design.estimator("c", precision).run(y, run.u, dt=run.dt)
        assert Status.UNCERTIFIED not in out.status
        assert out.suspected[-1].tolist() == [i == liar for i in range(5)]
        errors.append(deviations_out(out, run).max())
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
    assert errors[1] < 8


@pytest.mark.parametrize("backend", ["reference", "c"])
def test_a_gap_in_which_the_stable_modes_die_needs_no_fresh_start(backend):
    model = plant(2, 6)
    run = simulate(model, 20, feedback="none")
    y, dt = 0 * run.y + 0.1, np.where(np.arange(20) == 10, 100, run.dt)
    out = pysecest.design(model, "lasso").estimator(backend).run(y, run.u, dt=dt)
    kalman = pysecest.design(model, "kalman").estimator().run(y, run.u, dt=dt)
    assert set(out.status) == {Status.OK}
    assert_allclose(out.x, kalman.x, atol=1e-8)


def test_the_anchor_outlasts_a_fresh_start():
    """An unstable mode runs away in a gap. The stable one is known from its input alone."""
    model = pysecest.Model(
        time="continuous",
        A=[[1, 0], [0, -1]],
        B=[[0], [5]],
        C=[[1, 1], [1, -1], [1, 0.5]],
        Q=0.01,
        R=0.01,
        x0=[0, 5],
        P0=0.01,
        max_attacked=1,
    )
    design, dt = pysecest.design(model, "lasso", coordinates="anchored"), np.full(60, 1.0)
    y, u = np.tile(model.C @ [1e-3, 5], (60, 1)), np.ones((60, 1))
    y[5:8], dt[5:9] = np.nan, 20
    ours, reference = (design.estimator(b).run(y, u, dt=dt) for b in ("c", "reference"))
    assert ours.status[8] == reference.status[8] == Status.UNCERTIFIED
    assert ours.status[-1] == reference.status[-1] == Status.OK
    assert_allclose(ours.x[8:], np.tile([0, 5], (52, 1)), atol=0.01)
    assert_allclose(ours.x[8:], reference.x[8:], atol=1e-6)


@pytest.mark.slow
def test_generated_code_gives_the_same_bits_on_a_cortex_m4():
    need("arm-none-eabi-gcc", "qemu-system-arm")
    model = plant(3, 4)
    design, run = pysecest.design(model, "lasso", coordinates="anchored"), simulate(model, 20)
    y = attacked(run, 2, 1e9, start=10)
    host, target = (
        design.estimator(b, "float32").run(y, run.u, dt=run.dt) for b in ("c", "cortex-m4")
    )
    assert np.array_equal(host.x, target.x)
    assert (target[-1].status, target[-1].suspects) == (Status.SUSPECTS, (model.sensors[2].name,))


def test_the_14_bus_votes_on_one_mode_and_drops_most_rows():
    plan = designed("ieee14")._plan
    voters = [
        s.name for s, seen in zip(GRID.sensors, plan.coordinates.seen, strict=True) if seen.any()
    ]
    assert (plan.coordinates.voted, voters) == (1, [f"angle{bus}" for bus in range(1, 15)])
    assert plan.weighed < 42 * 28 / 4
    assert "27 stable coordinates" in designed("ieee14").describe()


def test_the_14_bus_gives_the_kalman_estimate_without_attack():
    run = simulate(GRID, 5)
    out = run.estimate(designed("ieee14"))
    assert_allclose(out.x, textbook_kalman(GRID, run.y, run.u, run.dt)[0], atol=1e-7)
    assert set(out.status) == {Status.OK}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "precision", "most"),
    [("lasso", "float64", 2), ("lasso", "float32", 3), ("median", "float64", 6)],
)
def test_four_liars_on_the_14_bus(method, precision, most):
    run, liars = simulate(GRID, 5, missing=0.0), [1, 3, 7, 11]
    errors = []
    for size in (1e6, 1e12):
        y = attacked(run, liars, size * np.array([1, -1, 1, 1]), start=3)
        out = designed("ieee14", method).estimator("c", precision).run(y, dt=run.dt)
        assert out.status.tolist() == [Status.OK] * 3 + [Status.SUSPECTS] * 2
        assert np.flatnonzero(out.suspected[-1]).tolist() == liars
        errors.append(np.abs(out.x - run.x)[3:].max())
    assert errors[1] == pytest.approx(errors[0], rel=0.02)
    oracle, _ = textbook_kalman(GRID, attacked(run, liars, np.nan), run.u, run.dt)
    assert errors[1] < most * np.abs(oracle - run.x)[3:].max()


@pytest.mark.slow
def test_the_reference_equals_c_on_the_14_bus():
    run = simulate(GRID, 4, missing=0.0)
    y = attacked(run, 3, 1e9, start=3)
    ours, reference = (
        designed("ieee14").estimator(b).run(y, dt=run.dt) for b in ("c", "reference")
    )
    assert_allclose(ours.x, reference.x, atol=1e-6)
    assert ours.status.tolist() == reference.status.tolist()


@pytest.mark.slow
def test_the_14_bus_under_four_attacks_at_once():
    found = li_nguyen.times_the_oracle(16)
    assert found["lasso"] < min(found["kalman"] / 4, 2)
    assert found["certified"] < 2
