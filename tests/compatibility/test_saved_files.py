"""What earlier releases saved still opens, validates, replays, and can be planned again."""

import json
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso
from pp_storage_opt.report.earlier_plans import in_present_format
from tests.compatibility import write_staged_plan as staged
from tests.operating.running import assert_tables_are, element_tables, logged
from tests.replay import replay

FOLDER = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
OPENERS = {
    "read_grid json": lambda: pso.read_grid(FOLDER / "net.json"),
    "read_grid xlsx": lambda: pso.read_grid(FOLDER / "net.xlsx"),
    "from_json": lambda: pp.from_json(str(FOLDER / "net.json")),
    "from_excel": lambda: pp.from_excel(str(FOLDER / "net.xlsx")),
}
STAGED = json.loads((staged.FOLDER / "expected.json").read_text())
FORMATS = ["read_grid json", "read_grid xlsx"]


def assert_validates(net, name):
    validation = pso.validate(net)
    assert validation.ok, validation
    assert validation.exact, validation
    power = net.nets["power"] if name == "multinet" else net
    np.testing.assert_allclose(validation.vm_pu[power.bus.index], voltages(power, name), atol=1e-7)


def voltages(net, name):
    """The release's own results, in the net's present order of buses, which saving may change."""
    saved_order = [10, 4, 7, 2] if name == "net" else [0, 1]
    return pd.DataFrame(EXPECTED[name]["vm_pu"], columns=saved_order)[net.bus.index]


def assert_replays(net, power, name, run=run_timeseries):
    writer = OutputWriter(power, log_variables=[("res_bus", "vm_pu")])
    run(net, range(len(EXPECTED[name]["vm_pu"])), verbose=False)
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"], voltages(power, name), atol=1e-7)


def assert_same_plan(plan, name):
    assert plan.validation.ok
    assert plan.objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-3)
    assert sorted(plan.sites.e_mwh) == pytest.approx(sorted(EXPECTED[name]["e_mwh"]), rel=1e-2)


def assert_reports_and_saves_again(plan, folder):
    assert "all limits hold" in str(plan)
    plan.to_html(folder / "report.html")
    plan.to_excel(folder / "plan.xlsx")
    plan.save(folder / "plan.zip")
    assert str(pso.load_plan(folder / "plan.zip")) == str(plan)


@pytest.mark.parametrize("opener", OPENERS)
def test_net_validates(opener):
    assert_validates(OPENERS[opener](), "net")


def test_saved_controllers_replay():
    net = OPENERS["from_json"]()
    assert_replays(net, net, "net")


@pytest.mark.slow
def test_the_saved_rule_runs_as_it_did_in_release_7995f3d():
    folder = FOLDER.with_name("format_2")
    net, expected = pso.read_grid(folder / "controllers.json"), json.loads((folder / "expected.json").read_text())
    before = element_tables(net)
    for found, values in zip(logged(net, range(3), *expected), expected.values(), strict=True):
        np.testing.assert_allclose(found, values, atol=1e-4)
    assert_tables_are(net, before)


@pytest.mark.slow
@pytest.mark.parametrize("controllers", ["schedule", "rule"])
def test_a_staged_net_with_measures_and_outages_validates_and_runs_as_it_did(controllers):
    net = pso.read_grid(staged.FOLDER / f"{controllers}.json")
    validation = pso.validate(net)
    assert validation.ok and validation.exact and validation.outages.ok.tolist() == [True] * 3
    np.testing.assert_allclose(validation.vm_pu, STAGED["schedule"]["res_bus.vm_pu"], atol=1e-7)
    for name, found in staged.run(net).items():
        np.testing.assert_allclose(found, STAGED[controllers][name], atol=1e-5, err_msg=name)
    pso.remove_plan(net)
    assert net.storage.empty and net.controller.empty and net.line.parallel.tolist() == [1, 1]


@pytest.mark.slow
def test_its_plan_opens_reports_and_saves_again(tmp_path):
    plan = pso.load_plan(staged.FOLDER / "plan.zip")
    assert staged.figures(plan) == pytest.approx(STAGED["figures"])
    assert {name: getattr(plan.options, name) for name in staged.OPTIONS} == staged.OPTIONS
    np.testing.assert_allclose(plan.validation.vm_pu, STAGED["schedule"]["res_bus.vm_pu"], atol=1e-7)
    assert_reports_and_saves_again(plan, tmp_path)


