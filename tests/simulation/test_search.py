"""The search finds more than the simple attacks do, and what it reports can be repeated."""

import dataclasses
import math
import shlex
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pysecest
from pysecest import InputError, Sensor, Status, worst_attack
from pysecest._cli import main
from pysecest._tools.search import search
from tests.support import EXAMPLES, textbook_kalman, varied_models

SENSORS = [Sensor(name, [1], R) for name, R in {"fine": 0.01, "a": 1, "b": 1}.items()]
MODEL = pysecest.Model(A=1, Q=0.01, P0=1, sensors=SENSORS, max_attacked=1)
DESIGN = pysecest.design(MODEL)


def searched(design=DESIGN, threads=1, **more):
    with ThreadPoolExecutor(threads) as executor:
        return worst_attack(
            design, math.inf, executor=executor, **{"steps": 200, "batch": 16} | more
        )


@pytest.fixture(scope="module")
def found():
    return searched(tries=160)


def test_it_beats_every_simple_attack(found):
    simple = [
        pysecest.Attack(k, sensors=s.name) for k in ("bias", "ramp", "frozen") for s in SENSORS
    ]
    with ThreadPoolExecutor(1) as thread:
        usual = pysecest.compare(MODEL, DESIGN, simple, seeds=1, steps=200, executor=thread)
    assert (found.sensors, found.tries) == (("fine",), 160)
    assert found.error > usual.error.max()


def test_its_figures_are_those_of_an_independent_replay(found):
    run = pysecest.simulate(MODEL, 200, attacks=found.attacks)
    np.testing.assert_array_equal(run.y, found.run.y)
    out, first = DESIGN.estimator().run(run.y, bound=True), run.attacked.any(axis=1).argmax()
    honest = run.y.copy()
    honest[min(first, 20) :, 0] = np.nan
    oracle, P = textbook_kalman(MODEL, honest, run.u)
    ours, least = (((x - run.x) ** 2 / P[:, 0])[20:].sum() for x in (out.x, oracle))
    assert found.error == pytest.approx(ours / least)
    assert found.caught == out.suspected[first:, 0].mean()
    assert found.blamed == out.suspected[first:, 1:].any(axis=1).mean()
    shares = (np.abs(out.x - run.x) / out.bound)[out.status != Status.UNCERTIFIED]
    assert (found.checked, found.past_bound) == (len(shares), 0)
    assert found.bound_share == pytest.approx(shares.max())


def test_the_result_does_not_depend_on_the_executor(found):
    assert searched(threads=3, tries=160).attacks == found.attacks


@pytest.mark.slow
def test_local_cores_give_the_same_result_and_end_with_work_in_hand():
    found = worst_attack(DESIGN, math.inf, tries=800, steps=200, batch=16)
    assert found.attacks == searched(tries=800).attacks
    assert worst_attack(DESIGN, 1, batch=1000).tries > 0


def test_aiming_at_the_bound_exposes_one_that_is_too_tight(monkeypatch):
    sound = searched(aim="bound", tries=64)
    assert 0 < sound.bound_share < 1
    run = pysecest.Estimator.run

    def boastful(*arguments, **keywords):
        out = run(*arguments, **keywords)
        return out if out.bound is None else dataclasses.replace(out, bound=out.bound / 1e3)

    monkeypatch.setattr(pysecest.Estimator, "run", boastful)
    broken = searched(aim="bound", tries=64)
    assert broken.bound_share == pytest.approx(1e3 * sound.bound_share)
    assert f"PASSED at {broken.past_bound} of" in str(broken)
    assert broken.past_bound > 0


def test_without_time_for_every_bound_it_checks_the_largest_errors(monkeypatch):
    monkeypatch.setattr(search, "_affordable_checks", lambda *_: (5, 0.0))
    found = searched(tries=4)
    error = np.abs(found.estimates.x - found.run.x)[:, 0]
    error[found.estimates.status == Status.UNCERTIFIED] = 0
    assert {*np.flatnonzero(np.isfinite(found.estimates.bound))} == {*np.argsort(error)[-5:]}
    assert "the 5 certified steps with the largest errors" in " ".join(str(found).split())


def test_a_kalman_filter_is_led_anywhere_and_has_no_bound():
    found = searched(pysecest.design(MODEL, "kalman"), tries=100)
    assert found.error > 1e6
    assert (found.caught, found.checked, found.bound_share) == (0, 0, None)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["outputs", "every", "singular", "sequences", "stamped"])
def test_it_suits_each_timing(name):
    found = searched(pysecest.design(varied_models()[name]), tries=48, steps=40)
    assert found.error > 1
    assert set(np.array(found.estimates.sensors)[found.run.attacked.any(axis=0)]) <= {
        *found.sensors
    }


def test_the_command_writes_a_log_that_simulate_repeats(tmp_path, capsys):
    model, logs = str(EXAMPLES / "pendulum.toml"), [tmp_path / "a.csv", tmp_path / "b.csv"]
    assert main(["search", model, "--tries", "20", "--steps", "100", "-o", str(logs[0])]) == 0
    text, _, words = capsys.readouterr().out.partition("To repeat it, give simulate:")
    assert all(f"\n  {fact} " in text for fact in ("liars", "damage", "noticed", "bound"))
    assert main(["simulate", model, "-o", str(logs[1]), *shlex.split(words)]) == 0
    assert logs[0].read_text() == logs[1].read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": MODEL}, "must come from pysecest.design"),
        ({"seconds": math.nan}, "above 0"),
        ({"seconds": math.inf}, "needs one on tries"),
        ({"tries": 0}, "from 1 up"),
        ({"aim": "bounds"}, "did you mean 'bound'"),
        ({"precision": "half"}, "precision"),
        ({"steps": 0}, "steps must be"),
        ({"design": pysecest.design(MODEL, "gated"), "aim": "bound"}, "cannot aim"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        worst_attack(**{"design": DESIGN} | arguments)
