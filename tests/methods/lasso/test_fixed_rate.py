"""Li and Mo's results, on their pendulum, and the lab's failing thermometers."""

import itertools

import numpy as np
import pytest
import scipy.linalg as sl
from numpy.testing import assert_allclose

import pysecest
from pysecest._methods.lasso.bounds import coordinate_bound, state_bound
from pysecest._simulation import simulate
from tests.methods.lasso.support import (
    attacked,
    centred,
    designed,
    local_estimates,
    squared_error,
    steady_kalman,
)
from tests.support import example, shared

PENDULUM = example("pendulum")
RUN, LONG_RUN = simulate(PENDULUM, 300), simulate(PENDULUM, 1500)
NOISE = np.random.default_rng(1).uniform(-1, 1, 300)
# A level and a decaying mode, which every sensor sees well. Attacks come near its bound, whereas
# the lasso's bound on the pendulum is hundreds of radians.
LEVEL = pysecest.Model(
    A=[[1, 0], [0, 0.5]], C=[[1, 1], [1, -1], [1, 0.5]], Q=0.01, R=0.1, P0=0.02, max_attacked=1
)
TIGHT = [(LEVEL, "lasso"), (LEVEL, "median"), (PENDULUM, "median")]
TIGHT_IDS = ["level-lasso", "level-median", "pendulum-median"]


def rank(M):
    return np.linalg.matrix_rank(M / np.abs(M).max(), tol=1e-9)


def test_g_is_the_papers_in_the_eigenvectors_of_the_closed_loop():
    """Equation 6, times the F_i that follows equation 16."""
    stage, A = designed("pendulum")._plan.phases[0].form.stage, PENDULUM.A
    poles, V = np.linalg.eig(stage.gain.Pi)
    for i, row in enumerate(PENDULUM.C):
        G = np.array([row @ A @ np.linalg.inv(A - pole * np.eye(4)) for pole in poles])
        F = V * np.linalg.solve(V, stage.gain.K[:, i])
        assert_allclose(stage.G[i], F @ G, atol=1e-8)


def test_lemma_1_the_errors_have_the_covariance_of_the_lyapunov_equation():
    stage = designed("pendulum")._plan.phases[0].form.stage
    gain, eye = stage.gain, np.eye(4)
    K = sl.block_diag(*gain.K.T[:, :, None])
    J = stage.G[:4].reshape(16, 4) - K @ gain.C
    W = sl.solve_discrete_lyapunov(np.kron(eye, gain.Pi), J @ gain.Q @ J.T + K @ gain.R @ K.T)
    assert_allclose(stage.root[:16] @ stage.root[:16].T, W, atol=1e-9 * W.max())


def test_theorem_2_the_canonical_form():
    plan = designed("pendulum")._plan
    form, unstable = plan.phases[0].form, plan.coordinates.T[:, :2]
    assert_allclose(PENDULUM.A @ unstable, unstable * [1.057, 1], atol=1e-3)
    assert plan.coordinates.seen[:, :2].tolist() == [[True, True]] * 3 + [[True, False]]
    for i, row in enumerate(PENDULUM.C):
        observability = [row @ np.linalg.matrix_power(PENDULUM.A, k) @ unstable for k in range(4)]
        G, H = form.stage.G[i] @ unstable, np.diag(plan.coordinates.seen[i])[:, :2] * 1.0
        assert rank(G) == rank(np.array(observability)) == rank(H) == rank(np.vstack([G, H]))
        assert rank(np.vstack([observability, H])) == rank(H)
        assert_allclose(form.P[i] @ G, H, atol=1e-6)
        assert_allclose(form.back[i] @ form.P[i], np.eye(4), atol=1e-6)


