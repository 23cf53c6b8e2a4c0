"""A slice of bench/campaign.py: no certified step passes its bound."""

import pytest

from bench.campaign import STEPS, attack_plant

LATER = [pytest.param(plant, marks=pytest.mark.slow) for plant in range(4, 20)]


@pytest.mark.parametrize("plant", [*range(4), *LATER])
def test_no_certified_step_passes_its_bound(plant):
    outcomes = list(attack_plant(plant))
    assert [outcome for outcome in outcomes if outcome.past] == []
    # Neither giving up the certificate nor a bound that says nothing may pass.
    assert sum(o.certified for o in outcomes if "float64" in o.traits) > 6 * STEPS
    assert max(outcome.share for outcome in outcomes) > 0.05


def test_a_clean_lane_that_a_far_start_disproves_takes_the_certificate_with_it():
    assert sum(outcome.past for outcome in attack_plant(137)) == 0
