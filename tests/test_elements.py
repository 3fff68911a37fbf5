"""Each kind of element and profile gives a plan that a plain ``runpp`` replay confirms."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_storage_opt as pso
from tests.replay import assert_confirmed

PRICE = [30.0, 20.0, 120.0, 90.0]


def feeder():
    net = pp.create_empty_network(sn_mva=7)
    for bus in (40, 7, 19, 3):
        pp.create_bus(net, 20.0, index=bus)
    pp.create_ext_grid(net, 40, vm_pu=1.02)
    for start, end in ((40, 7), (19, 7), (19, 3)):
        line(net, start, end)
        pp.create_load(net, end if end != 7 else start, 0.8, 0.2)
    pso.set_time_steps(net, 4, duration_h=6)
    pso.create_profile(net, "load", "scaling", [0.5, 0.7, 1.0, 0.8])
    pso.set_price(net, PRICE)
    pso.create_storage_candidates(net, [19, 3], "li_ion", max_e_mwh=4)
    return net


def line(net, start, end, **columns):
    return pp.create_line_from_parameters(net, start, end, 3, 0.3, 0.35, 200, 0.3, **columns)


def spur(net, vn_kv=20.0):
    bus = pp.create_bus(net, vn_kv)
    pp.create_load(net, bus, 0.1, 0.03)
    return bus


def dependent_loads(net):
    net.load["const_z_p_percent"], net.load["const_i_p_percent"], net.load["const_i_q_percent"] = 30.0, 20.0, 60.0


def slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 40, 0, slack=True, min_p_mw=0, max_p_mw=5, min_vm_pu=1.0, max_vm_pu=1.03)
    pp.create_poly_cost(net, 0, "gen", 20, cp2_eur_per_mw2=80)


def second_feed(net):
    pp.create_ext_grid(net, 3, vm_pu=1.01, va_degree=-0.3)
    pso.set_price(net, PRICE)


def island(net):
    bus = spur(net)
    line(net, bus, spur(net))
    pp.create_ext_grid(net, bus)


def tap_profile(net):
    pp.create_transformer(net, 3, spur(net, 0.4), "0.4 MVA 20/0.4 kV", parallel=2, df=0.9)
    pso.create_profile(net, "trafo", "tap_pos", [0, 1, -2, 1])


def switched_ring(net):
    pp.create_switch(net, 3, line(net, 40, 3), "l")
    pso.create_profile(net, "switch", "closed", [1, 0, 0, 1])


def controllable(net):
    limits = {"controllable": True, "min_q_mvar": -0.2, "max_q_mvar": 0.2}
    load = pp.create_load(net, 3, 0.5, scaling=0.5, min_p_mw=0.1, max_p_mw=0.6, **limits)
    pp.create_poly_cost(net, load, "load", -60, cq2_eur_per_mvar2=5)
    pp.create_storage(net, 7, 0, 3, soc_percent=50, min_e_mwh=0.5, min_p_mw=-0.3, max_p_mw=0.2, **limits)
    pp.create_sgen(net, 19, 0, min_p_mw=0, max_p_mw=1, **limits)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 0.4, 25], [0.4, 1, 100]])


def dcline(net, p_mw):
    limits = dict.fromkeys(("min_q_from_mvar", "min_q_to_mvar"), -2) | dict.fromkeys(
        ("max_q_from_mvar", "max_q_to_mvar"), 2
    )
    pp.create_dcline(net, 7, 3, p_mw, 1.0, 0.002, 1.01, 1.01, max_p_mw=1, **limits)


CHANGES = {
    "trafo3w": lambda net: pp.create_transformer3w_from_parameters(
        net, 3, spur(net, 10), spur(net, 0.4), 20, 10, 0.4, 2, 1, 1, 6, 6, 6, 0.5, 0.5, 0.5, 2, 0.2, shift_lv_degree=150
    ),
    "asymmetric impedance": lambda net: pp.create_impedance(
        net, 3, spur(net), 0.01, 0.02, 1, rtf_pu=0.012, xtf_pu=0.03, bf_pu=0.01, bt_pu=0.02
    ),
    "ward": lambda net: pp.create_ward(net, 3, 0.2, 0.1, 0.1, 0.05),
    "xward": lambda net: pp.create_xward(net, 3, 0.2, 0.1, 0.1, 0.05, 1, 20, 1.01),
    "motor": lambda net: pp.create_motor(net, 3, 0.3, 0.85, efficiency_percent=90, loading_percent=80, scaling=0.9),
    "shunt steps": lambda net: pso.create_profile(
        net, "shunt", "step", [0, 1, 3, 2], pp.create_shunt(net, 3, -0.1, max_step=3)
    ),
    "asymmetric": lambda net: (
        pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0, 0.05, scaling=0.5),
        pp.create_asymmetric_sgen(net, 19, 0.3),
    ),
    "bus switches": lambda net: (
        pp.create_switch(net, 3, spur(net), "b"),
        pp.create_switch(net, 7, spur(net), "b", z_ohm=0.5),
    ),
    "loop": lambda net: line(net, 40, 3),
    "fixed gen": lambda net: pp.create_gen(net, 3, 1.0, 1.015, scaling=0.5, controllable=False),
    "dcline forward": lambda net: dcline(net, 0.3),
    "dcline backward": lambda net: dcline(net, -0.3),
    "export price": lambda net: pso.set_price(net, PRICE, 10.0),
    "load out of service": lambda net: pso.create_profile(net, "load", "in_service", [1, 0, 1, 1], 2),
    "limit profile": lambda net: pso.create_profile(net, "line", "max_loading_percent", [15, 100, 12, 100], 0),
    "set point profile": lambda net: pso.create_profile(net, "ext_grid", "vm_pu", [1.0, 1.03, 1.05, 0.98]),
    **{
        change.__name__: change
        for change in (dependent_loads, slack_gen, second_feed, island, tap_profile, switched_ring, controllable)
    },
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_plan_holds(name):
    net = feeder()
    CHANGES[name](net)
    plan = pso.place(net)
    assert plan.validation.ok
    assert plan.validation.exact
    assert plan.bound <= plan.objective
    assert plan.costs.sum() == pytest.approx(plan.objective, rel=1e-5)
    assert_confirmed(net, plan)


def test_an_unsupplied_load_is_named():
    net = feeder()
    spur(net)
    with pytest.warns(pso.StudyWarning, match="load 3: not connected"):
        pso.place(net)


def test_a_facts_device_is_refused_by_name():
    net = feeder()
    pp.create_svc(net, 3, 1, -10, 1.0, 145)
    with pytest.raises(pso.InputError, match="svc"):
        pso.place(net)


def test_storage_gives_a_net_its_only_power_flow_solution():
    net = feeder()
    net.line["max_i_ka"] = 10.0
    pso.create_profile(net, "load", "scaling", [1, 1, 45, 1], 2)
    net.storage_candidate["max_e_mwh"] = np.nan
    collapsed = copy.deepcopy(net)
    collapsed.load.loc[2, "scaling"] = 45
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(collapsed, numba=False)
    pso.set_time_steps(net, 4, duration_h=[6, 6, 0.25, 6])
    assert_confirmed(net, pso.place(net, objective="investment"))


def test_a_study_beyond_the_size_limit_is_refused():
    net = pn.case118()
    pso.set_time_steps(net, 20_000)
    with pytest.raises(pso.InputError, match="Split the steps into periods"):
        pso.place(net)


@pytest.mark.parametrize("formulation", ["ac", "socp", "dc"])
def test_one_bus_earns_the_closed_form(formulation):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    pso.set_time_steps(net, 4)
    pso.set_price(net, [10, 50, 20, 90])
    pso.create_storage_candidate(net, 0, max_e_mwh=1, max_p_mw=1)
    plan = pso.place(net, formulation=formulation)
    assert plan.saving_eur == pytest.approx((50 - 10) + (90 - 20), rel=1e-5)
    assert plan.validation.ok


@pytest.mark.slow
def test_another_power_flow_algorithm_is_followed():
    net = feeder()
    pp.set_user_pf_options(net, algorithm="bfsw")
    assert pso.place(net).objective == pytest.approx(pso.place(feeder()).objective, rel=1e-6)
