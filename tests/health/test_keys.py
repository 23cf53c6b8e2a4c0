"""The keys of a model that the health outputs read."""

import math
import pickle

import pytest

import pysecest
from pysecest import ModelError
from pysecest._model.writer import save_over
from tests.support import EXAMPLES, example


def test_a_model_has_no_limits_until_it_is_given_some():
    model = example("pendulum")
    assert model.lookback is None
    assert model.alert_limit.tolist() == [math.inf] * 4


def test_the_keys_survive_files_and_copies(tmp_path):
    model = example("pendulum").replace(lookback=2, alert_limit={"angle": 0.25})
    pysecest.save(model, tmp_path / "new.toml")
    save_over((EXAMPLES / "pendulum.toml").read_text("utf-8"), model, tmp_path / "edited.toml")
    wider = model.replace(alert_limit=2 * model.alert_limit)
    save_over((tmp_path / "new.toml").read_text("utf-8"), wider, tmp_path / "wider.toml")
    assert pysecest.load(tmp_path / "wider.toml").alert_limit[2] == 0.5
    read = [pysecest.load(tmp_path / name) for name in ("new.toml", "edited.toml")]
    for twin in (*read, model.replace(name="other"), pickle.loads(pickle.dumps(model))):
        assert twin.lookback == 2
        assert twin.alert_limit.tolist() == [math.inf, math.inf, 0.25, math.inf]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lookback": 0}, "lookback must be a positive number"),
        ({"lookback": "2"}, "lookback must be a positive number"),
        ({"alert_limit": 25}, "alert_limit must name its states"),
        ({"alert_limit": {"angel": 1}}, "did you mean 'angle'"),
        ({"alert_limit": {"angle": -1}}, "alert_limit.angle must be a positive number"),
        ({"alert_limit": {"angle": math.nan}}, "alert_limit.angle must be a positive number"),
    ],
)
def test_wrong_values_are_named(change, message):
    with pytest.raises(ModelError, match=message):
        example("pendulum").replace(**change)
