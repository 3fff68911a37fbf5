"""``alternatives``, and the measures in sweeps, files, the command and the report."""

import json
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from tests import cases
from tests.measures.small import village

pytestmark = pytest.mark.slow
OPTIONS = dict(objective="investment")


def study():
    net = village(sunny=True)
    net.bus["min_vm_pu"] = 0.9
    pso.create_storage_candidate(net, 4, "li_ion")
    for line in range(3):
        pso.create_grid_candidate(net, "line", line, {"parallel": 2}, 9e3, name="=1+1 <b>")
    return net


@pytest.fixture(scope="module")
def found():
    return pso.alternatives(study(), **OPTIONS)


def test_each_kind_alone_is_the_plan_of_a_net_that_offers_only_that():
    net = study()
    net.trafo["controllable"], net.sgen["max_curtailment_percent"] = True, 3
    before = deepcopy(net)
    table = pso.alternatives(net, break_even=False, **OPTIONS).table
    assert table.index.tolist() == ["none", "storage", "grid measures", "tap changers", "curtailment", "all"]
    assert table.limits_hold.tolist() == [False, True, True, True, False, True]
    assert pp.toolbox.nets_equal(net, before)
    alone = study()
    del alone["grid_candidate"]
    assert table.capex_eur["storage"] == pytest.approx(pso.place(alone, **OPTIONS).capex_eur)
    assert table.objective["all"] == table.objective.min() == 0


def test_storage_enters_the_plan_below_its_break_even_price(found):
    factor = found.break_even.cost_factor
    assert found.break_even_eur_per_kwh == pytest.approx(250 * factor)
    table = pso.sweep(study(), "cost_factor", [0.97 * factor, 1.03 * factor], workers=1, **OPTIONS).table
    assert table.n_sites.tolist() == [1, 0]
    assert pso.break_even_cost(study(), **OPTIONS).cost_factor == pytest.approx(factor, rel=0.011)


def test_storage_that_is_needed_has_no_break_even_price():
    net = study()
    del net["grid_candidate"]
    found = pso.alternatives(net, **OPTIONS)
    assert found.break_even.cost_factor == np.inf and "needed at any price" in repr(found)


def test_a_sweep_of_the_grids_prices_starts_from_the_grid_as_it_was():
    net = study()
    pso.place(net, **OPTIONS)
    table = pso.sweep(net, "grid_cost_factor", [1, 100], workers=1, **OPTIONS).table
    assert table.n_sites.tolist() == [0, 1] and "reinforced from bus" in table.measures[1] and not table.measures[100]


def test_the_report_opens_with_the_alternatives_and_marks_the_measures(found, tmp_path):
    found.best.save(tmp_path / "plan.zip")
    plan = pso.load_plan(tmp_path / "plan.zip")
    assert plan.measures.equals(found.best.measures) and str(plan) == str(found.best)
    plan.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index("<h2>Alternatives") == page.index("<h2>") and "would enter the best plan" in page
    assert "=1+1 &lt;b&gt;" in page
    marks = next(line for line in plan.plot_grid().lines if line.get_label() == "reinforced line")
    assert np.isnan(marks.get_xdata()).sum() == len(plan.measures) > 0
    plan.to_excel(tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None)
    assert sheets["Measures"].name.tolist() == ["=1+1 <b>"] * len(plan.measures) and len(sheets["Alternatives"]) == 4
    assert sheets["To build"]["Investment [EUR]"].sum() == plan.capex_eur


def test_a_study_file_has_keys_for_all_of_it(tmp_path, capsys):
    net = village(sunny=True)
    net.line["name"] = [f"L{line}" for line in net.line.index]
    pp.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "prices.csv").write_text("item,capex_eur\nlv_cable,1000\n")
    (tmp_path / "study.toml").write_text("""
        grid = "grid.json"
        taps = true
        prices = { import_eur_per_mwh = 80, peak_eur_per_mw_year = 50e3 }
        curtailment = { max_curtailment_percent = 3, curtailment_cost_eur_per_mwh = 70 }
        catalogue = { file = "prices.csv", lines = ["L0", "L1"] }
        [[grid_candidates]]
        element = "line"
        element_index = "L2"
        changes = { parallel = 2 }
        capex_eur = 100
    """)
    assert main(["place", str(tmp_path / "study.toml"), "--json"]) == 0
    result, plan = json.loads(capsys.readouterr().out), pso.load_plan(tmp_path / "results" / "plan.zip")
    assert {row["element_index"] for row in result["measures"]} == {0, 1, 2} and plan.costs["peak_charge"] > 0
    assert [(row["work"], row["action"]) for row in result["works"]] == list(plan.works.action.items())
    assert plan.record.moving_taps == [("trafo", 0)] and ("sgen", "p_mw") in plan.schedule
    assert "Tap positions" in (tmp_path / "results" / "report.html").read_text()
    assert main(["validate", str(tmp_path / "results" / "net.json")]) == 0


def test_the_readmes_first_command_prints_the_alternatives(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    first = next(
        line
        for line in (cases.Path(pso.__file__).parents[1] / "README.md").read_text().splitlines()
        if "pp-storage-opt " in line
    )
    assert main(first.split("pp-storage-opt ")[1].split()) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("Grid plan: Replace the 160 kVA transformer 0") and "It costs 10,000 EUR" in shown
    assert "a year, optimal" in shown and "127,7" in shown and "EUR/kWh" in shown
    assert "catalogue's examples" in shown and pso.validate(pso.read_grid("results/net.json")).ok
