"""Xu, Mo, Mo and Liu's results, on their two-rate example and on sequences of matrices."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysecest
from tests.methods.lasso.support import attacked, designed, local_estimates, squared_error
from tests.support import example, honest_run, textbook_kalman, varied_models

TWO_RATE = example("two_rate")


@functools.cache
def runs(count=150):
    return [honest_run(TWO_RATE, 50, seed) for seed in range(count)]


def drifting(periodic, steps):
    """An oscillator whose frequency, sensors and noises all change from step to step."""
    rng = np.random.default_rng(3)
    angles = rng.uniform(0.3, 0.6, steps)
    return pysecest.Model(
        A=[[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles],
        B=rng.normal(size=(steps, 2, 1)),
        C=rng.normal(size=(3, 2)) + 0.2 * rng.normal(size=(steps, 3, 2)),
        Q=0.1 * np.eye(2) * rng.uniform(0.5, 2, (steps, 1, 1)),
        R=0.1 * np.eye(3) * rng.uniform(0.5, 2, (steps, 1, 1)),
        x0=[3, -1],
        P0=[[2, 0.5], [0.5, 1]],
        max_attacked=1,
        periodic=periodic,
    )


MODELS = {
    "two_rate": TWO_RATE,
    "periodic": drifting(True, 3),
    "finite": drifting(False, 50),
    # From equal shares, its F_i grow by a factor of five at each step.
    "unstable_shares": varied_models()["sequences"],
}


@pytest.fixture(scope="module", params=MODELS)
def design(request):
    return pysecest.design(MODELS[request.param], "lasso", gamma=0.8)


def unscaled(design, y, u):
    """The local estimates x̃_i at each step, with that step's phase."""
    Y = local_estimates(design, y, u)
    phases = [design._plan.phase(k) for k in range(len(Y))]
    return [(row / phase.scale, phase) for row, phase in zip(Y, phases, strict=True)]


def test_the_gains_are_those_of_equations_5_and_6():
    plan = designed("two_rate", gamma=0.8)._plan
    assert (len(plan.phases) - plan.loop, plan.steady) == (2, False)
    for k in range(1, 30):
        before, now = plan.phase(k - 1), plan.phase(k)
        A, _, C, _, K, _ = gain = now.form.stage.gain
        for i in range(3):
            F = before.form.stage.G[i]
            S = np.linalg.solve(gain.Pi @ F, K[:, i])
            L = A @ S / (1 + C[i] @ A @ S)
            assert_allclose((now.recursion.L[:, i] / now.scale)[2 * i : 2 * i + 2], L, rtol=1e-6)
            expected = gain.Pi @ F @ np.linalg.inv(A - np.outer(L, C[i] @ A))
            assert_allclose(now.form.stage.G[i], expected, atol=1e-8)


def test_lemma_5_the_weights_add_up_to_the_identity(design):
    for phase in design._plan.phases:
        assert_allclose(phase.form.stage.G.sum(axis=0), np.eye(len(design.model.x0)), atol=1e-9)


def test_theorems_6_and_7_their_sum_and_their_least_squares_fit_are_kalmans(design):
    run = honest_run(design.model, 50)
    kalman, covariances = textbook_kalman(design.model, run.y, run.u)
    for k, (Y, phase) in enumerate(unscaled(design, run.y, run.u)):
        H, W, F = phase.form.H, phase.form.root @ phase.form.root.T, np.hstack(phase.form.stage.G)
        assert_allclose(F @ Y, kalman[k], rtol=1e-7, atol=1e-7)
        # This characterises the least-squares weights even while Σ_e is singular.
        assert_allclose(F @ W, covariances[k] @ H.T, atol=1e-7)
        if k > 5:
            fit = np.linalg.solve(H.T @ np.linalg.solve(W, H), H.T @ np.linalg.solve(W, Y))
            assert_allclose(fit, kalman[k], rtol=1e-6, atol=1e-6)


