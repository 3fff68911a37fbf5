"""``assess_connection`` against plain ``runpp`` and closed forms."""

import re
from copy import deepcopy

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests import cases
from tests.extended import extended

LIMIT_MW = 20 * 0.1 * np.sqrt(3)  # of each line below, whose impedance is next to nothing
EMPTY = pp.create_empty_network()
SHARES = np.array([0.2, 1.0, 0.9, 0.1])


def street(lines=1, load_mw=0.0, steps=4, **time):
    """A bus at the end of each of some lines from the substation. The last has a load."""
    net = deepcopy(EMPTY)
    pp.create_buses(net, lines + 1, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for bus in range(1, lines + 1):
        pp.create_line_from_parameters(net, 0, bus, 0.1, 0.1, 0.1, 0, 0.1, max_loading_percent=100.0)
    pp.create_load(net, lines, load_mw)
    pso.set_time_steps(net, steps, **time)
    return net


def offer_line(net, line, capex_eur, max_i_ka=0.2):
    return pso.create_grid_candidate(net, "line", line, {"max_i_ka": max_i_ka}, capex_eur=capex_eur)


def offer_battery(net, bus=1):
    pso.create_storage_candidate(net, bus, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e3, lifetime_years=40)


def highest_loading(net, plan):
    """By plain ``runpp`` at each step of a plan's schedule."""
    net, found = deepcopy(net), []
    for step in range(len(plan.record.steps)):
        for (element, variable), frame in plan.schedule.items():
            net[element].loc[frame.columns, variable] = frame.iloc[step]
        pp.runpp(net)
        found.append(net.res_line.loading_percent.to_numpy())
    return np.max(found, axis=0)


@pytest.fixture(scope="module")
def hub():
    net = street()
    net.bus.loc[1, "name"] = "=1+1 <script>alert(1)</script>"
    offer_line(net, 0, 40_000), offer_battery(net), pso.set_price(net, [10, 100, 200, 10])
    before = deepcopy(net)
    offer = pso.assess_connection(net, "load", 1, 5.0, profile=SHARES)
    assert net.keys() == before.keys()
    assert all(table.equals(before[name]) for name, table in net.items() if isinstance(table, pd.DataFrame))
    return offer


@pytest.mark.slow
def test_each_way_has_its_closed_form(hub):
    cut = (5 * SHARES - LIMIT_MW).clip(0)
    assert (hub.firm_mw, hub.cut_mwh) == pytest.approx((LIMIT_MW, cut.sum()), 1e-3)
    assert hub.cut_percent == pytest.approx(100 * cut.sum() / (5 * SHARES).sum(), 1e-3)
    assert (hub.cut_hours, hub.longest_cut_h) == (2, 2)
    battery = 1e4 * cut.sum() + 1e3 * cut.max()
    assert hub.table.capex_eur.tolist() == pytest.approx([0, 40_000, battery, battery], 2e-3)
    lost = cut @ [10, 100, 200, 10] * 8760 / 4
    assert hub.table.cost_eur_per_year.tolist() == pytest.approx([lost, 1000, battery / 40, battery / 40], 2e-3)
    assert hub.plans["flexible"] is None and hub.base_plan is None
    for way in ("works", "storage"):
        assert highest_loading(hub.nets[way], hub.plans[way]) < 100.01
        assert hub.plans[way].schedule["load", "p_mw"][1].tolist() == pytest.approx(5 * SHARES)


@pytest.mark.slow
def test_page_and_workbook_keep_text_as_text(hub, tmp_path):
    hub.to_html(tmp_path / "offer.html"), hub.to_excel(tmp_path / "offer.xlsx")
    page = (tmp_path / "offer.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page
    for text in ("3.46 MW can connect", "loading of line 0", "40,000", "not checked"):
        assert text in page and text in str(hub)
    book = openpyxl.load_workbook(tmp_path / "offer.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.rows for cell in row)
    sheets = pd.read_excel(tmp_path / "offer.xlsx", None)
    assert sheets["Ways"].capex_eur.tolist() == pytest.approx(hub.table.capex_eur.tolist())
    assert sheets["Cuts"].cut_mw.sum() == pytest.approx(hub.cut_mwh)
    assert len(sheets["Works"]) == len(sheets["Storage"]) == 1


def test_a_firm_request_needs_no_plan(tmp_path):
    offer_line(net := street(), 0, 1)
    offer = pso.assess_connection(net, "sgen", 1, 3.0)
    assert set(offer.table.status) == {"not needed"} and not offer.table.capex_eur.any() and not offer.nets
    assert offer.cut_percent == offer.longest_cut_h == 0 and "All of it can connect with no works" in str(offer)
    offer.to_html(tmp_path / "offer.html"), offer.to_excel(tmp_path / "offer.xlsx")


def test_a_bus_without_supply_is_not_planned_for(tmp_path):
    offer_line(net := street(2), 0, 1)
    net.line.loc[0, "in_service"] = False
    offer = pso.assess_connection(net, "load", 1, 1.0)
    assert set(offer.table.status) == {"no supply"} and offer.table.capex_eur.isna().all()
    assert (offer.firm_mw, offer.cut_percent) == (0, 100) and "Bus 1 has no supply" in str(offer)
    offer.to_html(tmp_path / "offer.html"), offer.to_excel(tmp_path / "offer.xlsx")


@pytest.mark.parametrize(("time", "longest"), [
    ({"period": [0, 0, 1, 1]}, 2), ({"period": [0, 0, 1, 1], "weight": 3}, 1),
    ({"steps": ["2030-01-01T22", "2030-01-01T23", "2030-01-02T00", "2030-01-02T01"], "period_per_day": True}, 2),
    ({"steps": ["2030-01-01T22", "2030-01-01T23", "2030-01-05T00", "2030-01-05T01"], "period_per_day": True}, 1),
])
def test_a_cut_lasts_into_the_next_period_only_if_that_follows(time, longest):
    offer = pso.assess_connection(street(**time), "sgen", 1, 5.0, profile=SHARES)
    assert (offer.longest_cut_h, offer.cut_hours) == (longest, 2 * time.get("weight", 1))
    assert offer.table.status.tolist() == ["possible", *["no candidates"] * 3]
    assert np.isnan(offer.table.cost_eur_per_year["flexible"])


@pytest.mark.parametrize(("wrong", "text"), [
    ({"p_mw": -1}, "p_mw"), ({"bus": 9}, "bus 9"), ({"element": "gen"}, "element"), ({"profile": [1]}, "length 1"),
    ({"max_curtailment_percent": 100}, "max_curtailment"), ({"curtailment_cost_eur_per_mwh": [1, 2]}, "per time step"),
    ({"curtailment_cost_eur_per_mwh": "much"}, "a number"), ({"columns": {"p_mw": 1}}, "follows from the request"),
    ({"columns": ["k"]}, "columns"), ({"objective": "fame"}, "objective"), ({"bus": [1]}, "bus"),
    ({"q_curve": [(1, 0), (1.1, 0.3)]}, "may not rise"),
    ({"q_curve": cases.Q_CURVE, "profile": [1, 1, 1, -1]}, "below 0"),
])
def test_bad_input(wrong, text):
    with pytest.raises(pso.InputError, match=text):
        pso.assess_connection(street(), **{"element": "sgen", "bus": 1, "p_mw": 5.0, **wrong})


@pytest.mark.slow
@pytest.mark.parametrize("is_planned", [*extended(False), True])
def test_costs_are_what_the_request_adds(is_planned):
    net = street(2, load_mw=4.0)
    offer_line(net, 0, 40_000), offer_line(net, 1, 7_000), offer_battery(net)
    if is_planned:
        pso.place(net, objective="investment")
    offer = pso.assess_connection(net, "load", 1, 5.0, profile=SHARES)
    cut = (5 * SHARES - LIMIT_MW).clip(0)
    assert (offer.base_plan.capex_eur, offer.plans["works"].capex_eur) == (7_000, 47_000)
    assert offer.table.capex_eur[1:3].tolist() == pytest.approx([40_000, 1e4 * cut.sum() + 1e3 * cut.max()], 2e-3)
    assert offer.table.works["storage"] == "" and "on top of 7,000 EUR" in str(offer)
    assert any("replace the net's own plan" in note for note in offer.notes) == is_planned


@pytest.mark.slow
@pytest.mark.extended
def test_a_larger_line_in_place_of_one_that_is_needed_anyway_costs_the_difference(tmp_path):
    net = street(load_mw=4.0, steps=1)
    offer_line(net, 0, 7_000, 0.13), offer_line(net, 0, 10_000, 0.2)
    offer = pso.assess_connection(net, "load", 1, 2.0)
    assert offer.table.capex_eur["works"] == 3_000 and "extends or replaces" in offer.table.message["works"]
    offer.to_excel(tmp_path / "offer.xlsx")
    assert pd.read_excel(tmp_path / "offer.xlsx", "Works")["Needed anyway"].iloc[-1] == "no"


@pytest.mark.slow
def test_a_limit_that_nothing_cures_stays_where_it_is():
    net = street(3, load_mw=4.0)
    pp.create_load(net, 2, 4.0)
    offer_line(net, 0, 40_000), offer_line(net, 1, 7_000)
    offer = pso.assess_connection(net, "load", 1, 5.0)
    assert (offer.base_plan.capex_eur, offer.table.capex_eur["works"]) == (7_000, 40_000)
    expected = np.array([2.5, 2, 4]) / LIMIT_MW * 100
    assert highest_loading(offer.nets["works"], offer.plans["works"]) == pytest.approx(expected, 1e-3)
    assert any("cures max_loading_percent of line 2." in note for note in offer.notes)


@pytest.mark.slow
@pytest.mark.extended
def test_a_limit_that_nothing_cures_may_not_get_worse():
    offer_line(net := street(2, load_mw=4.0), 0, 40_000)
    worse = pso.assess_connection(net, "load", 2, 0.1).table.loc["works"]
    assert worse.status == "no plan" and "line 1" in worse.message
    assert pso.assess_connection(net, "load", 2, 0.1, max_worsening_percent=3).table.status["works"] == "not needed"


@pytest.mark.slow
@pytest.mark.extended
def test_new_equipment_keeps_its_own_limit():
    """A line of 0.11 kA would carry the request at 113 %, which is less than the old one's 115 %."""
    offer_line(net := street(load_mw=4.0), 0, 1_000, 0.11)
    assert pso.assess_connection(net, "load", 1, 0.3).table.status["works"] == "no plan"


@pytest.mark.slow
def test_a_grid_that_fails_in_an_outage_can_be_assessed():
    net = street(2, load_mw=4.0)
    pp.create_line_from_parameters(net, 0, 2, 0.1, 0.1, 0.1, 0, 0.1, max_loading_percent=100.0)
    pp.create_load(net, 1, 0.1)
    pso.create_outage(net, "line", 2, 1.0), pso.create_outage(net, "line", 0, 1.0), offer_line(net, 0, 40_000)
    offer = pso.assess_connection(net, "sgen", 1, 5.0)
    assert offer.firm_mw == pytest.approx(LIMIT_MW + 0.1, 1e-3) and offer.table.capex_eur["works"] == 40_000
    for text in ("cures max_loading_percent_nminus1 of line 1", "leave out outage 1", "may cut any feed-in"):
        assert any(text in note for note in offer.notes), text


@pytest.mark.slow
def test_the_mix_cuts_only_as_far_as_it_may_and_only_the_request():
    offer_battery(net := street())
    pp.create_sgen(net, 1, 1.0)
    net.sgen["controllable"] = np.nan  # pandapower's create_sgen would turn this into True
    cut, whole = (4 * SHARES + 1 - LIMIT_MW).clip(0), (4 * SHARES).sum()
    offer = pso.assess_connection(net, "sgen", 1, 4.0, profile=SHARES, max_curtailment_percent=10)
    assert offer.table.status.tolist() == ["over the cap", "no candidates", "possible", "possible"]
    assert offer.table.cut_percent[2:].tolist() == pytest.approx([0, 10], abs=0.01)
    assert offer.table.e_mwh[2:].tolist() == pytest.approx([cut.sum(), cut.sum() - 0.1 * whole], 2e-3)
    dear = pso.assess_connection(
        net, "sgen", 1, 4.0, profile=SHARES, max_curtailment_percent=50, curtailment_cost_eur_per_mwh=80
    )
    assert dear.table.status["flexible"] == "possible" and dear.plans["mix"] is dear.plans["storage"]


@pytest.mark.slow
def test_cuts_of_other_plants_that_the_net_allows_are_named():
    pp.create_sgen(net := street(steps=1), 1, 1.0, max_curtailment_percent=100.0)
    offer = pso.assess_connection(net, "sgen", 1, 3.0)
    mix, lost_mwh = offer.table.loc["mix"], 8760 * (4 - LIMIT_MW)
    assert (mix.status, mix.capex_eur, mix.cut_percent) == ("possible", 0, 0)
    assert float(re.search(r"lose (\S+) MWh", mix.message)[1].replace(",", "")) == pytest.approx(lost_mwh, 3e-3)


@pytest.mark.slow
def test_a_storage_holds_both_ways():
    net = street(load_mw=1.0, steps=2)
    pso.create_profile(net, "load", "p_mw", [1.0, -2.0])
    offer_line(net, 0, 1_000, 0.16), offer_line(net, 0, 2_000, 0.2)  # the first would do for drawing
    offer = pso.assess_connection(net, "storage", 1, 4.0)
    assert offer.firm_mw == pytest.approx(LIMIT_MW - 2, 1e-3) and offer.cut_hours == 2
    assert offer.cut_mwh == pytest.approx(6 - LIMIT_MW, 1e-3) and offer.table.capex_eur["works"] == 2_000
    assert offer.table.cost_eur_per_year["works"] == pytest.approx(50)
    assert highest_loading(offer.nets["works"], offer.plans["works"]) == pytest.approx([300 / LIMIT_MW], 1e-3)


@pytest.mark.slow
def test_the_request_does_not_grow_with_the_other_loads():
    net = street(load_mw=1.0, steps=1)
    offer_line(net, 0, 1_000, 0.16), offer_line(net, 0, 2_000, 0.3)
    offer = pso.assess_connection(net, "load", 1, 3.0, years=2, load_growth=1.0)
    assert offer.cut_mwh == pytest.approx(8760 * (5 - LIMIT_MW), 1e-3) and offer.table.capex_eur["works"] == 1_000
    assert offer.plans["works"].schedule["load", "p_mw"].to_numpy().tolist() == [[1, 3], [2, 3]]


@pytest.mark.slow
@pytest.mark.parametrize(("terms", "firm_mw"), [
    ({"q_curve": cases.Q_CURVE}, 6.294), *extended(({"q_per_p": -0.2}, 4.678)), ({"max_rise_percent": 2}, 1.341),
])
def test_the_plans_keep_the_terms_of_the_firm_capacity(terms, firm_mw):
    """Without its terms, a request with reactive power would need four lines, and the other none."""
    net = cases.long_feeder()
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, capex_eur=1_000)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 4}, capex_eur=3_000)
    offer = pso.assess_connection(net, "sgen", 1, 1.5 * firm_mw, **terms)
    assert offer.firm_mw == pytest.approx(firm_mw, 3e-3) and offer.table.capex_eur["works"] == 1_000
    pp.runpp(planned := offer.nets["works"], run_control=True)
    assert planned.res_bus.vm_pu[1] == pytest.approx(offer.plans["works"].validation.vm_pu[1][0], abs=1e-4)


