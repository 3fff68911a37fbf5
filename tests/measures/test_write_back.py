"""A plan's changes in the net's tables, and undoing them."""

from copy import deepcopy
from functools import cache

import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import reindex_elements

import pp_storage_opt as pso
from tests.extended import extended
from tests.measures.small import village
from tests.replay import assert_confirmed
from tests.seams import place_without_remedies

pytestmark = pytest.mark.slow
OPTIONS = dict(objective="investment")


def study():
    """It needs a regulated transformer, a cable, a moved open point and storage."""
    net = village(sunny=True, lengths_km=(0.3, 0.2, 0.2, 0.2, 0.2))
    net.load["p_mw"] *= [4, 3, 3.1, 3.1, 3.1]
    net.sgen["p_mw"], net.trafo["tap_changer_type"] = 0.23, None
    pp.create_storage(net, 2, 0.0, 0.01, name="old")
    pso.create_grid_candidate(net, "trafo", 0, {"std_type": "0.63 MVA 20/0.4 kV", "controllable": True}, 2e3)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2, "df": 0.9}, 1e3)
    for switch, closed in ((5, True), (2, False)):
        pso.create_grid_candidate(net, "switch", switch, {"closed": closed}, 100, project="move")
    pso.create_storage_candidate(net, 4, "li_ion")
    return net


@cache
def _planned():
    return (net := study()), pso.place(net, **OPTIONS)


def planned_study():
    net, plan = _planned()
    return deepcopy(net), plan


def assert_same_tables(net, other):
    tables = {name for name, table in other.items() if isinstance(table, pd.DataFrame)}
    assert {name for name, table in net.items() if isinstance(table, pd.DataFrame)} == tables
    for name in tables:
        pd.testing.assert_frame_equal(net[name], other[name], check_exact=True, obj=name)


def test_planning_twice_gives_the_same_plan_and_removing_it_the_same_net():
    before, (net, first) = study(), planned_study()
    assert len(first.measures) == 4 and len(first.sites) == 1
    assert net.trafo.sn_mva[0] == 0.63 and net.line.parallel[0] == 2 and net.res_grid_candidate.built.all()
    planned, second = deepcopy(net), pso.place(net, **OPTIONS)
    assert second.objective == first.objective and second.measures.equals(first.measures)
    assert_same_tables(net, planned)
    assert_confirmed(net, second)
    pso.create_controllers(net)
    pso.remove_plan(net)
    assert_same_tables(net, before)


@pytest.mark.parametrize("suffix", ["xlsx", *extended("json")])
def test_a_saved_plan_can_be_checked_replaced_and_removed(suffix, tmp_path):
    def saved(net):
        (pp.to_json if suffix == "json" else pp.to_excel)(net, str(path := tmp_path / f"net.{suffix}"))
        return pso.read_grid(path)

    net = saved(study())
    before, plan = saved(net), pso.place(net, **OPTIONS)
    loaded = saved(net)
    assert pso.validate(loaded).ok
    assert pso.place(deepcopy(loaded), **OPTIONS).objective == pytest.approx(plan.objective, rel=1e-6)
    pso.remove_plan(loaded)
    for name in ("bus", "line", "trafo", "switch", "storage", "ext_grid", "load", "grid_candidate"):
        pd.testing.assert_frame_equal(loaded[name], before[name], obj=name)


def test_a_plan_without_measures_takes_the_earlier_ones_back():
    net, _ = planned_study()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1e3
    del net["grid_candidate"]
    assert pso.place(net, **OPTIONS).measures.empty
    assert net.trafo.sn_mva[0] == 0.25 and net.line.parallel[0] == 1 and "controllable" not in net.trafo


def test_an_element_that_was_edited_since_stays():
    net, _ = planned_study()
    net.line.loc[0, "parallel"] = 3
    with pytest.warns(pso.StudyWarning, match="line 0 was edited"):
        pso.remove_plan(net)
    assert net.line.parallel[0] == 3 and net.trafo.sn_mva[0] == 0.25


