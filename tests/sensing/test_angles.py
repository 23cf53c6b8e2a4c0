"""Angles that wrap."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysecest import Attack, Status, design, simulate
from pysecest._model.angles import wrapped

from .support import TURN, awkward, estimate, turntable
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


@PRECISIONS
@pytest.mark.parametrize("dt", [0.1, None])
@pytest.mark.parametrize("lie", ["opposite", "circling"])
def test_a_lying_compass_is_outvoted_at_any_angle(lie, dt, precision):
    model = turntable(COMPASSES, dt=dt, wrap={"yaw": TURN}, x0=[np.pi, 0])
    run = simulate(model, 1000, feedback="none", missing=0.0)
    y, since = run.y.copy(), np.arange(900)
    y[100:, 0] += np.pi if lie == "opposite" else since / 50
    out = estimate(design(model).estimator("c", precision), run, y, bound=True)
    assert (out.status != Status.UNCERTIFIED).all()
    assert (np.abs(run._error(out.x)) <= out.bound).all()
    assert np.abs(run._error(out.x)[:, 0]).max() < 0.25
    assert not out.suspected[:, 1:].any()


@pytest.mark.parametrize("backend", ["c", "reference"])
@pytest.mark.parametrize("states", [2, 5], ids=["plain", "framed"])
def test_a_liar_cannot_lead_silent_compasses_round_a_turn(backend, states):
    """While they are silent it turns the estimate once round, and then they speak again.

    Unwrapped beside the estimate, their readings would tell them that it had really turned.
    """
    A = np.diag([0.0, 0, -1, -1, -1][:states]) + np.outer(np.eye(states)[0], np.eye(states)[1])
    keys = [{"wrap": TURN, "C": np.eye(states)[0]}] * 3
    plant = {"A": A, "B": np.eye(states)[1], "Q": 0.01, "states": list("vwxyz")[:states]}
    model = turntable(keys, dt=None, wrap={"v": TURN}, **plant)
    y = np.zeros((130, 3))
    y[20:100, 1:] = np.nan
    y[20:100, 0] = TURN * np.linspace(0, 1, 80) ** 2
    y[100:, 0] = TURN * np.arange(1, 31) * 2 / 79
    out = design(model).estimator(backend).run(y, np.zeros(130), dt=0.1, bound=True)
    assert np.abs(out.x[20:100, 0]).max() > 3
    assert (np.abs(out.x) <= out.bound).all()
    assert out[-1].suspects == ("a",)
    assert out.status[-1] == Status.SUSPECTS


@pytest.mark.slow
def test_certified_keeps_its_bound_with_every_key():
    for dt, seed in itertools.product([0.1, None], range(3)):
        made = design(awkward(dt, wrap=True))
        for attacks in ((), Attack("bias", 8, start=200), Attack("ramp", start=200)):
            run = simulate(made.model, 400, attacks=attacks, seed=seed)
            out = run.estimate(made, bound=True)
            assert (np.abs(run._error(out.x)) <= out.bound).all()
            assert attacks or (out.status == Status.OK).all()
