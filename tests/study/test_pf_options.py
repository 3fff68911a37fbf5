"""Under each of its ``user_pf_options`` a net gives the power flow that ``runpp`` gives, or the user is told."""

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.study.nets import noted, two_buses

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")
FOLLOWED = [
    dict(init_vm_pu=1.0), dict(init_vm_pu="flat", init_va_degree="dc"), dict(init_vm_pu=[1.0, 1.0, 1.0]),
    dict(init="results"), dict(init="flat"), dict(init="dc"), dict(algorithm="bfsw"), dict(algorithm="iwamoto_nr"),
    dict(enforce_p_lims=True), dict(enforce_q_lims=True), dict(enforce_q_lims=True, delta_q=1e-3),
    dict(trafo_model="pi"), dict(calculate_voltage_angles=False), dict(calculate_voltage_angles="auto"),
    dict(consider_line_temperature=True), dict(neglect_open_switch_branches=True), dict(voltage_depend_loads=False),
    dict(check_connectivity=False), dict(tolerance_mva=1e-5), dict(max_iteration=4), dict(numba=False),
    dict(lightsim2grid=False), dict(v_debug=True), dict(recycle=None), dict(distributed_slack=False, tdpf_delay_s=None),
    dict(copy_constraints_to_ppc=True, delta=1e-3), dict(permc_spec="NATURAL", use_umfpack=False),
]


def sensitive_net():
    """Each option that changes a power flow changes this one."""
    net = two_buses([50, 50])
    net.line[["r_ohm_per_km", "x_ohm_per_km", "temperature_degree_celsius", "alpha"]] = 2.0, 2.0, 80.0, 0.004
    pp.create_sgen(net, 1, 0.8, q_mvar=0.5, scaling=0.9, min_p_mw=0, max_p_mw=0.4, min_q_mvar=0, max_q_mvar=0.1)
    bus = pp.create_bus(net, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer_from_parameters(net, 1, bus, 1, 20, 0.4, 2, 6, 20, 5, max_loading_percent=100)
    pp.create_load(net, bus, 0.5, const_z_p_percent=50)
    spare = pp.create_line_from_parameters(net, 1, 0, 10, 1, 1, 300, 1, max_loading_percent=100)
    net.line.loc[spare, ["temperature_degree_celsius", "alpha"]] = 20.0, 0.004
    pp.create_switch(net, 0, spare, "l", closed=False)
    return net


def assert_as_runpp(net):
    plan = pso.place(net)
    assert plan.validation.ok and plan.validation.exact
    assert plan.validation.vm_pu.iloc[1].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6)
    return plan


@pytest.mark.slow
@pytest.mark.parametrize("options", FOLLOWED, ids=str)
def test_the_plan_has_the_power_flow_of_runpp(options):
    net = sensitive_net()
    pp.set_user_pf_options(net, **options)
    pp.runpp(net, numba=False)
    assert_as_runpp(net)
    assert net.user_pf_options == options


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["gs", "fdbx"])
def test_algorithms_that_ignore_voltage_dependence(algorithm):
    net = sensitive_net()
    pp.set_user_pf_options(net, algorithm=algorithm, max_iteration=2000)
    pp.runpp(net, numba=False)
    with pytest.warns(pso.StudyWarning, match="constant power"):
        assert_as_runpp(net)


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(enforce_p_lims=True), dict(enforce_q_lims=True), dict(init_vm_pu=1.0)])
def test_a_profile_costs_what_runpp_finds(options):
    net = two_buses([50, 50])
    pp.create_sgen(net, 1, 0, q_mvar=0.5, min_p_mw=0, max_p_mw=0.4, min_q_mvar=0, max_q_mvar=0.1)
    pso.create_profile(net, "sgen", "p_mw", [0.8, 0.2])
    pp.set_user_pf_options(net, **options)
    plan, cost = pso.place(net), 0.0
    for net.sgen["p_mw"] in (0.8, 0.2):
        pp.runpp(net, numba=False)
        cost += 50 * net.res_ext_grid.p_mw[0]
    assert plan.objective == pytest.approx(cost, abs=1e-4)
    assert noted(plan, "clipped") == (net.res_sgen.q_mvar[0] < 0.5 or cost > 51)


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(ac=False), dict(trafo_loading="power")], ids=str)
def test_an_option_that_is_not_followed_is_named(options):
    net = sensitive_net()
    pp.runpp(net, numba=False)
    pp.set_user_pf_options(net, **options)
    with pytest.warns(pso.StudyWarning, match=f"{next(iter(options))}.* not followed"):
        assert_as_runpp(net)


@pytest.mark.slow
def test_trafo_loading_needs_no_warning_without_a_transformer():
    net = two_buses()
    pp.set_user_pf_options(net, trafo_loading="power")
    assert pso.place(net).notes == []


@pytest.mark.slow
def test_a_gen_that_runpp_would_let_give_up_its_voltage_is_named():
    net = two_buses()
    pp.create_gen(net, 1, 0.5, vm_pu=1.01, controllable=False, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.warns(pso.StudyWarning, match="gen 0.*enforce_q_lims"), pytest.raises(pso.InfeasibleError):
        pso.place(net)


@pytest.mark.parametrize("option", ["distributed_slack", "tdpf"])
def test_an_option_that_is_not_modelled_is_refused(option):
    net = two_buses()
    pp.set_user_pf_options(net, **{option: True})
    with pytest.raises(pso.InputError, match=f"user_pf_options.*{option}"):
        pso.place(net)


@pytest.mark.slow
def test_the_dc_check_solves_the_grid_of_the_model():
    net = two_buses()
    pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.0)
    net.line["max_i_ka"] = 1.2 / 20 / 3**0.5
    with pytest.warns(pso.StudyWarning, match="unbalanced"), pytest.raises(pso.InfeasibleError) as error:
        pso.place(net, formulation="dc")
    assert error.value.violations.value.tolist() == pytest.approx([100 * 1.3 / 1.2])
