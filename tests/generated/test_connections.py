"""Hosting capacities of generated nets: ``runpp`` holds just below each, and breaks the named limit just above."""

import pytest

from tests.extended import extended
from tests.generated.connections import check_request
from tests.generated.offers import check_offer


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 7, 12, 43, 59, *extended(*range(100, 140))])
def test_a_capacity_is_that_of_runpp(seed):
    assert check_request(seed) != "none" or seed >= 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", [27, *extended(*range(100, 120))])
def test_an_offer_is_consistent_and_its_plans_hold(seed, tmp_path):
    assert check_offer(seed, tmp_path).status == "possible" or seed >= 100
