"""Recorded runs of nonlinear plants, against their true positions."""

import numpy as np
import pytest

from bench.moving import LIES, Run
from tests.support import shared


def recorded(name):
    shared(f"data/moving/{name}")
    return Run(name)


@pytest.mark.parametrize("name", ["trolley", "labyrinth", "far_tag"])
def test_without_attack_it_is_as_good_as_a_gate_and_keeps_its_bound(name):
    run = recorded(name)
    oracle, _, ours, suspects, uncertified, past = run.figures(run.log.y, run.log.y, 0)
    assert ours <= 1.15 * oracle
    assert max(suspects, uncertified) <= 0.05
    assert past == 0


def test_a_search_leaves_out_the_accused_first():
    """Else it drops whichever beacon disagrees most, and follows a frozen one to a mirror image."""
    run = recorded("far_tag")
    frozen, silent = (run.attacked(1, lie) for lie in (LIES["frozen"], lambda y, _: y * np.nan))
    oracle, _, ours, *_, past = run.figures(frozen, silent, len(frozen) // 3)
    assert ours < 3 * oracle
    assert past == 0


def test_reflections_in_a_city():
    """19 m is the best that libRSF reports for this log."""
    run = recorded("city")
    assert run.figures(run.log.y, run.log.y, 0)[2] < 19
