"""Li, Nguyen, Teixeira, Mo and Johansson's results, and the recursion that runs in C."""

import copy
import itertools

import numpy as np
import pytest
import scipy.linalg as sl
from numpy.testing import assert_allclose

import pysecest
from pysecest import Status
from pysecest._methods.lasso.solvers import GeneralSolver
from pysecest._methods.lasso.stamped import FLOOR
from pysecest._simulation import simulate
from pysecest._tools.figures import li_nguyen
from tests.methods.lasso.support import attacked, squared_error, stepped
from tests.support import example, honest_run, random_model, textbook_kalman

# An oscillator and a drifting level. The last three sensors see the oscillator or the level alone.
ROWS = [[1, 0, 1], [0.5, 1, -1], [1, -1, 0.5], [0, 1, 0], [1, 0, 0], [0, 0, 1]]
MODEL = pysecest.Model(
    time="continuous",
    A=[[0, 12, 0], [-12, -0.5, 0], [0, 0, 0]],
    B=[[0], [1], [1]],
    C=ROWS,
    Q=0.1,
    R=0.05,
    x0=[1, 0, 2],
    P0=[[0.2, 0.05, 0], [0.05, 0.1, 0.02], [0, 0.02, 0.1]],
    max_attacked=1,
)
RUN = honest_run(MODEL, 60, missing=0.3)
DESIGN = pysecest.design(MODEL, "lasso", gamma=30.0)


def steps(y=RUN.y, design=DESIGN):
    return enumerate(stepped(design, y, RUN.u, RUN.dt))


@pytest.fixture(scope="module")
def honest_steps():
    return [(k, copy.deepcopy(reference, {id(MODEL): MODEL})) for k, reference in steps()]


def test_lemmas_1_2_and_5(honest_steps):
    _, covariances = textbook_kalman(MODEL, RUN.y, RUN.u, RUN.dt)
    for k, reference in honest_steps:
        local, (problem, _, _, canonical) = reference.local, reference.pose()
        assert canonical
        assert [np.linalg.matrix_rank(G, 1e-9) for G in local.G] == [3, 3, 3, 2, 2, 1]
        assert_allclose(local.G.sum(axis=0), np.eye(3), atol=1e-12)
        assert_allclose(problem.F @ problem.H, np.eye(3), atol=1e-9)
        summed = local.W.reshape(6, 3, 18).sum(axis=0)
        assert_allclose(summed, covariances[k] @ local.G.reshape(18, 3).T, atol=1e-11)


def test_g_follows_equation_10(honest_steps):
    G = None
    for k, reference in honest_steps:
        if k:
            A, C = sl.expm(MODEL.A * RUN.dt[k]), MODEL.C * ~np.isnan(RUN.y[k])[:, None]
            K = reference.local.P @ C.T / 0.05
            G = (A - K @ C @ A) @ G @ np.linalg.inv(A) + K.T[:, :, None] * C[:, None]
            assert_allclose(reference.local.G, G, atol=1e-9)
        G = reference.local.G if G is None else G


def test_theorem_1_least_squares_gives_the_kalman_estimate(honest_steps):
    kalman, _ = textbook_kalman(MODEL, RUN.y, RUN.u, RUN.dt)
    for k, reference in honest_steps:
        G, W, zeta = reference.local.G.reshape(18, 3), reference.local.W, reference.local.zeta
        assert_allclose(zeta.reshape(6, 3).sum(axis=0), kalman[k], atol=1e-10)
        if k > 10:
            weighted = np.linalg.solve(W, G).T
            assert_allclose(np.linalg.solve(weighted @ G, weighted @ zeta), kalman[k], atol=1e-6)


def test_theorem_2_the_kalman_estimate_wherever_the_multipliers_are_within_gamma():
    kalman, _ = textbook_kalman(MODEL, RUN.y, RUN.u, RUN.dt)
    design = pysecest.design(MODEL, "lasso", probability=0.6)
    x, held = design.estimator().run(RUN.y, RUN.u, dt=RUN.dt).x, []
    for k, reference in steps(design=design):
        problem, Y, _, _ = reference.pose()
        held.append(np.all(np.abs(problem.S @ Y) < problem.gamma))
        assert (np.abs(x[k] - kalman[k]).max() < 1e-8) == held[-1]
    assert 0.6 < np.mean(held) < 1


