"""The error never passes the bound on a step that is not uncertified."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import pysecest
from pysecest import Status
from tests.methods.certified.attacker import creep, thermometers, tightness
from tests.support import example, honest_run, random_model, varied_models

CASES = {
    "cart": (example("pendulum"), [0], 0),
    "encoder": (example("pendulum"), [3], 2),
    "two of five": (thermometers(), [0, 1], 0),
    "random plant": (random_model(3, sensors=6, max_attacked=2), [1, 4], 1),
}


@pytest.mark.parametrize("style", ["hide", "frame", "vanish"])
@pytest.mark.parametrize("case", CASES)
def test_against_an_attacker_who_knows_everything(case, style):
    model, liars, state = CASES[case]
    design, run = pysecest.design(model), honest_run(model, 110)
    y = creep(design, run, liars, state, style)
    for precision in ("float64", "float32"):
        share, certified = tightness(design, run, y, precision)
        assert share <= 1
        assert certified > 0.8, "the attacker must not simply switch the guarantee off"

    def drag(readings):
        out = design.estimator().run(readings, run.u)
        return np.mean(out.x[:, state] - run.x[:, state])

    assert drag(y) > drag(run.y), "the attack must bite"


def test_with_honest_biases_at_their_bound_helping_the_liars():
    design = pysecest.design(thermometers(bias=1.0))
    run = honest_run(design.model, 150)
    run.y += 1.0
    share, certified = tightness(design, run, creep(design, run, [0, 1], 0, "hide"))
    assert 0.2 < share <= 1
    assert certified > 0.8


@given(
    name=st.sampled_from(sorted(varied_models())),
    seed=st.integers(0, 1000),
    lies=st.lists(st.floats(width=32), min_size=1, max_size=6),
    precision=st.sampled_from(["float64", "float32"]),
)
def test_against_any_numbers_at_all(name, seed, lies, precision):
    model = varied_models()[name]
    design, run = pysecest.design(model), honest_run(model, 120, seed, missing=0.1 * (seed % 2))
    own = model.owner == seed % len(model.sensors)
    run.y[:, own] += np.repeat(np.resize(lies, 12), 10)[:, None]
    share, certified = tightness(design, run, run.y, precision)
    assert share <= 1
    assert certified > 0.9


@pytest.mark.parametrize("gap", range(250, 551, 50))
def test_after_an_outage_whose_correction_is_too_large_for_float32(gap):
    design = pysecest.design(example("pendulum"))
    run = honest_run(design.model, gap + 200)
    run.y[100 : 100 + gap] = np.nan
    out = design.estimator("c", "float32").run(run.y, run.u, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.all(out.status[-50:] != Status.UNCERTIFIED)


def test_the_bound_known_ahead_covers_the_settled_one():
    design = pysecest.design(example("pendulum"))
    run = honest_run(design.model, 300)
    run.y[50:, 0] += 1.0
    out = design.estimator().run(run.y, run.u, bound=True)
    assert np.all(out.bound[100:] <= design.error_bound)
    assert f"position {design.error_bound[0]:.3g}" in design.describe()


def test_the_bound_has_its_closed_form_for_identical_sensors():
    """Without memory, a witness is one reading; and 2p + 1 sensors leave one that is honest."""
    model = thermometers(3, 1).replace(A=0, Q=1e6)
    design = pysecest.design(model, false_alarm=1e-4)
    z = norm.isf(0.99e-4 / 2 / 3 / 2)
    assert design.error_bound[0] == pytest.approx(z * (1 + 16 / 15) * 0.5 * 1.25**0.5, rel=1e-4)


def test_silence_widens_the_bound():
    design = pysecest.design(thermometers())
    run = honest_run(design.model, 400)
    run.y[50:] = np.nan
    out = design.estimator().run(run.y, bound=True)
    assert np.all(np.diff(out.bound[50:, 0]) > 0)
    assert np.all(np.abs(out.x - run.x) <= out.bound)


def test_a_stable_state_that_no_sensor_sees_is_bounded_by_the_model():
    model = pysecest.Model(
        A=np.diag([1, 0.9]), C=[[1, 0]] * 3, Q=0.01, R=0.1, P0=0.1, max_attacked=1
    )
    run = honest_run(model, 200)
    out = pysecest.design(model).estimator().run(run.y, bound=True)
    assert np.all(out.status == Status.OK)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert out.bound[-1, 1] < 20 * np.sqrt(0.01 / (1 - 0.81))


def test_a_state_too_large_for_the_precision_is_uncertified():
    design = pysecest.design(thermometers().replace(x0=[1e8]))
    y = honest_run(design.model, 50).y
    assert np.all(design.estimator("c", "float64").run(y).status == Status.OK)
    assert np.all(design.estimator("c", "float32").run(y).status == Status.UNCERTIFIED)
