"""Taps beside storage, in the intact grid and in an outage: what does best alone is often the wrong position."""

from copy import deepcopy

import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import pp_storage_opt as pso
from tests.extended import extended
from tests.generated.dice import Dice
from tests.replay import assert_confirmed
from tests.replay_outages import assert_secure, in_outage, solve_in_outage

pytestmark = pytest.mark.slow


def long_feeder(in_an_outage, km=16.0, max_vm_pu=1.01, sites=(5,)):
    """With one of its two cables, the far end is too low, and the tap cannot cure that within the busbar's limit."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_buses(net, 5, 20.0, min_vm_pu=0.95, max_vm_pu=max_vm_pu)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for start, end, length_km in ((1, 2, km), (1, 2, km), (2, 3, 0.1), (3, 4, 0.1), (4, 5, 0.1)):
        pp.create_line_from_parameters(net, start, end, length_km, 0.4, 0.2, 0, 0.4)
    pp.create_load(net, 5, 5.0, 0.5)
    pso.set_time_steps(net, 3, duration_h=[8, 1, 8])
    pso.create_profile(net, "load", "scaling", [0.1, 1.0, 0.1])
    if in_an_outage:
        pso.create_outage(net, "line", 0, duration_h=1)
    else:
        net.line.loc[0, "in_service"] = False
    pso.create_storage_candidates(net, list(sites), std_type="li_ion", max_e_mwh=50)
    return net


@pytest.mark.parametrize("in_an_outage", [False, True])
@pytest.mark.parametrize("seed", [0, *extended(*range(1, 12))])
def test_a_tap_that_may_move_makes_no_plan_dearer(seed, in_an_outage):
    dice = Dice(seed, 7)
    drawn = (dice.between(10, 17), dice.between(1.005, 1.04), dice.pick([(5,), (1, 3, 5)])) if seed else ()
    fixed = pso.place(long_feeder(in_an_outage, *drawn), objective="investment")
    net = long_feeder(in_an_outage, *drawn)
    net.trafo["controllable"] = True
    plan = pso.place(net, objective="investment")
    assert plan.capex_eur <= 1.001 * fixed.capex_eur
    (assert_secure if in_an_outage else assert_confirmed)(net, plan)


@pytest.mark.parametrize("control", [
    lambda net: DiscreteTapControl(net, 0, 0.995, 1.012), lambda net: ContinuousTapControl(net, 0, 1.0),
], ids=["discrete", "continuous"])
def test_an_outage_holds_after_the_controller_has_answered_the_storage(control):
    net = long_feeder(in_an_outage=True, max_vm_pu=1.05)
    net.trafo["sn_mva"] = 6.0  # so that storage moves the busbar by more than a tap does
    net.storage_candidate["reactive"] = True
    control(net)
    controllers, plan = deepcopy(net.controller), pso.place(net, objective="investment")
    (grid, outage), actions = in_outage(net, plan, 0), plan.validation.outage_schedules[0]
    for (element, variable), frame in {**plan.schedule, **actions}.items():
        grid[element].loc[frame.columns, variable] = frame.iloc[1]
    solve_in_outage(grid, outage)
    grid.controller = controllers
    pp.runpp(grid, run_control=True, numba=False)
    assert grid.res_bus.vm_pu.min() > 0.95 - 1e-4
