"""A copy or a pickle goes on exactly as the original does, and shares nothing with it."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import pysecest
from pysecest._methods import METHODS
from pysecest._runtime.native import sources
from tests.export.support import need, small_design, small_model
from tests.sensing.support import awkward
from tests.support import audited, framed_models

WAYS = (copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value)))


def attacked(model):
    return pysecest.simulate(model, 24, attacks=pysecest.Attack("bias", 30, start=6), missing=0.1)


def take(estimator, run, rows):
    extras = {name: column[rows] for name, column in run.extras.items()}
    dt = None if run.dt is None else run.dt[rows]
    return vars(estimator.run(run.y[rows], run.u[rows], dt=dt, extras=extras))


def assert_twins_go_on_alike(design, *backend, ways=WAYS):
    run, estimator = attacked(design.model), design.estimator(*backend)
    take(estimator, run, slice(12))
    twins = [way(estimator) for way in ways]
    expected = take(estimator, run, slice(12, None))
    del estimator
    for twin in twins:
        assert_equal(take(twin, run, slice(12, None)), expected)


@pytest.mark.parametrize("backend", [("c", "float32"), ("c", "float64"), ("reference",)])
@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, backend):
    for design in filter(None, (small_design(method), small_design(method, "stamped"))):
        assert_twins_go_on_alike(design, *backend)


@pytest.mark.parametrize("backend", ["c", "reference"])
@pytest.mark.parametrize("dt", [0.1, None])
def test_late_samples_go_along(dt, backend):
    assert_twins_go_on_alike(pysecest.design(awkward(dt)), backend)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_batches_of_witnesses_go_along_wherever_memory_lies(precision):
    design = audited(framed_models()["stamped"])
    assert_twins_go_on_alike(design, "c", precision, ways=WAYS * 3)


def test_and_so_they_do_between_the_two_estimators_that_a_delay_needs():
    model = framed_models()["stamped"]
    late = pysecest.Sensor("late", model.C[0], 0.01, delay=0.05)
    own = [pysecest.Sensor(s.name, s.C, 0.01) for s in model.sensors]
    design = pysecest.design(model.replace(sensors=[*own, late]))
    run = attacked(design.model)
    expected = take(design.estimator("reference"), run, slice(None))["x"]
    for estimator in [design.estimator() for _ in range(6)]:
        assert_allclose(take(estimator, run, slice(None))["x"], expected, atol=1e-6)


@pytest.mark.slow
def test_an_emulated_core():
    need("arm-none-eabi-gcc")
    assert_twins_go_on_alike(small_design("kalman"), "cortex-m4", "float32", ways=WAYS[::2])


@pytest.mark.parametrize("backend", ["c", "reference"])
def test_a_receiver_with_packets_waiting(backend):
    receiver = pysecest.design(small_model("stamped", max_delay=0.5)).receiver(10, backend)
    receiver.reset(10, x0=[0.2, 0])
    for k in range(12):
        receiver.push(f"s{k % 5}", 10 + 0.1 * k, 0.05 * k, now=10.2 + 0.1 * k)
    ends = []
    for each in [receiver, *(way(receiver) for way in WAYS)]:
        each.push("s1", 11.05, 0.4, now=11.4)
        ends.append((vars(each.estimate(11.5)), each.counts))
        each.reset(0)
    assert_equal(ends, ends[:1] * 4)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("method", METHODS)
def test_designs_and_their_models(method, way):
    design = small_design(method)
    twin, run = way(design), attacked(design.model)
    assert_array_equal(way(run).estimate(twin).x, way(run.estimate(design)).x)
    for part in (twin.model, *twin.model.sensors):
        arrays = [getattr(part, field.name) for field in dataclasses.fields(part)]
        assert not any(M.flags.writeable for M in arrays if isinstance(M, np.ndarray))


def test_a_pickle_of_another_runtime_is_refused(monkeypatch):
    stored = pickle.dumps(small_design("kalman").estimator())
    host = sources.unit("kalman").on_host
    monkeypatch.setattr(host, "text", host.text + "\n")
    with pytest.raises(pickle.UnpicklingError, match="another release"):
        pickle.loads(stored)
