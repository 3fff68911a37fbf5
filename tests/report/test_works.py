"""``plan.works``: the orders in words, and the works in the net, the saved plan and the reports."""

import json
from copy import deepcopy
from dataclasses import replace
from functools import cache
from html import unescape

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.results.earlier import read_as_it_was
from pp_storage_opt.results.works.table import work_table
from tests.operating.running import assert_tables_are, element_tables, logged
from tests.replay import assert_confirmed

THIN, THICK, MV = "NAYY 4x50 SE", "NAYY 4x150 SE", "NA2XS2Y 1x95 RM/25 12/20 kV"
ON, OFF = {"in_service": True}, {"in_service": False}


@cache
def _street():
    """Two feeders from bus 1, of which the first forks at bus 3. Line 6, a spare station and its cable are not built.

    Lines 1 and 2 are entered against the flow.
    """
    net = pp.create_empty_network()
    names = ["Grid", "Busbar", None, "Fork", "Mill", "=Farm <b>", None, None]
    pp.create_buses(net, 9, [20, *[0.4] * 7, 20], name=[*names, None], min_vm_pu=0.85, max_vm_pu=1.1)
    net.bus.loc[8, "in_service"] = False
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", name="Church", tap_changer_type="Ratio")
    pp.create_transformer(net, 8, 7, "0.63 MVA 20/0.4 kV", in_service=False)
    for start, end, metres in [(1, 2, 100), (3, 2, 12), (4, 3, 50), (3, 5, 0.3), (1, 6, 80), (6, 7, 70)]:
        pp.create_line(net, start, end, metres / 1e3, THIN)
    pp.create_line(net, 1, 3, 0.12, THICK, in_service=False)
    pp.create_line(net, 0, 8, 0.35, MV, in_service=False)
    pp.create_switch(net, 3, 1, "l")
    pp.create_switch(net, 7, pp.create_line(net, 4, 7, 0.04, THIN, name="Tie"), "l", closed=False, name="Box 7")
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    pp.create_loads(net, [2, 4, 7], 0.01)
    return net


def street():
    return deepcopy(_street())


SPLIT = [("line", 6, ON), ("switch", 0, {"closed": False})]
STATION = [("bus", 8, ON), ("line", 7, ON), ("trafo", 1, ON), ("line", 5, OFF)]
SECOND, REPLACED = {"parallel": 2}, {"std_type": THICK}


def works_of(net, *projects):
    """The works if all of some projects were built."""
    for label, project in enumerate(projects):
        for row in project:
            pso.create_grid_candidate(net, *row, capex_eur=100, project=str(label))
    inputs, measures = read_as_it_was(net, Options())
    return work_table(inputs.net, measures.rows_of(frozenset(range(len(measures)))))


@pytest.mark.parametrize(("projects", "action", "metres"), [
    ([[("line", line, SECOND)] for line in (2, 1, 0)],
     f"Lay 1 x {THIN} beside the cable from Busbar (bus 1) to Mill (bus 4), 162 m (3 segments)", 162),
    ([[("line", line, {**REPLACED, "parallel": 2}) for line in (1, 2, 3)]],
     f"Replace the cable from bus 2 to Mill (bus 4) and =Farm <b> (bus 5) by 2 x {THICK}, 62 m (3 segments)", 62.3),
    ([[("line", 3, {"parallel": 3, "df": 0.9})], [("line", 1, REPLACED)]],
     f"Replace the cable from bus 2 to Fork (bus 3) by 1 x {THICK}, 12 m (line 1); lay 2 x {THIN} beside the cable "
     "from Fork (bus 3) to =Farm <b> (bus 5), 0.3 m (line 3), and set df to 0.9", 12.3),
    ([[("trafo", 0, {"std_type": "0.63 MVA 20/0.4 kV", "controllable": True})]],
     "Replace the 250 kVA transformer 0 (Church) by a regulated 630 kVA one (0.63 MVA 20/0.4 kV)", 0),
    ([[("trafo", 0, {"std_type": "0.4 MVA 20/0.4 kV", "tap_pos": 1, "shift_degree": 330})]],
     "Replace the 250 kVA transformer 0 (Church) by a 400 kVA one (0.4 MVA 20/0.4 kV) with its tap at 1, and set "
     "shift_degree to 330", 0),
    ([[("trafo", 0, SECOND)]], "Add a 250 kVA transformer (0.25 MVA 20/0.4 kV) beside transformer 0 (Church)", 0),
    ([[("trafo", 0, {"sn_mva": 0.4, "tap_pos": 1})]],
     "Uprate the 250 kVA transformer 0 (Church) to 400 kVA, and set the tap of transformer 0 (Church) to 1", 0),
    ([[("trafo", 0, {"tap_pos": -1})]], "Set the tap of transformer 0 (Church) to -1", 0),
    ([SPLIT],
     f"Split the feeder: lay 120 m of {THICK} from Busbar (bus 1) to Fork (bus 3), and open switch 0 on line 1 at "
     "Fork (bus 3)", 120),
    ([[("line", 0, SECOND)], [("line", 6, ON), ("line", 1, OFF)]],
     f"Split the feeder: lay 120 m of {THICK} from Busbar (bus 1) to Fork (bus 3), and open line 1 before Fork "
     f"(bus 3); lay 1 x {THIN} beside the cable from Busbar (bus 1) to bus 2, 100 m (line 0)", 220),
    ([STATION],
     f"Build a new station at bus 7 with a 630 kVA transformer (0.63 MVA 20/0.4 kV) and 350 m of MV cable ({MV}) "
     "from Grid (bus 0); open line 5 before bus 7", 350),
    ([[("switch", 1, {"closed": True}), ("switch", 0, {"closed": False})]],
     "Move the open point from switch 1 (Box 7) on line 8 at bus 7 to switch 0 on line 1 at Fork (bus 3)", 0),
    ([[("line", 6, ON)]], f"Lay a new line: 120 m of {THICK} from Busbar (bus 1) to Fork (bus 3)", 120),
    ([[("line", 8, OFF)]], "Take line 8 (Tie) from bus 7 to Mill (bus 4) out of service", 0),
    ([[("line", 4, {"max_i_ka": 0.2}), ("line", 5, {"max_i_ka": 0.3})]],
     "Change the cable from Busbar (bus 1) to bus 7, 150 m (2 segments): set max_i_ka to between 0.2 and 0.3", 150),
    ([[("bus", bus, {"min_vm_pu": 0.8}) for bus in range(1, 7)] + [("load", 0, OFF)]],
     "Change buses 1-6: set min_vm_pu to 0.8; take load 0 at bus 2 out of service", 0),
], ids=lambda value: value[:30] if isinstance(value, str) else "")
def test_a_work_reads_like_an_order(projects, action, metres):
    work = works_of(street(), *projects).loc[1]
    assert work.action == action and work.length_km == pytest.approx(metres / 1e3)
    assert work.elements == [row[:2] for project in projects for row in project]


