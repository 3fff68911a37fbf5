"""Runs, cables side by side, split feeders and new stations: against closed forms and ``runpp``."""

import json
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import unsupplied_buses

import pp_storage_opt as pso
from pp_storage_opt.tables.combined_types import laid_beside
from pp_storage_opt.tables.grid_candidates import read_grid_candidates
from tests.measures.small import built, is_radial, street

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")


def projects(net, item):
    """The rows of each offer that has an item."""
    table = net.grid_candidate
    labels = table.project.fillna(table.index.to_series().astype(str))
    return [rows for _, rows in table.groupby(labels, sort=False) if (rows["item"] == item).any()]


def runs(net):
    return {tuple(rows.element_index) for rows in projects(net, "lv_cable")}


def solved(net):
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("connect", [
    lambda net: pp.create_sgen(net, 3, 0.01, in_service=False),
    lambda net: pso.create_storage_candidate(net, 3, "li_ion"),
    lambda net: pp.create_switch(net, 3, pp.create_bus(net, 0.4), "b"),
    lambda net: pp.create_line(net, 3, pp.create_bus(net, 0.4), 0.1, "NAYY 4x50 SE", in_service=False),
    lambda net: pso.create_profile(net, "switch", "closed", [True], [0]),
])
def test_a_run_ends_where_something_is_connected(connect):
    net = street([0, 0, 0, 0.05], km=0.01)
    pp.create_switch(net, 3, 2, "l")
    pso.set_time_steps(net, 1)
    pso.create_grid_candidates(net)
    assert runs(net) == {(0, 1, 2, 3)}
    connect(net)
    pso.create_grid_candidates(net)
    assert runs(net) == {(0, 1), (2, 3)}


def test_a_run_of_two_types_is_one_project_and_its_weak_part_another():
    net = street([0, 0, 0.05], km=0.01)
    pp.change_std_type(net, 1, "NAYY 4x50 SE")
    pso.create_grid_candidates(net)
    assert runs(net) == {(0, 1, 2), (1,)}
    with pytest.warns(pso.StudyWarning, match="line 1, 2: no longer on offer"):
        pso.create_grid_candidates(net, lines=[0])


def test_cables_share_their_trench_and_thicker_ones_cost_more():
    pso.create_grid_candidates(net := street([0.05], km=0.05))
    rows = net.grid_candidate.query("element == 'line'")
    per_km = {json.loads(row.changes).popitem()[1]: row.capex_eur / 0.05 for row in rows.itertuples()}
    assert per_km == pytest.approx({
        2: 80e3, 3: 100e3, 4: 120e3, "NAYY 4x150 SE + NAYY 4x240 SE": 60e3 + 32e3,
        "NAYY 4x150 SE + 3 x NAYY 4x240 SE": 60e3 + 3 * 32e3, "NAYY 4x150 SE + 4 x NAYY 4x240 SE": 60e3 + 4 * 32e3,
    })
    assert (rows.dig_eur == 3e3).all() and (rows.example_dig_eur == 3e3).all()


@pytest.mark.parametrize(("old", "parallel"), [("NAYY 4x50 SE", 1), ("48-AL1/8-ST1A 0.4", 2)])
@pytest.mark.parametrize("edited", [False, True])
def test_a_cable_beside_another_acts_as_two_lines(old, parallel, edited):
    net = street([0.2], km=0.2, std_type=old)
    net.line[["parallel", "df"]] = parallel, 0.9
    pso.create_grid_candidates(net)
    if edited:
        net.line[["r_ohm_per_km", "max_i_ka"]] = 0.5, 0.05
    offer = [row for row in read_grid_candidates(net).itertuples() if " + " in row.changes.get("std_type", "")][1]
    laid = laid_beside(net.std_types["line"][offer.changes["std_type"]])
    twins, one = deepcopy(net), built(net, [offer.Index])
    pp.create_line(twins, 1, 2, 0.2, laid.std_type, parallel=laid.cables, df=0.9)
    if edited:
        one.line.loc[0, list(offer.cells)] = pd.Series(offer.cells)
    assert solved(one).res_bus.vm_pu[2] == pytest.approx(solved(twins).res_bus.vm_pu[2], abs=1e-8)
    assert one.res_line.loading_percent[0] == pytest.approx(twins.res_line.loading_percent.max(), rel=1e-4)


def test_a_combined_type_is_offered_nowhere_else():
    net = street([0.05, 0.05], km=0.01, std_type="NAYY 4x50 SE")
    pso.create_grid_candidates(net)
    net = built(net, net.grid_candidate.index[:1])
    pso.create_grid_candidates(net)
    pair, changes = "NAYY 4x50 SE + NAYY 4x150 SE", net.grid_candidate.query("element == 'line'").changes
    assert net.line.std_type[0] == pair and not changes.str.contains(f"+ {pair}", regex=False).any()
    assert all(pair + " + " in text for text in changes[net.grid_candidate.element_index == 0])


