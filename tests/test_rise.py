"""``max_rise_percent`` in ``place``, ``validate``, ``simulate`` and ``check_study``, against plain ``runpp``."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import pp_storage_opt as pso
from pp_storage_opt.results import screening
from tests.operating.running import logged
from tests.replay_rise import rise_percent

pytestmark = pytest.mark.slow
SUN = [0.0, 1.0, 2.0, 0.0]
FIRM_MW = 1.341  # what raises the feeder's end by 2 %, by bisection with runpp
LEAST = {"max_rise_percent": 2, "objective": "investment"}


def feeder(sun=SUN, **plant):
    """20 km of overhead line. The plant at its end keeps every limit but the rise."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_line(net, 0, 1, 20.0, "94-AL1/15-ST1A 20.0", max_loading_percent=100)
    pp.create_load(net, 1, 0.5, 0.1)
    pp.create_sgen(net, 1, 0.0, **plant)
    pso.set_time_steps(net, len(sun))
    pso.create_profile(net, "sgen", "p_mw", sun)
    return net


def with_battery(net):
    pso.create_storage_candidate(net, 1, capex_eur_per_mwh=1e5, capex_eur_per_mw=1e5)
    return net


def behind_a_transformer(net):
    net.ext_grid["bus"] = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, 2, 0, "25 MVA 110/20 kV", max_loading_percent=100)
    return net


def assert_binds(net, plan, limit=2):
    rise = rise_percent(net, plan)
    assert rise.max(axis=None) == pytest.approx(limit, abs=0.01)
    np.testing.assert_allclose(plan.validation.rise_percent, rise, atol=1e-4)


def test_storage_takes_what_would_raise_the_voltage_too_far(tmp_path):
    plan = pso.place(net := with_battery(feeder()), **LEAST)
    assert plan.sites.p_mw.sum() == pytest.approx(2 - FIRM_MW, abs=2e-3)
    assert plan.bound <= plan.objective and plan.status == "optimal"
    assert_binds(net, plan)
    assert plan.base_validation.violations[["step", "element_index", "constraint"]].values.tolist() == [
        [2, 1, "max_rise_percent"]
    ]
    assert "the voltage rise at bus 1 is too high" in str(plan) and "highest voltage rise" in str(plan)
    plan.save(tmp_path / "plan.zip")
    assert str(pso.load_plan(tmp_path / "plan.zip")) == str(plan)

    net = pp.from_json_string(pp.to_json(net))
    assert pso.validate(net).ok
    net.sgen["scaling"] = 1.05
    found = pso.validate(net).violations
    assert set(found.constraint) == {"max_rise_percent"} and (found.limit == 2).all()


def test_a_batterys_own_feed_in_counts():
    net = feeder([0.0, 0.0])
    pso.set_price(net, [10, 300])
    pso.create_storage_candidate(net, 1, max_e_mwh=3, max_p_mw=3, capex_eur_per_mwh=1, capex_eur_per_mw=1)
    plan = pso.place(net, max_rise_percent=2)
    assert -plan.schedule["storage", "p_mw"].min(axis=None) == pytest.approx(FIRM_MW, abs=2e-3)


def test_curtailment_and_reactive_power_cure_a_rise():
    net = feeder(controllable=True, min_p_mw=0, max_p_mw=2, min_q_mvar=0, max_q_mvar=0, curtailment_cost_eur_per_mwh=50)
    plan = pso.place(net, max_rise_percent=2)
    np.testing.assert_allclose(plan.schedule["sgen", "p_mw"][0], np.minimum(SUN, FIRM_MW), atol=2e-3)
    net.sgen["min_q_mvar"] = -1.0
    plan = pso.place(net, max_rise_percent=2)
    np.testing.assert_allclose(plan.schedule["sgen", "p_mw"][0], SUN, atol=2e-3)
    assert rise_percent(net, plan).max(axis=None) <= 2.01


@pytest.mark.parametrize("objective", ["investment", "cost"])
def test_works_are_judged_against_the_grid_that_they_make(objective):
    # A heavy load makes the voltage without feed-in depend much on what is built.
    net = feeder([0.0, 3.5])
    net.load["p_mw"] = 3.0
    for parallel in (2, 3, 4):
        pso.create_grid_candidate(net, "line", 0, {"parallel": parallel}, capex_eur=1e5 * parallel)
    plan = pso.place(net, max_rise_percent=2, objective=objective)
    assert net.line.parallel[0] == 3 and plan.bound <= plan.objective
    assert rise_percent(net, plan).max(axis=None) < 2
    net.line["parallel"] = 2
    assert rise_percent(net, plan).max(axis=None) > 2


