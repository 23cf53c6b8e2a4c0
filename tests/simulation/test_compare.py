"""Campaigns measure what they say, wherever they run."""

import csv
import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pysecest
from pysecest import Attack, InputError, compare
from pysecest._cli import main
from tests.support import EXAMPLES, example, textbook_kalman

MODEL = example("pendulum")
ATTACKS = [(), Attack("bias", 100, sensors="cart1"), [Attack("noise"), Attack("dropout", 0.5)]]


def campaign(executor):
    return compare(MODEL, ["kalman", "certified"], ATTACKS, seeds=2, steps=200, executor=executor)


@pytest.fixture(scope="module")
def result():
    with ThreadPoolExecutor(2) as threads:
        return campaign(threads)


def test_the_error_is_relative_to_an_independent_oracle(result):
    run = pysecest.simulate(MODEL, 200, attacks=ATTACKS[1], seed=1)
    oracle, P = textbook_kalman(MODEL, np.where(run.attacked, np.nan, run.y), run.u)
    errors = [x - run.x for x in (textbook_kalman(MODEL, run.y, run.u)[0], oracle)]
    kalman, least = (np.einsum("ki,kij,kj->k", e, np.linalg.inv(P), e)[20:].sum() for e in errors)
    assert result.attacks == ("none", "bias:100@cart1", "noise dropout:0.5")
    assert result.error[0, 1, 1] == pytest.approx(kalman / least)
    np.testing.assert_allclose(result.error[0, 0], 1)
    assert result.caught[:, 1, 1].tolist() == [0, 1]
    assert not result.blamed[:, 1].any()


def test_local_cores_give_the_same_figures(result):
    np.testing.assert_array_equal(campaign(None).error, result.error)


def test_a_dask_cluster_gives_the_same_figures(result, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            local_directory=str(tmp_path),
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **loopback,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        np.testing.assert_array_equal(campaign(client.get_executor()).error, result.error)
        words = "--method kalman --attack bias:100@cart1 --seeds 2 --steps 200"
        where = ["--dask", cluster.scheduler_address, "-o", str(tmp_path / "out.csv")]
        assert main(["compare", str(EXAMPLES / "pendulum.toml"), *words.split(), *where]) == 0
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [float(row["error"]) for row in rows] == result.error[0, 1].tolist()


def test_methods_that_do_not_fit_are_left_out_with_the_reason():
    done = []
    with ThreadPoolExecutor(1) as thread, pytest.warns(match="consensus is left out"):
        found = compare(MODEL, seeds=1, steps=40, executor=thread, progress=done.append)
    assert {"certified", "bank", "kalman"} <= set(found.methods)
    assert done == list(range(1, len(found.attacks) + 1))
    assert np.isfinite(found.error).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["kalman", "kalman"]}, "listed twice"),
        ({"methods": ["kalman"], "seeds": 0}, "from 1 to"),
        ({"methods": [pysecest.design(example("two_rate"), "kalman")]}, "does not have the states"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(MODEL, **arguments)


RECORDED = pysecest.simulate(MODEL, 200, seed=3)


def on_the_log(*arguments, **more):
    with ThreadPoolExecutor(1) as thread:
        return compare(MODEL, *arguments, log=RECORDED, executor=thread, **more)


def test_on_a_log_each_sensor_takes_its_turn_and_the_error_is_an_independent_distance():
    truth, done = {"time": RECORDED.time, "position": RECORDED.x[:, 0]}, []
    attacks = [Attack("bias", 100), Attack("noise", sensors="cart1")]
    found = on_the_log(
        ["kalman"], attacks, seeds=2, reference=truth, states="position", progress=done.append
    )
    assert found.attacks == (*(f"bias:100@{s.name}" for s in MODEL.sensors), "noise@cart1")
    y = RECORDED.y.copy()
    y[20:, 1] += 100 * np.sqrt(MODEL.R[1, 1])
    error = (textbook_kalman(MODEL, y, RECORDED.u)[0] - RECORDED.x)[20:, 0]
    assert found.error[0, 1] == pytest.approx([np.sqrt(np.mean(error**2))] * 2)
    assert found.error[0, -1, 0] != found.error[0, -1, 1]
    assert not found.caught.any()
    assert done == [2, 4, 6, 8, 9, 10]


def test_on_a_log_caught_and_blamed_count_samples():
    y = RECORDED.y.copy()
    y[1::2, 0] = np.nan
    log, attack = dataclasses.replace(RECORDED, y=y), Attack("bias", 1000, sensors="cart1")
    with ThreadPoolExecutor(1) as thread:
        found = compare(MODEL, ["gated"], [attack], seeds=1, log=log, executor=thread)
    assert (found.caught.item(), found.blamed.item()) == (1, 0)


def test_without_a_reference_the_error_is_from_the_untouched_filter_in_the_oracles_deviations():
    found = on_the_log(["kalman"], [(), Attack("dropout", sensors="cart2")], seeds=1)
    y = RECORDED.y.copy()
    y[20:, 1] = np.nan
    (x, P), whole = (textbook_kalman(MODEL, each, RECORDED.u) for each in (y, RECORDED.y))
    squares = (x - whole[0]) ** 2 / np.diagonal(P, axis1=1, axis2=2)
    assert found.error.ravel() == pytest.approx([0, np.sqrt(squares[20:].mean())])


def test_the_command_ranks_the_methods_on_a_log(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    RECORDED.save(log := str(tmp_path / "log.csv"))
    words = ["compare", str(EXAMPLES / "pendulum.toml"), log, "--method", "kalman", "certified"]
    more = ["--start", "1.5", "--reference", log, "--plot", str(tmp_path / "a.svg")]
    assert main([*words, *more, "--states", "position"]) == 0
    title, rows, ranking = capsys.readouterr().out.split("\n\n")
    assert title == "pendulum: RMS distance from log.csv in position"
    assert len(rows.splitlines()) == 2 + 5 * len(MODEL.sensors)
    assert [line.split()[0] for line in ranking.splitlines()] == ["best", "certified", "kalman"]
    assert "RMS distance" in (tmp_path / "a.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 10}, "a recorded log has its own"),
        ({"states": ["angel"]}, "did you mean 'angle'"),
        ({"states": ["angle"], "reference": {"time": [0], "rate": [0]}}, "no values of angle"),
        ({"reference": {"time": [90, 91], "rate": [0, 0]}}, "the reference runs from 90 to 91 s"),
        ({"reference": {"time": [0, 1], "rate": [0]}}, "one value for each time"),
    ],
)
def test_bad_arguments_with_a_log(arguments, message):
    with pytest.raises(InputError, match=message):
        on_the_log(["kalman"], **arguments)
