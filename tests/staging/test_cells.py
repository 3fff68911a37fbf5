"""Before a staged change, an element's empty cells act as they do in ``runpp``."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso
from tests.extended import extended
from tests.measures.worn import limit_to, solve, worn_station

pytestmark = pytest.mark.slow
OPTIONS = dict(objective="investment", years=2, load_growth=0.3, discount_rate=0.06, staged=True)


def feeder():
    """Its last bus falls below its limit in the second year."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.5, "NAYY 4x150 SE")
    pp.create_load(net, 2, 0.11)
    pp.create_shunt(net, 2, 0.001)
    return net


@pytest.mark.parametrize(("element", "emptied", "changes"), [
    ("trafo", "tap_pos", {"tap_pos": -2}),
    ("trafo", "tap_step_percent", {"tap_step_percent": 2.5}),
    ("trafo", "tap_neutral", {"tap_neutral": 0}),
    ("trafo", "tap_side", {"tap_side": "hv"}),
    ("trafo", "tap_step_degree", {"tap_step_degree": 20, "tap_step_percent": 5}),
    ("shunt", "vn_kv", {"vn_kv": 0.3, "q_mvar": -0.05}),
])
def test_a_cell_that_was_empty_acts_only_from_its_year(element, emptied, changes):
    net = feeder()
    net.trafo["tap_pos"] = -2 if element == "trafo" else 0
    net[element][emptied] = None if emptied == "tap_side" else np.nan
    if emptied == "tap_step_degree":
        net.trafo["tap_step_percent"] = 0.1
    pso.create_grid_candidate(net, element, 0, changes, 500)
    today, plan = solve(net), pso.place(net, **OPTIONS)
    assert plan.measures.year.tolist() == [2]
    expected = np.array([today.res_bus.vm_pu, solve(net, 1.3).res_bus.vm_pu])
    assert plan.validation.vm_pu.to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("tap", ["no_range", "table", "second", "lv_side"])
def test_a_time_series_has_the_old_transformer_until_it_is_replaced(tap):
    net, element = worn_station(20, tap)
    limit_to(net, element, 1.02)
    net.line["max_loading_percent"] = 1e3
    pso.create_grid_candidates(net)
    net.grid_candidate = net.grid_candidate[net.grid_candidate.changes.str.contains("MVA")]
    today = solve(net)
    pso.place(net, **OPTIONS)
    assert pso.validate(net).ok and pso.simulate(net).ok
    planned = deepcopy(net)
    pso.create_controllers(net)
    writer = OutputWriter(net, [0, 1], output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, [0, 1], verbose=False, numba=False)
    expected = np.array([today.res_bus.vm_pu, solve(planned, 1.3).res_bus.vm_pu])
    assert writer.output["res_bus.vm_pu"].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_a_moving_tap_cannot_change_its_side():
    net = feeder()
    net.trafo["tap_side"], net.trafo["controllable"] = "lv", True
    pso.create_grid_candidate(net, "trafo", 0, {"std_type": "0.63 MVA 20/0.4 kV"}, 500)
    with pytest.raises(pso.InputError, match='row 0.*add "tap_side": "lv"'):
        pso.place(net, **OPTIONS)


@pytest.mark.parametrize(("side", "loss_side"), [("mv", "mv"), ("lv", "hv"), *extended(("mv", "hv"), ("lv", "lv"))])
def test_three_windings_have_their_tap_on_the_old_side_until_they_are_replaced(side, loss_side):
    net, element = worn_station(1, "fixed")
    net.trafo3w["tap_side"], net.trafo3w["tap_at_star_point"], net.trafo3w["loss_side"] = side, False, loss_side
    pp.create_load(net, 3, 8)
    limit_to(net, element, 1.02)
    net.line["max_loading_percent"] = 1e3
    pso.create_grid_candidate(net, element, 0, {"std_type": "63/25/38 MVA 110/20/10 kV"}, 1e6)
    today, plan = solve(net), pso.place(net, **OPTIONS)
    assert plan.measures.year.tolist() == [2] and net.trafo3w.tap_side[0] == "hv"
    assert plan.validation.vm_pu.iloc[0].to_numpy() == pytest.approx(today.res_bus.vm_pu, abs=1e-7)
    assert plan.validation.loading_percent[element].iloc[0, 0] == pytest.approx(today.res_trafo3w.loading_percent[0])
