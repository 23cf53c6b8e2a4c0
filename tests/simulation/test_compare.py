"""Campaigns measure what they say, wherever they run."""

import csv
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
