"""Outages and switching states that share one call of pandapower, against a plain ``runpp`` of each."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.grid.power_flow import power_flow
from pp_storage_opt.grid.powers import Powers
from pp_storage_opt.options import Options
from pp_storage_opt.results.powerflow import Run, run_power_flows, run_together
from pp_storage_opt.study.measures import Measures
from pp_storage_opt.study.outages import OutageGrids, build_outages
from pp_storage_opt.study.study import build_study, read_inputs
from pp_storage_opt.study.variants import Variants
from tests.outages.rings import EVENING, ring
from tests.replay_outages import solve_in_outage
from tests.runpp import before_each_check


def solved_together(net, step):
    """The grid of each outage, with its flow by ``runpp``."""
    inputs = read_inputs(net, Options())
    outages = build_outages(inputs)
    grids = OutageGrids(Variants(inputs, build_study(inputs, Options()), Measures.none()), outages)
    each = [grids.during(outage) for outage in outages]
    runs = [Run(own.inputs, own.study.network, own.inputs.schedule({}), np.array([step])) for own in each]
    return [(own.study, flow) for own, flow in zip(each, run_together(runs), strict=True)]


def test_outages_of_every_kind_of_branch_share_a_call():
    net = pn.example_multivoltage()
    net.gen["controllable"] = False
    net.switch.loc[0, "z_ohm"] = 0.01
    tie = pp.create_switch(net, *net.line.loc[3, ["from_bus", "to_bus"]], "b", closed=False, z_ohm=2.0)
    pso.set_time_steps(net, 1)
    pso.create_outage(net, "line", 3, 1, close_switches=[tie])
    for element, row in (("trafo3w", 0), ("impedance", 0), ("line", 13)):
        pso.create_outage(net, element, row, 1)
    calls = []
    with before_each_check(calls.append):
        solved = solved_together(net, 0)
    assert len(calls) == 1
    for (study, flow), outage in zip(solved, net.outage.itertuples(), strict=True):
        solve_in_outage(alone := deepcopy(net), outage)
        network = study.network
        for found in (flow, power_flow(study, Powers.at_set_points(study))):
            np.testing.assert_allclose(network.at_buses(found.vm)[:, 0], alone.res_bus.vm_pu, atol=1e-7)
            lines = network.element == "line"
            expected = alone.res_line.loading_percent.to_numpy()[network.position[lines]]
            np.testing.assert_allclose(100 * found.loading[lines, 0], expected, atol=1e-4)


def test_an_outage_without_a_solution_leaves_the_others_theirs():
    net = ring(lengths_km=(2, 2, 2, 500, 2, 2))
    pso.create_outage(net, "line", 3, 1)
    pso.create_outage(net, "line", 0, 1, close_switches=[3])
    pso.create_outage(net, "line", 2, 1)
    solved = solved_together(net, 2)
    assert [flow.converged[0] for _, flow in solved] == [True, False, True]
    solve_in_outage(net, net.outage.loc[2])
    np.testing.assert_allclose(solved[2][0].network.at_buses(solved[2][1].vm)[:, 0], net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("tabular", [False, True])
def test_each_step_keeps_its_own_tap_position(tabular):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, pp.create_bus(net, 0.4), 0.2)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    positions = [-1, 2, 0]
    if tabular:
        net.trafo[["tap_dependency_table", "id_characteristic_table", "tap_changer_type"]] = True, 0, "Tabular"
        net["trafo_characteristic_table"] = pd.DataFrame({
            "id_characteristic": 0, "step": positions, "voltage_ratio": [0.97, 1.04, 1.0], "angle_deg": 0.0,
            "vk_percent": [5.0, 7.0, 6.0], "vkr_percent": 1.4,
        })
    pso.set_time_steps(net, 3)
    pso.create_profile(net, "trafo", "tap_pos", positions)
    inputs = read_inputs(net, Options())
    study = build_study(inputs, Options())
    by_runpp = run_power_flows(inputs, study.network, inputs.schedule({}), np.arange(3))
    for step, position in enumerate(positions):
        net.trafo["tap_pos"] = position
        pp.runpp(net, numba=False)
        for flow in (by_runpp, power_flow(study, Powers.at_set_points(study))):
            np.testing.assert_allclose(study.network.at_buses(flow.vm)[:, step], net.res_bus.vm_pu, atol=1e-7)


def test_a_dcline_leaves_no_generators_behind():
    net = ring()
    pp.create_dcline(net, 0, 3, 0.5, 1, 0.0, 1.0, 0.99)
    pso.create_outage(net, "line", 1, 1, close_switches=[3])
    plan = pso.place(net, objective="investment")
    net.load["scaling"] = EVENING.max()
    solve_in_outage(net, net.outage.loc[0])
    assert plan.validation.outages.max_loading_percent[0] == pytest.approx(net.res_line.loading_percent.max())
