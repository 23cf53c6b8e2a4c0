"""The pendulum under attack. A round is one call into C, which solves all 300 problems."""

import pytest

from bench.common import MissingError
from bench.solvers import measure
from bench.solvers.problems import cases
from bench.solvers.sources import SOLVERS


@pytest.fixture(scope="module")
def solvers():
    try:
        return measure.on_host(next(cases()))
    except MissingError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("name", SOLVERS)
def test_pendulum_under_attack(benchmark, solvers, name):
    benchmark.group = "fusion"
    benchmark(solvers[name].seconds)


def test_ours_is_fastest(solvers):
    times = measure.best_seconds(solvers)
    for peer, least in {"ECOS": 100, "OSQP": 20, "DAQP": 1}.items():
        assert times[peer] >= least * times["native"]
