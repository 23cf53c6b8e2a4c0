"""Simulated runs have the model's statistics, and each attack does what its name says."""

import numpy as np
import pytest

import pysecest
from pysecest import Attack, InputError, Sensor, simulate
from tests.support import example, textbook_kalman, varied_models

PENDULUM = example("pendulum")
SIGMA = np.sqrt(PENDULUM.R[1, 1])


def stamped(**changes):
    sensors = [Sensor(name, [1, 0], 0.01, max_rate=changes.get("max_rate")) for name in "abc"]
    changes.pop("max_rate", None)
    return pysecest.Model(
        A=[[0, 1], [-4, 0]],
        B=[[0], [1]],
        Q=[0, 1],
        P0=1,
        sensors=sensors,
        max_attacked=1,
        time="continuous",
        **changes,
    )


def lie(kind, size=None):
    """The honest readings of cart2, and those that it sends from step 50 to 150."""
    honest = simulate(PENDULUM, 200)
    run = simulate(PENDULUM, 200, attacks=Attack(kind, size, sensors="cart2", start=50, stop=150))
    assert np.argwhere(run.attacked).tolist() == [[k, 1] for k in range(50, 150)]
    np.testing.assert_array_equal(run.x, honest.x)
    np.testing.assert_array_equal(run.y[~run.attacked], honest.y[~run.attacked])
    return honest.y[:, 1], run.y[50:150, 1]


@pytest.mark.parametrize("name", varied_models())
def test_an_independent_kalman_filter_finds_the_noise_it_expects(name):
    model = varied_models()[name]
    run = simulate(model, 800)
    x, P = textbook_kalman(model, run.y, run.u, run.dt)
    error = (x - run.x)[5:]
    squares = np.einsum("ki,kij,kj->", error, np.linalg.pinv(P[5:], 1e-10), error)
    assert squares / np.linalg.matrix_rank(P[5:], 1e-12).sum() == pytest.approx(1, abs=0.25)


def test_attacks_on_the_values():
    honest, sent = lie("bias", 7)
    np.testing.assert_allclose(sent - honest[50:150], 7 * SIGMA)
    assert (lie("bias", -np.inf)[1] == -np.inf).all()
    np.testing.assert_allclose(lie("ramp", 2)[1] - honest[50:150], 2 * SIGMA * np.arange(100))
    assert np.std(lie("noise", 30)[1] - honest[50:150]) == pytest.approx(30 * SIGMA, rel=0.25)
    assert (lie("frozen")[1] == honest[50]).all()
    np.testing.assert_array_equal(lie("replay", 20)[1], honest[30:130])
    assert np.isnan(lie("dropout")[1]).all()
    assert 0.15 < np.isnan(lie("dropout", 0.3)[1]).mean() < 0.45


@pytest.mark.parametrize("sensor", ["cart1", "encoder"])
def test_a_stealthy_attack_moves_the_innovations_by_its_size_and_no_more(sensor):
    def innovations(run):
        x, _ = textbook_kalman(PENDULUM, run.y, run.u)
        return run.y[1:] - (x[:-1] @ PENDULUM.A.T + run.u[1:] @ PENDULUM.B.T) @ PENDULUM.C.T

    run = simulate(PENDULUM, 300, attacks=Attack("stealthy", 0.5, sensors=sensor))
    moved = innovations(run) - innovations(simulate(PENDULUM, 300))
    assert np.abs(moved / np.sqrt(np.diag(PENDULUM.R))).max() == pytest.approx(0.5)
    assert not run.estimate(pysecest.design(PENDULUM, "gated")).suspected.any()


@pytest.mark.parametrize("size", [4, -4])
def test_shifted_stamps_carry_the_honest_readings(size):
    honest = simulate(stamped(), 100)
    run = simulate(stamped(), 100, attacks=Attack("shifted", size, sensors="b", stop=80))
    rows = [k for k in range(10, 80) if not np.isnan(honest.y[k, 1])]
    assert np.isnan(run.y[10:80, 1]).all()
    sensors, stamps, values, arrivals = zip(*run.forged, strict=True)
    assert set(sensors) == {"b"}
    np.testing.assert_array_equal(np.ravel(values), honest.y[rows, 1])
    np.testing.assert_allclose(stamps, honest.time[rows] + size * 0.03)
    np.testing.assert_allclose(arrivals, np.maximum(stamps, honest.time[rows]))