def test_lemma_2_least_squares_gives_the_kalman_estimate():
    design = designed("pendulum")
    _, _, form, scale, *_ = design._plan.phases[0]
    Y = local_estimates(design, RUN.y, RUN.u) / scale
    whiten = np.linalg.inv(np.linalg.qr(form.root[:16].T, mode="r")).T
    x = np.linalg.lstsq(whiten @ form.H[:16], whiten @ Y[:, :16].T, rcond=None)[0].T
    assert_allclose(x, steady_kalman(PENDULUM, RUN.y, RUN.u), atol=1e-7)
    assert_allclose(x, Y @ form.F.T, atol=1e-7)


def test_the_weight_is_that_of_problem_20(monkeypatch):
    """With x and μ eliminated from equation 16, and stable modes taken from their prediction."""
    monkeypatch.setattr("pysecest._methods.lasso.weights.FLOOR", 1e-9)
    plan = pysecest.design(PENDULUM, "lasso", gamma=10)._plan
    _, problem, form, scale, *_ = plan.phases[0]
    H, inverse = form.H[:16], np.linalg.inv(form.root[:16] @ form.root[:16].T)
    N = np.eye(16)[~plan.coordinates.seen.ravel()]
    weight = np.block([[inverse + N.T @ N, N.T], [N, np.eye(len(N))]])
    of_z, of_x = np.vstack([np.eye(16), 0 * N]), np.vstack([-H, N @ H])
    coupling = of_x.T @ weight @ of_z
    S = of_z.T @ weight @ of_z - coupling.T @ np.linalg.solve(of_x.T @ weight @ of_x, coupling)
    assert_allclose(problem.S, S / np.outer(scale[:16], scale[:16]), atol=1e-4)
    assert_allclose((problem.gamma * scale[:16])[plan.coordinates.seen.ravel()], 10, rtol=0.004)


@pytest.mark.parametrize("options", [{"probability": 0.95}, {"probability": 0.5}, {"gamma": 10.0}])
def test_theorem_3_the_kalman_estimate_wherever_the_multipliers_are_within_gamma(options):
    design, run = designed("pendulum", **options), LONG_RUN
    phase = design._plan.phases[0]
    multipliers = centred(design, run.y, run.u) @ phase.problem.S
    within = np.all(np.abs(multipliers) <= phase.problem.gamma, axis=1)
    gap = np.abs(design.estimator().run(run.y, run.u).x - steady_kalman(PENDULUM, run.y, run.u))
    assert gap[within].max() < 1e-8 < np.median(gap[~within].max(axis=1))
    assert phase.chance >= options.get("probability", 0) - 1e-9
    assert phase.chance - 0.03 < within.mean() < 1


@pytest.mark.parametrize(("model", "method"), TIGHT, ids=TIGHT_IDS)
def test_theorem_4_the_bound_holds_at_every_step_and_is_nearly_met(model, method):
    design, run = pysecest.design(model, method, coordinates="anchored"), simulate(model, 300)
    coordinates, phase = design._plan.coordinates, design._plan.phases[0]
    _, T, voted, seen = coordinates
    honest = local_estimates(design, run.y, run.u) / phase.scale
    # What is known of the state: the voted coordinates, and the others' prediction.
    known = np.c_[(run.x @ coordinates.back.T)[:, :voted], honest[:, seen.size + voted :]] @ T.T
    errors = np.c_[
        (honest - known @ phase.form.H.T)[:, : seen.size],
        (honest - run.x @ phase.form.H.T)[:, seen.size :],
    ]
    bounds = np.array(
        [coordinate_bound(coordinates, phase, e, method == "lasso") for e in np.abs(errors)]
    )
    nearest = np.zeros(len(T))
    for sensor, signal in itertools.product(range(len(seen)), (NOISE, 1e9, np.arange(300) / 1e3)):
        error = design.estimator().run(attacked(run, sensor, signal), run.u).x - run.x
        nearest = np.maximum(nearest, np.max(np.abs(error @ coordinates.back.T) / bounds, axis=0))
    assert np.all((nearest > 1 / 3) & (nearest < 1 + 1e-6))


