"""The indices and hidden subspaces, against exact integer arithmetic and known structure."""

import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysecest
from pysecest._analysis import hidden_subspace, indices, modes, redundancy, require_redundancy
from tests.support import example, shared


def plant(A, C, p=0, every=None, **changes):
    """A model with one sensor per entry of C, which may be a row or several."""
    every = every or [1] * len(C)
    sensors = [pysecest.Sensor(f"s{i}", c, 1.0, every=every[i]) for i, c in enumerate(C)]
    arguments = {"A": A, "Q": 1.0, "P0": 1.0, "sensors": sensors, "max_attacked": p}
    return pysecest.Model(**arguments | changes)


def both(model):
    found = redundancy(model)
    assert found.observability.exact
    assert found.detectability.exact
    return found.observability.at_least, found.detectability.at_least


def chain(value, length):
    return value * np.eye(length) + np.eye(length, k=1)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def exact_rank(rows):
    rows, rank = [[Fraction(x) for x in row] for row in rows], 0
    while rows:
        top = rows.pop()
        if (j := next((j for j, x in enumerate(top) if x), None)) is not None:
            rank += 1
            rows = [[x - r[j] / top[j] * t for x, t in zip(r, top, strict=True)] for r in rows]
    return rank


def exact_hidden(A, C, every, kept):
    """The dimension that the kept sensors cannot see, by the observability matrix."""
    powers = (C[i] @ np.linalg.matrix_power(A, every[i] * k) for i in kept for k in range(len(A)))
    return len(A) - exact_rank(row for block in powers for row in block.tolist())


def exact_index(A, C, every):
    m = len(C)
    for count in range(m + 1):
        if any(exact_hidden(A, C, every, k) for k in itertools.combinations(range(m), m - count)):
            return count - 1
    return m


LASTING = [chain(1, 1), chain(1, 2), chain(1, 3), chain(-1, 1), chain(-1, 2), [[0, -1], [1, 0]]]
DECAYING = [chain(0.5, 1), chain(0.5, 2), chain(-0.5, 1), chain(0, 1), chain(0, 2)]


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.booleans())
def test_agrees_with_exact_arithmetic_in_any_coordinates_and_units(seed, slow):
    rng = np.random.default_rng(seed)
    lasting = sl.block_diag(*(LASTING[i] for i in rng.integers(len(LASTING), size=2)))
    A = sl.block_diag(lasting, *(DECAYING[i] for i in rng.integers(len(DECAYING), size=2)))
    n, k = len(A), len(lasting)
    C = [rng.choice([-1.0, 0, 0, 1, 2], (rng.integers(1, 3), n)) for _ in range(5)]
    every = rng.choice([1, 2, 4] if slow else [1], 5).tolist()
    lasting_C = [c[:, :k] for c in C]
    expected = exact_index(A, C, every), exact_index(lasting, lasting_C, every)

    units = 10.0 ** rng.uniform(-6, 6, n)
    mixing = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.3, 3, n)
    T = units[:, None] * mixing
    inverse = np.linalg.inv(mixing) / units
    arguments = (T @ A @ inverse, [c @ inverse for c in C], 0, every)
    if expected[1] < 0:
        with pytest.raises(pysecest.ModelError, match="not detectable"):
            plant(*arguments, Q=units**2, P0=units**2)
        return
    model = plant(*arguments, Q=units**2, P0=units**2)
    assert both(model) == expected
    for kept in ([], [0], [1, 2]):
        hidden = hidden_subspace(model, kept)
        assert hidden.shape == (n, exact_hidden(lasting, lasting_C, every, kept))


@pytest.mark.parametrize("length", [2, 4, 8, 12])
@pytest.mark.parametrize("seed", range(3))
def test_a_long_chain_is_one_mode_in_any_coordinates(length, seed):
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.normal(size=(length, length)))[0]
    weak = np.r_[0.01, np.ones(length - 1)]
    C = np.vstack([np.eye(length)[[0, 1, -1]], weak]) @ T.T
    model = plant(T @ chain(1, length) @ T.T, C)
    (mode,) = modes(model)
    assert (mode.multiplicity, mode.eigenvectors, mode.stable) == (length, 1, False)
    assert mode.seen.tolist() == [True, False, False, True]
    assert sl.subspace_angles(hidden_subspace(model, [2]), T[:, :-1]).max() < 1e-9


@pytest.mark.parametrize("dt", [1e-4, 1e-2, 1.0])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_slow_lag_beside_a_sampled_chain(dt, rotated):
    A = sl.expm(sl.block_diag(chain(0, 3), [[0, 1], [0, -0.0125]]) * dt)
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0] if rotated else np.eye(5)
    model = plant(T @ A @ T.T, np.eye(5)[[0, 0, 0, 0, 1, 3, 3, 3, 4]] @ T.T)
    assert both(model) == (2, 2)
    assert redundancy(model).detectability.sensors == ("s5", "s6", "s7")


def test_the_pendulum_has_the_papers_indices_and_modes():
    model = example("pendulum")
    assert both(model) == (2, 2)
    found = modes(model)
    assert_allclose([m.eigenvalue for m in found], [1.057, 1, 0.999, 0.925], atol=5e-4)
    assert [m.stable for m in found] == [False, False, True, True]
    assert found[1].seen.tolist() == [True, True, True, False]
    assert_allclose(np.abs(hidden_subspace(model, [3])), np.eye(4)[:, :1], atol=1e-12)