def test_its_measures_become_works():
    work = pso.load_plan(staged.FOLDER / "plan.zip").works.loc[1]
    assert work.action == "Line 0 (bus 1 to bus 2): add 1 in parallel" and work.elements == [("line", 0)]
    assert (work.capex_eur, work.year) == (60e3, STAGED["figures"]["measure_year"]) and np.isnan(work.length_km)
    assert pso.load_plan(FOLDER / "plan.zip").works.columns.tolist() == work.index.drop("year").tolist()


def test_an_earlier_plans_lines_join_by_year_and_its_projects_stay_together():
    plan = pso.load_plan(staged.FOLDER / "plan.zip")
    measures = plan.measures.loc[[0] * 5].set_axis(range(5)).assign(
        element=[*["line"] * 3, "trafo", "trafo"], element_index=[0, 1, 2, 0, 1], year=[1, 1, 2, 1, 1],
        project=[None, None, None, "both", "both"],
    )
    described = pd.DataFrame({"from_bus": [1, 2, 2, 0, 0], "to_bus": [2, 0, 1, 1, 1], "action": "add 1 in parallel"})
    works = in_present_format(replace(plan, measures=measures, record=replace(plan.record, measures=described))).works
    assert works.candidates.tolist() == [[0, 1], [3, 4], [2]] and works.capex_eur.tolist() == [120e3, 120e3, 60e3]
    assert works.action[1] == "Lines 0 and 1: add 1 in parallel"


def test_what_is_saved_now_is_beyond_the_releases_that_know_no_digs(tmp_path):
    """They read up to format 2, and would leave ``dig_eur`` out of every price."""
    net = OPENERS["from_json"]()
    pso.create_grid_candidate(net, "line", net.line.index[0], {"parallel": 2})
    pso.load_plan(FOLDER / "plan.zip").save(tmp_path / "plan.zip")
    with ZipFile(tmp_path / "plan.zip") as archive:
        assert json.loads(archive.read("plan.json"))["format_version"] == 3
    assert pp.from_json_string(pp.to_json(net)).pp_storage_opt_format == 3


@pytest.mark.slow
def test_new_controllers_replay_and_the_net_saves_again():
    net = OPENERS["read_grid xlsx"]()
    pso.create_controllers(net)
    net = pp.from_json_string(pp.to_json(net))
    assert_validates(net, "net")
    assert_replays(net, net, "net")


@pytest.mark.slow
@pytest.mark.parametrize("opener", FORMATS)
def test_a_new_plan_replaces_the_saved_one(opener):
    net = OPENERS[opener]()
    plan = pso.place(net, **EXPECTED["options"])
    assert_same_plan(plan, "net")
    assert len(net.storage) == 1 + len(plan.sites)
    assert net.storage.name[6] == "Old"
    assert len(net.controller) == 1  # the user's own


def test_saved_schedule_replays_in_runpp():
    net = OPENERS["from_json"]()
    net.time_step = pd.concat([net.time_step, net.time_step.assign(period=net.time_step.period + " 2")])
    found = replay(net, pso.load_plan(FOLDER / "plan.zip"))
    np.testing.assert_allclose(found, voltages(net, "net"), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("file", "name"), [("plan.zip", "net"), ("gas_plan.zip", "multinet")])
def test_plan_opens_reports_and_saves_again(file, name, tmp_path):
    plan, expected = pso.load_plan(FOLDER / file), EXPECTED[name]
    assert (plan.objective, plan.capex_eur) == pytest.approx((expected["objective"], expected["capex_eur"]))
    assert plan.costs[list(expected["costs"])].to_dict() == pytest.approx(expected["costs"])
    assert plan.key_figures().e_mwh == pytest.approx(sum(expected["e_mwh"]))
    np.testing.assert_allclose(plan.validation.vm_pu, expected["vm_pu"], atol=1e-8)
    assert_reports_and_saves_again(plan, tmp_path)


@pytest.fixture
def multinet():
    return pytest.importorskip("pandapipes").from_json(str(FOLDER / "multinet.json"))


def test_multinet_validates_and_replays(multinet):
    from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries as run_multinet

    assert_validates(multinet, "multinet")
    assert_replays(multinet, multinet.nets["power"], "multinet", run_multinet)


def test_a_new_plan_replaces_that_of_the_multinet(multinet):
    assert_same_plan(pso.place(multinet), "multinet")
    power, gas = multinet.nets["power"], multinet.nets["gas"]
    assert [len(table) for table in (power.storage, power.load, gas.source, multinet.controller)] == [1, 2, 1, 2]
