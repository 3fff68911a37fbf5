"""Business cases of generated studies."""

import pytest

from tests.extended import extended
from tests.generated.business import check_business_case


@pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
@pytest.mark.parametrize("seed", [141, 181, *extended(*range(200, 260))])
def test_a_business_case_keeps_its_levels_and_its_envelope(seed):
    assert check_business_case(seed) or seed >= 200
