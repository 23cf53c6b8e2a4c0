"""Algorithms 1 and 2 as published."""

import numpy as np
import pytest
import scipy.linalg as sl
from numpy.testing import assert_allclose
from scipy import stats

import pysecest
from pysecest import windowed_bank
from pysecest._methods.bank.blocks import Block, Steady
from pysecest._simulation import simulate
from pysecest._tools.figures.mishra import errors, scalar_example, vector_example
from tests.support import example, honest_run, textbook_kalman, varied_models

MODELS = varied_models()
EXAMPLES = {"scalar": scalar_example(), "vector": vector_example()}


@pytest.mark.parametrize("filtering", [False, True])
@pytest.mark.parametrize("name", EXAMPLES)
def test_theorem_1_the_error_falls_to_the_bound_as_the_window_grows(name, filtering):
    (short,), bound = errors(EXAMPLES[name], 20, filtering, [2.0])
    (long, faint), _ = errors(EXAMPLES[name], 10_000, filtering, [2.0, 0.5])
    assert short > 1.5 * bound
    assert long < 1.04 * bound  # the sampling error of 10,000 correlated squares is 2%
    assert faint < 1.25 * bound  # a lie that still hides in ε


def test_the_block_tests_threshold_is_the_papers():
    model = vector_example()
    steady, C, A = Steady(model, np.array([True, True, False]), False), model.C[:1], model.A
    inverse = np.linalg.inv(np.vstack([C, C @ A]))
    J = np.vstack([0 * C, C])
    M = 0.1 * J @ J.T + np.eye(2)  # (18)
    P = sl.solve_discrete_are(A.T, model.C[:2].T, model.Q, np.eye(2))
    block = Block(steady, np.array([True, False, False]))
    assert block.mu == 2
    assert block.mean == pytest.approx(np.trace(P) + np.trace(inverse @ M @ inverse.T))  # (19)


@pytest.fixture(scope="module", params=["scalar", "correlated", "outputs", "continuous"])
def long_run(request):
    return simulate(MODELS[request.param].replace(max_attacked=0), 8000)


@pytest.mark.parametrize("filtering", [False, True])
def test_honest_residues_have_the_mean_and_the_tail_that_the_test_expects(long_run, filtering):
    model, run = long_run.model, long_run
    found = windowed_bank(model, run.y, run.u, window=30, filtering=filtering, false_alarm=0.1)
    assert found.passed.count(False) <= stats.binom.ppf(0.99, len(found.passed), 0.1)
    steady = Steady(model, np.ones(len(model.sensors), bool), filtering)
    block = Block(steady, model.owner == 0)
    squares = block.squares(found.x, run.y - model.offset, run.u)[50:]
    assert squares.mean() == pytest.approx(block.mean, rel=0.07)


@pytest.mark.parametrize("lie", [1e3, np.inf, np.nan])
def test_it_settles_on_the_kalman_filter_of_the_honest_sensors(lie):
    model = MODELS["correlated"]
    run = honest_run(model, 500)
    without = run.y.copy()
    run.y[:, 1], without[:, 1] = lie, np.nan
    found = windowed_bank(model, run.y, run.u, window=150, start=100, filtering=True)
    assert found.starts == (100, 250)
    assert found.sensors == (("s1", "s3", "s4", "s5"),) * 2
    assert found.passed == (True, True)
    assert_allclose(found.x[100:], textbook_kalman(model, without, run.u)[0][100:], atol=1e-6)


def test_too_many_liars_or_too_small_an_epsilon_fail_the_window():
    model = scalar_example()
    y = simulate(model, 2000).y
    assert windowed_bank(model, y + np.array([0, 9, -9]), window=1000).passed == (False, False)
    assert all(windowed_bank(model, y, window=100, epsilon=1.0).passed)
    assert not all(windowed_bank(model, y, window=100, epsilon=0).passed)


def test_refusals():
    with pytest.raises(pysecest.DesignError, match="one rate; use the causal form"):
        windowed_bank(example("two_rate"), np.zeros((50, 3)), window=10)
    hidden = pysecest.Model(A=np.diag([1, 0.5]), C=[[1, 0]] * 3, Q=1, R=1, P0=1, max_attacked=1)
    with pytest.raises(pysecest.DesignError, match="observability index of 2"):
        windowed_bank(hidden, np.zeros((50, 3)), window=10)
    with pytest.raises(pysecest.InputError, match="y has 5 rows"):
        windowed_bank(scalar_example(), np.zeros((5, 3)), window=10)
    with pytest.raises(pysecest.InputError, match="window must be"):
        windowed_bank(scalar_example(), np.zeros((5, 3)), window=0)