def test_changes_follow_their_elements():
    net, first = planned_study()
    reindex_elements(net, "line", lookup={line: 10 - line for line in net.line.index})
    plan = pso.place(net, **OPTIONS)
    assert plan.objective == pytest.approx(first.objective) and 10 in plan.measures.element_index.tolist()
    pso.remove_plan(net)
    assert (net.line.parallel == 1).all()


def test_the_budget_covers_measures_and_storage():
    net, plan = planned_study()
    net.res_storage_plan["budget_eur"] = plan.capex_eur - 1e3
    assert "budget_eur" in set(pso.validate(net).violations.constraint)
    with pytest.raises(pso.InfeasibleError):
        place_without_remedies(net, budget_eur=plan.capex_eur - 1e3, **OPTIONS)


def test_a_horizon_counts_the_measures_in_its_cash_flow():
    net = village()
    net.bus["min_vm_pu"] = 0.8
    pso.set_price(net, 500)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 3e3, lifetime_years=10, opex_percent_per_year=1)
    plan = pso.place(net, years=10, discount_rate=0.05)
    assert plan.cash_flow_eur[0] == pytest.approx(-3e3) and plan.cash_flow_eur.sum() == pytest.approx(plan.npv_eur)
    assert plan.costs["measures_capital"] == pytest.approx(3e3) and plan.costs.sum() == pytest.approx(plan.objective)


def test_a_dc_grid_takes_measures_in_its_own_terms():
    net = pp.create_empty_network()
    buses = [pp.create_bus_dc(net, 0.75, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *buses, 0.2, 0.1, 0.1)
    pp.create_load_dc(net, buses[1], 0.09)
    pp.create_source_dc(net, buses[0])
    for max_i_ka in (0.12, 0.13):
        pso.create_grid_candidate(net, "line_dc", 0, {"max_i_ka": max_i_ka}, 1e4 * max_i_ka)
    plan = pso.place(net, **OPTIONS)
    assert net.line_dc.max_i_ka[0] == 0.13 and "(line_dc 0): set max_i_ka to 0.13" in str(plan) and pso.validate(net).ok


@pytest.mark.parametrize(("change", "cause"), [
    (("line", 99, {"parallel": 2}), "line 99 is not in the net"),
    (("cable", 0, {"parallel": 2}), "no table of the grid"),
    (("line", 0, {"paralel": 2}), "Did you mean 'parallel'"),
    (("line", 0, {"parallel": 1.5}), "whole number"),
    (("line", 0, {"max_i_ka": "much"}), "expected a number"),
    (("line", 0, {"to_bus": 3}), "cannot change"),
    (("line", 0, {}), "expected columns"),
    (("line", 0, "parallel=2"), "expected columns"),
    (("line", 0, {"std_type": "NAYY 4x500"}), "no standard type"),
    (("trafo", 0, {"std_type": "0.4 MVA 10/0.4 kV"}), "rated 10 kV"),
    (("trafo", 0, {"tap_pos": 1}), "no effect"),
    (("trafo", 0, {"controllable": True}), "no effect"),
    (("trafo", 0, {"std_type": "0.4 MVA 20/0.4 kV", "tap_pos": 5}), "outside -2 to 2"),
    (("switch", 5, {"closed": False}, 0, 40, 0, "move"), "contradicts itself"),
    (("line", 0, {"parallel": 2}, -5), "capex_eur"),
])
def test_a_wrong_candidate_leaves_the_net_unchanged(change, cause):
    net = study()
    before = deepcopy(net)
    with pytest.raises(pso.InputError, match=cause):
        pso.create_grid_candidate(net, *change)
    assert_same_tables(net, before)


@pytest.mark.parametrize(("column", "value", "cause"), [
    ("changes", '{"std_type": "none"}', "row 1, column changes"), ("element_index", 77, "line 77"),
    ("changes", "{'max_i_ka': 1}", "follows a profile"),
])
def test_a_row_that_was_edited_by_hand_is_checked(column, value, cause):
    net = study()
    pso.create_profile(net, "line", "max_i_ka", [0.3] * 4, [0])
    net.grid_candidate.loc[1, column] = value
    before = deepcopy(net)
    with pytest.raises(pso.InputError, match=cause):
        pso.place(net)
    assert_same_tables(net, before)
