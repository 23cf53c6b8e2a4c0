"""Coordinated, framing and moving attacks, and the sets of liars that pass for each other."""

import itertools

import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given, settings
from hypothesis import strategies as st

import pysecest
from pysecest import Attack, InputError, Sensor, simulate
from pysecest._cli import main
from pysecest._cli.attacks import parsed, spelled
from pysecest._tools.compare import usual_attacks
from pysecest._tools.lookalikes import lookalikes
from tests.support import EXAMPLES, example, matrices, random_model, varied_models

PENDULUM, GRID = example("pendulum"), example("ieee14")


def lies(model, attack, steps=60):
    """In deviations."""
    sigma = np.sqrt(np.diagonal(model.R, axis1=-2, axis2=-1))
    added = (
        simulate(model, steps, attacks=attack, missing=0).y - simulate(model, steps, missing=0).y
    )
    return added / np.resize(sigma, added.shape)


def residual(model, lie, without=()):
    """What no steady offset of the state explains of a lie in deviations, by least squares."""
    A, _, Q = matrices(model, 0, 0.03)
    kept = [sensor.name not in without for sensor in model.sensors]
    drift = np.linalg.solve(np.linalg.cholesky(Q), np.eye(len(A)) - A)
    H = np.vstack([(model.C / np.sqrt(np.diag(model.R))[:, None])[kept], drift])
    y = np.vstack([lie[kept], np.zeros((len(A), lie.shape[1]))])
    return y - H @ np.linalg.lstsq(H, y, rcond=None)[0]


def contrast(model, liars, others):
    lie = np.eye(len(model.sensors))[:, [s.name in liars for s in model.sensors]]
    whole, left = residual(model, lie), residual(model, lie, others)
    return np.sqrt(max(sl.eigvalsh(left.T @ left, whole.T @ whole)[0], 0))


def test_coordinated_liars_read_one_false_state():
    sensors = [Sensor(f"s{i}", [i + 1], 1 / (i + 1)) for i in range(5)]
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, max_attacked=2)
    lie = lies(model, Attack("coordinated", 6, sensors=["s1", "s3"], start=10, rise=20))
    np.testing.assert_allclose(lie[:, 3], 6 * np.clip((np.arange(60) - 9) / 20, 0, 1), atol=1e-9)
    offsets = lie * np.sqrt(np.diag(model.R)) / model.C[:, 0]
    np.testing.assert_allclose(offsets[:, 1], offsets[:, 3], atol=1e-9)
    assert not lie[:, [0, 2, 4]].any()


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 999))
def test_no_lie_moves_the_named_state_further_for_its_residual(seed):
    model = random_model(seed, sensors=6, radius=0.95, max_attacked=2)
    ours = lies(model, Attack("coordinated", sensors=["s1", "s2"], state="x2", rise=1), 12)[-1]
    turns = np.linspace(0, np.pi, 200)
    lie = np.c_[ours, np.vstack([np.cos(turns), np.sin(turns), np.zeros((4, 200))])]
    left = residual(model, lie)
    moved = np.linalg.pinv(model.C / np.sqrt(np.diag(model.R))[:, None])[1] @ (lie - left[:6])
    slopes = moved / np.linalg.norm(left, axis=0)
    assert slopes[0] >= np.abs(slopes).max() * (1 - 1e-6)


def test_a_false_state_swings_with_its_period():
    lie = lies(PENDULUM, Attack("coordinated", 3, sensors="encoder", start=0, rise=1, period=12))
    np.testing.assert_allclose(lie[:, 3], 3 * np.cos(np.arange(60) * np.pi / 6), atol=1e-9)


def test_framing_looks_like_a_lie_by_the_victim():
    liars = ["power9", "power14", "angle14"]
    lie = lies(GRID, Attack("framing", sensors=liars, victims="power13", rise=1), 12)[-1:].T
    # The drift of bus 14 alone, as these three read it.
    drift = GRID.C[:, 13] * np.isin(GRID.channels, liars)
    np.testing.assert_allclose(np.abs(lie[:, 0]), 100 * np.abs(drift) / drift.max(), atol=1)
    whole, left = (np.linalg.norm(residual(GRID, lie, out)) for out in ([], ["power13"]))
    assert left < 0.02 * whole


def test_framing_finds_its_own_liars_or_its_own_victim():
    lie = lies(GRID, Attack("framing", victims="power14", rise=1), 12)[-1:].T
    assert np.count_nonzero(lie) == 4
    assert np.linalg.norm(residual(GRID, lie, ["power14"])) < 0.05 * np.linalg.norm(
        residual(GRID, lie)
    )
    liars = ["power9", "power13"]
    likest = min({*GRID.channels} - {*liars}, key=lambda name: contrast(GRID, liars, [name]))
    named, unnamed = (Attack("framing", sensors=liars, victims=v) for v in (likest, None))
    np.testing.assert_array_equal(lies(GRID, named, 12), lies(GRID, unnamed, 12))


