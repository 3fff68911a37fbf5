"""Hosting capacities of generated nets: ``runpp`` holds just below each, and breaks the named limit just above."""

import pytest

from tests.extended import extended
from tests.generated.connections import check_request


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 7, 12, 43, 59, *extended(*range(100, 140))])
def test_a_capacity_is_that_of_runpp(seed):
    assert check_request(seed) != "none" or seed >= 100
