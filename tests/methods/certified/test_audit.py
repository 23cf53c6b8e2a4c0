"""The bound from witnesses: its closed forms, and its plan."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

import pysecest
from bench.attacker import thermometers
from pysecest import Status
from pysecest._methods.certified.audit.bound import NO_BOUND
from pysecest._methods.certified.audit.reference_bound import Testimony as Said
from pysecest._methods.certified.audit.reference_bound import step_bound
from pysecest._methods.certified.audit.routes import Router
from tests.lying.support import awkward
from tests.methods.certified.crosscheck import agree
from tests.support import audited, example, framed_models, honest_run, random_model


def memoryless(count=3, liars=1, bias=0.0):
    """Each witness is one reading, whose deviation is DEVIATION."""
    return thermometers(count, liars, bias).replace(A=0, Q=1e6)


DEVIATION = 0.5


def test_the_bound_has_its_closed_form_for_identical_sensors():
    """Without memory, a witness is one reading; and 2p + 1 sensors leave one that is honest."""
    model = thermometers(3, 1).replace(A=0, Q=1e6)
    design = audited(model, false_alarm=1e-4)
    z = norm.isf(0.99e-4 / 2 / 3 / 2)
    assert design.error_bound[0] == pytest.approx(z * (1 + 16 / 15) * 0.5, rel=1e-4)


def test_silence_widens_the_bound():
    design = audited(thermometers())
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
    out = audited(model).estimator().run(run.y, bound=True)
    assert np.all(out.status == Status.OK)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert out.bound[-1, 1] < 20 * np.sqrt(0.01 / (1 - 0.81))


@pytest.mark.parametrize("bias", [0.0, 0.3])
def test_a_step_pays_for_noise_in_one_direction(bias):
    design = audited(memoryless(bias=bias), false_alarm=1e-4)
    bound = design.estimator().run(np.zeros((20, 3)), bound=True).bound[-1, 0]
    assert bound == pytest.approx(norm.isf(1e-4 / 4) * DEVIATION + bias, rel=1e-4)


def test_only_a_witness_that_restarted_pays_for_it():
    design, y = audited(thermometers(3, 1)), np.zeros((400, 3))
    fresh = design.estimator().run(y, bound=True).bound[-1, 0]
    y[20:] = 1000.0
    jolted = design.estimator().run(y, bound=True).bound[-1, 0]
    expected = 16 / 15 * norm.isf(0.99e-6 / 2 / 3 / 2) / norm.isf(1e-6 / 4)
    assert jolted / fresh == pytest.approx(expected, rel=1e-4)


def test_it_fails_as_often_as_its_quantile_says():
    """All sensors have the same noise, so the error is that noise and no witness shows it."""
    design = audited(memoryless(), false_alarm=0.1)
    noise = np.random.default_rng(0).normal(0, 0.5, (20, 200, 1))  # short runs seldom restart
    outs = [design.estimator().run(y.repeat(3, axis=1), bound=True) for y in noise]
    expected = 2 * norm.sf(norm.isf(0.1 / 4) * DEVIATION / 0.5)
    assert np.mean([np.abs(out.x) > out.bound for out in outs]) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("lie", [0.03, 0.3, 1e3, 1e30])
def test_a_lie_does_not_take_the_bound_with_it(lie):
    design = audited(example("pendulum"))
    run = honest_run(design.model, 300)
    run.y[50:, 0] += lie
    out = design.estimator().run(run.y, run.u, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.all(out.bound[200:] <= 1.5 * design.error_bound)


@pytest.mark.parametrize("name", framed_models())
def test_in_a_moving_frame_both_precisions_follow_the_reference(name):
    design = audited(framed_models()[name])
    run = honest_run(design.model, 12)
    exact = agree(design, run.y, run).bound
    single = design.estimator("c", "float32").run(run.y, run.u, dt=run.dt, bound=True).bound
    assert_allclose(single, exact, rtol=0.05)


def random_router(seed, unit, n=3):
    rng = np.random.default_rng(seed)
    U = [np.linalg.qr(rng.normal(size=(n, n)) * 10 ** rng.uniform(-2, 1, (n, 1)))[1] for _ in unit]
    return Router(U, [np.eye(n)] * len(unit), np.array(unit)), U


@given(
    seed=st.integers(0, 1000),
    unit=st.lists(st.integers(-1, 6), min_size=1, max_size=9),
    liars=st.integers(0, 3),
)
def test_any_liars_leave_a_route_that_adds_up(seed, unit, liars):
    routes = random_router(seed, unit)[0].cover(0, liars, 64)
    can_lie = set(unit) - {-1}
    assert bool(routes) == (-1 in unit or len(can_lie) > liars)
    for route in routes:
        assert_allclose(sum(route.parts.values()), [1, 0, 0], atol=1e-12)
    for spoilers in itertools.combinations(can_lie, min(liars, len(can_lie))) if routes else ():
        assert any(all(unit[i] not in spoilers for i in route.parts) for route in routes)


@pytest.mark.parametrize("seed", range(4))
def test_a_route_costs_little_more_than_another_solver_finds(seed):
    router, U = random_router(seed, [0, 1, 2, 3])

    def cost(free):
        parts = [*free.reshape(3, 3), [1, 0, 0] - free.reshape(3, 3).sum(axis=0)]
        return sum(np.linalg.norm(np.linalg.solve(M.T, a)) for M, a in zip(U, parts, strict=True))

    (route,) = router.cover(0, 0, 1)
    assert route.cost < 1.1 * minimize(cost, np.full(9, 0.1)).fun


@functools.cache
def six_sensors(seed):
    return audited(random_model(seed, sensors=6, max_attacked=2))._parameters


@given(seed=st.integers(0, 1000), lie=st.sampled_from([0, 3, 10, 1e3]))
def test_it_holds_when_all_noise_and_all_else_conspire(seed, lie):
    """The noise is as long as the quantile, and it and the extra point where they do most harm."""
    rng = np.random.default_rng(seed)
    parameters = six_sensors(seed % 3)
    plan, extra = parameters.audit.plan, rng.uniform(0, 5)
    route = plan.routes[seed % len(plan.routes)]
    error = rng.normal(size=len(plan.floor)) * parameters.scale
    liars, said = rng.choice(6, 2, replace=False), []
    for i, (witness, limit) in enumerate(zip(plan.witnesses, parameters.audit.limit, strict=True)):
        U, T = plan._settled[i][0], witness.T
        w = np.linalg.solve(U.T, route.parts.get(i, rng.normal(size=len(U))))
        length = min(plan.quantile, limit**0.5) + extra + lie * (i in liars)
        r = U @ T @ error - np.sign(error[route.state]) * length * w / np.linalg.norm(w)
        said.append(Said(U, T, r, np.zeros((len(U), 0)), limit, False, extra))
    assert np.all(np.abs(error) <= step_bound(plan, said) * (1 + 1e-9))


def test_sensors_of_one_unit_may_all_lie():
    design = audited(thermometers(5, 1), unit=np.array([0, 0, 0, 1, 2]))
    run = honest_run(design.model, 120)
    run.y[:, :3] += np.linspace(0, 8, 120)[:, None]
    run.y[:, 3] = np.nan
    out = agree(design, run.y, run)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.abs(out.x - run.x)[out.status != Status.UNCERTIFIED].max() > 3


def test_a_sensor_that_cannot_lie_is_never_left_out():
    sensors = [pysecest.Sensor(name, [1], R) for name, R in (("a", 0.01), ("b", 4), ("c", 4))]
    model = memoryless().replace(sensors=sensors)
    design = audited(model, unit=np.array([-1, 0, 1]))
    run = honest_run(model, 20)
    assert agree(design, run.y, run).bound[-1, 0] < 7 * 0.1
    assert design.error_bound[0] < 13 * 0.1 < audited(model).error_bound[0] / 10


def test_only_a_state_that_the_honest_may_not_follow_loses_its_bound():
    rows = [[1, 0]] * 3 + [[0, 1]] * 3
    model = pysecest.Model(A=np.eye(2), C=rows, Q=0.01, R=0.1, P0=1, max_attacked=1)
    design, run = audited(model, unit=np.array([0, 1, 2, 3, 3, 3])), honest_run(model, 100)
    bound = agree(design, run.y, run).bound
    assert np.all(bound[:, 1] == NO_BOUND)
    whole = audited(model).estimator().run(run.y, bound=True).bound
    assert_allclose(bound[:, 0], whole[:, 0], rtol=0.05)
    assert design.error_bound[0] < NO_BOUND == design.error_bound[1]


def test_float32_pays_for_rounding_a_large_state():
    """Exact readings leave nothing else to differ."""
    bounds = []
    for x0 in (0, 2**18):
        estimator = audited(thermometers(3, 1).replace(x0=[x0])).estimator("c", "float32")
        bounds.append(estimator.run(np.full((50, 3), x0), bound=True).bound[-1, 0])
    assert bounds[1] - bounds[0] > 2.5 * 2**18 * np.finfo(np.float32).eps


@pytest.mark.parametrize("name", awkward())
def test_witnesses_take_trusted_sensors_and_groups_as_the_reference_does(name):
    model = awkward()[name]
    run = pysecest.simulate(model, 25, attacks=pysecest.Attack("bias", 30))
    out = agree(audited(model), run.y, run)
    assert np.all(np.abs(run._error(out.x)) <= out.bound)


@pytest.mark.parametrize("backend", ["c", "reference"])
@pytest.mark.parametrize("states", [2, 5], ids=["plain", "framed"])
def test_a_witness_that_would_have_picked_another_turn_forgets_its_past(states, backend):
    """While the honest compasses are silent, the liar turns the estimate once round."""
    A = np.diag([0.0, 0, -1, -1, -1][:states]) + np.outer(*np.eye(states)[:2])
    sensors = [pysecest.Sensor(name, np.eye(states)[0], 1e-4, wrap="2*pi") for name in "abc"]
    plant = {"A": A, "Q": 0.01, "P0": 1, "states": [*"vwxyz"][:states], "wrap": {"v": "2*pi"}}
    model = pysecest.Model(**plant, time="continuous", sensors=sensors, max_attacked=1)
    y = np.zeros((130, 3))
    y[20:100, 1:] = np.nan
    y[20:, 0] = 2 * np.pi * np.r_[np.linspace(0, 1, 80) ** 2, np.arange(1, 31) * 2 / 79]
    out = audited(model).estimator(backend).run(y, dt=0.1, bound=True)
    assert np.abs(out.x[20:100, 0]).max() > 3
    assert np.all(np.abs(out.x) <= out.bound)
    assert out.status[-1] == Status.SUSPECTS


@pytest.mark.parametrize("model", [example("pendulum"), framed_models()["stamped"]], ids=str)
def test_a_prior_at_run_time_reaches_the_witnesses(model):
    given = {"x0": model.x0 + 1, "P0": 9 * model.P0}
    run, bounds = honest_run(model.replace(**given), 6), []
    for backend in ("c", "reference"):
        (estimator := audited(model).estimator(backend)).reset(**given)
        out = estimator.run(run.y, run.u, dt=run.dt, bound=True)
        assert np.all(np.abs(out.x - run.x) <= out.bound)
        bounds.append(out.bound)
    assert_allclose(*bounds, rtol=1e-6)
    assert bounds[0].max() < NO_BOUND


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_it_holds_after_an_outage_on_an_unstable_plant(precision):
    run = honest_run(model := example("pendulum"), 1000)
    run.y[100:800] = np.nan
    out = audited(model).estimator("c", precision).run(run.y, run.u, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert out.status[-1] == Status.OK