def test_back_dated_packets_count_only_within_max_delay():
    def estimates(kind, size, delay):
        run = simulate(stamped(max_delay=delay), 100, attacks=Attack(kind, size, sensors="b"))
        return run.estimate(pysecest.design(run.model, "kalman")).x

    silent = estimates("dropout", 1, 0)
    np.testing.assert_allclose(estimates("shifted", -4, 0.1), silent, atol=1e-9)
    assert np.abs(estimates("shifted", -4, 0.2) - silent).max() > 0.01


@pytest.mark.parametrize("max_rate", [None, 100])
@pytest.mark.filterwarnings("ignore:.*max_rate")
def test_a_flood_gives_the_same_estimates_from_its_saved_log(tmp_path, max_rate):
    model = stamped(max_rate=max_rate)
    run = simulate(model, 100, attacks=Attack("flood", 6, sensors="a"))
    assert len(run.forged) == 6 * 89
    run.save(tmp_path / "log.csv")
    log, design = pysecest.read_log(tmp_path / "log.csv", model), pysecest.design(model, "kalman")
    from_log = design.estimator().run(log.y, log.u, dt=log.dt).x[np.isin(log.time, run.time)]
    np.testing.assert_allclose(from_log, run.estimate(design).x, atol=1e-8)


@pytest.mark.parametrize("name", ["pendulum", "outputs", "every", "stamped"])
def test_a_saved_run_reads_back_exactly(tmp_path, name):
    model = varied_models()[name]
    run = simulate(model, 50, attacks=Attack("bias", np.inf), missing=0.2)
    run.save(tmp_path / "log.csv")
    log = pysecest.read_log(tmp_path / "log.csv", model)
    for item in ("time", "y", "u", "dt"):
        np.testing.assert_array_equal(getattr(log, item), getattr(run, item))


@pytest.mark.parametrize(
    ("model", "attack"), [(PENDULUM, Attack("ramp")), (stamped(), Attack("flood"))]
)
def test_with_the_estimate_in_the_loop_the_input_follows_the_estimate(model, attack):
    design = pysecest.design(model, "kalman")
    ideal, run = simulate(model, 100), simulate(model, 100, attacks=attack, feedback=design)
    gain = np.linalg.lstsq(ideal.x[:-1], ideal.u[1:], rcond=None)[0]
    np.testing.assert_allclose(run.u[1:], run.estimate(design).x[:-1] @ gain, atol=1e-7)
    assert np.abs(run.x - ideal.x).max() > 0.01


def test_an_open_loop_ends_before_the_plant_blows_up():
    run = simulate(PENDULUM, feedback="none")
    assert not run.u.any()
    assert 100 < len(run) < 200
    with pytest.raises(InputError, match="diverges"):
        simulate(PENDULUM, 5000, feedback="none")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Attack("bais"), "did you mean 'bias'"),
        (lambda: Attack("frozen", 3), "must be left out"),
        (lambda: Attack("dropout", 2), "from 0 to 1"),
        (lambda: Attack("bias", float("nan")), "not nan"),
        (lambda: simulate(PENDULUM, attacks=Attack("bias", sensors=["cart"])), "did you mean"),
        (lambda: simulate(PENDULUM, 10, attacks=Attack("bias", start=10)), "starts at step 10"),
        (lambda: simulate(PENDULUM, attacks=Attack("flood")), "forges time stamps"),
        (lambda: simulate(PENDULUM, attacks=["bias"]), "must be pysecest.Attack"),
        (lambda: simulate(PENDULUM, 10**9), "steps must be from 1 to"),
        (lambda: simulate(PENDULUM, missing=2), "a probability"),
        (lambda: simulate(PENDULUM, feedback=pysecest.design(stamped(), "kalman")), "the states"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(InputError, match=message):
        make()
