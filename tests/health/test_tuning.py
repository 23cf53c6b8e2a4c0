"""Values that are set at run time give what a model with those values would."""

import copy
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import DesignError, InputError, ModelError, PysecestWarning, Sensor
from pysecest._model.writer import save_over
from tests.health.support import OTHERS, assert_alike, cart, eventful, take

KINDS = [(0.1, False), (None, False), (0.1, True), (None, True)]


@functools.cache
def curved_filter():
    return pysecest.design(cart(curved=True), "kalman")


def tune(estimator):
    for name, value in OTHERS.items():
        estimator.set(name, value)
    return estimator


@pytest.mark.filterwarnings("ignore:nothing that an estimator uses", "ignore:late has readings")
class TestSetting:
    @pytest.mark.parametrize(("dt", "curved"), KINDS)
    def test_before_the_start_it_equals_a_model_of_plain_numbers(self, dt, curved):
        plain = cart(dt, curved, tunable=False, **OTHERS)
        run, design = eventful(plain, 30), pysecest.design(cart(dt, curved), "kalman")
        expected = take(pysecest.design(plain, "kalman").estimator(), run)
        assert design.model.nonlinear == curved
        assert np.abs(take(design.estimator(), run).x - expected.x).max() > 0.01
        for backend in ("c", "reference"):
            estimator = tune(design.estimator(backend))
            estimator.reset()
            found = take(estimator, run)
            assert_allclose(found.x, expected.x, 1e-9, 1e-9)
            assert_allclose(found.covariance, expected.covariance, 1e-9, 1e-12)

    @pytest.mark.parametrize(("dt", "curved"), KINDS[::3])
    def test_on_the_way_the_c_follows_the_reference(self, dt, curved):
        design, ends = pysecest.design(cart(dt, curved), "gated"), []
        run = eventful(design.model, 40)
        for estimator in map(design.estimator, ("c", "reference")):
            take(estimator, run, slice(13))
            untouched = copy.copy(estimator)
            longer = take(tune(estimator), run, slice(13, 26))
            estimator.set("lag", 0)
            ends.append([longer, *(take(e, run, slice(26, 40)) for e in (estimator, untouched))])
        for found, expected in zip(*ends, strict=True):
            assert_alike(found, expected)

    @pytest.mark.parametrize("backend", ["c", "reference"])
    def test_a_receiver(self, backend):
        ends = []
        for model in (cart(None), cart(None, tunable=False, **OTHERS)):
            receiver = pysecest.design(model, "kalman").receiver(0, backend)
            if model.tunable:
                tune(receiver)
            for k in range(4, 12):
                receiver.push(("a", "late")[k % 2], k / 10, np.sin(k), now=k / 10)
            ends.append(receiver.estimate(1.2))
        assert_allclose(*(end.x for end in ends), 1e-9)

    def test_the_right_noise_clears_an_honest_sensor(self):
        design = pysecest.design(cart())
        run = pysecest.simulate(cart(tunable=False, sigma=2), 150)
        estimator = design.estimator()
        assert estimator.run(run.y, run.u).alarm[-1]
        estimator.set("sigma", 2)
        estimator.reset()
        out = estimator.run(run.y, run.u, bound=True)
        assert not out.alarm.any()
        assert (np.abs(out.x - run.x) <= out.bound).all()


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("sigma", 0, "the variance R of 'late' would be 0"),
        ("gust", -1, "the variance Q of 'speed' would be -1"),
        ("gain", 0, "some expression would have no value"),
        ("sigma", 1e20, "past 1e30"),
        ("lag", -0.1, "there is room for 0 to 2.5 s"),
        ("lag", 2.6, "there is room for 0 to 2.5 s"),
        ("lag", 0.25, "not a whole number of steps"),
        ("shift", np.nan, "must be a finite number"),
    ],
)
def test_a_value_that_makes_the_model_invalid_changes_nothing(name, value, cause):
    design = curved_filter()
    estimator, run = design.estimator(), eventful(design.model, 8)
    with pytest.raises(InputError, match=cause):
        estimator.set(name, value)
    # Generated code has only the C's own test.
    assert not estimator._backend.controls.set(name, OTHERS | {name: value})
    assert_array_equal(take(estimator, run).x, take(design.estimator(), run).x)


def test_names_are_checked():
    estimator = pysecest.design(cart().replace(tunable=["gain"]), "kalman").estimator()
    with pytest.raises(InputError, match="list it under the model's key tunable"):
        estimator.set("sigma", 1)
    with pytest.warns(PysecestWarning, match="nothing that an estimator uses depends on gain"):
        estimator.set("gain", 2)
    with pytest.raises(ModelError, match="tunable: unknown defined name 'sigmo'; did you mean"):
        cart().replace(tunable=["sigmo"])
    with pytest.raises(ModelError, match=r"sensor 'a': R: .* unknown name 'place'"):
        cart().replace(sensors=[Sensor("a", [1, 0], "place")])
    with pytest.raises(ModelError, match="R is not positive definite"):
        cart(sigma=0)


def test_methods_whose_guarantee_rests_on_tables_refuse():
    with pytest.raises(DesignError, match="lasso does not take the key 'tunable'"):
        pysecest.design(cart(), "lasso")
    sensors = [Sensor(f"s{i}", [1], "r", offset="b") for i in range(14)]
    keys = {"A": 1, "Q": 1, "P0": 1, "max_attacked": 4, "define": {"r": 1, "b": 0}}
    with pytest.raises(DesignError, match="only offsets can be tunable"):
        pysecest.design(pysecest.Model(sensors=sensors, tunable=["r"], **keys))


def test_formulas_survive_files_and_give_way_to_numbers(tmp_path):
    model, path = cart(), tmp_path / "cart.toml"
    pysecest.save(model, path)
    read = pysecest.load(path).replace(define=OTHERS)
    assert (read.tunable, read.R[1, 1], read.Q[1, 1]) == (model.tunable, 0.09, 0.04)
    sensors = [sensor._replace(R=0.5) for sensor in model.sensors]
    save_over(path.read_text("utf-8"), model.replace(sensors=sensors, Q=[1, 2]), path)
    read = pysecest.load(path).replace(define=OTHERS)
    assert (read.R[1, 1], read.Q[1, 1], read.offset[1]) == (0.5, 2, -0.5)
