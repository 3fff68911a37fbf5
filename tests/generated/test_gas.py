"""Generated studies that are coupled to a gas net."""

import pytest

from pp_storage_opt.tables.columns import TABLES
from tests.extended import extended
from tests.generated.checks import check
from tests.generated.studies import draw
from tests.generated.test_generated import PLAN, PROVEN, varied

pytest.importorskip("pandapipes")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 4, 5, *extended(1, 2, 3)])
def test_generated_study(seed):
    assert check(seed, gas=True) in (PROVEN if seed == 5 else PLAN)


def test_every_column_is_drawn():
    missing = {("p2g_candidate", name) for name in TABLES["p2g_candidate"]}
    for seed in range(100):
        if not (missing := missing - set(varied(draw(seed, gas=True)))):
            break
    assert not missing
