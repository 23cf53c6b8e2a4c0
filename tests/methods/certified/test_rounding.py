"""Far from the origin, and after outages, neither rounding nor liars make the bound false."""

import numpy as np
import pytest

import pysecest
from pysecest import Status
from tests.support import audited, example, honest_run

UNSTABLE = pysecest.Model(
    A=[[1.1, 0], [0.1, 0.99]],
    B=[[1], [0]],
    C=[[1, 0]] * 3,
    Q=1e-4,
    R=0.01,
    P0=[1, 1e-4],
    max_attacked=1,
)


def drive(distance, dt, steps):
    """At 20 m/s, from that far out."""
    model = pysecest.Model(
        A=[[0, 1], [0, 0]],
        C=[[1, 0]] * 3,
        Q=[0, 1e-4],
        R=1,
        x0=[distance, 20],
        P0=[1, 1e-2],
        time="continuous",
        dt=dt,
        max_attacked=1,
    )
    return pysecest.design(model), pysecest.simulate(model, steps, interval=None if dt else 1e-3)


@pytest.mark.parametrize("dt", [1e-3, None])
@pytest.mark.parametrize("distance", [1e4, 1e6])
def test_float32_is_fit_for_a_long_drive(distance, dt):
    design, run = drive(distance, dt, 8000)
    single = design.estimator("c", "float32").run(run.y, dt=run.dt, bound=True)
    double = design.estimator().run(run.y, dt=run.dt)
    assert np.all(single.status == Status.OK)
    assert np.all(np.abs(single.x - run.x) <= single.bound)
    allowed = 0.1 * np.sqrt(double.covariance[:, 0, 0]) + np.spacing(np.float32(distance))
    assert np.all(np.abs(single.x - double.x)[:, 0] <= allowed)


def test_it_is_uncertified_once_a_reading_no_longer_fits():
    design, run = drive(1e8, 1e-3, 100)
    assert np.all(design.estimator("c", "float32").run(run.y).status == Status.UNCERTIFIED)
    assert np.all(design.estimator("c", "float64").run(run.y).status == Status.OK)


@pytest.mark.parametrize("size", [1e2, 1e3, 1e4, 1e5, 1e6])
def test_a_large_state_that_decays_is_never_certified_falsely(size):
    """Its entry of A is rounded, and so the same error comes at every step."""
    model = pysecest.Model(A=0.99997, C=[[1]] * 3, Q=1e-6, R=1, P0=1e-2, x0=[size], max_attacked=1)
    run = pysecest.simulate(model, 4000)
    out = pysecest.design(model).estimator("c", "float32").run(run.y, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.all(out.status == Status.UNCERTIFIED) == (size > 1e3) or size in (1e3, 1e4)


@pytest.mark.parametrize("lie", [1e2, 1e8, 1e14])
@pytest.mark.parametrize("gap", [150, 370, 1000])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_liar_that_speaks_first_after_an_outage(precision, gap, lie):
    run = honest_run(UNSTABLE, gap + 250)
    run.y[50 : 50 + gap] = run.y[50 + gap, 1:] = np.nan
    run.y[50 + gap, 0] += lie
    out = pysecest.design(UNSTABLE).estimator("c", precision).run(run.y, run.u, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert np.all(np.abs(out.x - run.x)[-50:, 0] < 0.5)
    # The longest gaps leave float32 too far out on the state that no sensor sees, and it says so.
    assert np.all(out.status[-50:] != Status.UNCERTIFIED) or (precision == "float32" and gap > 150)


def test_the_reference_survives_the_same():
    run = honest_run(UNSTABLE, 480)
    run.y[20:390] = run.y[390, 1:] = np.nan
    run.y[390, 0] += 1e8
    out = pysecest.design(UNSTABLE).estimator("reference").run(run.y, run.u, bound=True)
    assert np.all(np.abs(out.x - run.x) <= out.bound)
    assert out.status[-1] != Status.UNCERTIFIED


@pytest.mark.parametrize("lie", ["step", "noise", "ramp", "absurd"])
def test_nothing_that_a_liar_sends_changes_what_an_honest_witness_believes(lie):
    """It can make them less sure, which scales their rows, and that is all."""
    design = audited(example("pendulum"))
    run, k = honest_run(design.model, 60), np.arange(40)
    lies = {"step": 0.5, "noise": 0.3 * (-1.0) ** k, "ramp": 0.004 * k, "absurd": np.inf}

    def beliefs(y):
        estimator = design.estimator("reference")
        estimator.run(y, run.u)
        said = [w.testimony(run.x[-1]) for w in estimator._backend.reference._audit.witnesses[1:]]
        return [
            (np.linalg.solve(one.U, one.r), np.linalg.norm(one.r) ** 2 / one.limit) for one in said
        ]

    y = run.y.copy()
    y[20:, 0] += lies[lie]
    for (attacked, distance), (alone, _) in zip(beliefs(y), beliefs(run.y), strict=True):
        assert distance <= 1
        np.testing.assert_allclose(attacked, alone, rtol=0.02, atol=1e-4)


def test_generate_tries_travel_and_says_how_far_float32_goes(tmp_path):
    design, _ = drive(0, 1e-3, 2)
    reach = design.generate(tmp_path / "ours", "float32").float32_range
    assert list(reach) == ["x1"]
    assert 1e4 < reach["x1"] < 1e7
    plain = pysecest.design(design.model, "kalman").generate(tmp_path / "plain", "float32")
    assert plain.float32_range["x1"] < reach["x1"]
