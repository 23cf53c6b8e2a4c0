"""The active-set solver, against the optimality conditions and against other solvers."""

import daqp
import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pysecest._methods.lasso import solvers
from pysecest._simulation import simulate
from tests.methods.lasso.support import NativeSolver, attacked, centred, designed
from tests.support import example


def kkt_residual(S, gamma, Y, z):
    """The worst breach of the optimality conditions, beside the terms that make up S z."""
    multiplier, z = S @ z, z.astype(float)
    free = np.maximum(np.abs(multiplier) - gamma, 0)
    breach = np.where(z == Y, free, np.abs(multiplier - gamma * np.sign(Y - z)))
    return np.max(breach / (gamma + np.abs(S) @ np.abs(z)))


def random_problem(rng, n, sensors, identical):
    """S and γ for sensors that each estimate all of n coordinates."""
    H = np.tile(np.eye(n), (sensors, 1))
    own = rng.normal(size=(1 if identical else sensors, n, 2 * n))
    W = sl.block_diag(*np.resize(own @ own.transpose(0, 2, 1), (sensors, n, n)))
    Z = sl.null_space(H.T)
    S = Z @ np.linalg.solve(Z.T @ W @ Z, Z.T)
    scale = np.sqrt(np.diag(S))
    return S / np.outer(scale, scale), 10 ** rng.uniform(-2, 0.5) / scale


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-10), ("float32", 1e-4)])
@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(3, 7), st.booleans())
def test_answers_meet_the_kkt_conditions(precision, tolerance, seed, n, sensors, identical):
    """Equal weights and repeated values make most of these problems degenerate."""
    rng = np.random.default_rng(seed)
    S, gamma = random_problem(rng, n, sensors, identical)
    solve = NativeSolver(len(S), precision)
    for k in range(12):
        Y = rng.integers(-2, 3, len(S)) if k % 3 == 0 else 3 * rng.normal(size=len(S))
        Y = Y.astype(precision).astype(float)
        Y[:n] = (Y[:n] * rng.choice([1, 30, 1e6, 1e24])).astype(precision)
        z = solve(S, gamma, Y, same_S=k > 0)
        assert z is not None
        assert kkt_residual(S, gamma, Y, z) < tolerance


def pendulum_problems(steps):
    design, run = designed("pendulum"), simulate(example("pendulum"), steps)
    y = attacked(run, 2, np.random.default_rng(0).uniform(-1, 1, steps))
    problem = design._plan.phases[0].problem
    return problem, centred(design, y, run.u)


def test_agrees_with_ecos_osqp_and_daqp():
    problem, rows = pendulum_problems(25)
    ours, (W, H, gamma) = NativeSolver(len(problem.S)), solvers.dual(problem)
    limits = np.r_[gamma, np.zeros(H.shape[1])]
    sense = np.r_[np.zeros(len(W)), np.full(H.shape[1], 5)].astype(np.intc)
    ecos, osqp = solvers.with_ecos(problem), solvers.with_osqp(problem)
    for k, Y in enumerate(rows):
        z = ours(problem.S, problem.gamma, Y, same_S=k > 0)
        info = daqp.solve(W, -Y, H.T.copy(), limits, -limits, sense.copy())[3]
        assert_allclose(Y - info["lam"][: len(Y)], z, atol=1e-7)
        assert_allclose(Y - osqp(Y), z, atol=1e-4)
        assert_allclose(Y - ecos(Y), z, atol=1e-2)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_size_of_a_lie_changes_no_digit(precision):
    problem, rows = pendulum_problems(1)
    answers = []
    for size in (1e5, 1e10, 1e24):
        Y = rows[0].copy()
        Y[8:12] = size * np.array([1, -1, -1, 1])
        answers.append(NativeSolver(len(Y), precision)(problem.S, problem.gamma, Y))
    assert_array_equal(answers[0], answers[1])
    assert_array_equal(answers[0], answers[2])


def test_warm_starts_save_iterations_and_do_not_drift():
    problem, rows = pendulum_problems(1500)
    rows = rows.astype(np.float32)
    warm, cold = (NativeSolver(len(problem.S), "float32") for _ in range(2))
    taken = np.zeros(2)
    for k, Y in enumerate(rows):
        z = warm(problem.S, problem.gamma, Y, same_S=k > 0)
        if k >= 1300:
            cold.state.count = 0
            assert_allclose(z, cold(problem.S, problem.gamma, Y), atol=2e-3)
            taken += warm.state.taken, cold.state.taken
    assert taken[0] < taken[1]


def test_it_gives_up_at_its_bound_and_then_starts_afresh():
    S, gamma = random_problem(np.random.default_rng(0), 4, 5, False)
    solve, Y = NativeSolver(len(S), iterations=3), 30 * np.cos(np.arange(len(S)))
    assert solve(S, gamma, Y) is None
    assert solve.state.taken == 3
    assert_array_equal(solve(S, gamma, 1e-4 * Y, same_S=True), 1e-4 * Y)
