"""A replaced element equals one that pandapower creates from its type, and until then it is as it was."""

from copy import deepcopy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_storage_opt as pso
from tests.extended import extended
from tests.measures.worn import built_anew, limit_to, offer_replacements, solve, worn_station
from tests.replay import set_step

pytestmark = pytest.mark.slow
STAGED = dict(objective="investment", years=2, load_growth=0.3, discount_rate=0.06, staged=True)


def assert_same_flow(net, other, element):
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(other.res_bus.vm_pu.to_numpy(), abs=1e-7)
    for name in (f"res_{element}", "res_line"):
        columns = ["loading_percent", "pl_mw", "ql_mvar"]
        assert net[name][columns].to_numpy() == pytest.approx(other[name][columns].to_numpy(), rel=1e-4, abs=1e-7)


def changes_of(plan, element):
    return plan.measures.set_index("element").changes[[element, "line"]]


def in_step(net, plan, step):
    net = deepcopy(net)
    set_step(net, {key: frame for key, frame in plan.schedule.items() if key[0] != "load"}, step)
    return net


def assert_removed(net, before, element):
    pso.remove_plan(net)
    for name in (element, "line"):
        pd.testing.assert_frame_equal(net[name], before[name])


@pytest.mark.parametrize("seed", [2, 7, 8, 9, *extended(0, 1, 3, 4, 5, 6, *range(10, 40))])
def test_a_replaced_element_equals_one_made_anew(seed):
    net, element = worn_station(seed)
    limit_to(net, element, 0.8)
    offer_replacements(net, element, seed)
    before, plan = deepcopy(net), pso.place(net, objective="investment")
    anew = built_anew(net, element, changes_of(plan, element))
    assert_same_flow(solve(net), solve(anew), element)
    for name in (element, "line"):
        of_type = net.std_types[name][net[name].std_type[0]]
        meant = {"max_loading_percent", "controllable", "pp_storage_opt_id", *of_type}
        left = set(net[name].dropna(axis=1)) - set(anew[name].dropna(axis=1)) - meant
        assert all(net[name][column][0] in (0, 0.5) for column in left), left
    assert_removed(net, before, element)


@pytest.mark.parametrize("seed", [106, 107, 108, 109, *extended(*range(100, 106), *range(110, 145))])
def test_the_year_before_a_replacement_has_the_grid_as_it_is(seed):
    net, element = worn_station(seed)
    limit_to(net, element, 1.02)
    offer_replacements(net, element, seed)
    before, plan = deepcopy(net), pso.place(net, **STAGED)
    assert plan.measures.year.tolist() == [2, 2]
    first = in_step(net, plan, 0)
    moved = {"tap_pos": first[element].tap_pos[0]} if "controllable" in before[element] else {}
    assert_same_flow(solve(first), solve(before, **moved), element)
    assert plan.validation.vm_pu.iloc[0].to_numpy() == pytest.approx(solve(before, **moved).res_bus.vm_pu, abs=1e-6)
    anew = solve(built_anew(net, element, changes_of(plan, element)), 1.3)
    assert_same_flow(solve(net, 1.3), anew, element)
    anew = solve(built_anew(last := in_step(net, plan, 1), element, changes_of(plan, element)), 1.3)
    assert_same_flow(solve(last, 1.3), anew, element)
    assert_removed(net, before, element)


def test_a_tap_controller_moves_the_new_tap_and_the_plan_can_still_be_removed():
    net, element = worn_station(2, "from_one")
    DiscreteTapControl(net, 0, 1.02, 1.06, side="mv" if element == "trafo3w" else "lv", element=element)
    limit_to(net, element, 0.8)
    offer_replacements(net, element, 2)
    before, plan = deepcopy(net), pso.place(net, objective="investment")
    net[element].loc[0, "tap_pos"] = 2
    pp.runpp(net, run_control=True, numba=False)
    assert net[element].tap_pos[0] < 0 and plan.schedule[element, "tap_pos"].iloc[0, 0] < 0
    assert_removed(net, before, element)


def test_a_tap_that_follows_a_profile_keeps_its_changer():
    net, element = worn_station(3, "from_one")
    limit_to(net, element, 0.8)
    pso.create_profile(net, element, "tap_pos", 8)
    offer_replacements(net, element, 3)
    pso.place(net, objective="investment")
    assert net[element].std_type[0] and net[element].loc[0, ["tap_min", "tap_max"]].tolist() == [1, 19]
