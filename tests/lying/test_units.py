"""Trusted sensors and groups are counted as liars are, and each state gets its class."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest import DesignError, Model, Sensor
from pysecest._analysis import Units, protection, redundancy
from tests.lying.support import CARS

ROLES = st.sampled_from([{}, {}, {"trusted": True}, {"group": "g"}, {"group": "h"}])


def chain(rows, roles, p):
    """Two double integrators, whose rank tests are exact."""
    A = np.kron(np.eye(2), [[1, 1], [0, 1]])
    rows, roles = [[1, 0, 0, 0], [0, 0, 1, 0], *rows], [{}, {}, *roles]
    sensors = [
        Sensor(f"s{i}", C, 1, **k) for i, (C, k) in enumerate(zip(rows, roles, strict=False))
    ]
    return Model(A=A, Q=0.1, P0=1, sensors=sensors, max_attacked=p, defence="detect")


def undetermined(model, lost):
    """The states outside the row space of the remaining sensors' observability matrix."""
    C = model.C[~np.isin(model._units, lost)]
    seen = np.vstack([np.zeros(4), *(C @ np.linalg.matrix_power(model.A, k) for k in range(4))])
    rank = np.linalg.matrix_rank
    return np.array([rank(np.vstack([seen, e])) > rank(seen) for e in np.eye(4)])


def sets(model, most):
    units = range(model._units.max() + 1)
    return [list(s) for size in range(most + 1) for s in itertools.combinations(units, size)]


CHAINS = st.builds(
    chain,
    st.lists(
        st.lists(st.integers(0, 1), min_size=4, max_size=4).filter(any), min_size=2, max_size=5
    ),
    st.lists(ROLES, min_size=5, max_size=5),
    st.integers(1, 2),
)


@given(CHAINS)
def test_classes_and_the_index_are_those_of_rank_tests(model):
    p = model.max_attacked
    exposed, detected = (
        np.any([undetermined(model, s) for s in sets(model, k)], 0) for k in (p, 2 * p)
    )
    expected = np.where(exposed, "exposed", np.where(detected, "detected", "outvoted"))
    assert protection(model).classes == expected.tolist()
    total = model._units.max() + 1
    blinding = [len(s) for s in sets(model, total) if undetermined(model, s).any()]
    assert redundancy(model).detectability.at_least == min(blinding, default=total + 1) - 1


@given(CHAINS)
def test_dissent_that_is_spared_leaves_an_honest_sensor_of_each_state(model):
    found, p = protection(model), model.max_attacked
    for dissent, liars in itertools.product(sets(model, p), repeat=2):
        if np.all(len(dissent) <= found.spare[np.isin(model._units, dissent)]):
            assert not np.any(undetermined(model, dissent + liars) & ~found.exposed)


@given(CHAINS, st.randoms())
def test_what_is_shared_is_reached_by_an_honest_sensor_whoever_lies(model, random):
    values = np.array([random.randint(1, 5) for _ in model.sensors], float)
    honest = [values[~np.isin(model._units, s)] for s in sets(model, model.max_attacked)]
    assert Units(model).shared(values) == min(rest.max(initial=0) for rest in honest)


def test_the_refusal_counts_a_group_once_and_points_to_detection():
    model = CARS["a group of two receivers"].replace(defence="outvote")
    with pytest.raises(DesignError, match=r'count as 2.*add 1 sensor.*defence = "detect"'):
        pysecest.design(model)


def test_a_trusted_sensor_outvotes_any_number():
    sensors = [Sensor("a", 1, 1), Sensor("b", 1, 1), Sensor("sure", 1, 4, trusted=True)]
    report = pysecest.check(Model(A=1, Q=0.1, P0=1, sensors=sensors, max_attacked=2))
    assert report.survives == 2
    assert "Trusted sensors see every mode" in str(report)
    run = pysecest.simulate(report.model, 200, attacks=pysecest.Attack("bias", 50, start=20))
    out = report.designs["certified"].estimator().run(run.y, bound=True)
    assert out.suspected[20:].tolist() == [[True, True, False]] * 180
    assert np.all(np.abs(out.x - run.x) < out.bound)
    assert out.bound[-1] < 10


def test_with_too_many_sets_the_classes_err_on_the_safe_side():
    sensors = [Sensor(f"s{i}", [[1, 0], [0, i < 5]], 1) for i in range(24)]
    found = protection(
        Model(A=np.eye(2), Q=1, P0=1, sensors=sensors, max_attacked=3, defence="detect")
    )
    assert not found.exact
    assert found.classes == ["detected"] * 2
    assert set(found.spare) == {1}


def test_check_gives_classes_and_the_pull_that_is_just_unnoticed():
    report = pysecest.check(model := CARS["one position sensor"])
    assert list(report.classes.values()) == ["exposed"] * 2 + ["outvoted"] * 2
    assert "It would be detected with 1 more independent sensor" in " ".join(str(report).split())
    assert report.refusals.keys() == {"lasso", "median", "bank", "consensus"}
    for factor, noticed in ((0.7, False), (1.6, True)):
        y = np.zeros((1000, 4))
        y[:, 0] = factor * report.pulls["east"] * model.dt * np.arange(len(y))
        y[1::2, :2] = np.nan
        assert report.designs["certified"].estimator().run(y).status.any() == noticed


def test_the_bank_leaves_out_whole_groups_and_no_trusted_sensor():
    design = pysecest.design(model := CARS["that group, outvoted"], "bank")
    assert (~design.members).sum(axis=0).tolist() == [1, 1, 1, 1, 0]
    attack = pysecest.Attack("bias", 30, sensors=["gnss1", "gnss2"], start=20)
    out = design.estimator().run((run := pysecest.simulate(model, 100, attacks=attack)).y)
    assert out.suspected[-1].tolist() == [True, True, False, False, False]
    assert pysecest.Status.UNCERTIFIED not in out.status
    assert np.abs(out.x - run.x)[20:].max() < 1
