"""Limits, ratings and costs mean what they do in pandapower, or a note says what is assumed."""

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.study.nets import noted, two_buses

pytestmark = pytest.mark.slow

NO_Q = dict(min_q_mvar=0, max_q_mvar=0)


def island(**limits):
    net = two_buses(prices=())
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0, slack=True, **limits)
    return net


@pytest.mark.parametrize("limits", [dict(max_p_mw=2), dict(max_p_mw=2, controllable=False), {}])
def test_a_slack_gen_does_not_earn_by_absorbing(limits):
    net = island(**limits)
    pp.create_poly_cost(net, 0, "gen", 300)
    pp.create_sgen(net, 1, 2, controllable=True)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "sgen", "p_mw", [2, 0])
    pso.create_storage_candidate(net, 1, std_type="li_ion", max_e_mwh=5, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e4)
    plan = pso.place(net)
    assert plan.objective == pytest.approx(29.55, abs=0.01)
    assert plan.sites.e_mwh.sum() == pytest.approx(0.95, abs=0.01)
    assert plan.validation.slack_p_mw.min().item() > -1e-6
    assert noted(plan, "missing min_p_mw", "gen 0")


def test_a_slack_gen_without_limits_or_cost_balances_as_in_runpp():
    net = island()
    pp.create_sgen(net, 1, 3)
    plan = pso.place(net)
    pp.runpp(net, numba=False)
    assert plan.validation.slack_p_mw.iloc[0, 0] == pytest.approx(net.res_gen.p_mw[0]) == pytest.approx(-2, abs=0.01)
    assert noted(plan, "gen 0", "any power")


def test_a_slack_gen_out_of_service_is_no_slack():
    with pytest.raises(pso.InputError, match="no slack in service"):
        pso.place(island(in_service=False))


def behind_an_impedance(vn_kv=20.0):
    net = two_buses(prices=(), load_mw=2)
    net.line, net.bus.loc[1, "vn_kv"] = net.line.iloc[:0], vn_kv
    pp.create_impedance(net, 0, 1, 0.01, 0.01, sn_mva=1.0)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=3, **NO_Q)
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "sgen"], [10, 100])
    return net


@pytest.mark.parametrize("vn_kv", [20.0, 10.0])
def test_an_impedance_is_rated_as_in_runopp(vn_kv):
    net = behind_an_impedance(vn_kv)
    plan = pso.place(net)
    assert plan.validation.loading_percent["impedance", 0].item() == pytest.approx(100, abs=0.01)
    assert noted(plan, "impedance 0", "sn_mva")
    pp.runopp(net, numba=False)
    assert plan.objective == pytest.approx(net.res_cost, abs=0.01) == pytest.approx(111.0, abs=0.02)


def test_an_impedance_takes_a_loading_limit():
    net = behind_an_impedance()
    net.impedance["max_loading_percent"] = 150.0
    assert pso.place(net, formulation="dc").objective == pytest.approx(1.5 * 10 + 0.5 * 100, rel=1e-5)
    net.impedance["max_loading_percent"] = 120.0
    assert pso.validate(net).violations.element.tolist() == ["impedance"]


def test_the_limits_of_a_load_grow_with_it():
    net = two_buses()
    pp.create_load(net, 1, 1, controllable=True, min_p_mw=0.5, max_p_mw=1, **NO_Q)
    plan = pso.place(net, years=2, load_growth=0.2)
    assert plan.schedule["load", "p_mw"][1].tolist() == pytest.approx([0.5, 0.6], abs=1e-5)


def test_a_profile_beyond_the_limits_gets_a_note():
    net = two_buses([50, 50], load_mw=3)
    pp.create_sgen(net, 1, 1, controllable=True, min_p_mw=0.3, max_p_mw=1, **NO_Q)
    pso.create_profile(net, "sgen", "p_mw", [2, 0.1])
    plan = pso.place(net)
    assert plan.schedule["sgen", "p_mw"][0].tolist() == pytest.approx([1, 0.1], abs=1e-5)
    assert noted(plan, "cut off at max_p_mw", "sgen 0") and noted(plan, "below min_p_mw", "sgen 0")


def test_a_consumers_quadratic_cost_keeps_its_sign_and_says_so():
    net = two_buses(prices=())
    pp.create_load(net, 1, 1, controllable=True, min_p_mw=0, max_p_mw=2, **NO_Q)
    pp.create_poly_cost(net, 1, "load", -20, cp2_eur_per_mw2=10)
    plan = pso.place(net)
    assert plan.schedule["load", "p_mw"][1].item() == pytest.approx(1, abs=1e-3)
    assert noted(plan, "load 1", "runopp would negate")
    pp.runopp(net, numba=False)
    p_mw = net.res_load.p_mw[1]
    assert net.res_cost == pytest.approx(-20 * p_mw - 10 * p_mw**2, abs=1e-3)


def test_slopes_may_fall_by_rounding_only():
    net = two_buses(prices=())
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 0.5, 8.103523], [0.5, 2, 8.103454]])
    plan = pso.place(net, formulation="dc")
    assert plan.objective == pytest.approx(8.1035, abs=1e-4) and noted(plan, "pwl_cost 0", "level")
    net.pwl_cost.points[0][1][2] = 8.1
    with pytest.raises(pso.InputError, match="must not fall"):
        pso.place(net)


def test_a_cost_on_neither_p_nor_q_is_refused():
    net = two_buses()
    pp.create_pwl_cost(net, 0, "ext_grid", [[-10, 10, 50]], power_type="Q")
    with pytest.raises(pso.InputError, match="pwl_cost, row 0, column power_type"):
        pso.place(net)


def test_a_set_point_outside_the_limits_of_its_bus_is_named():
    net = two_buses()
    net.ext_grid["vm_pu"], net.bus.loc[0, "max_vm_pu"] = 1.06, 1.05
    with pytest.warns(pso.StudyWarning, match="ext_grid 0: vm_pu lies outside"), pytest.raises(pso.InfeasibleError):
        pso.place(net)
