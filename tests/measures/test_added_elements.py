"""The elements that the catalogue adds: idle until built, kept through files and plans, and removed by one call."""

from copy import deepcopy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.shortcircuit import calc_sc
from pandapower.toolbox import create_continuous_elements_index, reindex_elements

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.study.measures import read_measures
from pp_storage_opt.study.study import read_inputs
from tests.measures.small import street, village
from tests.replay import assert_confirmed

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")
TABLES = ("bus", "line", "trafo")


def offered(loads_mw=(0.03,) * 4):
    pso.create_grid_candidates(net := street(loads_mw))
    return net


def sizes(net):
    return [len(net[name]) for name in TABLES]


def keep_only(net, words):
    net.grid_candidate = net.grid_candidate[net.grid_candidate.name.astype(str).str.startswith(words)]


def test_they_change_no_result_and_one_call_removes_them():
    net, plain = offered(), street((0.03,) * 4)
    assert sizes(net) == [7, 8, 2]
    for each in (net, plain):
        each.ext_grid[["s_sc_max_mva", "rx_max"]] = 100.0, 0.1
        pp.runpp(each, numba=False)
        calc_sc(each)
    for name in ("res_bus", "res_line", "res_trafo", "res_bus_sc"):
        pd.testing.assert_frame_equal(net[name].loc[plain[name].index], plain[name])
    pso.remove_grid_candidates(net)
    assert "grid_candidate" not in net and net.std_types == plain.std_types
    for name in (*TABLES, "res_bus", "res_line"):
        pd.testing.assert_frame_equal(net[name].drop(columns="pp_storage_opt_id", errors="ignore"), plain[name])


@pytest.mark.parametrize("kind", ["json", pytest.param("excel", marks=pytest.mark.slow), "reindexed"])
def test_a_second_call_piles_nothing_up(kind, tmp_path):
    net = offered()
    before = deepcopy(net)
    if kind == "reindexed":
        reindex_elements(net, "line", net.line.index[::-1] + 20)
        create_continuous_elements_index(net, start=3)
    else:
        getattr(pp, f"to_{kind}")(net, path := str(tmp_path / ("net.json" if kind == "json" else "net.xlsx")))
        net = getattr(pp, f"from_{kind}")(path)
    pso.create_grid_candidates(net, lines=net.line.index, trafos=net.trafo.index)
    assert sizes(net) == sizes(before) and net.std_types["line"].keys() == before.std_types["line"].keys()
    assert sorted(net.grid_candidate.capex_eur) == pytest.approx(sorted(before.grid_candidate.capex_eur))
    pso.remove_grid_candidates(net)
    assert sizes(net) == [6, 4, 1]


def test_what_the_user_has_made_of_them_stays_or_is_named():
    net = offered()
    own = pp.create_line(net, 1, 5, 0.3, "NAYY 4x50 SE", in_service=False)
    net.line.loc[4, "in_service"] = True
    pso.create_grid_candidate(net, "line", 5, {"in_service": True, "std_type": "NAYY 4x240 SE"}, 1e3)
    pso.create_storage_candidates(net, [5, 6], "li_ion")
    with pytest.warns(pso.StudyWarning, match="storage_candidate 1: removed with its added bus"):
        pso.remove_grid_candidates(net)
    assert net.line.index.tolist() == [0, 1, 2, 3, 4, 5, own] and "NAYY 4x240 SE" in net.std_types["line"]
    assert len(net.grid_candidate) == len(net.storage_candidate) == 1


@pytest.mark.slow
def test_a_plan_keeps_what_it_has_built_and_says_nothing_of_the_rest():
    net, plain = offered((0.055,) * 4), street((0.03,) * 4)
    keep_only(net, "split")
    plan = pso.place(net, objective="investment")
    assert_confirmed(net, plan)
    assert plan.notes == pso.place(plain, objective="investment").notes
    (line,), before = net.line.index[4:][net.line.in_service[4:]], sizes(net)
    pso.create_grid_candidates(net, area="urban")
    assert sizes(net) == before and pso.validate(net).ok
    pso.remove_grid_candidates(net)
    assert net.line.index.tolist() == [0, 1, 2, 3, line] and len(net.bus) == 6 and pso.validate(net).ok
    pso.create_grid_candidates(net)
    assert sizes(net) == before and pso.validate(net).ok
    pso.remove_plan(net)
    pso.remove_grid_candidates(net)
    assert sizes(net) == [6, 4, 1] and net.line.in_service.all()


@pytest.mark.slow
def test_a_new_station_is_built_in_its_year():
    net = offered((0.035,) * 4)
    keep_only(net, "build a station")
    plan = pso.place(net, objective="investment", years=3, load_growth=0.2, discount_rate=0.05, staged=True)
    assert_confirmed(net, plan)
    assert set(plan.measures.year) == {3} and plan.schedule["bus", "in_service"][6].tolist() == [False, False, True]
    assert pso.validate(net).ok and plan.capex_eur == pytest.approx(91e3 + 10e3 + 0.2 * 161e3 + 10e3)


@pytest.mark.parametrize(("failing", "are_left_out"), [(("line", 0), True), (("trafo", 0), True), (("line", 6), False)])
def test_no_offer_rewires_an_area_with_an_outage(failing, are_left_out):
    net = village()
    net.load["p_mw"] *= 0.3
    far = pp.create_bus(net, 20)
    pp.create_lines(net, [0, 0], [far, far], 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pso.create_grid_candidates(net)
    pso.create_outage(net, *failing, 1, close_switches=[5] * (failing == ("line", 0)))
    inputs = read_inputs(net, options := Options())
    items = set(read_measures(net, inputs, options).rows["item"])
    assert {"lv_cable", "mv_lv_trafo"} < items
    assert items & {"open_point", "lv_bay"} == (set() if are_left_out else {"open_point", "lv_bay"})
    assert sum("left out" in note for note in inputs.notes) == are_left_out
