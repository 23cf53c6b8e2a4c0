"""The benchmarks' measures against scoring scripts that share no code with them."""

import sys

import numpy as np
import pytest

import pysecest
from bench import imperfect, suite, vehicles
from tests.scoring import as_trial, scripted_trial
from tests.support import EXAMPLES, example, scoring_script, shared

pytestmark = pytest.mark.filterwarnings("ignore::pysecest.PysecestWarning")


@pytest.fixture(autouse=True)
def _this_package_is_the_command(monkeypatch):
    monkeypatch.setenv("PYSECEST", f"'{sys.executable}' -m pysecest")


@pytest.mark.parametrize("name", ["pendulum", "rocket"])
def test_the_attack_suite_scores_a_kalman_filter_as_the_script_does(name):
    script, case = scoring_script("score"), scripted_trial(name, 1, 300)
    script.estimates = lambda model, run, *_: np.array([step.x for step in run])
    rows = script.score(script.load(EXAMPLES / f"{name}.toml"), [], 1, 300)
    theirs = {attack: {"kalman": kalman, "gated": gated} for attack, _, kalman, gated in rows}
    ours = suite.ratios(
        case, {m: pysecest.design(case.model, m).estimator() for m in ("kalman", "gated")}
    )
    assert theirs.keys() == set(suite.ATTACKS)
    # The noise is drawn apart, and only our filter clips what it cannot square.
    apart = {"kalman": ("noise", "max_float", "infinite"), "gated": ("noise",)}
    for method, found in ours.items():
        for attack in found.keys() - apart[method]:
            assert found[attack] == pytest.approx(theirs[attack][method], rel=1e-6), attack


@pytest.mark.parametrize("kind", imperfect.KINDS)
def test_imperfect_sensors_have_the_statistics_of_the_scripts(kind):
    def statistics(e):
        return [*np.quantile(np.abs(e), [0.5, 0.9, 0.999]), np.median(np.abs(np.diff(e, axis=0)))]

    shape, rng = (200, 5000), np.random.default_rng(0)
    theirs = scoring_script("score_imperfect").KINDS[kind](shape, rng, rng)
    ours = imperfect.errors(kind, shape, 0, 0)
    assert statistics(ours) == pytest.approx(statistics(theirs), rel=0.1)


@pytest.mark.slow
def test_imperfect_sensors_are_judged_as_the_script_does():
    script, steps, onset = scoring_script("score_imperfect"), 600, 200
    model, errors = script.score.load(EXAMPLES / "pendulum.toml"), script.KINDS["spikes"]
    liars = np.random.default_rng(0).choice(len(model.sensors), 1, replace=False)
    past, case = (
        as_trial("pendulum", *script.record(model, errors, length, seed, 0), liars, onset)
        for length, seed in ((2 * steps, 1), (steps, 2))
    )
    theirs = script.judge(model, errors, [], 0, steps, onset)
    assert imperfect.judge(past, case)[:-1] == pytest.approx(theirs, rel=1e-3)


@pytest.mark.slow
def test_a_vehicle_is_judged_as_the_script_does():
    script, name = scoring_script("score_vehicles"), "car_wheels"
    assert vehicles.DRIFTS == script.DRIFT_PER_SECOND
    theirs = script.judge(shared(f"data/vehicles/{name}"), vehicles.DRIFTS[name], [])
    ours = vehicles.judge(name, pysecest.design(vehicles.fitted(name)))
    assert np.ravel([*ours.values()]) == pytest.approx([*theirs.values()], rel=1e-3)


def test_the_suite_gives_the_oracle_one_and_each_sensor_its_turn():
    model = example("pendulum")
    cases = [suite.trial(model, seed, 200) for seed in range(4)]
    assert np.sum([case.lying for case in cases], axis=0).tolist() == [1, 1, 1, 1]
    found = suite.ratios(cases[0], {"": pysecest.design(model, "kalman").estimator()})[""]
    assert found["none"] == 1
    assert found["bias1e9"] > 1e12
