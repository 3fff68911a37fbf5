"""A few small radial studies against enumeration by ``runpp``. ``python -m benchmarks.enumeration`` runs 200."""

import pytest

from tests.generated.enumeration import cheapest
from tests.generated.radial import draw_radial
from tests.generated.radial_check import check_against

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [2, 6, 10])
def test_the_plan_is_the_cheapest_that_holds(seed):
    study = draw_radial(seed)
    assert check_against(study, cheapest(study)).startswith("equal")
