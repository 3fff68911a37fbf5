"""A cap on curtailment and a peak charge, against closed forms."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.replay import assert_confirmed

pytestmark = pytest.mark.slow
SUN = np.array([0, 4, 12, 6, 0, 0.0])
LOSSLESS = dict(capex_eur_per_mwh=365e3, lifetime_years=1)  # 1,000 EUR per MWh and day


def feeder(days=1, weight=None):
    """A line without losses that carries 8 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-3, 1e-3, 0, 8 / (np.sqrt(3) * 20), max_loading_percent=100)
    pso.set_time_steps(net, 6 * days, duration_h=4, period=np.repeat(range(days), 6), weight=weight)
    return net


def sunny(percent, factors=(1,), weight=None):
    net = feeder(len(factors), weight)
    pp.create_sgen(net, 1, 0.0, max_curtailment_percent=percent)
    pso.create_profile(net, "sgen", "p_mw", np.outer(factors, SUN).ravel())
    pso.create_storage_candidate(net, 1, **LOSSLESS)
    return net


@pytest.mark.parametrize("percent", [0, 5, 10, 30])
def test_storage_takes_what_the_cap_leaves(percent):
    net = sunny(percent)
    plan = pso.place(net, objective="investment")
    assert_confirmed(net, plan)
    assert plan.sites.e_mwh.sum() == pytest.approx(max(16 - percent / 100 * 4 * SUN.sum(), 0), abs=2e-3)


@pytest.mark.parametrize("method", ["single", "decomposed"])
def test_the_cap_is_spent_on_the_worst_periods(method):
    # The days have 16, 28, 0 and 6.4 MWh too much. With storage of e, 2 (16 − e) + (28 − e) is cut.
    factors, weight = (1, 1.25, 0.5, 0.8), [2, 1, 5, 3]
    net = sunny(3, factors, weight)
    allowed = 0.03 * 4 * SUN.sum() * np.dot(factors, weight)
    plan = pso.place(net, objective="investment", method=method)
    assert_confirmed(net, plan)
    assert plan.sites.e_mwh.sum() == pytest.approx((60 - allowed) / 3, rel=1e-3)
    assert plan.record.totals.curtailed_mw @ plan.record.steps.hours == pytest.approx(allowed, rel=1e-3)


def test_each_year_of_a_horizon_has_its_own_cap():
    net = feeder()
    pp.create_load(net, 1, 0.0, max_curtailment_percent=10)
    pso.create_profile(net, "load", "p_mw", [2, 2, 8, 2, 2, 2])
    pso.create_storage_candidate(net, 1, **LOSSLESS)
    plan = pso.place(net, objective="investment", years=2, load_growth=0.5)
    assert plan.sites.e_mwh.sum() == pytest.approx(4 * (12 - 8) - 0.1 * 4 * 27, rel=1e-3)


def test_a_load_is_dimmed_at_its_power_factor_down_to_its_floor():
    net = feeder()
    pp.create_load(net, 1, 4.0, 1.0, min_p_mw=3, max_curtailment_percent=5, curtailment_cost_eur_per_mwh=60)
    pso.set_price(net, [50, 50, 200, 100, 50, 50])
    plan = pso.place(net)
    p_mw, q_mvar = (plan.schedule["load", name][0] for name in ("p_mw", "q_mvar"))
    assert p_mw.tolist() == pytest.approx([4, 4, 3, 3.8, 4, 4], abs=1e-4) and q_mvar.tolist() == pytest.approx(
        p_mw / 4, abs=1e-4
    )
    assert plan.costs["curtailment"] == pytest.approx(60 * 4.8, rel=1e-4)
    net.load["max_curtailment_percent"] = 4
    assert set(pso.validate(net).violations.constraint) == {"max_curtailment_percent"}
    net.load["max_curtailment_percent"] = 5
    net.res_storage_schedule.loc[2, "load.q_mvar.0"] = 1.0
    assert set(pso.validate(net).violations.constraint) == {"power_factor_gap_mvar"}


def test_a_load_is_not_both_dimmed_and_shifted():
    net = feeder()
    pp.create_load(net, 1, 4.0, max_curtailment_percent=5)
    pso.create_demand_response(net, [0], 10)
    with pytest.raises(pso.InputError, match="max_curtailment_percent"):
        pso.place(net)


def peaked(days):
    net = feeder(len(days))
    pp.create_load(net, 1, 0.0)
    pso.create_profile(net, "load", "p_mw", np.ravel([[2, 2, peak, 2, 4, 2] for peak in days]))
    return net


@pytest.mark.parametrize("method", ["single", "decomposed"])
def test_storage_shaves_the_peak_for_as_long_as_that_pays(method):
    # A MW off the peak takes 4 MWh down to 4 MW, and then 8 MWh less what can be recharged between.
    net = peaked([5, 7, 6])
    pso.set_price(net, 0, peak_eur_per_mw_year=4.5 * 365e3)
    pso.create_storage_candidate(net, 1, **LOSSLESS, capex_eur_per_mw=0.1 * 365e3, max_e_mwh=12)
    plan = pso.place(net, method=method)
    assert plan.validation.slack_p_mw.max(axis=None) == pytest.approx(4, abs=1e-3)
    assert plan.base_objective == pytest.approx(3 * 4500 * 7, rel=1e-4)
    assert plan.objective == pytest.approx(3 * (4500 * 4 + 12_000 + 300), rel=1e-4)
    assert plan.costs["peak_charge"] == pytest.approx(3 * 4500 * 4, rel=1e-3) and plan.bound <= plan.objective


@pytest.mark.parametrize("method", ["single", "decomposed"])
def test_the_comparison_lowers_its_peak_by_demand_response(method):
    net = peaked([5, 7, 6])
    pso.set_price(net, 10, peak_eur_per_mw_year=365e3)
    pso.create_demand_response(net, [0], 10)
    pso.create_storage_candidate(net, 1, **LOSSLESS)
    plan = pso.place(net, method=method)
    assert plan.sites.empty and plan.base_costs["peak_charge"] == pytest.approx(3000 * 6.3, rel=1e-4)


@pytest.mark.parametrize("price", [-1, [1, 2], "high", np.nan])
def test_a_peak_price_is_one_number(price):
    with pytest.raises(pso.InputError, match="peak_eur_per_mw_year"):
        pso.set_price(feeder(), 10, peak_eur_per_mw_year=price)