@pytest.mark.parametrize("options", [{}, {"gamma": 10.0}])
def test_beats_kalman_under_the_papers_attack(options):
    y, design = attacked(RUN, 2, NOISE), designed("pendulum", **options)
    assert squared_error(design, RUN, y) < squared_error(designed("pendulum", "kalman"), RUN, y) / 5
    assert design.estimator().run(y, RUN.u)[-1].suspects == ("cart3",)


@pytest.mark.parametrize("method", ["lasso", "median"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("sensor", [2, 3])
def test_the_error_stops_growing_with_the_attack(method, precision, sensor):
    errors = [
        squared_error(designed("pendulum", method), RUN, attacked(RUN, sensor, size), precision)
        for size in (1e6, 1e9, 3e38, np.inf)
    ]
    assert_allclose(errors, errors[0], rtol=0.02)


def worst_error(design, run, precision, sensors):
    """In each state, under lies of all sizes that begin at step 50."""
    lies = itertools.product(sensors, (1, -1e4, 1e9, np.inf))
    estimates = [
        design.estimator("c", precision).run(attacked(run, *lie, start=50), run.u).x for lie in lies
    ]
    return np.abs(estimates - run.x)[:, 50:].max(axis=(0, 1))


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(("model", "method"), TIGHT, ids=TIGHT_IDS)
def test_the_printed_bound_holds_and_is_nearly_met(model, method, precision):
    design = pysecest.design(model, method, coordinates="anchored")
    worst = worst_error(design, simulate(model, 600), precision, range(len(model.sensors)))
    share = worst / state_bound(design._plan, method == "lasso")
    assert 0.5 < share.max() <= 1


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_what_a_liar_does_to_the_pendulum(precision):
    """A cart sensor has two like it. Without the encoder, the angle rests on their votes."""
    design = designed("pendulum")
    kalman = np.abs(steady_kalman(PENDULUM, RUN.y, RUN.u) - RUN.x)[50:].max(axis=0)
    assert np.all(worst_error(design, RUN, precision, range(3)) < kalman * [3.5, 1.1, 1.1, 1.1])
    votes = state_bound(designed("pendulum", "median")._plan, lasso=False)
    assert np.all(worst_error(design, RUN, precision, [3]) < votes)


def test_float32_loses_under_5_percent_of_a_deviation(tmp_path):
    design, run = designed("pendulum"), LONG_RUN
    assert design.generate(tmp_path, "float32").float32_loss < 0.05
    y = attacked(run, 2, np.random.default_rng(0).uniform(-1, 1, 1500))
    exact, rounded = (design.estimator("c", p).run(y, run.u) for p in ("float64", "float32"))
    assert np.abs((rounded.x - exact.x) / np.sqrt(np.diag(exact.covariance[-1]))).max() < 0.05


@pytest.fixture(scope="module")
def lab():
    y = np.loadtxt(shared("data/lab_failing_60s.csv"), delimiter=",", skiprows=1)[:, 1:]
    return pysecest.design(example("lab_60s"), "lasso"), y


def test_the_reference_equals_c_as_the_thermometers_fail(lab):
    design, y = lab
    ours, theirs = (design.estimator(backend).run(y[::12]) for backend in ("c", "reference"))
    assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert ours.status.tolist() == theirs.status.tolist()
    assert theirs[-1].suspects == ("m4", "m6", "m19")


@pytest.mark.parametrize(("backend", "precision"), [("c", "float64"), ("cortex-m4", "float32")])
def test_the_failing_thermometers(lab, backend, precision):
    design, y = lab
    out = design.estimator(backend, precision).run(y)
    error = out.x[:, 0] - np.median(y[:, [0, 4, 5, 6, 7, 8]], axis=1)
    assert np.sqrt(np.mean(error**2)) < 0.8
    assert np.abs(error).max() < 3
    assert (out[-1].suspects, out[-1].status) == (("m4", "m6", "m19"), pysecest.Status.SUSPECTS)
