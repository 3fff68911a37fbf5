"""``validate`` holds a stored plan to every rule of the model, and a kept unit works as it was planned."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.generated.breaking import ALL, PLAN, SCHEDULE, broken_copies, edited

_EMPTY = pp.create_empty_network(add_stdtypes=False)


def two_buses(prices, **steps):
    net = deepcopy(_EMPTY)
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, 1, max_loading_percent=100)
    pp.create_load(net, 1, 1.0)
    pso.set_time_steps(net, len(prices), **steps)
    pso.set_price(net, prices)
    return net


def broken(net, *edits):
    return set(pso.validate(edited(net, *edits)).violations.constraint)


@pytest.fixture(scope="module")
def solved():
    """The sgen gives 0, 0.3, 0 and 0.3 MW. The new unit is storage 1: 1 MWh and 1 MW, of which half can charge."""
    net = two_buses([20, 200, 30, 150])
    pp.create_load(net, 1, 0.5)
    pso.create_demand_response(net, [0], 20)
    pso.create_storage_candidate(
        net, 1, type="flow", max_e_mwh=1, max_p_mw=1, max_charge_percent=50, initial_soc_percent=50,
        capex_eur_per_mwh=1e3, capex_eur_per_mw=1e3,
    )
    pp.create_storage(net, 1, 0, 1, soc_percent=50, controllable=True, min_p_mw=-0.2, max_p_mw=0.2)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0.1, max_p_mw=0.3, committable=True)
    pp.create_poly_cost(net, 0, "sgen", 100)
    return net, pso.place(net, max_total_e_mwh={"flow": 1.5}, budget_eur=2500, max_sites=1)


@pytest.mark.slow
def test_each_rule_is_reported_under_its_name(solved):
    copies = dict(broken_copies(*solved, np.random.default_rng(0)))
    assert len(copies) >= 34
    assert [name for name, copy in copies.items() if name not in broken(copy)] == []


SHRUNK, RENAMED = ("storage", 1, "max_e_mwh", 0.01), ("storage", 1, "name", "Battery")
SWITCHED_OFF = "storage_candidate", 0, "in_service", False


@pytest.mark.parametrize(("constraint", "edits"), [
    ("shift_gap_mwh", [(SCHEDULE, ALL, "load.p_mw.0", 0.8)]),
    ("max_shift_mw", [("load", 0, "p_mw", 100.0)]),
    ("fixed_p_mw", [("demand_response", 0, "in_service", False)]),
    ("min_up_time_h", [("sgen", 0, "min_up_time_h", 3.0)]),
    ("min_down_time_h", [("sgen", 0, "min_down_time_h", 3.0)]),
    ("max_start_p_mw", [("sgen", 0, "max_ramp_mw_per_h", 0.01)]),
    ("max_p_mw", [(SCHEDULE, ALL, "storage.p_mw.1", [0, -0.5, 1, -0.5])]),
    ("max_q_mvar", [(SCHEDULE, ALL, "storage.q_mvar.1", [0.3, 0, 0.3, 0])]),
    ("initial_soc_percent", [("storage", 0, "soc_percent", 100.0)]),
    ("cycle_gap_percent", [("storage_candidate", 0, "charge_efficiency", 0.8)]),
    ("max_soc_percent", [SHRUNK, SWITCHED_OFF]),
    ("max_soc_percent", [SHRUNK, RENAMED]),
    ("max_total_e_mwh", [("storage", 1, "max_e_mwh", 1.6), RENAMED]),
])
def test_changed_data_and_schedules(solved, constraint, edits):
    assert constraint in broken(solved[0], *edits)


@pytest.mark.slow
def test_right_plan_stays_right_without_its_candidate(solved):
    net = edited(solved[0], ("sgen", 0, "min_up_time_h", 1.0), ("sgen", 0, "min_down_time_h", 1.0))
    assert not broken(net, SWITCHED_OFF) | broken(net, RENAMED)
    del net["storage_candidate"]
    assert not broken(net)
    assert "max_soc_percent" in broken(net, SHRUNK)
    assert broken(net, (PLAN, ALL, "budget_eur", 1900)) == {"budget_eur"}


@pytest.mark.parametrize(("column", "cell"), [("storage.p_mw.1", np.nan), ("sgen.in_service.0", 0.5)])
def test_schedule_with_a_gap_is_refused(solved, column, cell):
    with pytest.raises(pso.InputError, match=f"row 2, column {column}"):
        broken(solved[0], (SCHEDULE, 2, column, cell))


def test_every_violation_has_a_line(solved):
    edits = (SCHEDULE, ALL, "sgen.p_mw.0", None), (PLAN, ALL, "max_sites", 0)
    text = str(pso.validate(edited(solved[0], *edits)))
    assert "missing_schedule of sgen 0 at all 4 steps" in text
    assert "max_sites of the plan: 1 against 0" in text


@pytest.mark.slow
def test_ramp_between_unequal_steps_counts_their_mean_duration():
    net = two_buses([0, 200], duration_h=[4, 1])
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=1, max_ramp_mw_per_h=0.1)
    pp.create_poly_cost(net, 0, "sgen", 100)
    assert pso.place(net).schedule["sgen", "p_mw"][0].tolist() == pytest.approx([0, 0.25], abs=1e-5)
    assert broken(net, (SCHEDULE, 1, "sgen.p_mw.0", 0.26)) == {"max_ramp_mw_per_h"}


@pytest.mark.slow
def test_least_time_counts_hours_not_steps():
    net = two_buses([0, 200, 0, 0], duration_h=[1, 3, 0.5, 1])
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0.1, max_p_mw=1, committable=True, min_up_time_h=3.5)
    pp.create_poly_cost(net, 0, "sgen", 100)
    assert pso.place(net).schedule["sgen", "in_service"][0].tolist() == [False, True, True, False]
    assert broken(net, ("sgen", 0, "min_up_time_h", 3.6)) == {"min_up_time_h"}


@pytest.mark.slow
def test_slacks_at_one_node_keep_the_plans_split_and_their_own_limits():
    net = two_buses([10])
    pp.create_ext_grid(net, 0)
    pso.place(net)
    split = [(SCHEDULE, 0, f"res_ext_grid.p_mw.{row}", p_mw) for row, p_mw in enumerate([0.2, 0.8])]
    net = edited(net, *split, ("ext_grid", 0, "max_p_mw", 0.2), ("load", 0, "p_mw", 1.1))
    check = pso.validate(net)
    assert check.ok and check.slack_p_mw.loc[0].tolist() == pytest.approx([0.2, 0.9], abs=1e-3)
    assert broken(net, ("ext_grid", 0, "max_p_mw", 0.1)) == {"max_p_mw"}


@pytest.mark.slow
@pytest.mark.parametrize("columns", [
    dict(discharge_efficiency=0.9),
    dict(self_discharge_percent_per_day=10, min_soc_percent=10, max_soc_percent=80, cycle_cost_eur_per_mwh=3,
         cycle_cost_eur_per_mw2=20, life_cycle_cost_eur_per_mwh=2),
    dict(initial_soc_percent=40, max_p_mw=0.4, max_charge_percent=50, max_discharge_percent=80, reactive=True),
])
def test_kept_unit_works_as_it_was_planned(columns):
    # The two periods are best begun at different levels, and the load's reactive power costs losses.
    net = two_buses([20, 200, 200, 20], duration_h=12, period=[0, 0, 1, 1])
    net.load["q_mvar"], net.line["r_ohm_per_km"] = 1.0, 4.0
    pso.create_storage_candidate(
        net, 1, max_e_mwh=5, charge_efficiency=0.9, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e4, **columns
    )
    costs = pso.place(net).costs
    net.storage["name"], net.storage_candidate["in_service"] = "Battery", False
    kept = pso.place(pp.from_json_string(pp.to_json(net)))
    assert kept.objective == pytest.approx(costs.grid + costs.storage_cycling, rel=1e-5)
    assert kept.costs.storage_cycling == pytest.approx(costs.storage_cycling, abs=0.05)


@pytest.mark.slow
def test_kept_unit_starts_at_a_level_that_the_user_sets():
    net = two_buses([20, 200], duration_h=12)
    pso.create_storage_candidate(net, 1, max_e_mwh=5, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e4)
    pso.place(net)
    net.storage["name"], net.storage["soc_percent"], net.storage_candidate["in_service"] = "Battery", 60.0, False
    assert pso.place(net).schedule["storage", "soc_percent"][0].tolist() == pytest.approx([100, 60], abs=1e-3)


@pytest.mark.slow
def test_kept_inverter_without_energy():
    net = two_buses([100])
    net.load["q_mvar"], net.line["r_ohm_per_km"] = 1.0, 4.0
    pso.create_storage_candidate(net, 1, max_e_mwh=0, max_p_mw=0.5, reactive=True, capex_eur_per_mw=1e3)
    planned = pso.place(net).costs.grid
    net.storage["name"], net.storage_candidate["in_service"] = "Statcom", False
    assert pso.place(net).objective == pytest.approx(planned, rel=1e-6)


@pytest.fixture(scope="module")
def format_1():
    """A plan as format 1 stored it. Running its unit costs 2640.07 + 20 × 5 / 0.9 − 200 × 5 × 0.9 EUR."""
    net = two_buses([20, 200], duration_h=12)
    pso.create_storage_candidate(
        net, 1, max_e_mwh=5, charge_efficiency=0.9, discharge_efficiency=0.9,
        capex_eur_per_mwh=1e4, capex_eur_per_mw=1e4,
    )
    pso.place(net)
    later = net.storage.filter(regex="efficiency|self_discharge|_soc_|cost|max_s_mva|controllable").columns
    net.storage, net[PLAN]["format_version"], net["pp_storage_opt_format"] = net.storage.drop(columns=later), 1, 1
    return net


@pytest.mark.slow
def test_kept_unit_of_format_1_takes_its_data_from_its_candidate(format_1):
    net = edited(format_1, ("storage", 0, "name", "Battery"), SWITCHED_OFF)
    assert not broken(net)
    first, second = pso.place(net), pso.place(net)
    assert [first.objective, second.objective] == pytest.approx([1851.15] * 2, abs=0.01)
    assert any("planned by an earlier release" in note for note in first.notes)


@pytest.mark.slow
def test_unit_of_format_1_without_its_candidate(format_1):
    net = deepcopy(format_1)
    del net["storage_candidate"]
    assert not broken(net)
    assert "min_soc_percent" in broken(net, ("storage", 0, "max_e_mwh", 1.0))
    net.storage["name"] = "Battery"
    assert any("candidate is gone" in note for note in pso.place(net).notes)


@pytest.mark.slow
def test_study_without_a_plan_owes_no_schedule():
    net = two_buses([20, 200])
    pp.create_sgen(net, 1, 0.2, controllable=True, min_p_mw=0, max_p_mw=1)
    check = pso.check_study(net)
    assert check.broken.empty and check.vm_pu.notna().all(axis=None)