@pytest.mark.slow
def test_the_short_circuit_check_counts_the_request():
    net = street()
    net.ext_grid[["s_sc_max_mva", "rx_max"]], net.bus["max_ikss_ka"] = (100.0, 0.1), 2.95
    found = [pso.assess_connection(net, "sgen", 1, 3.0, columns=k).checks.iloc[0] for k in ({}, {"k": 1.2})]
    assert found[0].status == "not checked" and "sgen.k" in found[0].message and found[1].status == "failed"
    assert found[1].value == pytest.approx((100 + 1.2 * 3) / (20 * np.sqrt(3)), 3e-3)


@pytest.mark.slow
def test_a_dc_grid():
    net = pp.create_empty_network()
    first, last = (pp.create_bus_dc(net, 1.0, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2))
    pp.create_source_dc(net, first)
    pp.create_line_dc_from_parameters(net, first, last, 0.01, 0.1, 0.1, max_loading_percent=100.0)
    pso.create_grid_candidate(net, "line_dc", 0, {"max_i_ka": 0.2}, capex_eur=1_000)
    offer = pso.assess_connection(net, "sgen", last, 0.15)
    assert offer.cut_mwh == pytest.approx(0.05, 1e-3) and offer.table.capex_eur["works"] == 1_000
    assert offer.limits.element.tolist() == ["line_dc"] and "100 kW can connect" in str(offer)