def test_a_moving_lie_visits_each_sensor_in_turn():
    attack = Attack("moving", 4, sensors=["cart1", "cart2", "cart3"], start=6, period=3)
    expected = np.zeros((60, 4))
    expected[np.arange(6, 60), np.arange(54) // 3 % 3] = 4
    np.testing.assert_allclose(lies(PENDULUM, attack), expected, atol=1e-9)
    hit = simulate(GRID, 40, attacks=Attack("moving", start=0, period=1)).attacked
    assert (hit.sum(axis=1) == 4).all()
    assert hit.any(axis=0).all()


@pytest.mark.parametrize("name", varied_models())
@pytest.mark.parametrize("kind", ["coordinated", "framing", "moving"])
def test_each_kind_suits_each_timing(name, kind):
    settings = {} if kind == "moving" else {"rise": 1}
    lie = lies(varied_models()[name], Attack(kind, 5, **settings), 30)
    assert np.nanmax(np.abs(lie)) == pytest.approx(5)


def test_a_group_lies_together_and_a_trusted_sensor_never():
    keys = [{"group": "a"}, {"trusted": True}, {"group": "a"}, {}]
    sensors = [Sensor(f"s{i}", [1], 1, **key) for i, key in enumerate(keys)]
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, max_attacked=1)
    runs = [simulate(model, 5, attacks=Attack("coordinated"), seed=seed) for seed in range(8)]
    assert {tuple(np.flatnonzero(run.attacked[-1])) for run in runs} == {(0, 2), (3,)}


def test_compare_keeps_its_usual_attacks():
    kinds = {attack.kind for attack in usual_attacks(GRID)[1:]}
    assert not kinds & {"coordinated", "framing", "moving"}


def test_the_command_line_spells_every_setting(tmp_path):
    words = "framing:7@cart1 victims=cart2,cart3 rise=5 period=9 stop=30"
    words += " coordinated@encoder state=angle"
    assert spelled(parsed(words.split())) == words
    log = tmp_path / "log.csv"
    command = ["simulate", str(EXAMPLES / "pendulum.toml"), "--steps", "40", "-o", str(log)]
    assert main([*command, "--attack", *words.split()]) == 0
    run = simulate(PENDULUM, 40, attacks=parsed(words.split()))
    np.testing.assert_array_equal(pysecest.read_log(log, PENDULUM).y, run.y)


APART = pysecest.Model(A=np.eye(2), C=np.eye(2), Q=1, R=1, P0=1, max_attacked=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Attack("bias", rise=3), "rise is for coordinated and framing attacks"),
        (lambda: Attack("moving", period=0.5), "from 1 to 1e9 steps"),
        (lambda: Attack("framing", sensors="a", victims="a"), "both a liar and a victim"),
        (lambda: lies(PENDULUM, Attack("coordinated", state="angel")), "did you mean 'angle'"),
        (lambda: lies(PENDULUM, Attack("framing", victims="cart")), "did you mean"),
        (lambda: lies(APART, Attack("coordinated", sensors="s1", state="x2")), "bears on x2"),
        (lambda: lies(APART, Attack("framing")), "none is framed"),
        (lambda: parsed(["rise=3"]), "must follow the attack"),
        (lambda: parsed(["framing", "raise=3"]), "did you mean 'rise'"),
        (lambda: parsed(["framing", "rise=soon"]), "not a number of steps"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_check_names_the_liars_around_a_bus():
    found = lookalikes(GRID)
    for pair in found:
        assert max(len(pair.sensors), len(pair.others)) <= GRID.max_attacked
        assert pair.contrast == pytest.approx(contrast(GRID, pair.sensors, pair.others), rel=0.01)
    around = {"power9", "power13", "power14", "angle14"}
    (pair,) = (pair for pair in found if {*pair.sensors, *pair.others} == around)
    assert pair.states == ("theta14",)
    twin = Sensor("twin", GRID.C[GRID.channels.index(pair.remedy)], 0.001)
    assert contrast(GRID.replace(sensors=[*GRID.sensors, twin]), pair.sensors, pair.others) > 0.5


def test_two_precise_sensors_pass_for_each_other_beside_a_coarse_one():
    sensors = [Sensor(name, [1], R) for name, R in {"a": 1e-4, "b": 1e-4, "coarse": 1}.items()]
    model = pysecest.Model(A=1, Q=1, P0=1, sensors=sensors, max_attacked=1)
    report = pysecest.check(model)
    (pair,) = report.lookalikes
    assert {*pair.sensors, *pair.others} == {"a", "b"}
    assert "contrast 0.014, on x1. Another sensor like a would tell them apart" in str(report)
    assert not pysecest.check(PENDULUM).lookalikes


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999))
def test_with_one_liar_every_pair_that_is_alike_has_a_sensor_named(seed):
    noise = 10 ** np.random.default_rng(seed).uniform(-7, 0, 5)
    model = random_model(seed, n=2, radius=0.99, R=noise)
    named = {name for pair in lookalikes(model) for name in pair.sensors + pair.others}
    pairs = itertools.permutations(model.channels, 2)
    assert named == {a for a, b in pairs if contrast(model, [a], [b]) < 0.1}
