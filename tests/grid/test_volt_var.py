"""Reactive power that follows the voltage, in the batched power flow."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from pp_storage_opt.grid.power_flow import batched_flow, held_voltages
from pp_storage_opt.grid.powers import Powers
from pp_storage_opt.grid.volt_var import VoltVar
from pp_storage_opt.options import Options
from pp_storage_opt.study.study import build_study, read_inputs
from tests.cases import Q_CURVE, long_feeder

pytestmark = pytest.mark.filterwarnings("ignore")

STEEP = [(0.999, 0.44), (1.001, 0.0), (1.03, 0.0), (1.032, -0.44)]


def flow_with(net, curve, buses, p_mw, **clipping):
    """With new sgens, whose buses and powers are sgen × column."""
    study = build_study(read_inputs(net, Options()), Options())
    grid, powers = study.network, Powers.at_set_points(study)
    nodes, rating = np.array(grid.node_of_bus)[0, buses], np.array(p_mw) / grid.base_mva
    inverters = VoltVar.of([np.array(curve)] * len(nodes), nodes, rating, **clipping)
    drawn, fed = powers.at_nodes()
    vm_set = held_voltages(grid, study.devices.node, powers.vm_set)
    return batched_flow(grid, drawn - grid.sum_at_nodes(nodes, rating), fed, vm_set, volt_var=inverters)


def test_a_curve_with_a_loop_gain_above_one_settles():
    flow = flow_with(long_feeder(), Q_CURVE, [[1, 0, 1]], [[6.294, 6.294, 0.0]])
    assert flow.vm[1, 0] == pytest.approx(1.06, abs=1e-5)
    assert flow.inverter_q[0] * flow.network.base_mva == pytest.approx([-0.33 * 6.294, 0, 0], abs=1e-3)


def test_clipped_and_joined_inverters():
    clipped = flow_with(long_feeder(), Q_CURVE, [[1]], [[6.0]], q_min=-0.5)
    assert clipped.inverter_q[0, 0] == -0.5
    other = VoltVar.of([np.array([(0.9, 0.1), (1.1, -0.1)])], np.array([1, -1, 0]), np.array(2.0))
    both = other.joined(clipped.volt_var).take(np.array([0, 1]))
    assert both.q(np.full((2, 2), 1.2)) == pytest.approx(np.array([[-0.2, 0], [-0.5, -0.5]]))


@pytest.mark.slow
@pytest.mark.parametrize("curve", [Q_CURVE, STEEP])
@pytest.mark.parametrize(("build", "total_mw"), [(pn.case33bw, 12), (pn.create_cigre_network_mv, 30), (pn.case30, 300)])
def test_a_hundred_inverters_agree_with_runpp(build, total_mw, curve):
    net, random = build(), np.random.default_rng(0)
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 30.0 * (build is pn.case33bw)
    buses = random.integers(len(net.bus), size=(100, 40))
    p_mw = random.random(buses.shape) * np.linspace(0, total_mw / 50, 40)
    flow = flow_with(net, curve, buses, p_mw)
    assert flow.converged.all()
    q_mvar, grid = flow.inverter_q[:, -1] * flow.network.base_mva, flow.network
    pp.create_sgens(net, buses[:, -1], p_mw[:, -1], q_mvar)
    pp.runpp(net, numba=False)
    vm = net.res_bus.vm_pu.to_numpy()
    assert flow.vm[np.array(grid.node_of_bus)[0], -1] == pytest.approx(vm, abs=1e-7)
    assert q_mvar == pytest.approx(p_mw[:, -1] * np.interp(vm[buses[:, -1]], *np.array(curve).T), abs=1e-4)
    assert flow.supply[grid.reference, -1].imag * grid.base_mva == pytest.approx(net.res_ext_grid.q_mvar, abs=1e-4)