def test_a_tap_does_not_hide_a_rise():
    net = behind_a_transformer(feeder([0.0, 2.0]))
    net.trafo["controllable"] = True
    net.bus.loc[1, "max_vm_pu"] = 1.01
    with pytest.raises(pso.InfeasibleError, match="max_rise_percent of bus 1"):
        pso.place(net, **LEAST)
    assert_binds(with_battery(net), plan := pso.place(net, **LEAST))
    assert plan.schedule["trafo", "tap_pos"].max(axis=None) > 0


def test_an_outage_may_raise_the_voltage_further():
    net = feeder()
    pp.create_line(net, 0, 1, 20.0, "94-AL1/15-ST1A 20.0", max_loading_percent=100)
    pso.create_outage(net, "line", 0, duration_h=1)
    plan = pso.place(with_battery(net), **LEAST)
    assert plan.sites.empty and plan.validation.outages.ok.all() and not plan.validation.outage_schedules


def test_a_stage_is_built_in_the_year_in_which_the_rise_needs_it():
    net = feeder([0.0, 1.0])
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, capex_eur=1e5)
    plan = pso.place(net, years=4, sgen_growth=0.2, staged=True, discount_rate=0.05, **LEAST)
    assert plan.measures.year.tolist() == [3] == [plan.first_violation_year]  # 1.2 MW hold, and 1.44 do not
    assert rise_percent(net, plan).max(axis=None) < 2


def test_the_rule_holds_the_rise_in_simulate_and_as_a_controller():
    net = behind_a_transformer(with_battery(feeder()))
    plan = pso.place(net, **LEAST)
    pso.create_profile(net, "sgen", "p_mw", [0.0, 1.9, 0.0, 1.7])
    found = pso.simulate(net)
    rise = rise_percent(net, plan, found.schedule)
    assert found.ok and rise[1][[1, 3]].tolist() == pytest.approx([2, 2], abs=0.01)

    pso.create_controllers(controlled := deepcopy(net), foresight=False)
    vm_pu = logged(pp.from_json_string(pp.to_json(controlled)), range(4), "res_bus.vm_pu")
    np.testing.assert_allclose(vm_pu, found.vm_pu, atol=1e-4)

    pso.create_profile(net, "sgen", "p_mw", [0.0, 2.4, 0.0, 0.0])
    found = pso.simulate(net)
    assert set(found.violations.constraint) == {"max_rise_percent"} and 1.4 < found.storage_factor < 2


def test_check_study_names_the_rise_also_where_it_screens(monkeypatch):
    def rise(p_mw):
        net = feeder()
        net.sgen["p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return 100 * net.res_bus.vm_pu[1]

    monkeypatch.setattr(screening, "SCREENED_ABOVE", 0)
    monkeypatch.setattr(screening, "LEAST_SAMPLE", 1)
    unfed = rise(0.0)
    assert brentq(lambda p_mw: rise(p_mw) - unfed - 2, 1, 2, xtol=1e-4) == pytest.approx(FIRM_MW, abs=1e-3)
    (row,) = pso.check_study(feeder(), max_rise_percent=2).broken.itertuples()
    assert (row.constraint, row.hours, row.value) == ("max_rise_percent", 1, pytest.approx(rise(2.0) - unfed, abs=1e-5))
    assert pso.check_study(feeder()).broken.empty


def test_a_grid_that_collapses_without_feed_in_has_no_plan():
    net = feeder([14.0])
    net.load["p_mw"] = 14.0
    with pytest.raises(pso.InfeasibleError, match="the net without feed-in does not converge"):
        pso.place(net, max_rise_percent=2)


@pytest.mark.parametrize("options", [{"max_rise_percent": -1}, {"max_rise_percent": 2, "formulation": "dc"}])
def test_wrong_options_are_refused(options):
    with pytest.raises(pso.InputError, match="max_rise_percent"):
        pso.place(feeder(), **options)
