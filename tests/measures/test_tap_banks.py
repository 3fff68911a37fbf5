"""Transformers that regulate one node move together, judged by the current that circles in ``runpp``."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.replay import assert_confirmed

pytestmark = pytest.mark.slow

THREE_WINDINGS = "63/25/38 MVA 110/20/10 kV"


def substation():
    """Its busbar needs the taps raised."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110.0, 20.0, 10.0, 10.0], min_vm_pu=0.8, max_vm_pu=1.2)
    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = 1.0, 1.05
    pp.create_ext_grid(net, 0, vm_pu=0.98)
    pp.create_load(net, 1, 30, 10)
    return net


def pair(**second):
    net = substation()
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", controllable=True, max_loading_percent=100)
    for column, value in second.items():
        net.trafo.loc[1, column] = value
    return net


def with_table():
    net, steps = pair(tap_dependency_table=True, id_characteristic_table=0), np.arange(-9, 10)
    net["trafo_characteristic_table"] = pd.DataFrame({
        "id_characteristic": 0, "step": steps, "voltage_ratio": 1 - 0.02 * steps, "angle_deg": 0.0,
        "vk_percent": 16.2, "vkr_percent": 0.34,
    })
    return net


def three_windings(**second):
    net = substation()
    for tertiary in (2, 3):
        pp.create_transformer3w(net, 0, 1, tertiary, THREE_WINDINGS, max_loading_percent=100)
    net.trafo3w["controllable"] = True
    for column, value in second.items():
        net.trafo3w.loc[1, column] = value
    return net


def mixed():
    net = three_windings(in_service=False)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", controllable=True, shift_degree=0)
    net.trafo["shift_degree"] = 0.0
    return net


BANKS = {
    "opposite sides": lambda: pair(tap_side="lv"),
    "negative step": lambda: pair(tap_step_percent=-1.5),
    "coarser step": lambda: pair(tap_step_percent=2.5),
    "finer step": lambda: pair(tap_step_percent=0.8),
    "numbered from one": lambda: pair(tap_min=1, tap_neutral=10, tap_max=19, tap_pos=10, tap_side="lv"),
    "other rated voltage": lambda: pair(vn_lv_kv=21.0),
    "no position": lambda: pair(tap_pos=np.nan),
    "swapped sides": lambda: pair(hv_bus=1, lv_bus=0, vn_hv_kv=20.0, vn_lv_kv=110.0, shift_degree=-150.0),
    "table": with_table,
    "three windings": three_windings,
    "three windings, opposite sides": lambda: three_windings(tap_side="mv"),
    "tap at the star point": lambda: three_windings(tap_at_star_point=True, tap_step_degree=0.0),
    "two and three windings": mixed,
}


def circling_mvar(net):
    """At no load."""
    net.load["in_service"] = False
    pp.runpp(net, numba=False)
    return np.nanmax(np.abs(np.r_[net.res_trafo.q_hv_mvar, net.res_trafo3w.q_hv_mvar]))


@pytest.mark.parametrize("name", BANKS)
def test_no_other_position_lets_less_current_circle(name):
    net = BANKS[name]()
    plan = pso.place(net, objective="investment")
    assert_confirmed(net, plan)
    taps = {
        (element, row): frame[row].iloc[0]
        for (element, column), frame in plan.schedule.items() if column == "tap_pos" for row in frame
    }
    assert len(taps) == 2
    for (element, row), position in taps.items():
        net[element].loc[row, "tap_pos"] = position
    planned, (element, row) = circling_mvar(net), max(taps, key=lambda tap: abs(net[tap[0]].tap_step_percent[tap[1]]))
    for way in (-1, 1):
        net[element].loc[row, "tap_pos"] = taps[element, row] + way
        assert planned < circling_mvar(net) + 0.05


def test_a_tap_on_a_winding_of_its_own_moves_by_itself():
    net = three_windings(tap_side="lv")
    net.bus.loc[1, "min_vm_pu"], net.bus.loc[3, "max_vm_pu"] = 0.97, 0.92
    taps = pso.place(net, objective="investment").schedule["trafo3w", "tap_pos"].iloc[0]
    assert taps[0] < 0 and taps[1] < taps[0]  # which raises the busbar, and lowers the tertiary further


def test_transformers_that_share_only_their_source_move_apart():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20.0, 30.0, 30.0], min_vm_pu=[0.9, 1.03, 0.9], max_vm_pu=[1.1, 1.1, 0.97])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_transformer(net, bus, 0, "25 MVA 110/20 kV", controllable=True)
    net.trafo["vn_hv_kv"] = 30.0
    taps = pso.place(net, objective="investment").schedule["trafo", "tap_pos"].iloc[0]
    assert taps[0] > 0 > taps[1]


@pytest.mark.parametrize(("second", "proven"), [({}, True), ({"tap_min": -2}, False)])
def test_that_no_position_holds_is_proven_only_for_like_transformers(second, proven):
    net = pair(**second)
    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = (1.15, 1.2) if proven else (0.99, 1.05)
    with pytest.raises(pso.InfeasibleError) as error:
        pso.place(net, objective="investment")
    assert error.value.proven == proven