def test_a_dig_of_sixty_segments_gives_the_length_of_each_kind():
    net = street()
    buses = [4, *pp.create_buses(net, 60, 0.4)]
    lines = pp.create_lines(net, [buses[at - at % 2] for at in range(60)], buses[1:], 0.01, THIN)
    rows = [("line", line, SECOND if at % 12 < 8 else REPLACED) for at, line in enumerate(lines)]
    assert works_of(net, rows).action.tolist() == [
        f"Reinforce the cable from Mill (bus 4) to bus 67, bus 68 and 29 more ends, 600 m (60 segments): "
        f"lay 1 x {THIN} beside 400 m (40 segments); replace 200 m (20 segments) by 1 x {THICK}"
    ]


def test_the_catalogues_thicker_cable_is_laid_beside_the_old_one_and_does_not_replace_it():
    pso.create_grid_candidates(net := street(), lines=[4, 5])
    offers = net.grid_candidate
    project = offers.project[offers.changes.str.contains(f"{THIN} + NAYY 4x240 SE", regex=False)].iloc[0]
    offers["in_service"] = offers.project == project
    work = works_of(net).loc[1]
    assert work.action == "Lay 1 x NAYY 4x240 SE beside the cable from Busbar (bus 1) to bus 7, 150 m (2 segments)"
    assert work["name"] == "" and work.capex_eur == offers.query("in_service").capex_eur.sum() + offers.dig_eur.max()


def growing_street():
    """The first feeder needs its split at once, and the second outgrows the old station in year 2."""
    net = street()
    net.load["p_mw"] = [0.06, 0.06, 0.085]
    pso.set_time_steps(net, 1, weight=8760)
    for label, project in (("split", SPLIT), ("station", STATION)):
        for row in project:
            pso.create_grid_candidate(net, *row, capex_eur=1000 * (1 + row[1]), project=label)
    net.grid_candidate["dig_eur"] = net.grid_candidate.element_index.isin([6, 7]) * 500.0
    net.grid_candidate[["example_capex_eur", "example_dig_eur"]] = net.grid_candidate[["capex_eur", "dig_eur"]]
    return net


GROWTH = dict(objective="investment", years=2, load_growth=0.2, staged=True)


@cache
def _planned():
    return (net := growing_street()), pso.place(net, **GROWTH)


@pytest.fixture
def plan():
    return _planned()[1]


def test_works_sum_up_the_measures_with_their_digs(plan):
    works, results = plan.works, _planned()[0].res_grid_candidate
    assert works.kind.tolist() == ["split feeder", "new station"] and works.year.tolist() == [1, 2]
    assert works.capex_eur.tolist() == [8500, 25500] and plan.measures.capex_eur.sum() == plan.capex_eur == 34000
    assert results.work.tolist() == [1, 1, 2, 2, 2, 2] and works.candidates.tolist() == [[0, 1], [2, 3, 4, 5]]
    assert list(plan.measures) == ["element", "element_index", "changes", "capex_eur", "project", "name", "year"]
    assert "prices of the grid measures are the catalogue's examples" in str(plan)
    own_digs = replace(plan.record, grid_candidates=plan.record.grid_candidates.assign(example_dig_eur=np.nan))
    assert "are partly the catalogue's examples" in str(replace(plan, record=own_digs))


