import numpy as np
import pytest

import pysecest
from pysecest import InputError
from tests.support import example, honest_run, varied_models

DESIGN = pysecest.design(example("pendulum"))


@pytest.mark.parametrize("backend", ["reference", "c"])
def test_steps_equal_a_run_and_reset_starts_again(backend):
    run, estimator = honest_run(DESIGN.model, 20), DESIGN.estimator(backend)
    steps = [estimator.step(y, u).x for y, u in zip(run.y, run.u, strict=True)]
    estimator.reset()
    assert np.array_equal(estimator.run(run.y, run.u).x, steps)


@pytest.mark.parametrize(
    ("y", "u", "extra", "message"),
    [
        ([1, 2], [0], {}, r"y must have 4 entries \(cart1, .*but is a list of 2"),
        (["a"] * 4, [0], {}, "y must hold real numbers"),
        ([0] * 4, None, {}, "u is missing; the model has inputs: force"),
        ([0] * 4, [np.nan], {}, "force is nan"),
        ([0] * 4, [0], {"dt": 0.1}, "dt is for time-stamped models"),
    ],
)
def test_a_refused_step_changes_nothing(y, u, extra, message):
    estimator, untouched = DESIGN.estimator(), DESIGN.estimator()
    for each in (estimator, untouched):
        each.step([0] * 4)
    with pytest.raises(InputError, match=message):
        estimator.step(y, u, **extra)
    assert np.array_equal(estimator.step([0] * 4, 1).x, untouched.step([0] * 4, 1).x)


def test_time_cannot_run_backwards():
    estimator = pysecest.design(varied_models()["stamped"]).estimator()
    with pytest.raises(InputError, match="must be from 0 to"):
        estimator.step(None, [0], dt=-1)


def test_a_finite_model_ends():
    model = varied_models()["sequences"].replace(periodic=False)
    with pytest.raises(InputError, match="end after 4 steps"):
        pysecest.design(model).estimator().run(np.zeros((5, 5)), np.zeros(5))


def test_unknown_names_get_a_suggestion():
    with pytest.raises(pysecest.DesignError, match="did you mean 'certified'"):
        pysecest.design(DESIGN.model, "certifed")
    with pytest.raises(pysecest.DesignError, match="did you mean 'false_alarm'"):
        pysecest.design(DESIGN.model, falsealarm=1e-3)
    with pytest.raises(InputError, match="did you mean 'float32'"):
        DESIGN.estimator("c", "float31")
    with pytest.raises(InputError, match="no error bound"):
        pysecest.design(DESIGN.model, "kalman").estimator().step(None, bound=True)