@pytest.mark.parametrize(("kv", "km", "std_type", "item", "eur", "eur_per_km"), [
    (0.4, 0.1, "NAYY 4x150 SE", "lv_bay", 2e3, 80e3), (20, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV", "mv_bay", 90e3, 161e3),
])
def test_a_split_feeder_stays_radial_and_carries_its_far_part_on_the_new_cable(kv, km, std_type, item, eur, eur_per_km):
    net = street([0.05 * kv] * 6, km, std_type, kv)
    switch = pp.create_switch(net, 4, 3, "l")
    pso.create_grid_candidates(net)
    offers = projects(net, item)
    assert len(offers) == 6 and {"line", "switch"} == {rows.element.iloc[1] for rows in offers}
    for rows in offers[::2]:
        after, line = solved(built(net, rows.index)), net.line.loc[rows.element_index.iloc[0]]
        assert is_radial(after) and not unsupplied_buses(after)
        beyond = 0.05 * kv * (8 - line.to_bus) + after.res_line.pl_mw.loc[line.to_bus - 1 : 5].sum()
        assert -after.res_line.p_to_mw[line.name] == pytest.approx(beyond, rel=1e-5)
        assert (line.from_bus, line.length_km) == pytest.approx((1, km * (line.to_bus - 1)))
        assert rows.capex_eur.sum() == pytest.approx(eur + eur_per_km * line.length_km)
        assert rows.element_index.iloc[1] == (switch if line.to_bus == 5 else line.to_bus - 2)


def test_no_feeder_is_split_where_it_is_short_or_meshed():
    ring, short = street([0.02] * 6), street([0.02] * 6, km=0.01)
    pp.create_line(ring, 1, 7, 0.3, "NAYY 4x150 SE")
    for net in (ring, short):
        pso.create_grid_candidates(net)
        assert "pp_storage_opt_added" not in net.line


def test_the_points_follow_the_peaks_of_the_profiles():
    net = street([0.02] * 8)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "p_mw", [0, 0], net.load.index[2:])
    pso.create_grid_candidates(net)
    assert net.line.to_bus[net.line.name.astype(str).str.startswith("New feeder")].tolist() == [3]


@pytest.mark.parametrize(("per_km", "origin", "across"), [
    ((1e3, 1e3), (4e5, 5e6), True), ((1 / 111.2 / np.cos(np.radians(60)), 1 / 111.2), (10, 60), True),
    ((10, 10), (0, 0), False), ((5e4, 5e4), (0, 0), False),
], ids=["metres", "degrees", "diagram", "pixels"])
def test_a_new_cable_cuts_a_corner_only_if_the_geodata_are_to_scale(per_km, origin, across):
    net = street([0.1, 0, 0.1])
    corners = np.array([(0, 0), (0, 0), (0.1, 0), (0.1, 0.1), (0, 0.1)]) * per_km + origin
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": xy}) for xy in corners.tolist()]
    pso.create_grid_candidates(net)
    assert net.line.length_km[3:].tolist() == pytest.approx([0.14 if across else 0.3] * 2, rel=1e-2)
    assert net.bus.geo[5] == net.bus.geo[4]


@pytest.mark.parametrize("swapped", [False, True])
def test_a_new_station_feeds_the_far_part_like_its_neighbour(swapped):
    net = street([0.03] * 4)
    net.trafo[["shift_degree", "max_loading_percent", "tap_pos"]] = 330.0, 80.0, -1
    if swapped:
        net.trafo[["hv_bus", "lv_bus", "vn_hv_kv", "vn_lv_kv", "tap_side"]] = 1, 0, 0.4, 20.0, "lv"
    pso.create_grid_candidates(net)
    (rows,) = [rows for rows in projects(net, "mv_lv_station") if len(rows) > 1]
    after, cable = solved(built(net, rows.index)), net.line.iloc[-1]
    assert is_radial(after) and not unsupplied_buses(after) and after.res_bus.vm_pu[3] > 1.01
    assert after.res_line.p_from_mw[cable.name] == pytest.approx(0.09, rel=0.06)
    assert after.trafo.loc[1, ["sn_mva", "shift_degree", "max_loading_percent"]].tolist() == [0.63, 330, 80]
    assert after.bus.loc[cable.to_bus, ["name", "vn_kv", "min_vm_pu"]].tolist() == ["New station at bus 3", 20, 0.95]
    assert rows.capex_eur.sum() == pytest.approx(91e3 + 10e3 + 0.2 * 161e3) and rows.dig_eur.sum() == 10e3


def test_own_prices_cover_every_item_of_the_works(tmp_path):
    own = pso.grid_catalogue().capex_eur.filter(regex="^(lv|mv|reg|off)").drop(["mv_bay", "regulated_trafo_250"]) * 2
    own.rename(lambda item: item.replace("_", " ")).to_csv(path := tmp_path / "prices.csv")
    net, examples = street([0.03] * 4), street([0.03] * 4)
    pso.read_catalogue(net, path)
    pso.create_grid_candidates(examples)
    costs, marks = ["capex_eur", "dig_eur"], ["example_capex_eur", "example_dig_eur"]
    assert net.grid_candidate[costs].to_numpy() == pytest.approx(2 * examples.grid_candidate[costs].to_numpy())
    assert net.grid_candidate[marks].isna().all(axis=None)
    assert (examples.grid_candidate[marks].fillna(0).to_numpy() == examples.grid_candidate[costs].to_numpy()).all()


def test_parts_with_different_lifetimes_cost_as_much_in_a_year_as_apart():
    prices = pd.DataFrame({"capex_eur": {"mv_lv_station": 60e3}, "lifetime_years": {"mv_lv_station": 60}})
    pso.create_grid_candidates(net := street([0.03], km=0.01), prices)
    second = net.grid_candidate.set_index("item").loc["mv_lv_station"]
    assert second.capex_eur / second.lifetime_years == pytest.approx(60e3 / 60 + 10e3 / 35)
    assert second.example_capex_eur == 70e3  # as the transformer's price is one


def test_a_dig_can_be_given_beside_rows_that_were_saved_without():
    net = street([0.03])
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 1e3)
    del net.grid_candidate["dig_eur"]
    pso.create_grid_candidate(net, "line", 0, {"parallel": 3}, 2e3, dig_eur=500)
    assert read_grid_candidates(net).dig_eur.tolist() == [0, 500]
