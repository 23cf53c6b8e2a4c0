"""Axes that nothing couples are worked on apart, and the results are those of the whole."""

import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysecest
from pysecest._model.axes import Axes
from tests.methods.certified.crosscheck import agree
from tests.support import example, honest_run, textbook_kalman


def decoupled(seed, sizes=(3, 1, 2), sensors=5, **changes):
    """Each sensor has a channel on each axis, and the axes' states are shuffled together."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(sum(sizes))
    A = sl.block_diag(*(0.97 * np.linalg.qr(rng.normal(size=(k, k)))[0] for k in sizes))
    rows = [sl.block_diag(*(rng.normal(size=(1, k)) for k in sizes)) for _ in range(sensors)]
    made = [pysecest.Sensor(f"s{i}", C[:, order], 0.04, **changes) for i, C in enumerate(rows)]
    liars = (sensors - 1) // 2
    return pysecest.Model(A=A[np.ix_(order, order)], Q=0.01, P0=1, sensors=made, max_attacked=liars)


def test_a_hovering_quadrotor_has_four():
    model = example("quadrotor")
    axes = Axes.of(model)
    found = {frozenset(np.compress(axes.of_state == k, model.states)) for k in range(axes.count)}
    names = ("x vx pitch q", "y vy roll p", "z vz", "yaw r")
    assert found == {frozenset(each.split()) for each in names}
    assert Axes.of(model.replace(P0=model.P0 + 1e-4)).count == 1


@settings(max_examples=12)
@given(
    st.integers(0, 1000), st.sampled_from([(3, 1, 2), (1, 1), (5, 5), (2, 2, 4, 4)]), st.booleans()
)
def test_the_c_equals_the_reference_which_knows_of_none(seed, sizes, biased):
    model = decoupled(seed, sizes, bias=0.05 * biased)
    run = honest_run(model, 50, seed, missing=0.1)
    run.y[15:, model.owner == 1] += 0.1 * np.arange(35)[:, None]
    run.y[30:, model.owner == 3] -= 4
    assert Axes.of(model).count == len(sizes)
    assert agree(pysecest.design(model), run.y, run).suspected[-1, 3]


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_prior_at_run_time_may_couple_them(backend):
    """The estimate is still Kalman's, and the bound holds."""
    model, root = decoupled(0), np.random.default_rng(1).normal(size=(6, 6))
    coupled = model.replace(P0=root @ root.T)
    run, estimator = honest_run(coupled, 10), pysecest.design(model).estimator(backend)
    estimator.reset(P0=coupled.P0)
    out = estimator.run(run.y, bound=True)
    assert_allclose(out.x, textbook_kalman(coupled, run.y, run.u)[0], atol=1e-9)
    assert np.all(np.abs(out.x - run.x) < out.bound)
    other = pysecest.design(model).estimator("c")
    other.reset(P0=coupled.P0)
    assert_allclose(out.bound, other.run(run.y, bound=True).bound, rtol=1e-6)
