"""A start from a state that is known only at run time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pysecest import InputError, design, simulate

from .support import awkward, estimate, turntable
from .test_reports import TAKING_ALL, TIMINGS

PRIOR = {"x0": [40.0, -3.0], "P0": [[4.0, 0.5], [0.5, 1.0]]}


@TIMINGS
@pytest.mark.parametrize("method", TAKING_ALL)
@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_prior_at_run_time_is_one_in_the_model(method, backend, dt):
    run = simulate(awkward(dt, **PRIOR), 6)
    expected = estimate(design(run.model, method).estimator(), run)
    estimator = design(awkward(dt), method).estimator(backend)
    before = estimate(estimator, run)
    estimator.reset(**PRIOR)
    out = estimate(estimator, run)
    assert_allclose(out.x, expected.x, atol=1e-8)
    assert_allclose(out.covariance, expected.covariance, atol=1e-8)
    assert_array_equal(out.status, expected.status)
    estimator.reset()
    assert_array_equal(estimate(estimator, run).x, before.x)


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_receiver_starts_again(backend):
    receiver = design(turntable(dt=None), "kalman").receiver(0.0, backend)
    receiver.push("a", 1.0, 0.3, 1.0)
    receiver.reset(5.0, x0=PRIOR["x0"])
    out = receiver.estimate(5.0)
    assert_array_equal(out.x, PRIOR["x0"])
    assert_allclose(out.covariance, 0.1 * np.eye(2))


@pytest.mark.parametrize(
    ("method", "prior", "message"),
    [
        ("kalman", {"x0": [1, np.nan]}, "x0"),
        ("kalman", {"x0": [1, 2, 3]}, "x0 must be a list of 2"),
        ("kalman", {"P0": [[1, 2], [2, 1]]}, "P0 is not positive"),
        ("median", {"x0": [1, 2]}, "median method takes x0 and P0 from the model"),
    ],
)
def test_a_wrong_prior_changes_nothing(method, prior, message):
    estimator, twin = (design(turntable(), method).estimator() for _ in range(2))
    estimator.step([1, 1, 1]), twin.step([1, 1, 1])
    with pytest.raises(InputError, match=message):
        estimator.reset(**prior)
    assert_array_equal(estimator.step(None, 0).x, twin.step(None, 0).x)
