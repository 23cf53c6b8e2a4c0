"""The C against the reference."""

import numpy as np
from numpy.testing import assert_allclose


def agree(design, y, run, bound=True):
    """Assert that both give the same results on the readings y, and return those of the C."""
    c, reference = (
        design.estimator(backend).run(y, run.u, dt=run.dt, bound=bound)
        for backend in ("c", "reference")
    )
    assert np.array_equal(c.suspected, reference.suspected)
    assert np.array_equal(c.status, reference.status)
    assert_allclose(c.x, reference.x, rtol=0, atol=1e-8 * np.abs(run.x).max())
    if bound:
        assert_allclose(c.bound, reference.bound, rtol=1e-6)
    assert_allclose(c.scores, reference.scores, rtol=1e-6, atol=1e-6)
    assert_allclose(c.levels, reference.levels, rtol=1e-6)
    return c
