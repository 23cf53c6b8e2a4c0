"""Angles that wrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysecest import Status, design, simulate
from pysecest._model.angles import wrapped

from .support import TURN, estimate, turntable
from .test_reports import TAKING_ALL

COMPASSES = [{"wrap": "2*pi"}] * 3
PRECISIONS = pytest.mark.parametrize("precision", ["float64", "float32"])


@pytest.mark.parametrize("method", TAKING_ALL)
@pytest.mark.parametrize("backend", ["c", "reference"])
def test_wrapping_the_readings_loses_nothing(method, backend):
    spinning = {"x0": [0, 9], "A": [[0, 1], [0, 0]]}
    straight = turntable(**spinning)
    run = simulate(straight, 60, feedback="none")
    assert run.x[-1, 0] > 5 * TURN
    expected = estimate(design(straight, method).estimator(backend), run)
    made = design(turntable(COMPASSES, wrap={"yaw": TURN}, **spinning), method)
    out = estimate(made.estimator(backend), run, run.y % TURN)
    assert_allclose(out.x, wrapped(expected.x, made.model.wrap), atol=1e-9)
    assert (out.status == expected.status).all()


@PRECISIONS
@pytest.mark.parametrize("method", TAKING_ALL)
@pytest.mark.parametrize("seed", range(3))
def test_a_start_half_a_turn_out_finds_the_angle(method, precision, seed):
    """In degrees, radians, and degrees the other way round, all at the seam of the prior."""
    degrees = [{"C": [sign * 360 / TURN, 0], "R": 9, "wrap": 360} for sign in (1, -1)]
    model = turntable([*degrees, {"wrap": TURN}], wrap={"yaw": TURN}, P0=[10, 0.01])
    run = simulate(model.replace(x0=[np.pi, 0], P0=1e-6), 200, feedback="none", seed=seed)
    out = estimate(design(model, method).estimator("c", precision), run)
    assert np.abs(run._error(out.x)[:, 0]).max() < 0.15
    assert not out.suspected.any()
    assert (out.status == Status.UNCERTIFIED).all() == (method != "certified")
