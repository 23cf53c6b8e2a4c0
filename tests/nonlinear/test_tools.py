"""check, fit and the plots on nonlinear models."""

import copy
import pickle

import numpy as np
import pytest

import pysecest
from pysecest import Sensor
from pysecest._cli import main
from pysecest._model import along, flow
from pysecest._tools import geometry
from pysecest._tools.plots.estimates import Sketch
from tests.support import EXAMPLES, example, random_model


def corridor(*anchors):
    """A cart that drives along y = 0 at 1 m/s, and ranges to some anchors."""
    return pysecest.Model(
        dt=0.1,
        time="continuous",
        states=["x", "y"],
        inputs=["u", "v"],
        f=["u", "v"],
        drive=[1, "-5*y"],
        sensors=[
            Sensor(f"a{i}", h=f"hypot(x - {a}, y - {b})", R=1e-4)
            for i, (a, b) in enumerate(anchors)
        ],
        Q=1e-3,
        P0=1e-4,
        max_attacked=1,
    )


@pytest.mark.parametrize("name", ["robot", "inertial"])
def test_all_steps_at_once_are_the_steps_of_the_reference(name):
    model = example(name)
    run = pysecest.simulate(model, 30)
    ends, A, entries = along.moves(model, run.x, run.u, np.full(30, model.dt))
    n = len(model.states)
    for k in (1, 29):
        one = flow.step(model, run.x[k], run.u[k], model.dt, 16)
        G, H = entries[k, :, :n], entries[k, :, n:]
        Q = G @ model.Q @ G.T + H @ model.input_noise @ H.T
        np.testing.assert_allclose(ends[k], run.x[k] + one.increment, atol=1e-8)
        np.testing.assert_allclose(A[k], one.A, atol=1e-6)
        np.testing.assert_allclose(np.diag(Q)[3:], np.diag(one.Q)[3:], rtol=0.02)


def test_the_deviations_are_those_of_a_kalman_filter_without_the_sensors():
    model = random_model(3)
    run = pysecest.simulate(model, 40, missing=0.2)
    found, kalman = pysecest.check(model, along=run).geometry, pysecest.design(model, "kalman")

    def deviations(*lost):
        y = np.where(np.isin(model.channels, lost), np.nan, run.y)
        return np.sqrt(np.diagonal(kalman.estimator().run(y, run.u).covariance, 0, 1, 2))

    pairs = [deviations(a, b) for a in model.channels for b in model.channels]
    np.testing.assert_allclose(found.deviation, deviations(), rtol=1e-8)
    np.testing.assert_allclose(found.worst, np.max(pairs, axis=0), rtol=1e-8)
    assert deviations(*found.without(20, "x2"))[20, 1] == pytest.approx(found.worst[20, 1])


def test_anchors_in_line_with_the_path_are_weak_across_it(monkeypatch):
    in_line = [(-50, 0), (80, 0), (90, 0)]
    model = corridor(*in_line, (10, 20), (10, -20))
    run = pysecest.simulate(model, 200)
    found = geometry.geometry(model, run)
    assert found.weak[-1].tolist() == [False, True]
    assert found.without(-1, "y") == ("a3", "a4")
    assert "in y: without a3 and a4" in str(found)
    assert not pysecest.check(example("robot")).geometry.weak.any()

    monkeypatch.setattr(geometry, "_MAX_SETS", 1)
    grown = geometry.geometry(model, run)
    assert not grown.exact
    assert grown.without(-1, "y") == ("a3", "a4")


def test_many_anchors_are_merged_and_the_worst_to_lose_are_still_found(monkeypatch):
    across = [(5, 20), (10, -20), (15, 20), (20, -20)]
    model = corridor(*((50 + k, 0) for k in range(12)), *across).replace(max_attacked=2)
    run = pysecest.simulate(model, 100)
    monkeypatch.setattr(geometry, "_GROWING_STEPS", 1000)
    found = geometry.geometry(model, run)
    assert found.without(-1, "y") == ("a12", "a13", "a14", "a15")

    P, offsets = model.P0, run.x[:, None] - [(50 + k, 0) for k in range(12)]
    for k, C in enumerate(offsets / np.linalg.norm(offsets, axis=2, keepdims=True)):
        P = np.linalg.inv(np.linalg.inv(P + (k > 0) * 0.1 * model.Q) + C.T @ C / 1e-4)
    assert found.worst[-1, 1] == pytest.approx(P[1, 1] ** 0.5, rel=1e-8)


def test_a_run_must_be_a_log_of_the_model():
    robot = example("robot")
    for wrong in ("log.csv", pysecest.simulate(example("pendulum"), 5)):
        with pytest.raises(pysecest.InputError, match="along"):
            pysecest.check(robot, along=wrong)


