import numpy as np
import pytest

import pysecest
from pysecest._cli import main
from pysecest._methods import METHODS
from tests.support import EXAMPLES, example, varied_models

MODELS = varied_models()


def test_the_report_on_the_pendulum():
    report = pysecest.check(example("pendulum"))
    assert (report.observability, report.detectability, report.survives) == (2, 2, 1)
    assert report.exact
    position = report.modes[1]
    assert position.eigenvalue == pytest.approx(1)
    assert position.margins == pytest.approx({"cart1": 1, "cart2": 1, "cart3": 1, "encoder": 0})
    text = " ".join(str(report).split())
    assert "mode at 1, which moves position, is seen by 3 sensors (cart1, cart2 and cart3)" in text
    assert "To survive 2: add 2 sensors of position" in text
    for design in report.designs.values():
        assert " ".join(design.describe().split()) in text


@pytest.mark.parametrize("name", MODELS)
def test_every_method_fits_or_says_why_not(name):
    report = pysecest.check(MODELS[name])
    assert sorted([*report.designs, *report.refusals]) == sorted(METHODS)
    assert all(f"{method}: does not fit" in str(report) for method in report.refusals)


def test_a_stable_plant_survives_all_but_one():
    model = pysecest.Model(A=0.5, C=np.ones((3, 1)), Q=1, R=1, P0=1, max_attacked=1)
    report = pysecest.check(model)
    assert (report.observability, report.detectability, report.survives) == (2, 3, 2)


def test_finite_sequences_are_reported_as_unknown():
    report = pysecest.check(MODELS["sequences"].replace(periodic=False))
    assert report.survives is None
    assert "not known: the sequences end after 4 steps" in str(report)


def test_options_reach_their_method():
    model = example("two_rate")
    assert "gate of 3σ" in str(pysecest.check(model, {"gated": {"gate": 3}}))
    with pytest.raises(pysecest.InputError, match="did you mean 'gated'"):
        pysecest.check(model, {"gate": {}})


def test_the_command_explains_and_refuses_too_many_liars(tmp_path, capsys):
    assert main(["check", str(EXAMPLES / "pendulum.toml")]) == 0
    assert "Methods" in capsys.readouterr().out
    path = tmp_path / "greedy.toml"
    text = (EXAMPLES / "pendulum.toml").read_text()
    path.write_text(text.replace("max_attacked = 1", "max_attacked = 2"))
    assert main(["check", str(path)]) == 2
    out, err = capsys.readouterr()
    assert "It can survive 1 lying sensor." in out
    assert f"{path}: no estimator can survive max_attacked = 2" in err
