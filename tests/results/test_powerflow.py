"""The fast power flow against plain ``runpp``, and plans for the elements that have decisions of their own."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.results.powerflow import run_power_flows
from pp_storage_opt.study.study import build_study, read_inputs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("switching", "dependence"), [(False, 0.0), (True, 0.0), (True, 40.0)])
def test_steps_solved_together_match_single_ones(switching, dependence):
    net = pn.example_multivoltage()
    net.load.loc[net.load.index[:8], ["const_z_p_percent", "const_i_q_percent"]] = dependence
    net.switch.loc[0, "z_ohm"] = 0.01
    pso.set_time_steps(net, 4)
    pso.create_profile(net, "load", "scaling", [1, 0.6, 0.8, 0.9])
    pso.create_profile(net, "gen", "vm_pu", [1.03, 1.02, 1.01, 1.03])
    pso.create_profile(net, "ext_grid", "vm_pu", [1.03, 1.02, 1.03, 1.01])
    if switching:
        pso.create_profile(net, "line", "in_service", [1, 0, 1, 0], 3)
        pso.create_profile(net, "load", "in_service", [1, 0, 0, 0], 2)
    inputs = read_inputs(net, Options())
    network, schedule = build_study(inputs, Options()).network, inputs.schedule({})
    flow = run_power_flows(inputs, network, schedule, np.arange(4))
    slack = network.nodes_at(net.bus.index.get_indexer(net.ext_grid.bus))[0]
    for step in range(4):
        for (element, variable), frame in schedule.items():
            net[element].loc[frame.columns, variable] = frame.loc[step]
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(network.at_buses(flow.vm)[:, step], net.res_bus.vm_pu, atol=1e-7)
        supply = flow.supply[slack[step % len(slack)], step] * network.base_mva
        assert [supply.real, supply.imag] == pytest.approx(net.res_ext_grid.iloc[0].tolist(), abs=1e-5)
        for element in ("line", "trafo", "trafo3w"):
            worst = np.nanmax(flow.loading[network.element == element, step])
            assert 100 * worst == pytest.approx(net[f"res_{element}"].loading_percent.max(), abs=1e-4)


def test_a_step_that_diverges_leaves_the_others_their_results():
    net, scaling = pn.case33bw(), np.linspace(0.5, 1, 20)
    scaling[[4, 13]] = 50
    pso.set_time_steps(net, 20)
    pso.create_profile(net, "load", "scaling", scaling)
    inputs = read_inputs(net, Options())
    flow = run_power_flows(inputs, build_study(inputs, Options()).network, inputs.schedule({}), np.arange(20))
    assert np.flatnonzero(~flow.converged).tolist() == [4, 13]
    net.load["scaling"] = scaling[14]
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(flow.vm[:, 14], net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("dcline_mw", [5, -5])
def test_every_kind_of_decision_is_confirmed(dcline_mw):
    net = pn.case9()
    pp.create_dcline(net, 3, 8, dcline_mw, 1, 0.1, 1, 1, max_p_mw=20)
    pp.create_storage(net, 4, 0, 20, soc_percent=50, controllable=True, min_p_mw=-10, max_p_mw=10)
    pp.create_sgen(net, 6, 10, scaling=0.5, controllable=True, min_p_mw=0, max_p_mw=8, min_q_mvar=-2, max_q_mvar=2)
    pso.set_time_steps(net, 3)
    pso.create_profile(net, "load", "scaling", [0.7, 1, 0.9])
    pso.create_demand_response(net, [0], 10, cost_eur_per_mwh=0.5)
    pso.create_storage_candidate(net, 6, max_e_mwh=5, max_p_mw=5, reactive=True, self_discharge_percent_per_day=20)
    before = copy.deepcopy(net)
    plan = pso.place(net, loss_cost_eur_per_mwh=3)
    assert plan.costs.sum() == pytest.approx(plan.objective, rel=1e-6)
    assert {("dcline", "p_mw"), ("gen", "vm_pu"), ("sgen", "q_mvar"), ("storage", "soc_percent")} <= set(plan.schedule)
    assert net.storage.loc[[0], before.storage.columns].equals(before.storage)
    validation = pso.validate(net)
    assert validation.ok and validation.exact
