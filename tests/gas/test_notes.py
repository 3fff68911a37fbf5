"""An electrolyser that the data keep idle gets a note, and one that can run gets none."""

import pytest

import pp_storage_opt as pso
from tests.gas.cases import add_generator, coupled, offer

pytestmark = pytest.mark.slow


def idle_notes(plan):
    return [note for note in plan.notes if "can make no gas" in note]


def test_a_rating_of_zero_is_named():
    multinet, _, _ = coupled([4.0, 2.0])
    offer(multinet, max_p_mw=5)
    offer(multinet, max_p_mw=0)
    plan = pso.place(multinet)
    assert plan.components["gas"].sites.index.tolist() == [0]
    assert idle_notes(plan) == ["p2g_candidate 1: can make no gas, as max_p_mw is 0."]


@pytest.mark.parametrize("outlet", [None, "backflow", "generator"])
def test_a_net_without_demand_is_named_unless_gas_can_leave_it(outlet):
    multinet, _, gas = coupled([4.0, 2.0], demand_mw=0.0)
    offer(multinet, max_p_mw=5)
    gas.ext_grid["allow_backflow"] = outlet == "backflow"
    if outlet == "generator":
        add_generator(multinet, p_mw=0.1, controllable=False)
    plan = pso.place(multinet)
    assert len(plan.components["gas"].sites) == (outlet is not None)
    assert len(idle_notes(plan)) == (outlet is None)
