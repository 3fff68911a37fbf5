"""The catalogue on a utility's own grids: its types, voltages, banks and open points, and what it says of its input."""

import warnings
from copy import deepcopy
from json import loads

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.toolbox import merge_nets
from pandapower.topology import create_nxgraph, unsupplied_buses

import pp_storage_opt as pso
from tests.measures.small import built, village

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")
_EMPTY = pp.create_empty_network()
TAP = dict(
    tap_side="hv", tap_neutral=0, tap_min=-2, tap_max=2, tap_step_percent=2.5, tap_pos=0, tap_changer_type="Ratio"
)
SIZES = [0.25, 0.4, 0.63, 0.8, 1, 1.25, 1.6]
CABLE = dict(r_ohm_per_km=0.1, x_ohm_per_km=0.1, c_nf_per_km=350, max_i_ka=0.5, type="cs")


def grid(*kv):
    net = deepcopy(_EMPTY)
    pp.create_buses(net, len(kv), kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    return net


def station(*sizes, kv=20, p_mw=0.1):
    net = grid(kv, 0.4)
    for size in sizes:
        pp.create_transformer(net, 0, 1, f"{size} MVA {kv}/0.4 kV", max_loading_percent=100)
    pp.create_load(net, 1, p_mw)
    return net


def cable(kv):
    net = grid(kv, kv)
    pp.create_line_from_parameters(net, 0, 1, 2.0, 0.64, 0.12, 200, 0.15)
    return net


def types_on_offer(net, regulated=False):
    """The price of each that takes an element's place."""
    rows = [(loads(row.changes), row.capex_eur) for row in net.grid_candidate.itertuples()]
    return {
        changes["std_type"]: capex_eur for changes, capex_eur in rows
        if " + " not in changes.get("std_type", " + ") and ("tap_max" in changes) == regulated
    }


@pytest.mark.parametrize(("kv", "rated"), [(11, "6/10"), (15, "12/20"), (22, "12/20"), (30, "18/30"), (33, "18/30")])
def test_each_usual_voltage_has_a_cable_and_takes_the_utilitys_own(kv, rated):
    net = cable(kv)
    pso.create_grid_candidates(net)
    assert types_on_offer(net) == {f"NA2XS2Y 1x240 RM/25 {rated} kV": 2 * 161e3}
    pp.create_std_type(net, CABLE | {"voltage_rating": "MV"}, "XLPE 300")
    pp.create_std_type(net, CABLE | {"max_i_ka": 0.2, "r_ohm_per_km": 0.4}, "XLPE 70")
    pso.create_grid_candidates(net, {"XLPE 300": 70e3, "XLPE 70": 50e3})
    assert types_on_offer(net) == {"XLPE 300": 140e3, "XLPE 70": 100e3}


@pytest.mark.parametrize(("buses", "rated", "sn_mva", "plain", "regulated"), [
    ((11, 0.416), (11, 0.416), 0.8, [1, 1.25, 1.6], [0.8, 1, 1.25, 1.6]),
    ((11, 0.4), (11, 0.433), 0.5, SIZES[2:], SIZES[2:]),
    ((15, 0.4), (15, 0.4), 0.16, SIZES, SIZES),
    ((20, 0.42), (20, 0.42), 1.0, [1.25, 1.6], [1, 1.25, 1.6]),
    ((10, 0.4), (10, 0.4), 2.0, [2.5], [2, 2.5]),
    ((132, 33), (132, 33), 30, [40, 63], []),
])
def test_each_usual_ratio_has_larger_and_regulated_transformers(buses, rated, sn_mva, plain, regulated):
    net = grid(*buses)
    pp.create_transformer_from_parameters(net, 0, 1, sn_mva, *rated, 1, 5, 1, 0.2, **TAP)
    for _ in range(2):  # the types that the first call adds change nothing for the second
        pso.create_grid_candidates(net)
        for sizes, offered in ((plain, types_on_offer(net)), (regulated, types_on_offer(net, regulated=True))):
            assert list(offered) == [f"{size:g} MVA {rated[0]:g}/{rated[1]:g} kV" for size in sizes]


def test_the_utilitys_transformers_take_the_place_of_the_examples():
    net, model = station(0.25), _EMPTY.std_types["trafo"]["0.63 MVA 20/0.4 kV"]
    pp.create_std_type(net, dict(model), "Eco 630", "trafo")
    pp.create_std_type(net, model | {"oltc": True, "tap_min": -3, "tap_max": 3}, "Smart 630", "trafo")
    pso.create_grid_candidates(net, {"Eco 630": 14e3, "Smart 630": 21e3})
    larger = {f"{size:g} MVA 20/0.4 kV": pytest.approx(21e3 * size / 0.63) for size in SIZES[3:]}
    assert types_on_offer(net) == {"0.4 MVA 20/0.4 kV": 10e3, "Eco 630": 14e3, "Smart 630": 21e3, **larger}
    smart = net.grid_candidate.changes[net.grid_candidate.changes.str.contains("Smart")].map(loads).tolist()
    assert smart == [{"std_type": "Smart 630", "tap_pos": 0, "controllable": True}]


def test_no_example_price_undercuts_the_users_in_silence():
    net = station(0.4)
    pso.create_grid_candidates(net, {"0.63 MVA 20/0.4 kV": 28e3})
    assert types_on_offer(net, regulated=True)["0.63 MVA 20/0.4 kV"] == 28e3 + 19.6e3 - 10e3
    assert types_on_offer(net)["0.8 MVA 20/0.4 kV"] == pytest.approx(28e3 * 0.8 / 0.63)
    with pytest.warns(pso.StudyWarning, match="0.63 MVA 20/0.4 kV has an example price, and undercuts .* 0.4 MVA"):
        pso.create_grid_candidates(station(0.25), {"0.4 MVA 20/0.4 kV": 12e3})


def test_a_tap_that_moves_costs_a_regulated_transformer():
    net = station(0.4)
    net.trafo["controllable"] = True
    pso.create_grid_candidates(net)
    assert sorted(net.grid_candidate.capex_eur) == [19.6e3, 21.9e3, 21.9e3, 21.9e3 * 1.25, 21.9e3 * 1.6, 91e3 + 17.9e3]


def test_a_file_gives_the_size_up_to_which_a_price_holds(tmp_path):
    (path := tmp_path / "prices.csv").write_text("item,capex_eur,sn_mva\nmv_lv_trafo,20000,0.25\n")
    pso.read_catalogue(net := station(0.25), path)
    assert types_on_offer(net)["0.63 MVA 20/0.4 kV"] == pytest.approx(50_400)


@pytest.mark.parametrize(("given", "said"), [
    (dict(prices={"hv_line": 1e6}), "price of hv_line"),
    (dict(prices={"0.63 MVA 10/0.4 kV": 1e4}), "0.63 MVA 10/0.4 kV is not used"),
    (dict(prices=pd.DataFrame({"sn_mva": {"lv_cable": 1}})), "sn_mva is not used for lv_cable"),
    (dict(lines=[0, 5]), "line 5: out of service"),
])
def test_what_is_given_and_not_used_is_named(given, said):
    net = village()
    net.line.loc[5, "in_service"] = False
    with pytest.warns(pso.StudyWarning, match=said):
        pso.create_grid_candidates(net, **given)


def test_a_figure_that_is_left_out_keeps_its_example():
    net = cable(20)
    pso.create_grid_candidates(net, pso.grid_catalogue())
    pso.create_grid_candidates(net, pd.DataFrame({"lifetime_years": {"mv_cable": 25}}))
    first = net.grid_candidate.iloc[0]
    assert (first.capex_eur, first.example_capex_eur, first.lifetime_years) == (2 * 161e3, 2 * 161e3, 25)


def test_lines_without_lengths_get_a_warning():
    with pytest.warns(pso.StudyWarning, match="length_km is 1 for 9 of the lines"):
        pso.create_grid_candidates(pn.case9())


def test_the_small_one_of_a_bank_is_replaced_alone_and_keeps_its_ratio():
    net = station(0.25, 0.63)
    net.trafo["tap_pos"] = -1
    pso.create_grid_candidates(net, {"0.63 MVA 20/0.4 kV": 8e3})
    alone = net.grid_candidate.query("project.isna() and changes.str.contains('0.63')", engine="python")
    assert alone[["element_index", "capex_eur"]].to_numpy().tolist() == [[0, 8e3]]
    pp.runpp(after := built(net, alone.index), numba=False)
    assert after.res_trafo.loading_percent[0] == pytest.approx(after.res_trafo.loading_percent[1])


def test_off_load_taps_on_opposite_sides_move_the_ratio_one_way():
    net = station(0.4, 0.4)
    net.trafo.loc[1, "tap_side"] = "lv"
    pso.create_grid_candidates(net)
    taps = net.grid_candidate[net.grid_candidate["item"] == "off_load_tap"]
    assert taps.changes.map(lambda text: loads(text)["tap_pos"]).tolist() == [-1, 1, 1, -1, -2, 2, 2, -2]


def test_swapped_sides_change_neither_the_offers_nor_their_prices():
    net, usual = grid(20, 0.4), station(0.4)
    pp.create_transformer_from_parameters(net, 1, 0, 0.4, 0.4, 20, 1, 4, 0.5, 0.2)
    for each in (net, usual):
        pso.create_grid_candidates(each)
    assert types_on_offer(net) == types_on_offer(usual) and net.grid_candidate.capex_eur[0] == 91e3 + 10e3


@pytest.mark.slow
@pytest.mark.parametrize(("shift_degree", "vector_group"), [(330, "Dyn11"), (0, "Dyn")])
def test_the_phase_shift_stays_and_the_vector_group_agrees(shift_degree, vector_group):
    net = station(0.25, p_mw=0.33)
    net.trafo["shift_degree"] = float(shift_degree)
    pso.create_grid_candidates(net, {"0.25 MVA 20/0.4 kV": 1e5})
    pso.place(net, objective="investment")
    assert net.trafo.loc[0, ["vector_group", "shift_degree"]].tolist() == [vector_group, shift_degree]


@pytest.mark.slow
def test_merged_nets_keep_their_projects_apart():
    nets = [station(0.25, 0.25, p_mw=0.7), station(0.25, 0.25)]
    for net in nets:
        pso.create_grid_candidates(net, {"0.25 MVA 20/0.4 kV": 1e5})
        pso.create_grid_candidate(net, "trafo", 0, {"parallel": 3}, 1e6, project="mine")
    net = merge_nets(*nets, validate=False, net2_reindex_log_level=None)
    with pytest.warns(pso.StudyWarning, match="project 'mine' has rows in separate grids"):
        plan = pso.place(net, objective="investment")
    assert plan.measures.element_index.tolist() == [0, 1] and plan.capex_eur == 20e3


def two_feeds():
    net = grid(*[20] * 6)
    pp.create_ext_grid(net, 5)
    for at in range(5):
        pp.create_line(net, at, at + 1, 2, "NA2XS2Y 1x95 RM/25 12/20 kV", max_loading_percent=100)
        pp.create_switch(net, at, at, "l", closed=at != 4)
    pp.create_loads(net, [1, 2, 3, 4], 2.5)
    return net


def moved_open_points(net):
    """The switches that some offer closes. Each offer leaves all supplied, and the feeds as far apart as they were."""
    table, closed = net.grid_candidate.query("item == 'open_point'"), set()
    islands, states = nx.number_connected_components(create_nxgraph(net)), net.switch.closed.copy()
    for _, rows in table.groupby("project"):
        closing = rows.changes.str.contains("true").to_numpy()
        net.switch.loc[rows.element_index, "closed"] = closing
        assert not unsupplied_buses(net) and nx.number_connected_components(create_nxgraph(net)) == islands
        assert rows.capex_eur.sum() == pytest.approx(500)
        closed, net.switch["closed"] = closed | set(rows.element_index[closing]), states.copy()
    return closed


@pytest.mark.slow
def test_an_open_point_between_two_feeds_moves():
    pso.create_grid_candidates(net := two_feeds())
    assert pso.place(net, objective="investment").capex_eur == 500


@pytest.mark.slow
def test_every_open_point_of_two_substations_may_move():
    with warnings.catch_warnings(action="ignore"):
        net = pn.mv_oberrhein()
    pso.create_grid_candidates(net)
    assert moved_open_points(net) == set(net.switch.index[~net.switch.closed]) and (~net.switch.closed).sum() == 6


def test_an_open_point_may_be_two_switches_or_one_between_buses_and_never_opens_a_mesh():
    net = two_feeds()
    second = pp.create_switch(net, 5, 4, "l", closed=False)
    between = pp.create_switch(net, 4, pp.create_ext_grid(net, pp.create_bus(net, 20)) + 4, "b", closed=False)
    pp.create_line(net, 2, 4, 5, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pso.create_grid_candidates(net)
    assert moved_open_points(net) == {4, second, between}


@pytest.mark.parametrize("create", [
    lambda net, price: pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, price),
    lambda net, price: pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, opex_percent_per_year=price),
    lambda net, price: pso.create_storage_candidates(net, [2, 3], "li_ion", capex_eur_per_mwh=[1e5, price]),
    lambda net, price: pso.create_storage_std_type(net, "mine", capex_eur_per_mw=price),
    lambda net, price: pso.create_demand_response(net, [0], 10, price),
])
def test_a_price_that_is_nan_is_an_error(create):
    with pytest.raises(pso.InputError, match=r"row \w+, column \w+: the price is NaN"):
        create(village(), np.nan)


