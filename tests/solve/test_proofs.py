"""Bounds and proofs rest on the user's study alone, and every method solves that same study."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_storage_opt as pso
from pp_storage_opt.solve import method
from tests.replay import assert_confirmed
from tests.solve.cases import two_buses


def trading(buses):
    net = two_buses(prices=[20, 200], duration_h=12)
    pso.create_storage_candidates(
        net, buses, max_p_mw=1, min_soc_percent=30, max_soc_percent=70, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e4
    )
    return net


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "highs"])
def test_a_site_limit_puts_no_cap_on_the_energy(solver):
    alone, one_of_two = pso.place(trading([1])), pso.place(trading([0, 1]), max_sites=1, solver=solver)
    assert alone.objective == pytest.approx(536.65, abs=0.02)
    assert one_of_two.bound <= alone.objective + 0.01
    assert one_of_two.sites.e_mwh.sum() == pytest.approx(12 * 0.95 / 0.4, rel=0.06)


def test_a_least_size_needs_no_largest():
    net = two_buses()
    net.ext_grid["max_p_mw"] = 0.8
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "scaling", [0.4, 1])
    pso.create_storage_candidate(net, 1, "li_ion", max_p_mw=0.4, min_size_mwh=1)
    plan = pso.place(net, objective="investment")
    np.testing.assert_allclose(plan.sites[["e_mwh", "p_mw"]], [[1, 0.2 / 0.95**2]], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "highs", "scip"])
def test_storage_may_dwarf_the_load(solver):
    net = two_buses(0.001, prices=[20, 200], duration_h=12)
    pso.create_storage_candidate(net, 0, "li_ion", max_e_mwh=100, min_size_mwh=1)
    plan = pso.place(net, solver=solver)
    p_mw = 100 / 0.95 / 12
    right = 0.012 * 220 + 20 * 100 / 0.95 - 200 * 95 + (100 * 250e3 + p_mw * 100e3) / 15 / 365
    assert plan.objective == pytest.approx(right, rel=1e-4)
    assert plan.bound <= right + 1e-4 * abs(right)


def test_two_ext_grids_at_a_bus_share_as_in_runopp():
    net = two_buses()
    pp.create_ext_grid(net, 0)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, [0.2, 5]
    for grid, price in enumerate([10, 50]):
        pp.create_poly_cost(net, grid, "ext_grid", price)
    plan = pso.place(net)
    pp.runopp(net, numba=False)
    assert plan.objective == pytest.approx(net.res_cost, abs=0.01)
    assert pso.validate(net).ok


def test_a_bound_above_the_plan_is_withheld(monkeypatch):
    def boasting(*arguments, solve=method.optimise, **options):
        outcome = solve(*arguments, **options)
        return replace(outcome, bound=outcome.objective + 1)

    monkeypatch.setattr(method, "optimise", boasting)
    plan = pso.place(trading([1]))
    assert (plan.bound, plan.status) == (-np.inf, "locally_optimal")
    assert any("bound contradicts" in note for note in plan.notes)


def test_noise_around_zero_is_no_gap():
    net = two_buses()
    pp.create_sgen(net, 1, 3.0, controllable=True, min_p_mw=0, max_p_mw=3, min_q_mvar=0, max_q_mvar=0)
    plan = pso.place(net)
    assert (plan.status, plan.gap) == ("optimal", 0)


@pytest.mark.parametrize("options", [
    {"method": "single"}, {"method": "decomposed"}, {"method": "decomposed", "formulation": "socp"},
    {"typical_periods": 1},
])
def test_every_method_builds_the_same_whole_units(options):
    net = two_buses(prices=[20, 200, 30, 220], duration_h=12, period=[0, 0, 1, 1])
    pso.create_storage_candidate(net, 1, "li_ion", unit_e_mwh=2, unit_p_mw=0.5, max_e_mwh=6)
    sites = pso.place(net, **options).sites
    np.testing.assert_allclose(sites[["n_units", "e_mwh", "p_mw", "capex_eur"]], [[3, 6, 1.5, 1_650_000]])


@pytest.mark.parametrize("method", ["single", "decomposed"])
def test_whole_units_that_cost_nothing_are_built_only_as_needed(method):
    net = two_buses(prices=[20, 200, 30, 220], duration_h=12, period=[0, 0, 1, 1])
    pso.create_storage_candidate(net, 1, unit_p_mw=0.2, max_e_mwh=6, capex_eur_per_mwh=1e4)
    plan = pso.place(net, method=method)
    assert (plan.status, plan.sites.n_units.tolist()) == ("optimal", [3])  # 6 MWh in 12 hours take 0.5 MW


def test_a_committable_plant_pays_for_curtailment_while_off():
    net = two_buses(prices=[20, 200])
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_sgen(
        net, 1, 2, controllable=True, min_p_mw=0.5, max_p_mw=2, committable=True, curtailment_cost_eur_per_mwh=40.0
    )
    plan = pso.place(net)
    assert plan.objective == pytest.approx(2 * 40, abs=0.01)
    assert plan.costs.sum() == pytest.approx(plan.objective, abs=1e-3)


@pytest.mark.slow
def test_a_stalled_relaxation_still_gives_a_plan():
    net = pn.case145()
    pp.runpp(net, numba=False)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.25
    for element in ("line", "trafo"):
        net[element]["max_loading_percent"] = np.fmax(100, 1.3 * net[f"res_{element}"].loading_percent)
    for element in ("gen", "ext_grid"):
        for name in ("p_mw", "q_mvar"):
            value = net[f"res_{element}"][name]
            net[element][f"min_{name}"] = np.fmin(net[element][f"min_{name}"], value - 1)
            net[element][f"max_{name}"] = np.fmax(net[element][f"max_{name}"], value + 1)
    by_runpp = sum(
        np.polyval([cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur], net[f"res_{cost.et}"].p_mw[cost.element])
        for cost in net.poly_cost.itertuples()
    )
    plan = pso.place(net)
    assert plan.objective <= by_runpp
    assert_confirmed(net, plan)