def test_no_time_is_a_row():
    offer_line(net := street(), 0, 1)
    offer = pso.assess_connection(net, "load", 1, 5.0, time_limit_s=0)
    assert offer.table.status.tolist() == ["possible", "time limit", "no candidates", "time limit"]


@pytest.mark.slow
@pytest.mark.parametrize("max_p_mw", [np.nan, *extended(2.0)])
def test_a_long_study_holds_on_a_day_that_only_its_storage_makes_hard(max_p_mw):
    """Day 3 has the deepest and largest cut. Day 7 leaves so little time to recharge that it needs more power."""
    days, low = 10, 0.1
    shares = np.full((days, 4), low)
    shares[3], shares[7] = [1.0, 1.0, low, low], [0.85, 0.85, 0.85, low]
    net = street(steps=4 * days, period=np.arange(4 * days) // 4)
    pp.create_buses(net, 400, 20.0, in_service=False)  # which make the study count as long
    offer_battery(net), offer_line(net, 0, 1e6)
    net.storage_candidate["max_p_mw"] = max_p_mw
    offer = pso.assess_connection(net, "load", 1, 5.0, profile=shares.ravel())
    plan, sizes = offer.plans["mix"], [10 - 2 * LIMIT_MW, 3 * (4.25 - LIMIT_MW)]
    assert len(plan.validation.converged) == 4 * days and plan.status == "optimal"
    assert pso.validate(offer.nets["mix"]).ok
    if max_p_mw < sizes[1]:
        assert offer.table.status["storage"] == "no plan" and plan.capex_eur == 1e6
    else:
        assert plan.sites[["e_mwh", "p_mw"]].sum().tolist() == pytest.approx(sizes, 3e-3)


@pytest.mark.slow
def test_a_solar_park_over_a_year():
    net, sun = cases.commercial_year()
    offer = pso.assess_connection(net, "sgen", 23, 3.0, profile=sun)
    found = offer.firm_mw, offer.cut_percent, offer.cut_mwh, offer.cut_hours
    assert found == pytest.approx((1.633, 1.872, 35.66, 132.5), 3e-3)