def test_a_price_that_is_left_out_keeps_its_default_and_one_that_is_lost_is_an_error():
    net = village()
    pso.create_storage_candidate(net, 2, "li_ion", capex_eur_per_mwh=None)
    assert net.storage_candidate.capex_eur_per_mwh[0] == 250e3
    net.storage_candidate.loc[1, ["bus", "capex_eur_per_mw"]] = 3, 1e5
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 1e3)
    net.grid_candidate["capex_eur"] = net.grid_candidate.element_index.map({7: 1e3})
    with pytest.raises(pso.InputError, match="grid_candidate, row 0, column capex_eur: the price is NaN"):
        pso.place(net)


def test_a_plant_is_not_free_because_its_price_is_nan():
    net = cable(20)
    pp.create_poly_cost(net, 0, "ext_grid", np.nan)
    with pytest.raises(pso.InputError, match="poly_cost, row 0, column cp1_eur_per_mw: the price is NaN"):
        pso.place(net)


@pytest.mark.parametrize(("element", "changes", "cause"), [
    ("trafo", {"vkr_percent": 50}, "vkr_percent .50. is above vk_percent"),
    ("trafo", {"vk_percent": 1}, "is above vk_percent"),
    ("trafo", {"tap_side": "mv"}, "one of hv, lv"),
    ("trafo", {"tap_changer_type": "ratio"}, "one of Ratio"),
    ("line", {"r_ohm_per_km": 0, "x_ohm_per_km": 0}, "no impedance"),
    ("line", {"std_type": "half"}, "no number for x_ohm_per_km"),
    ("bus", {"min_vm_pu": 1.2}, "above max_vm_pu"),
    pytest.param("trafo", {"tap_dependency_table": True}, "pandapower cannot build", marks=pytest.mark.slow),
])
def test_a_bad_candidate_is_named_by_its_row(element, changes, cause):
    net = village()
    net.trafo["max_loading_percent"] = 10
    pp.create_std_type(net, {"r_ohm_per_km": 0.1}, "half", check_required=False)
    pso.create_grid_candidate(net, "line", 1, {"parallel": 2}, 1e3)
    with pytest.raises(pso.InputError, match=f"^grid_candidate, row 77, column changes: .*{cause}"):
        pso.create_grid_candidate(net, element, 0, changes, 100, index=77)
        pso.place(net, objective="investment")


def test_a_type_that_no_offer_takes_is_named():
    net = cable(20)
    pp.create_std_type(net, CABLE | {"voltage_rating": "MV", "max_i_ka": 0.35}, "XLPE 185")
    pp.create_std_type(net, CABLE | {"voltage_rating": "LV"}, "Wavecon 300")
    with pytest.warns(pso.StudyWarning, match="no offer takes the line type Wavecon 300[.]"):
        pso.create_grid_candidates(net)
    assert "XLPE 185" in types_on_offer(net)


@pytest.mark.slow
def test_an_own_type_with_another_phase_shift_than_its_neighbour_gets_a_warning():
    net = station(0.25, 0.25)
    net.trafo["shift_degree"] = 0.0
    pso.create_grid_candidate(net, "trafo", 0, {"std_type": "0.4 MVA 20/0.4 kV"}, 1e4)
    with pytest.warns(pso.StudyWarning, match="grid_candidate 0: the new type has another phase shift"):
        pso.place(net, objective="investment")
