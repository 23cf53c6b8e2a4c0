"""The certificate of a nonlinear model, where its curvature matters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import Attack, Model, Sensor, Status, simulate
from tests.nonlinear.support import designed, estimates, models


def squares(P0, x0=1.0, f=0, h="x**2"):
    sensors = [Sensor(name, h=h, R=0.01) for name in "abc"]
    arguments = {"states": ["x"], "f": f, "Q": 1e-6, "dt": 0.1, "time": "continuous"}
    return Model(**arguments, x0=x0, P0=P0, sensors=sensors, max_attacked=1)


@pytest.mark.parametrize("backend", ["c", "reference"])
@pytest.mark.parametrize(("start", "status"), [(1.25, Status.OK), (1.4, Status.UNCERTIFIED)])
def test_a_step_is_uncertified_once_its_remainder_outweighs_the_noise(start, status, backend):
    """Reading 1 moves x by d = (x² − 1) / 2x, and leaves d² out: 0.5 and 1.2 deviations."""
    estimator = pysecest.design(squares(1, start)).estimator(backend)
    assert estimator.step([1, 1, 1]).status == status


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_so_is_one_whose_plant_bends_within_the_covariance(backend):
    estimator = pysecest.design(squares(1, 0.1, "-x*abs(x)", "x")).estimator(backend)
    statuses = [estimator.step(y).status for y in (None, None, [0.1] * 3, [0.1] * 3)]
    assert statuses[1] == Status.UNCERTIFIED
    precise = pysecest.design(squares(1e-4, 0.1, "-x*abs(x)", "x")).estimator(backend)
    assert [precise.step(None).status for _ in range(2)] == [Status.OK] * 2


@pytest.mark.parametrize("seed", range(4))
def test_from_a_start_that_is_far_off_no_certificate_is_false(seed):
    robot = models()["fixed"]
    run = simulate(robot, 400, seed=seed)
    estimator = designed("fixed", "certified").estimator()
    estimator.reset(x0=robot.x0 + np.array([3, 3, 1]), P0=[16, 16, 1])
    out = estimator.run(run.y, run.u, bound=True)
    assert out.status[0] == Status.UNCERTIFIED
    assert np.all(np.abs(out.x - run.x)[:, :2] <= out.bound[:, :2])
    assert np.all(out.status[300:] == Status.OK)
    assert np.abs(out.x - run.x)[300:, :2].max() < 0.3


@pytest.mark.parametrize("attack", [Attack("bias", 6), Attack("ramp"), Attack("coordinated")])
@pytest.mark.parametrize("kind", ["fixed", "stamped", "linear plant", "stiff", "attitude"])
def test_no_certified_step_passes_its_bound(kind, attack):
    run = simulate(models()[kind], 200, attacks=attack)
    out = estimates(designed(kind, "certified"), run, bound=True)
    turns = np.where(run.model.wrap > 0, run.model.wrap, np.inf)
    error = np.abs(out.x - run.x) % turns
    assert np.all(np.minimum(error, turns - error) <= out.bound)
    assert np.mean(out.status != Status.UNCERTIFIED) > 0.7


def test_the_bound_reaches_round_a_range():
    """Beacons in a cluster leave the bearing open, and the truth may be anywhere on the arc."""
    define = {"range": "hypot(x, y - by)"}
    sensors = [Sensor(f"b{k}", h="range", R=0.01, define={"by": k / 2}) for k in range(-2, 3)]
    arguments = {"states": ["x", "y"], "A": np.eye(2), "Q": 0.01, "x0": [30, 0], "P0": 0.1}
    curved = Model(**arguments, define=define, sensors=sensors, max_attacked=1)
    run = simulate(curved, 300)
    got, expected = (
        estimates(pysecest.design(curved), run, b, bound=True) for b in ("c", "reference")
    )
    offsets = got.x[-1] - [[0, k / 2] for k in range(-2, 3)]
    tangents = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    straight = pysecest.design(Model(**arguments, C=tangents, R=0.01, max_attacked=1))
    flat = estimates(straight, simulate(straight.model, 300), bound=True).bound
    sagitta = flat[-1, 1] ** 2 / (2 * 30)
    assert got.bound[-1, 0] > flat[-1, 0] + sagitta > 1.3 * flat[-1, 0]
    assert np.all(np.abs(got.x - run.x) <= got.bound)
    assert_array_equal(got.status, expected.status)
    assert_allclose(got.bound, expected.bound, rtol=1e-5)
