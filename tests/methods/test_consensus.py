"""The distributed filter, as a simulated network."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import Status
from pysecest._methods.consensus import sensing
from pysecest._tools.figures import he
from tests.support import example, honest_run, random_model, varied_models


def ring(model, reach=1):
    names = [sensor.name for sensor in model.sensors]
    pairs = itertools.product(range(len(names)), range(1, reach + 1))
    return model.replace(edges=[(names[i], names[(i + d) % len(names)]) for i, d in pairs])


def provable(growth=1.02, **changes):
    """An unstable spiral whose twelve sensors meet condition (7) with two liars."""
    angles = np.arange(12) * np.pi / 12
    rows = np.c_[np.cos(angles), np.sin(angles)] * np.arange(1, 13)[:, None]
    sensors = [
        pysecest.Sensor(f"s{i}", c, 0.01, noise_bound=0.1 * (i + 1)) for i, c in enumerate(rows)
    ]
    A = growth * np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    arguments = {"A": A, "Q": 1e-3, "P0": 1, "sensors": sensors, "max_attacked": 2}
    bounds = {"noise_bound": 0.05, "initial_bound": 3}
    return ring(pysecest.Model(**arguments | bounds | changes), 2)


@pytest.mark.parametrize("name", ["scalar", "correlated", "outputs", "every", "continuous"])
@pytest.mark.parametrize("options", [{}, {"beta": 0.5, "rounds": 1}])
def test_c_equals_the_reference(name, options):
    model = varied_models()[name]
    if model.time == "continuous":
        model = model.replace(A=model.A - np.eye(3))
    else:
        model = model.replace(A=0.9 * model.A)
    design = pysecest.design(ring(model), "consensus", node=model.sensors[1].name, **options)
    run = honest_run(model, 60, missing=0.1)
    run.y[20:40, 0], run.y[40:, 0] = 30.0, np.inf
    c, numpy = (design.estimator(b).run(run.y, run.u, bound=True) for b in ("c", "reference"))
    for field in ("x", "covariance", "scores", "bound"):
        assert_allclose(getattr(c, field), getattr(numpy, field), rtol=1e-9, atol=1e-10)
    assert_array_equal(c.status, numpy.status)
    assert_array_equal(c.suspected, numpy.suspected)
    assert c.suspected[40:, 0].all()


def test_one_step_by_hand():
    # On the path a - b - c, λ₂ = 1 and λmax = 3, so α = 1/2. c's reading is 50 once normalised.
    sensors = [pysecest.Sensor(name, gain, 1) for name, gain in zip("abc", (1, 4, 2), strict=True)]
    edges = [("a", "b"), ("b", "c")]
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, edges=edges, max_attacked=1)
    for node, expected in zip("abc", (1.5, 2.0, 2.5), strict=True):
        design = pysecest.design(model, "consensus", beta=3, rounds=1, node=node)
        out = design.estimator().step([1, 8, 100])
        assert out.x == pytest.approx([expected])
        assert out.suspects == ("c",)


def test_the_papers_experiment():
    design = he.paper_design(4)
    assert design.network.lambda_2 == pytest.approx(4.1, rel=0.3)
    assert design.network.lambda_max == pytest.approx(21.3, rel=0.15)
    assert "condition (9), λ₀ > 25, fails" in design.describe()

    errors = [he.worst_error(rounds, 25, 3) for rounds in (1, 2, 4, 8)]
    assert np.all(np.diff([error[50:].mean() for error in errors]) < 0)
    assert errors[2].max() < 3
    assert he.worst_error(4, 66, 3)[-1] > 1e4

    x, y = he.paper_run(design.model, 25, 0)
    out = design.estimator().run(y)
    assert np.abs(out.x - x).max() < 3 < 1e6 < x.max()
    assert (out.status == Status.UNCERTIFIED).all()


@pytest.mark.parametrize("growth", [0.9, 1.0, 1.02])
@pytest.mark.parametrize("silence", [0.0, 0.05])
def test_the_error_stays_within_bound_8_and_within_each_steps_bound(growth, silence):
    """Noise and liars push as hard as they may, always along the present error."""
    model, rng = provable(growth), np.random.default_rng(0)
    design = pysecest.design(model, "consensus", node="s5")
    estimator, lengths = design.estimator(), np.linalg.norm(model.C, axis=1)
    x, error, sizes = np.array([3.0, 0]), np.array([-3.0, 0]), []
    for _ in range(300):
        push = np.sign(model.C @ error) * lengths * 0.1
        push[np.argsort(np.abs(model.C @ error) / lengths)[-2:]] *= 1e9
        y = np.where(rng.random(12) < silence, np.nan, model.C @ x + push)
        out = estimator.step(y, bound=True)
        sizes.append(np.linalg.norm(out.x - x))
        assert sizes[-1] <= out.bound[0]
        assert silence or out.status != Status.UNCERTIFIED
        error = model.A @ (out.x - x)
        x = model.A @ x - 0.05 * error / np.linalg.norm(error)
    if not silence:
        assert out.bound[0] <= design.proof.settled <= design.proof.bound
        assert 0.3 * design.proof.settled < max(sizes[100:]) <= design.proof.settled


def test_condition_7_and_bound_8_are_the_papers():
    design = pysecest.design(provable(), "consensus", beta=4, rounds=12)
    N, s, a, beta, L, b_w, b_v, eta = 12, 2, 1.02, 4, 12, 0.05, 0.1, design.proof.eta
    spectrum = sorted(4 - 2 * np.cos(t) - 2 * np.cos(2 * t) for t in np.arange(12) * np.pi / 6)
    gamma = (spectrum[-1] - spectrum[1]) / (spectrum[-1] + spectrum[1])
    lambda_0 = 6 - 2 * np.cos(np.pi / 24) ** 2
    tail = N**0.5 * beta * gamma**L / (1 - a * gamma**L)
    p0 = a * gamma**L * N**0.5 * eta + tail
    k = min(1, beta / (a * (p0 + eta) + b_w + b_v))
    Q0 = (1 - s / N) * (b_w + b_v + a * p0) + b_w
    theta = 1 - Q0 / eta / (1 - beta * s / (N * eta))
    m0 = theta * (1 - beta * s / (N * eta)) / (1 - k * lambda_0 / N)
    assert eta >= 3
    assert a < m0 == pytest.approx(design.proof.m0)
    bound = (N * Q0 + s * beta) / (N * (1 - a * (1 - k * lambda_0 / N))) + tail
    assert design.proof.bound == pytest.approx(bound)
    assert f"bound (8) = {bound:.4g}" in design.describe()


def test_the_search_fills_in_what_is_not_given():
    model = provable()
    found = pysecest.design(model, "consensus")
    assert pysecest.design(model, "consensus", beta=5).proof is not None
    assert pysecest.design(model, "consensus", rounds=30).proof.settled <= found.proof.settled
    for beta in (found.beta / 2, found.beta * 2):
        rival = pysecest.design(model, "consensus", beta=beta, rounds=found.rounds).proof
        assert rival is None or rival.settled > found.proof.settled
    assert "fails for this β" in pysecest.design(model, "consensus", rounds=1).describe()
    assert "fails for any β" in pysecest.design(provable(1.3), "consensus").describe()


def test_the_rule_of_thumb_tracks_the_papers_plant():
    design = pysecest.design(he.paper_model(), "consensus")
    x, y = he.paper_run(design.model, 25, 0)
    assert design.proof is None
    assert np.abs(design.estimator().run(y).x - x).max() < 2 * design.beta < 20


@given(st.integers(0, 10_000), st.integers(0, 3))
def test_lambda_0_against_trying_every_set_of_liars(seed, p):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(6, 2))[rng.integers(6, size=9)]
    model = pysecest.Model(A=0.5 * np.eye(2), C=rows, Q=1, R=1, P0=1, max_attacked=p)
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    kept = (unit[list(k)] for k in itertools.combinations(range(9), 9 - p))
    expected = min(np.linalg.eigvalsh(C.T @ C)[0] for C in kept)
    assert sensing.coverage(model, sensing.weights(model)) == pytest.approx(
        [expected] * 2, abs=1e-8
    )
    low, high = sensing._bracket(list(unit[:, None]), unit.T @ unit, p)
    assert low - 1e-8 <= expected <= high + 1e-8


def test_two_hundred_different_sensors_get_a_bracket_and_a_proof():
    model = ring(random_model(0, n=2, sensors=200, A=np.eye(2), max_attacked=20), 20)
    design = pysecest.design(model, "consensus")
    assert 20 < design.coverage.at_least < design.coverage.at_most < 1.05 * design.coverage.at_least
    assert design.proof is not None


def test_default_bounds_come_from_the_covariances():
    sensors = [pysecest.Sensor(f"s{i}", 2, 0.04, bias=1) for i in range(3)]
    model = ring(pysecest.Model(A=1, Q=9, P0=100, sensors=sensors, max_attacked=1))
    known, sigmas = pysecest.design(model, "consensus").constants, 4.8916  # 1e-6, both tails
    assert_allclose([known.b_w, known.initial], [3 * sigmas, 10 * sigmas], rtol=1e-4)
    assert known.b_v == pytest.approx((0.2 * sigmas + 1) / 2, rel=1e-4)


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("reading", [np.inf, -3e38, np.nan])
def test_no_reading_makes_an_output_non_finite(reading, precision):
    design = pysecest.design(provable(1.1, x0=[1, 1]), "consensus")
    out = design.estimator("c", precision).run(np.full((1000, 12), reading), bound=True)
    for values in (out.x, out.scores, out.bound):
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (example("pendulum"), {}, "no network.edges"),
        (ring(random_model(0, n=2, A=[[1, 1], [0, 1]], C=[[1, 0]] * 5)), {}, "none reads x2"),
        (provable().replace(edges=[("s0", "s1")]), {}, "disconnected.*from s0 to s2, s3"),
        (provable(2.5), {}, "grows faster than readings correct it"),
        (ring(varied_models()["stamped"]), {}, "not time-stamped samples"),
        (ring(varied_models()["sequences"]), {}, "not sequences"),
        (provable(), {"node": "s12"}, "unknown node 's12'"),
        (provable(), {"beta": -1}, "beta must be a positive number"),
        (provable(), {"beta": 1e20}, "beta must be from"),
        (provable(), {"rounds": 0}, "rounds must be from 1"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(pysecest.DesignError, match=message):
        pysecest.design(model, "consensus", **options)