def test_sigma_e_is_the_covariance_of_the_local_errors():
    design = designed("two_rate", gamma=0.8)
    Y = np.array([local_estimates(design, run.y[:22], run.u) for run in runs()])
    for k in (0, 1, 20, 21):
        phase = design._plan.phase(k)
        errors = Y[:, k] / phase.scale - np.array([run.x[k] for run in runs()]) @ phase.form.H.T
        assert_allclose(errors.std(axis=0), np.linalg.norm(phase.form.root, axis=1), rtol=0.2)


def test_theorem_9_the_kalman_estimate_wherever_the_multipliers_are_within_gamma():
    design, held = designed("two_rate", gamma=2.0), []
    for run in runs(10):
        gaps = np.abs(design.estimator().run(run.y).x - textbook_kalman(TWO_RATE, run.y, run.u)[0])
        for k, (Y, phase) in list(enumerate(unscaled(design, run.y, run.u)))[3:]:
            residual = Y - phase.form.H @ phase.form.F @ Y
            multipliers = np.linalg.solve(phase.form.root @ phase.form.root.T, residual)
            held.append(np.abs(multipliers).max() < 2)
            assert (gaps[k].max() < 1e-6) == held[-1]
    assert 0.2 < np.mean(held) < 0.99


@pytest.mark.parametrize("size", [10, 1e3, 1e9])
def test_theorem_10_the_error_is_within_the_order_statistics(design, size):
    run = honest_run(design.model, 50)
    x = design.estimator().run(attacked(run, 0, size), run.u).x
    m = len(design.model.sensors)
    for k, (Y, phase) in list(enumerate(unscaled(design, run.y, run.u)))[3:]:
        errors = np.sort(Y.reshape(m, -1) - run.x[k], axis=0)
        pull = 0.8 * np.linalg.norm(phase.form.root @ phase.form.root.T, np.inf)
        assert np.all(errors[m // 2 - 1] - pull <= x[k] - run.x[k])
        assert np.all(x[k] - run.x[k] <= errors[m // 2 + 1] + pull)


def mean_error(design, bias):
    estimator, total = design.estimator(), 0.0
    for run in runs():
        estimator.reset()
        total += np.sum((estimator.run(attacked(run, 0, bias)).x - run.x) ** 2)
    return total / len(runs())


def test_the_papers_error_ratio_and_best_gamma():
    kalman = mean_error(designed("two_rate", "kalman"), 10)
    gammas = (0.2, 0.4, 0.6, 0.8, 1.2)
    ratios = {g: mean_error(designed("two_rate", gamma=g), 10) / kalman for g in gammas}
    assert 0.35 < ratios[0.8] < 0.5
    assert min(gammas, key=ratios.get) == 0.6


@pytest.mark.parametrize("options", [{"method": "median"}, {"gamma": 0.8}])
def test_the_first_sample_reaches_no_other_estimator(options):
    design, run = designed("two_rate", **options), runs(1)[0]
    honest, lied = (local_estimates(design, attacked(run, 0, a), run.u) for a in (0, 1e9))
    assert np.array_equal(honest[:, 2:], lied[:, 2:])
    assert mean_error(design, 1e9) <= mean_error(design, 1e6) * (1 + 1e-9)


def test_the_median_is_the_limit_of_a_small_gamma():
    y = attacked(runs(1)[0], 0, 10)
    median = designed("two_rate", "median").estimator().run(y).x
    assert_allclose(designed("two_rate", gamma=1e-9).estimator().run(y).x, median, atol=1e-4)


def test_a_sensor_that_sees_only_part_of_the_state_may_be_slow():
    *carts, encoder = example("pendulum").sensors
    slow = pysecest.Sensor("encoder", encoder.C, encoder.R, every=2)
    model = example("pendulum").replace(sensors=[*carts, slow])
    run, design = honest_run(model, 400), pysecest.design(model, "lasso")
    kalman = squared_error(pysecest.design(model, "kalman"), run)
    assert squared_error(design, run) < 1.2 * kalman
    assert squared_error(design, run, attacked(run, 0, 1e9)) < 5 * kalman