@pytest.mark.parametrize("size", [1, 1e9])
def test_theorem_3_the_error_is_bounded_by_the_honest_rows(size):
    """η is an honest row's residual from the Kalman estimate, less the μ that γ allows it."""
    y = attacked(RUN, 0, size)
    out = DESIGN.estimator().run(y, RUN.u, dt=RUN.dt)
    assert Status.UNCERTIFIED not in out.status
    kalman, _ = textbook_kalman(MODEL, RUN.y, RUN.u, RUN.dt)
    seen = DESIGN._plan.coordinates.seen
    for k, reference in steps(y):
        problem, Y, W, _ = reference.pose()
        scale = 30 / problem.gamma
        z = GeneralSolver(problem, "ecos")(Y - problem.H @ out.x[k])
        assert np.abs(problem.F @ z).max() < 1e-6
        floor = 2 * FLOOR**2 * np.diag(W).max()
        assert np.all(np.abs(z / scale) <= 30 * (np.abs(W).sum(axis=1) + 18 * floor))
        eta = (Y - z - problem.H @ kalman[k]) / np.where(seen.ravel(), problem.H.sum(axis=1), 1)
        honest = np.where(seen, eta.reshape(6, 3), np.nan)[1:]
        for j, votes in enumerate(honest.T):
            votes = np.sort(votes[~np.isnan(votes)])
            c = -(-(len(votes) - 1) // 2)
            assert abs(out.x[k, j] - kalman[k, j]) <= max(abs(votes[-c]), abs(votes[c - 1])) + 1e-6


@pytest.mark.parametrize("method", ["lasso", "median"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_error_stops_growing_with_the_attack(method, precision):
    design = pysecest.design(MODEL, method)
    signs = np.random.default_rng(0).choice([-1, 1], 60)
    lies = [attacked(RUN, 1, size * signs) for size in (1e8, np.inf)]
    errors = [squared_error(design, RUN, y, precision) for y in lies]
    assert errors[1] == pytest.approx(errors[0], rel=0.01)
    assert errors[1] < 100 * squared_error(pysecest.design(MODEL, "kalman"), RUN)


def test_a_long_silence_is_uncertified_until_the_sensor_is_back():
    run = honest_run(MODEL, 400)
    run.y[20:340, 0] = np.nan
    out = DESIGN.estimator().run(run.y, run.u, dt=run.dt)
    assert np.all(out.status[300:340] == Status.UNCERTIFIED)
    assert np.all(out.status[370:] == Status.OK)
    assert squared_error(DESIGN, run) < 1.5 * squared_error(pysecest.design(MODEL, "kalman"), run)


@pytest.mark.parametrize("backend", ["reference", "c"])
def test_a_gap_that_g_cannot_cross_starts_it_afresh(backend):
    dt = RUN.dt.copy()
    dt[20] = 1e4
    model = MODEL.replace(B=[[0], [0], [0]])
    y = np.where(np.isnan(RUN.y), np.nan, 0.1)
    out = pysecest.design(model, "lasso", gamma=1e9).estimator(backend).run(y, RUN.u, dt=dt)
    kalman = pysecest.design(model, "kalman").estimator().run(y, RUN.u, dt=dt)
    assert_allclose(out.x, kalman.x, atol=1e-6)
    assert out.status[20] == Status.UNCERTIFIED != out.status[-1]


def test_the_larger_the_estimate_at_a_fresh_start_the_longer_it_is_doubted():
    dt, doubted = RUN.dt.copy(), []
    dt[10] = 1e3
    for level in (0, 1e9):
        design = pysecest.design(MODEL.replace(x0=[0, 0, level]), "median")
        y = np.tile(level * MODEL.C[:, 2], (60, 1))
        c, numpy = (design.estimator(b).run(y, 0 * RUN.u, dt=dt).status for b in ("c", "reference"))
        assert c.tolist() == numpy.tolist()
        doubted.append(np.count_nonzero(c == Status.UNCERTIFIED))
    assert 0 < 2 * doubted[0] < doubted[1]


def test_a_lie_gets_through_only_at_uncertified_steps():
    """One sensor lies while another is silent, so V_i is lost and G_i may start afresh."""
    exposed = recovered = 0
    for seed in range(9):
        base = random_model(seed, n=2 + seed % 3, sensors=3)
        model = base.replace(time="continuous", dt=None, A=20 * base.A)
        design, run = pysecest.design(model, "lasso"), simulate(model, 400, seed=seed)
        run.y[60:200, 1] = np.nan
        for size, precision in itertools.product((1e9, 1e14), ("float64", "float32")):
            y = attacked(run, 0, size, start=10)
            out = design.estimator("c", precision).run(y, run.u, dt=run.dt)
            error, certified = np.abs(out.x - run.x).max(axis=1), out.status != Status.UNCERTIFIED
            assert np.all(error[certified] < 1e-4 * size)
            exposed += error.max() > size / 10
            recovered += error.max() > size / 10 and certified[-1]
    assert exposed >= recovered > 0


def test_without_v_every_step_is_uncertified():
    model = MODEL.replace(A=MODEL.A - np.diag([0, 0, 1]), C=[*ROWS[3:], *ROWS[3:]], R=0.05)
    design, run = pysecest.design(model, "lasso"), honest_run(model, 30, missing=0.3)
    assert "every step is uncertified" in design.describe()
    y = attacked(run, 0, 50, start=10)
    ours, reference = (design.estimator(b).run(y, run.u, dt=run.dt) for b in ("c", "reference"))
    assert_allclose(ours.x, reference.x, atol=1e-6)
    assert_allclose(ours.scores, reference.scores, rtol=1e-5, atol=1e-6)
    assert set(ours.status) == {Status.UNCERTIFIED}
    assert (
        squared_error(design, run, y) < squared_error(pysecest.design(model, "kalman"), run, y) / 10
    )
    with pytest.raises(pysecest.DesignError, match="fewer than 3 votes"):
        pysecest.design(model, "median")


def test_the_14_bus_has_no_v():
    assert "too little" in pysecest.design(example("ieee14"), "lasso").describe()


def test_the_14_bus_under_four_attacks_at_once():
    found = li_nguyen.times_the_oracle(8)
    assert found["lasso"] < found["kalman"] / 2
    assert found["certified"] < 2
