"""What `run` says when the model, and not a sensor, is at fault."""

import numpy as np
import pytest

import pysecest
from pysecest._cli import main

MODEL = pysecest.Model(A=1, C=[[1]] * 3, Q=1, R=1, P0=1, max_attacked=1)


@pytest.fixture
def run(tmp_path, capsys):
    def run(errors, *flags):
        rng, files = np.random.default_rng(0), [tmp_path / n for n in ("m.toml", "y.csv", "x.csv")]
        y = np.cumsum(rng.normal(size=900))[:, None] + rng.normal(size=(900, 3)) + errors
        pysecest.save(MODEL, files[0])
        np.savetxt(files[1], np.c_[:900, y], "%.9g", ",", header="time,s1,s2,s3", comments="")
        assert main(["run", str(files[0]), str(files[1]), "-o", str(files[2]), *flags]) == 0
        return capsys.readouterr(), np.genfromtxt(files[2], delimiter=",", names=True)

    return run


def test_blame_that_goes_round_points_to_the_model(run):
    said, _ = run(20.0 * np.eye(3).repeat(300, axis=0))
    assert "the model is a likelier culprit" in said.err
    assert "pysecest fit" in said.err


def test_one_liar_and_a_few_outliers_do_not(run):
    errors = np.zeros((900, 3))
    errors[300:, 0] = errors[100, 1] = errors[200, 2] = 50
    said, _ = run(errors)
    assert "s1: a suspect in 600 rows" in said.out
    assert not said.err


def test_shared_noise_is_reported_as_such(run):
    errors = np.zeros((900, 3))
    errors[300:500] = np.random.default_rng(1).normal(0, 10, (200, 3))
    said, table = run(errors, "--details")
    assert "shared noise raised R in" in said.out
    assert np.all(table["noiselevel"][:300] == 1)
    assert np.all(table["noiselevel"][330:500] > 30)