def test_only_the_angle_sensors_see_the_grids_common_phase():
    model = example("ieee14")
    weakest = redundancy(model).detectability
    assert sorted(weakest.sensors) == sorted(f"angle{i}" for i in range(1, 15))
    assert both(model) == (13, 13)


def test_the_quadrotor_has_four_eigenvectors_and_survives_one_liar():
    model = example("quadrotor")
    (mode,) = modes(model)
    assert (mode.multiplicity, mode.eigenvectors) == (12, 4)
    assert both(model) == (2, 2)


@pytest.mark.parametrize(
    ("name", "detectability"),
    [
        ("ammonia_reactor", 27),
        ("b767_airplane", 5),
        ("distillation8", 24),
        ("j100_jet_engine", 15),
        ("l1011_aircraft", 12),
        ("pvtol", 2),
    ],
)
def test_published_plants_split_into_invariant_subspaces_whatever_their_units(name, detectability):
    data = json.loads(shared(f"data/plants/{name}.json").read_text())
    A, C = np.array(data["A"]), np.repeat(data["C"], 3, axis=0)
    model = plant(A, C, 1, time="continuous", dt=0.01)
    assert both(model)[1] == detectability
    assert sum(mode.basis.shape[1] for mode in modes(model)) == len(A)
    for V in (mode.basis for mode in modes(model)):
        assert np.abs(A @ V - V @ (V.T @ A @ V)).max() < 1e-10 * np.abs(A).max()
    units = 10.0 ** np.random.default_rng(0).uniform(-5, 5, len(A))
    rescaled = plant(units[:, None] * A / units, C / units, 1, Q=units**2, P0=units**2,
                     time="continuous", dt=0.01)  # fmt: skip
    assert both(rescaled) == both(model)
    assert both(plant(sl.expm(0.01 * A), C, 1))[1] == detectability


def test_an_oscillator_sampled_twice_a_cycle_is_aliased():
    A = [[0, np.pi], [-np.pi, 0]]
    assert both(plant(A, [[1, 0]] * 3, time="continuous", dt=0.9)) == (2, 2)
    assert both(plant(A, [[1, 0]] * 3, time="continuous")) == (2, 2)
    assert both(plant(A, [[1, 0]] * 3 + [[0, 1]], time="continuous", dt=1.0)) == (0, 0)
    assert both(plant(A, [[1, 0]] * 3, every=[1, 2, 4], time="continuous", dt=0.5)) == (0, 0)
    with pytest.raises(pysecest.ModelError, match=r"aliased by sampling.*rate"):
        plant(A, [[1, 0]] * 3, time="continuous", dt=1.0)


def test_a_period_of_sequences_is_lifted():
    # Each matrix is stable, but their product is not; and the last sensor looks at the wrong time.
    A = [[[0, 2], [0, 0]], [[0, 0], [2, 0]]]
    timely, late = [[[0, 1]], [[0, 0]]], [[[0, 0]], [[0, 1]]]
    model = plant(A, [timely, timely, [1, 0], late], 1)
    assert modes(model)[0].eigenvalue == pytest.approx(4)
    assert redundancy(model).detectability.sensors == ("s0", "s1", "s2")
    assert hidden_subspace(model, []).shape == (2, 0)
    finite = model.replace(periodic=False)
    assert "end after 2 steps" in redundancy(finite).unknown
    require_redundancy(finite)


def test_two_hundred_sensors_on_a_repeated_eigenvalue():
    angles = np.arange(200) * np.pi / 100
    assert both(plant(np.eye(2), np.c_[np.cos(angles), np.sin(angles)])) == (197, 197)
    assert both(plant(np.eye(3), np.random.default_rng(0).normal(size=(200, 3)))) == (197, 197)
    assert both(plant(np.eye(50), np.tile(np.eye(50), (4, 1)))) == (3, 3)


def test_a_search_out_of_budget_brackets_the_index(monkeypatch):
    monkeypatch.setattr(indices, "BUDGET", 200)
    model = plant(np.eye(5), np.random.default_rng(0).normal(size=(40, 5)), 3)
    index = redundancy(model).detectability
    assert 7 <= index.at_least < index.at_most == 35
    assert str(index) == f"at least {index.at_least}, at most 35"
    require_redundancy(model)
    with pytest.warns(pysecest.PysecestWarning, match="could only show"):
        require_redundancy(model.replace(max_attacked=12))


def test_an_undetectable_plant_is_refused_with_its_mode_and_state():
    with pytest.raises(pysecest.ModelError, match=r"mode at 1, which moves place.*no sensor"):
        plant(chain(1, 2), [[0, 1]], states=["place", "speed"])
    with pytest.raises(pysecest.ModelError, match="not detectable"):
        plant(np.diag([1.1, 1.2]), [[np.cos(np.pi / 2), 1]])
    assert both(plant(sl.block_diag(rotation(1), 0.5), [[1, 0, 0]])) == (-1, 0)


def test_too_many_liars_are_refused_with_a_remedy():
    model = example("pendulum").replace(max_attacked=2)
    with pytest.raises(
        pysecest.DesignError, match=r"cart1, cart2 and cart3.*2 sensors of position"
    ):
        require_redundancy(model)
    assert pysecest.design(model, "kalman").model is model
    require_redundancy(plant([[0.5]], [[1], [1]], 1))
    with pytest.raises(pysecest.DesignError, match="none of the 2 sensors honest"):
        require_redundancy(plant([[0.5]], [[1], [1]], 2))
