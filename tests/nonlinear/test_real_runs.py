"""Recorded runs of nonlinear plants, against their true positions."""

import numpy as np
import pytest

import pysecest
from bench.moving import LIES, Run
from tests.support import shared


def recorded(name):
    shared(f"data/moving/{name}")
    return Run(name)


@pytest.mark.parametrize("name", ["trolley", "labyrinth", "far_tag"])
def test_without_attack_it_is_as_good_as_a_gate_and_keeps_its_bound(name):
    run = recorded(name)
    oracle, _, ours, _, suspects, uncertified, past = run.figures(run.log.y, run.log.y, 0)
    assert ours <= 1.15 * oracle
    assert max(suspects, uncertified) <= 0.05
    assert past == 0


def test_a_frozen_beacon_is_not_followed_to_a_mirror_image():
    run = recorded("far_tag")
    frozen, silent = (run.attacked(1, lie) for lie in (LIES["frozen"], lambda y, _: y * np.nan))
    oracle, _, ours, *_, past = run.figures(frozen, silent, len(frozen) // 3)
    assert ours < 3 * oracle
    assert past == 0


@pytest.mark.slow
def test_a_lane_that_may_have_crossed_to_a_mirror_image_gives_no_bound():
    """Without the first anchor, the others lie in one plane, which the tag crosses."""
    run = recorded("mirror_tag")
    log, y = run.log, run.log.y.copy()
    y[len(y) // 3 :, 0] += 15
    assert run.figures(y, y, 0)[-1] == 0
    out = pysecest.design(run.model).estimator().run(y, dt=log.dt)
    assert out[-1].reasons & pysecest.Reason.AMBIGUOUS


def test_reflections_in_a_city():
    """19 m is the best that libRSF reports for this log."""
    run = recorded("city")
    assert run.figures(run.log.y, run.log.y, 0)[2] < 19
