"""Li, Nguyen, Teixeira, Mo and Johansson's results, and the recursion that runs in C."""

import copy

import numpy as np
import pytest
import scipy.linalg as sl
from numpy.testing import assert_allclose

import pysecest
from pysecest import Status
from pysecest._methods.lasso.solvers import GeneralSolver
from pysecest._methods.lasso.stamped_weighing import Weighing
from pysecest._simulation import simulate
from tests.methods.lasso.support import attacked, deviations_out, squared_error, stepped
from tests.support import honest_run, textbook_kalman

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
        local, ballot = reference.local, reference.ballot()
        assert np.array_equal(ballot.votes, DESIGN._plan.coordinates.seen)
        assert [np.linalg.matrix_rank(G, 1e-9) for G in local.G] == [3, 3, 3, 2, 2, 1]
        assert_allclose(local.G.sum(axis=0), np.eye(3), atol=1e-12)
        assert_allclose(ballot.F @ ballot.H, np.eye(3), atol=1e-9)
        summed = local.W[:18, :18].reshape(6, 3, 18).sum(axis=0)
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
        local = reference.local
        G, W, zeta = local.G.reshape(18, 3), local.W[:18, :18], local.zeta[:18]
        assert_allclose(zeta.reshape(6, 3).sum(axis=0), kalman[k], atol=1e-10)
        if k > 10:
            weighted = np.linalg.solve(W, G).T
            assert_allclose(np.linalg.solve(weighted @ G, weighted @ zeta), kalman[k], atol=1e-6)


def test_theorem_2_the_kalman_estimate_wherever_the_multipliers_are_within_gamma():
    kalman, _ = textbook_kalman(MODEL, RUN.y, RUN.u, RUN.dt)
    design = pysecest.design(MODEL, "lasso", probability=0.6)
    x, held = design.estimator().run(RUN.y, RUN.u, dt=RUN.dt).x, []
    for k, reference in steps(design=design):
        weighing = Weighing(MODEL, design._plan, reference.ballot())
        problem = weighing.problem(np.ones(6))
        held.append(np.all(np.abs(problem.S @ weighing.Y) < problem.gamma))
        assert (np.abs(x[k] - kalman[k]).max() < 1e-8) == held[-1]
    assert 0.6 < np.mean(held) < 1


@pytest.mark.parametrize("size", [1, 1e9])
def test_theorem_3_the_estimate_lies_among_the_honest_votes(size):
    """Each is first moved by the μ that the multipliers give it, and γ bounds those."""
    y = attacked(RUN, 0, size)
    out = DESIGN.estimator().run(y, RUN.u, dt=RUN.dt)
    assert Status.UNCERTIFIED not in out.status
    for k, reference in steps(y):
        ballot = reference.ballot()
        weighing = Weighing(MODEL, DESIGN._plan, ballot)
        problem, move = weighing.problem(np.ones(6)), out.x[k] - ballot.median
        z = GeneralSolver(problem, "ecos")(weighing.Y)
        assert_allclose(problem.F @ z, move, atol=1e-6)
        assert np.all(np.abs(problem.S @ z) <= problem.gamma * (1 + 1e-6))
        for j, slopes in enumerate(problem.free.T):
            honest = (
                ballot.votes.flat[weighing.rows] & (weighing.rows % 3 == j) & (weighing.rows > 2)
            )
            assert_allclose(problem.gamma[honest] * slopes[honest], 30, rtol=0.004)
            beyond = np.sort((weighing.Y - z)[honest] / slopes[honest])
            c = -(-(len(beyond) - 1) // 2)
            assert beyond[c - 1] - 1e-6 <= 0 <= beyond[-c] + 1e-6
    assert np.abs(out.x - RUN.x)[10:].max() < 1


@pytest.mark.parametrize(("method", "most"), [("lasso", 3), ("median", 20)])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_error_stops_growing_with_the_attack(method, most, precision):
    design = pysecest.design(MODEL, method)
    signs = np.random.default_rng(0).choice([-1, 1], 60)
    lies = [attacked(RUN, 1, size * signs) for size in (1e8, np.inf)]
    errors = [squared_error(design, RUN, y, precision) for y in lies]
    assert errors[1] == pytest.approx(errors[0], rel=0.01)
    assert errors[1] < most * squared_error(pysecest.design(MODEL, "kalman"), RUN)


@pytest.mark.parametrize("method", ["lasso", "median"])
def test_a_liar_gains_nothing_by_a_silence_that_costs_it_its_votes(method):
    design, run = pysecest.design(MODEL, method), simulate(MODEL, 70, missing=0.0, interval=0.17)
    y = attacked(run, 0, 1e9, start=66)
    y[5:66, 0] = np.nan
    out = design.estimator().run(y, run.u, dt=run.dt)
    assert out.status.tolist() == [Status.OK] * 66 + [Status.SUSPECTS] * 4
    assert deviations_out(out, run).max() < (6 if method == "lasso" else 15)
    for k, reference in enumerate(stepped(design, y, run.u, run.dt)):
        assert_allclose(reference.x, out.x[k], atol=1e-5)
        if k in (65, 66):
            assert not reference.ballot().votes[0].any()


def test_a_step_is_uncertified_while_a_coordinate_has_too_few_votes():
    run = honest_run(MODEL, 400)
    run.y[20:340, :2] = np.nan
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


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_lie_gets_through_only_at_uncertified_steps(precision):
    """One sensor lies, and the two others are silent for long enough to lose their votes."""
    model = MODEL.replace(C=ROWS[:3], R=0.05)
    design, run = (
        pysecest.design(model, "lasso", coordinates="modes"),
        simulate(model, 900, missing=0.0),
    )
    y = attacked(run, 0, 1e6, start=10)
    y[60:400, 1:] = np.nan
    out = design.estimator("c", precision).run(y, run.u, dt=run.dt)
    error, certified = deviations_out(out, run), out.status != Status.UNCERTIFIED
    assert certified[10:60].all()
    assert certified[-100:].all()
    assert error[certified].max() < 30
    assert error.max() > 1e6


def test_without_v_every_step_is_uncertified():
    """Undamped modes cannot be anchored, and no one sensor can tell six of them apart."""
    A, C = np.random.default_rng(0).normal(size=(2, 12, 12))
    model = pysecest.Model(
        time="continuous", A=A - A.T, C=C[:5], Q=1.0, R=0.05, P0=1, max_attacked=1
    )
    design, run = pysecest.design(model, "lasso"), honest_run(model, 16, missing=0.3)
    assert "every step is uncertified" in design.describe()
    y = attacked(run, 0, 500, start=10)
    ours, reference = (design.estimator(b).run(y, run.u, dt=run.dt) for b in ("c", "reference"))
    assert_allclose(ours.x, reference.x, atol=1e-6)
    assert_allclose(ours.scores, reference.scores, rtol=1e-5, atol=1e-6)
    assert set(ours.status) == {Status.UNCERTIFIED}
    kalman = squared_error(pysecest.design(model, "kalman"), run, y)
    assert squared_error(design, run, y) < kalman / 10
    with pytest.raises(pysecest.DesignError, match="too little about so many states"):
        pysecest.design(model, "median")
