"""``place`` from the outside: the write-back, the replay, the check and the errors."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso
from tests.runpp import before_each_check, with_voltages_off_by


def feeder(max_i_ka=1.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0, index=[3, 7, 5], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 3)
    for start, end in ((3, 7), (7, 5)):
        pp.create_line_from_parameters(net, start, end, 3, 0.3, 0.2, 10, max_i_ka, max_loading_percent=100)
    pp.create_load(net, 5, 2, 0.4)
    pp.create_sgen(net, 7, 0.4, scaling=0.5)
    pp.create_storage(net, 7, 0.05, 1, name="the user's")
    pso.set_time_steps(net, 4)
    pso.create_profile(net, "load", "scaling", [0.4, 0.5, 1, 0.8])
    pso.set_price(net, [20, 30, 200, 100])
    pso.create_storage_candidates(
        net, [7, 5], max_e_mwh=1, max_p_mw=0.6, capex_eur_per_mwh=1e5, capex_eur_per_mw=1e5, charge_efficiency=0.9
    )
    return net


def assert_same(net, before, but=()):
    assert set(net) - set(but) == set(before) - set(but)
    for name, table in before.items():
        if isinstance(table, pd.DataFrame) and name not in but:
            pd.testing.assert_frame_equal(net[name], table)


@pytest.fixture(scope="module")
def solved():
    net = feeder()
    return net, pso.place(net, max_sites=1)


@pytest.fixture
def net(solved):
    return copy.deepcopy(solved[0])


@pytest.fixture
def plan(solved):
    return solved[1]


def test_plan_is_confirmed_and_adds_up(net, plan):
    assert plan.status == "optimal" and plan.validation.ok and plan.validation.exact
    assert plan.costs.sum() == pytest.approx(plan.objective, rel=1e-5)
    assert plan.prices[3].tolist() == pytest.approx([20, 30, 200, 100], rel=1e-3)
    assert plan.sites.revenue_eur.sum() - plan.costs.storage_capital == pytest.approx(plan.saving_eur, rel=0.05)
    assert net.storage.max_e_mwh[plan.sites.storage].tolist() == plan.sites.e_mwh.tolist()
    assert "all limits hold" in str(plan)
    results = "candidate", "schedule", "plan", "element"
    assert_same(net, feeder(), but=("storage", "pp_storage_opt_layout", *(f"res_storage_{name}" for name in results)))


@pytest.mark.slow
def test_run_timeseries_replays_the_plan_and_leaves_the_study(net, plan):
    assert len(pso.create_controllers(net)) == len(pso.create_controllers(net)) == len(net.controller)
    net = pp.from_json_string(pp.to_json(net))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_bus", "vm_pu"), ("res_ext_grid", "p_mw")])
    run_timeseries(net, range(4), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"][[3, 7, 5]], plan.validation.vm_pu, atol=1e-7)
    assert writer.output["res_ext_grid.p_mw"][0] @ np.array([20, 30, 200, 100]) == pytest.approx(plan.costs.grid, 1e-5)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pso.StudyWarning)
        assert pso.place(net, max_sites=1).objective == pytest.approx(plan.objective)
    assert net.controller.empty


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["json", "excel"])
def test_saved_net_validates(net, kind, tmp_path):
    if kind == "excel":
        pytest.importorskip("openpyxl")
        pytest.importorskip("xlsxwriter")
    path = str(tmp_path / ("net.json" if kind == "json" else "net.xlsx"))
    getattr(pp, f"to_{kind}")(net, path)
    validation = pso.validate(getattr(pp, f"from_{kind}")(path))
    assert validation.ok and validation.exact


@pytest.mark.slow
def test_second_place_replaces_the_first(net, plan):
    pd.testing.assert_frame_equal(pso.place(net, max_sites=1).sites, plan.sites)
    assert len(net.storage) == 2
    assert pso.place(net, max_sites=0).sites.empty
    assert net.storage.name.tolist() == ["the user's"]


@pytest.mark.slow
@pytest.mark.parametrize(("element", "column", "value", "constraint"), [
    ("line", "max_i_ka", 0.01, "max_loading_percent"),
    ("bus", "min_vm_pu", 0.999, "min_vm_pu"),
    ("ext_grid", "max_p_mw", 0.1, "max_p_mw"),
    ("ext_grid", "max_q_mvar", 0.1, "max_q_mvar"),
    ("ext_grid", "max_ramp_mw_per_h", 1e-3, "max_ramp_mw_per_h"),
    ("storage", "max_e_mwh", 0.1, "max_soc_percent"),
    ("storage", "sn_mva", 0.01, "max_s_mva"),
    ("load", "p_mw", 1e4, "convergence"),
])
def test_validate_notices_a_broken_limit(net, element, column, value, constraint):
    net[element][column] = value
    validation = pso.validate(net)
    assert not validation.ok and constraint in set(validation.violations.constraint)
    assert "BROKEN" in str(validation)


@pytest.mark.slow
def test_validate_notices_other_changes(net):
    net.load.p_mw *= 1.01
    validation = pso.validate(net)
    assert validation.ok and not validation.exact
    net.storage = net.storage.iloc[:1]
    with pytest.raises(pso.InputError, match="storage 1"):
        pso.validate(net)
    with pytest.raises(pso.InputError, match="no plan"):
        pso.validate(feeder())


@pytest.mark.slow
def test_dc_plan_says_that_it_is_not_exact():
    assert "are estimates" in str(pso.place(feeder(), formulation="dc"))


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_infeasible_study_names_the_limit_and_a_remedy(formulation):
    net = feeder(max_i_ka=0.048)
    before = copy.deepcopy(net)
    with pytest.raises(pso.InfeasibleError, match="max_loading_percent of line") as raised:
        pso.place(net, formulation=formulation, max_total_e_mwh=0.01)
    assert 2 in set(raised.value.violations.step)
    assert raised.value.remedies.set_index("change").helps["lifting max_total_e_mwh"]
    assert_same(net, before)


def interrupt(_):
    raise KeyboardInterrupt


def test_ctrl_c_in_the_search_or_in_the_check_leaves_the_net(net):
    before = copy.deepcopy(net)
    with pytest.raises(KeyboardInterrupt):
        pso.place(net, extra=interrupt)
    assert_same(net, before)
    with before_each_check(interrupt), pytest.raises(KeyboardInterrupt):
        pso.place(net)
    assert_same(net, before)


@pytest.mark.slow
def test_unconfirmed_ac_plan_is_an_error(net):
    before = copy.deepcopy(net)
    with with_voltages_off_by(1e-3), pytest.raises(pso.SolverError, match="NOT EXACT"):
        pso.place(net)
    assert_same(net, before)
