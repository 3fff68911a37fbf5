"""The tables of scenarios, a plan with scenarios in its net, and what other functions make of such a net."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.futures.studies import BATTERY_EUR, TRANSFORMER_EUR, short_factory


@pytest.fixture(scope="module")
def given():
    return short_factory()


@pytest.fixture
def net(given):
    return deepcopy(given[0])


@pytest.fixture(scope="module")
def planned(given):
    return pso.place(net := deepcopy(given[0]), **given[1], known_in_year=2), net


def assert_same_tables(net, other):
    tables = [name for name, table in other.items() if isinstance(table, pd.DataFrame)]
    assert tables == [name for name, table in net.items() if isinstance(table, pd.DataFrame)]
    for name in tables:
        pd.testing.assert_frame_equal(net[name], other[name], obj=name)


@pytest.mark.parametrize(("arguments", "message"), [
    ({"name": "comes"}, "column name: the name 'comes' is taken"),
    ({"probability": 0}, "column probability: expected a number above 0 up to 1"),
    ({"probability": 30}, "column probability"),
    ({"load_growth": 3}, "column load_growth: .*a fraction"),
    ({"sgen_growth": [0.1, None]}, "column sgen_growth"),
    ({"changes": ("load", 0, {"p_mw": 1})}, "expected a list of"),
    ({"changes": [("lod", 0, {"p_mw": 1})]}, "Did you mean 'load'"),
    ({"changes": [("load", 9, {"p_mw": 1})]}, "load 9 is not in the net"),
    ({"changes": [("sgen", None, {"p_mw": 1})]}, "the net has no sgen"),
    ({"changes": [("load", 0, {"p_kw": 1})]}, "load has no column 'p_kw'.*Did you mean 'p_mw'"),
    ({"changes": [("trafo", 0, {"sn_mva": 1})]}, "trafo.sn_mva cannot differ by scenario"),
    ({"changes": [("load", 0, {"p_mw": np.nan})]}, "p_mw: expected a number"),
    ({"changes": [("load", 0, {"p_mw": [1, 2]})]}, "2 values, but the net has 3 time steps"),
    ({"changes": [("load", 0, {"in_service": "no"})]}, "expected True or False"),
    ({"changes": [("load", 0, {"first_year": 0})]}, "first_year: expected a number from 1"),
    ({"changes": [("load", 0, {"max_p_mw": {"factor": 2}})]}, "no max_p_mw that a factor could scale"),
    ({"changes": [("load", [0, 0], {"p_mw": 1})]}, "changes p_mw of load 0 twice"),
])
def test_a_wrong_scenario_is_refused_and_leaves_the_net(given, net, arguments, message):
    with pytest.raises(pso.InputError, match=message):
        pso.create_scenario(net, **{"name": "new", "probability": 0.5} | arguments)
    assert_same_tables(net, given[0])


@pytest.mark.parametrize(("cell", "options", "message"), [
    (("scenario", "probability", 0.4), {}, "add up to 1.1, and not to 1"),
    (("scenario", "load_growth", 0.1), {"years": None, "staged": False}, "row 0, column load_growth: needs a horizon"),
    (("scenario", "load_growth", "[0.1]"), {}, "row 0, column load_growth: .*each of the 3 years"),
    (("scenario_change", "scenario", "stays"), {}, "there is no scenario 'stays'"),
    (("scenario_change", "changes", '{"first_year": 1.5}'), {}, "whole number.*in the scenario 'stays away'"),
    (None, {"years": None, "staged": False}, "first_year: needs a horizon.*in the scenario 'comes'"),
    (None, {"known_in_year": 2, "staged": False}, "known_in_year needs a horizon that is built in stages"),
    (None, {"known_in_year": 4}, "known_in_year: expected a year from 1 to 3"),
    (None, {"extra": print}, "scenarios do not go with extra"),
])
def test_a_wrong_study_is_refused(given, net, cell, options, message):
    if cell:
        table, column, value = cell
        net[table] = net[table].astype({column: object})
        net[table].loc[0, column] = value
    with pytest.raises(pso.InputError, match=message):
        pso.place(net, **given[1] | options)


def test_waiting_needs_scenarios_and_a_dropped_element_is_named(given, net):
    pp.toolbox.drop_elements_simple(net, "load", [1])
    with pytest.raises(pso.InputError, match="scenario_change, row 0.*load 1 is not in the net"):
        pso.place(net, **given[1])
    del net["scenario"], net["scenario_change"]
    with pytest.raises(pso.InputError, match="known_in_year needs scenarios"):
        pso.place(net, **given[1], known_in_year=2)


def test_a_scenario_and_a_measure_cannot_change_one_cell(given, net):
    pso.create_grid_candidate(net, "trafo", 0, {"df": 1.0}, capex_eur=1)
    net.scenario["probability"] = 0.25
    pso.create_scenario(net, "hot", 0.5, changes=[("trafo", 0, {"df": 0.9})])
    with pytest.raises(pso.InputError, match="grid candidate 1 changes df of trafo 0 too"):
        pso.place(net, **given[1])


def test_changes_set_and_scale_cells_and_profiles(net):
    pso.create_profile(net, "load", "scaling", [1, 1, 0.5], 1)
    net.scenario["probability"] = 0.25
    changes = [("load", None, {"p_mw": {"factor": 0.5}}), ("load", 1, {"scaling": 2, "first_year": None})]
    pso.create_scenario(net, "half", 0.5, load_growth=[0.0, 1.0], changes=changes)
    check = pso.check_study(pso.in_scenario(net, "half"), years=3)
    load = np.array([3 + 4.5, 5.25 + 4.5, 3 + 2.25])
    np.testing.assert_allclose(check.loading_percent.iloc[:, 0], 10 * np.r_[load, load, 2 * load], rtol=1e-3)


def test_the_check_covers_each_scenario_and_other_questions_take_one(net):
    check = pso.check_study(net, years=3)
    assert check.broken.set_index("scenario").value.to_dict() == pytest.approx({"comes": 150, "stays away": 105}, 1e-3)
    assert "Scenario 'stays away': As it is" in str(check)
    for question in (pso.hosting_capacity, pso.business_case):
        with pytest.raises(pso.InputError, match=r"one future at a time.*in_scenario\(net, 'comes'\)"):
            question(net, years=3)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", pytest.param("xlsx", marks=pytest.mark.extended)])
def test_a_saved_and_reindexed_net_keeps_each_future(planned, tmp_path, suffix):
    (pp.to_json if suffix == "json" else pp.to_excel)(planned[1], str(path := tmp_path / f"net.{suffix}"))
    net = pso.read_grid(path)
    for element, lookup in (("load", {0: 1, 1: 0}), ("trafo", {0: 5}), ("storage", {0: 3})):
        pp.toolbox.reindex_elements(net, element, lookup=lookup)
    assert pso.validate(net).ok
    assert pso.in_scenario(net, "comes").trafo.parallel.to_dict() == {5: 2}
    net.load.loc[0, "p_mw"] = 12  # the factory
    found = pso.validate(net)
    assert not found.ok and set(found.violations.scenario) == {"comes"} and found.scenarios["stays away"].ok


@pytest.mark.slow
def test_a_saved_plan_has_its_futures(planned, tmp_path):
    planned[0].save(tmp_path / "plan.zip")
    plan = pso.load_plan(tmp_path / "plan.zip")
    assert plan.objective == pytest.approx(3 * BATTERY_EUR + 0.6 * TRANSFORMER_EUR, rel=1e-4)
    pd.testing.assert_frame_equal(plan.scenarios, planned[0].scenarios)
    assert str(plan) == str(planned[0]) and pso.validate(plan.net("comes")).ok
    with pytest.raises(pso.InputError, match="no scenario 'goes'. It has 'comes', 'stays away'"):
        plan.net("goes")


@pytest.mark.slow
def test_the_plan_can_be_removed_from_the_net_and_from_a_future(given, planned):
    net, future = deepcopy(planned[1]), planned[0].net("comes")
    for run in (pso.simulate, pso.create_controllers):
        with pytest.raises(pso.InputError, match=r"plan\.net\("):
            run(net)
    net.scenario.loc[0, "name"] = "arrives"
    with pytest.raises(pso.InputError, match="the plan was made for the scenarios"):
        pso.validate(net)
    net.scenario.loc[0, "name"] = "comes"
    pso.remove_plan(net)
    assert_same_tables(net, given[0])
    pso.remove_plan(future)
    assert future.storage.empty and future.trafo.parallel[0] == 1


@pytest.mark.extended
def test_the_break_even_cost_is_against_works_that_wait_too(given):
    found = pso.break_even_cost(given[0], **given[1], known_in_year=2, tolerance=0.05)
    assert found.cost_factor == pytest.approx((3 - 0.6) * TRANSFORMER_EUR / (3 * BATTERY_EUR), rel=1e-3)
