"""The batched power flow against ``runpp``, on pandapower's own nets and up to voltage collapse."""

import inspect
from contextlib import suppress
from copy import deepcopy
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_storage_opt as pso
from pp_storage_opt.grid.power_flow import power_flow
from pp_storage_opt.grid.powers import Powers
from pp_storage_opt.options import Options
from pp_storage_opt.study.study import build_study, read_inputs
from tests.extended import extended

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

ABOVE_300_BUSES = (
    "GBnetwork", "case1354pegase", "case1888rte", "case2848rte", "case2869pegase", "case3120sp", "case6470rte",
    "case6495rte", "case6515rte", "case9241pegase", "ieee_european_lv_asymmetric", "kb_extrem_vorstadtnetz_trafo_1",
    "kb_extrem_vorstadtnetz_trafo_2", "lv_schutterwald",
)
NO_NETS = ("create_dickert_lv_feeders", "sorted_from_json")
NETS = {
    name: function for name, function in inspect.getmembers(pn, inspect.isfunction)
    if function.__module__.startswith(pn.__name__) and name not in (*ABOVE_300_BUSES, *NO_NETS)
} | {
    "cigre_mv_with_der": partial(pn.create_cigre_network_mv, "all"),
    "mv_oberrhein_generation": partial(pn.mv_oberrhein, "generation"),
}


def scaled(net, factors):
    """With fixed set points and no costs, as ``runpp`` reads it, and all powers times a factor at each step."""
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    pso.set_time_steps(net, len(factors))
    for element in ("load", "sgen", "gen"):
        limits = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
        net[element] = net[element].drop(columns=limits, errors="ignore").assign(controllable=False, scaling=1.0)
        if len(net[element]):
            pso.create_profile(net, element, "scaling", factors)
    return net


def batched(net, linear=False):
    study = build_study(read_inputs(net, Options()), Options())
    return power_flow(study, Powers.at_set_points(study), linear)


def assert_as_runpp(net, factors):
    """At every factor that ``runpp`` solves. It returns how many those are."""
    flow, solved = batched(scaled(net, factors)), 0
    grid, vm = flow.network, flow.network.at_buses(flow.vm)
    for step, factor in enumerate(factors):
        net.load["scaling"] = net.sgen["scaling"] = net.gen["scaling"] = factor
        with suppress(pp.LoadflowNotConverged):
            pp.runpp(net, numba=False)
            solved += 1
            assert vm[:, step] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6, nan_ok=True), factor
            for element in ("line", "trafo"):
                own = grid.element == element
                expected = net[f"res_{element}"].loading_percent.fillna(0).to_numpy()[grid.position[own]]
                assert 100 * flow.loading[own, step] == pytest.approx(expected, rel=1e-4, abs=1e-3), factor
    return solved


_ALIKE = [name for name in NETS if "kerber" in name or name.startswith("kb_")][1:]  # radial low-voltage grids


@pytest.mark.parametrize("name", [*(name for name in NETS if name not in _ALIKE), *extended(*_ALIKE)])
def test_it_solves_what_runpp_solves(name):
    assert assert_as_runpp(NETS[name](), [1.0, 0.5, 1.5])


@pytest.mark.parametrize("impedance_percent", [0, 40])
@pytest.mark.parametrize("build", [pn.case33bw, pn.case9])
def test_it_follows_runpp_up_to_collapse(build, impedance_percent):
    net = build()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = impedance_percent
    assert assert_as_runpp(net, [1, 2, 2.6, 3, 3.6, 40]) >= 2


def test_a_collapsed_step_spoils_no_other_and_has_an_estimate():
    net = scaled(pn.case39(), [1, 10, 0.9])
    assert batched(net).converged.tolist() == [True, False, True]
    assert batched(net, linear=True).converged.all()


def new_england():
    net = scaled(pn.case39(), [1.0])
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"])
    net.ext_grid["controllable"] = False
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.85, 1.15
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    return net


def test_measures_are_found_in_a_grid_with_many_generators():
    net = new_england()
    net.line.loc[[11, 21], "max_loading_percent"] = 60.0, 66.0  # they run at 67 and 73 %
    for line in net.line.index:
        pso.create_grid_candidate(net, "line", line, {"parallel": 2}, capex_eur=1e6)
    plan = pso.place(net, objective="investment")
    assert plan.capex_eur <= 2e6
    pp.runpp(net, numba=False)
    assert (net.res_line.loading_percent <= net.line.max_loading_percent).all()


def test_the_rule_holds_a_grid_with_many_generators():
    net = new_england()
    pp.runpp(intact := deepcopy(net), numba=False)
    for bus in net.line.loc[11, ["from_bus", "to_bus"]]:
        pp.create_storage(
            net, bus, 0, 1000, soc_percent=50, controllable=True, min_p_mw=-50, max_p_mw=50, min_q_mvar=0, max_q_mvar=0
        )
    pso.place(net, objective="investment")
    net.line.loc[11, "max_loading_percent"] = limit = intact.res_line.loading_percent[11] - 1
    run = pso.simulate(net)
    assert run.ok and np.isclose(run.loading_percent["line", 11].iloc[0], limit, atol=0.2)
