"""The quick ways to a witness's steady state agree with the plain ones."""

import numpy as np
import pytest

import pysecest
from pysecest._methods.certified import information, witness
from tests.support import random_model, textbook_kalman


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_a_repeated_link_is_that_of_so_many_steps(count):
    model = random_model(count)
    A, Q = np.eye(3), np.zeros((3, 3))
    for _ in range(count):
        A, Q = model.A @ A, model.A @ Q @ model.A.T + model.Q
    ours = information.repeated(information.link(model.A, model.Q), count)
    plain = information.link(A, Q)
    np.testing.assert_allclose(ours.T @ ours, plain.T @ plain, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(("radius", "quick"), [(1.0, True), (3.0, False)])
def test_a_large_witness_has_the_same_tables_either_way(monkeypatch, radius, quick):
    model, joins, join = random_model(0, n=40, radius=radius), [], information.join
    arguments = np.eye(40), information.link(model.A, model.Q), model.C[:1], model.R[:1, :1], 1
    monkeypatch.setattr(information, "join", lambda *spans: joins.append(1) or join(*spans))
    ours = witness._steady(*arguments)
    assert (not joins) == quick
    monkeypatch.setattr(witness, "MANY_STATES", 41)
    plain = witness._steady(*arguments)
    for mine, theirs in zip(ours or (), plain or (), strict=True):
        np.testing.assert_allclose(np.abs(mine), np.abs(theirs), atol=1e-6 * np.abs(theirs).max())


def test_a_period_too_long_for_tables_still_gives_the_kalman_filter():
    sensors = [pysecest.Sensor(f"s{k}", [1], 1, every=k) for k in (1, 2, 49_999)]
    model = pysecest.Model(A=1, Q=0.1, P0=1, sensors=sensors, max_attacked=1)
    design, run = pysecest.design(model), pysecest.simulate(model, 100)
    expected = textbook_kalman(model, run.y, run.u)[0]
    np.testing.assert_allclose(design.estimator().run(run.y).x, expected, atol=1e-9)
    assert 1 < design.error_bound[0] < 1e4
