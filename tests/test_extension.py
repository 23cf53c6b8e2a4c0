import importlib

import pytest
from numpy.testing import assert_array_equal

import pysecest
from pysecest._methods import METHODS
from pysecest._runtime.native import backend
from tests.export.support import small_design
from tests.support import example


@pytest.mark.parametrize("method", METHODS)
def test_the_build_chosen_for_this_processor_equals_the_plain_one(method, monkeypatch):
    wide = method in ("kalman", "certified")
    design = pysecest.design(example("ieee14"), method) if wide else small_design(method)
    run = pysecest.simulate(design.model, 30, attacks=pysecest.Attack("bias", 100), missing=0.2)
    chosen = design.estimator().run(run.y, run.u, dt=run.dt)
    monkeypatch.setattr(backend, "extension", importlib.import_module)
    plain = design.estimator().run(run.y, run.u, dt=run.dt)
    assert_array_equal(chosen.x, plain.x)
    assert_array_equal(chosen.covariance, plain.covariance)
    assert_array_equal(chosen.scores, plain.scores)
