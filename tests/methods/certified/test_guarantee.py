"""The error never passes the bound on a step that is not uncertified."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from bench.attacker import creep, thermometers, tightness
from pysecest import Status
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
        return np.mean((out.x - run.x)[20:, state] ** 2)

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


def test_a_state_too_large_for_the_precision_is_uncertified():
    design = pysecest.design(thermometers().replace(x0=[1e8]))
    y = honest_run(design.model, 50).y
    assert np.all(design.estimator("c", "float64").run(y).status == Status.OK)
    assert np.all(design.estimator("c", "float32").run(y).status == Status.UNCERTIFIED)
