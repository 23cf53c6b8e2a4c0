"""The C takes shortcuts that the reference does not, and generated code takes more. None shows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pysecest
from bench.attacker import thermometers, tightness
from pysecest import Status
from tests.methods.certified.crosscheck import agree
from tests.support import audited, example, framed_models, honest_run, random_model

FRAMED = framed_models()


def attacked(model, steps, seed=0):
    """A run in which sensor 1 is mildly and then wildly wrong, and honest again."""
    run = honest_run(model, steps, seed, missing=0.2 * model.stamped)
    own, start = model.owner == 1, steps // 2
    run.y[start : start + 20, own] += 5 * np.sqrt(np.diagonal(model.R, 0, -2, -1).max())
    run.y[start + 20 : start + 25, own] += 1e6
    return run


@pytest.mark.parametrize("name", FRAMED)
def test_witnesses_in_a_moving_frame_equal_the_reference(name):
    model = FRAMED[name]
    run = attacked(model, 80)
    if model.stamped:
        run.dt[7] = 0
    assert agree(audited(model), run.y, run).suspected[60:65, 1].any()


def test_the_frame_moves_and_is_reset():
    model = FRAMED["stamped"]
    run, estimator = honest_run(model, 200), audited(model).estimator()
    frame, resets = estimator._backend.state.audit.witnesses.F, 0
    for k in range(200):
        estimator.step(run.y[k], run.u[k], dt=run.dt[k] if k else None)
        resets += np.array_equal(list(frame[0:36]), np.eye(6).ravel())
    assert 2 < resets < 50


def test_sensors_that_are_blind_to_a_lasting_mode_equal_the_reference():
    """No power or frequency sensor of the 14-bus sees the mean angle."""
    model = example("ieee14")
    run = honest_run(model, 24, missing=0.4)
    run.y[8:, [3, 20]] += 30.0
    assert agree(pysecest.design(model), run.y, run, bound=False).suspected[-1, [3, 20]].all()


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), speed=st.sampled_from([1, 10, 100]), lie=st.floats(width=32))
def test_the_guarantee_holds_in_a_moving_frame_in_float32(seed, speed, lie):
    base = random_model(seed, n=5, sensors=6)
    model = base.replace(time="continuous", dt=None, A=speed * (base.A - np.eye(5)))
    run = honest_run(model, 100, seed, missing=0.3)
    run.y[20:, seed % 6] += lie
    share, certified = tightness(audited(model), run, run.y, "float32")
    assert share <= 1
    assert certified > 0.9


def test_like_biased_sensors_equal_the_reference():
    design = pysecest.design(thermometers(bias=0.3))
    run = attacked(design.model, 80)
    agree(design, run.y, run)


def test_a_huge_liar_beside_two_others_is_named():
    model = thermometers(7, 2)
    run = honest_run(model, 120)
    run.y[20:60, :2] += 4.0
    run.y[50:, 5] += 1e9
    assert agree(pysecest.design(model), run.y, run).suspected[50:, 5].all()


@pytest.mark.parametrize(
    ("model", "steps"),
    [(example("pendulum"), 500), (FRAMED["biased"], 60)],
    ids=["small", "framed"],
)
def test_firmware_equals_the_host_bit_for_bit(model, steps):
    pytest.importorskip("unicorn", reason="needs the mcu extra")
    design = audited(model) if model is FRAMED["biased"] else pysecest.design(model)
    run = attacked(model, steps)
    target, host = (
        design.estimator(backend, "float32").run(run.y, run.u, dt=run.dt, bound=True)
        for backend in ("cortex-m4", "c")
    )
    assert Status.SUSPECTS in host.status
    for member in ("x", "covariance", "status", "suspected", "scores", "levels", "bound"):
        assert_array_equal(getattr(target, member), getattr(host, member), member)