@pytest.mark.slow
def test_new_elements_come_into_service_in_their_years_and_go_with_the_plan(plan):
    net = deepcopy(_planned()[0])
    assert net.line.in_service.tolist() == [*[True] * 5, False, *[True] * 3] and net.trafo.in_service.all()
    assert plan.schedule["trafo", "in_service"][1].tolist() == [0, 1]
    assert_confirmed(net, plan)
    assert pso.simulate(net).hours_beyond == 0
    pd.testing.assert_frame_equal(pso.place(net, **GROWTH).works, plan.works)
    for foresight in (False, True):
        pso.create_controllers(net, foresight=foresight)
        np.testing.assert_allclose(logged(net, range(2), "res_bus.vm_pu"), plan.validation.vm_pu, atol=1e-6)
    assert pso.validate(pp.from_json_string(pp.to_json(net))).ok
    pso.remove_plan(net)
    assert_tables_are(net, element_tables(growing_street()))


def test_a_factor_on_the_grids_prices_covers_the_digs():
    net = growing_street()
    net.load["p_mw"] = [0.06, 0.06, 0.01]
    table = pso.sweep(net, "grid_cost_factor", [2], workers=1, objective="investment").table
    assert table.capex_eur[2] == 17000 and table.measures[2] == "a split feeder of 120 m to bus 3"


@pytest.mark.slow
def test_a_study_without_a_plan_is_told_the_catalogues_works():
    net = street()
    net.load["p_mw"] = [0.01, 0.01, 0.1]
    with pytest.raises(pso.InfeasibleError, match=r"prices:\n  Lay 1 x .* from Busbar \(bus 1\) to bus 7, 150 m"):
        pso.place(net, objective="investment")


def test_a_saved_plan_keeps_its_works(plan, tmp_path):
    for works in (plan.works, plan.works.loc[[1]], plan.works.iloc[:0]):
        replace(plan, works=works).save(tmp_path / "plan.zip")
        pd.testing.assert_frame_equal(pso.load_plan(tmp_path / "plan.zip").works, works)


@pytest.mark.slow
def test_summary_report_and_workbook_list_the_works(plan, tmp_path):
    plan.to_html(tmp_path / "report.html")
    plan.to_excel(tmp_path / "plan.xlsx")
    page, sheets = (tmp_path / "report.html").read_text(), pd.read_excel(tmp_path / "plan.xlsx", None)
    for action in plan.works.action:
        assert action in unescape(page) and action in " ".join(str(plan).split())
    assert sheets["To build"].Action.tolist() == sheets["Works"].action.tolist() == plan.works.action.tolist()
    assert json.loads(sheets["Works"].elements[0]) == [["line", 6], ["switch", 0]]
    assert sheets["Works by element"].Work.tolist() == [1, 1, 2, 2, 2, 2] and sheets["Stages"].Year.tolist() == [1, 2]


def test_many_works_are_counted_by_kind_and_year(plan):
    many = plan.works.loc[[1, 1, 1, 2, 2]].assign(year=[1, 1, 1, 1, 2]).set_axis(pd.Index(range(1, 6), name="work"))
    text = " ".join(str(replace(plan, works=many)).split())
    assert "Carry out 5 works, along 1.06 km of line in all: 2 new stations and 3 split feeders." in text
    assert "1 works 1-4: 1 new station and 3 split feeders 51,000 2 work 5: a new station" in text


def test_the_map_shows_what_is_built_and_nothing_else(plan):
    def drawn(ax):
        return {line.get_label(): np.isnan(line.get_xdata()).sum() for line in ax.lines}

    before, after = plan.plot_grid(before=True), plan.plot_grid()
    assert len(before.lines[1].get_xdata()) == 8 and len(after.lines[1].get_xdata()) == 9  # buses
    assert "new line" not in drawn(before) and drawn(after)["new line"] == 2
    assert {"new station", "opened"} < set(drawn(after))
    assert {"1", "2"} <= {text.get_text() for text in after.texts}


def test_a_plan_without_measures_has_an_empty_table_of_works(plan, overloaded):
    assert overloaded.works.empty and overloaded.works.dtypes.equals(plan.works.drop(columns="year").dtypes)


@pytest.mark.parametrize(("share", "has_bound"), [(-np.inf, False), (0, False), (0.5, True)])
def test_a_bound_of_nothing_is_no_bound(plan, share, has_bound):
    shown = replace(plan, bound=share * plan.objective, gap=1 - share, status="locally_optimal")
    for text in (str(shown), shown._repr_html_()):
        assert ("no bound is proven" in text.lower()) != has_bound and ("gap" in text) == has_bound