def test_fit_finds_noise_and_an_offset_through_spikes_and_a_delay():
    robot = example("robot")
    sensors = [robot.sensors[0]._replace(delay=0.3), *robot.sensors[1:]]
    compass = Sensor("compass", h="heading", R=1e-3, wrap="2*pi")
    model = robot.replace(sensors=[*sensors, compass])
    true = model.replace(sensors=[s._replace(offset=0.3 * (s.name == "se")) for s in model.sensors])
    run = pysecest.simulate(true, 900, seed=2)
    run.y[100::90, 2] += 5
    result = pysecest.fit(model.replace(sensors=[s._replace(R=1.0) for s in model.sensors]), run)
    np.testing.assert_allclose(np.diag(result.model.R), np.diag(model.R), rtol=0.2)
    np.testing.assert_allclose(result.model.offset, true.offset, atol=0.03)
    assert not result.used[100::90, 2].any()
    assert result.model.sensors[0].delay == 0.3


def test_noise_that_no_reading_shows_is_not_raised():
    model = corridor((0, 9), (9, 9), (9, -9)).replace(
        states=["x", "y", "z"],
        f=["u", "v + 1e-4*sin(z)", "-z"],
        Q=1e-3,
        P0=1e-4,
        x0=[0, 0, 0],
    )
    found = pysecest.fit(model, pysecest.simulate(model, 300)).model
    assert found.Q[2, 2] == pytest.approx(1e-3, rel=0.05)


def test_a_barely_nonlinear_model_is_fitted_as_the_linear_one_is():
    def cart(bend):
        return pysecest.Model(
            dt=0.1,
            states=["x"],
            inputs=["u"],
            f=[f"0.9*x + u + {bend}*sin(x)"],
            sensors=[Sensor(name, h=f"x + {bend}*sin(x)", R=0.01) for name in "abc"],
            Q=0,
            input_noise=0.04,
            P0=1,
            max_attacked=1,
        )

    run = pysecest.simulate(cart(0), 1500)
    linear, curved = (pysecest.fit(cart(b).replace(input_noise=4), run).model for b in (0, 1e-9))
    assert curved.nonlinear
    assert not linear.nonlinear
    assert linear.input_noise.item() == pytest.approx(0.04, rel=0.15)
    np.testing.assert_allclose(curved.input_noise, linear.input_noise, rtol=0.02)
    np.testing.assert_allclose(curved.R, linear.R, rtol=0.02)


def test_coordinated_liars_agree_on_one_false_place_all_along_the_run():
    model = example("robot").replace(max_attacked=2)
    attack = pysecest.Attack("coordinated", 10, sensors=["sw", "se"], start=0, rise=1)
    honest, lied = (pysecest.simulate(model, 240, attacks=a) for a in ((), attack))
    x, y = honest.x[:, :2].T
    a, b = (lied.y - honest.y)[:, :2].T + np.hypot([x, x - 10], y)
    false_x = (a**2 - b**2 + 100) / 20
    offsets = np.c_[false_x - x, np.sqrt(a**2 - false_x**2) - y]
    assert np.hypot(*offsets[0]) > 0.5
    assert np.ptp(offsets, axis=0).max() < 1e-9


def test_a_stealthy_lie_is_sized_with_the_sensors_that_have_parameters():
    model = example("gnss")
    fixed = [
        s._replace(parameters=(), define=dict(zip(s.parameters, s._typical, strict=True)))
        for s in model.sensors
    ]
    attack = pysecest.Attack("stealthy", sensors="sv1")
    lies = [
        pysecest.simulate(m, 60, attacks=attack).y - pysecest.simulate(m, 60).y
        for m in (model, model.replace(sensors=fixed))
    ]
    np.testing.assert_allclose(*lies, atol=1e-6)


def test_nonlinear_readings_are_drawn_less_what_is_expected():
    model = example("gnss")
    run = pysecest.simulate(model, 100)
    sketch, estimates = Sketch(model), run.estimate(pysecest.design(model))
    sketch.add(run, estimates)
    assert 2 < np.std(sketch.curve("residual", 0).value) < 20
    np.testing.assert_array_equal(sketch["estimate"].track([0, 1])[1], estimates.x[:, :2])


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_copy_goes_on_as_the_estimator_does(backend):
    model = example("robot")
    run = pysecest.simulate(model, 20)
    estimator = pysecest.design(model).estimator(backend)
    estimator.run(run.y[:10], run.u[:10])
    twins = [copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))]
    expected = estimator.run(run.y[10:], run.u[10:]).x
    for twin in twins:
        np.testing.assert_array_equal(twin.run(run.y[10:], run.u[10:]).x, expected)


@pytest.mark.slow
def test_the_commands_on_a_log(tmp_path, capsys):
    model, log = str(EXAMPLES / "robot.toml"), str(tmp_path / "log.csv")
    pysecest.simulate(example("robot"), 150).save(log)
    assert main(["check", model, "--along", log]) == 0
    assert "Geometry along the log, from 0 s to 14.9 s" in capsys.readouterr().out
    assert main(["fit", model, log, "-o", str(tmp_path / "fitted.toml")]) == 0
    assert pysecest.load(tmp_path / "fitted.toml").f == example("robot").f
    run = ["run", model, log, "-o", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "a.svg")]
    assert main([*run, "--plane", "x", "y"]) == 0
    assert "<!-- start -->" in (tmp_path / "a.svg").read_text("utf-8")
    assert main([*run, "--plane", "x", "z"]) == 2
    assert "--plane" in capsys.readouterr().err
