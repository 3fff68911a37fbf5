"""Fade, the cycle limit and the charging fee, against closed forms and a linear program of their own."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import pp_storage_opt as pso
from tests.cases import ageing
from tests.extended import extended
from tests.operating.running import logged
from tests.replay import assert_confirmed, check_storage
from tests.replay_outages import assert_secure

pytestmark = pytest.mark.slow
DAILY_MWH = 2 * 3 / 0.95  # that leave the store of ``ageing()``
PRICE = np.array([62, 55, 50, 48, 50, 58, 80, 110, 120, 95, 70, 52,
                  40, 35, 38, 55, 90, 140, 185, 200, 160, 115, 85, 70.0])


def needed_mwh(years):
    """The rated energy of which a day's is left after so many years."""
    return DAILY_MWH * (1 + 0.04 * 0.365 * years) / (1 - 0.01 * years)


@pytest.fixture(scope="module")
def shaving():
    net, options = ageing()
    return net, pso.place(net, **options)


def test_a_peak_shaver_still_works_in_its_last_year(shaving):
    net, plan = shaving
    assert_confirmed(net, plan)
    assert plan.sites.e_mwh[0] == pytest.approx(needed_mwh(15), rel=1e-3) == pytest.approx(9.058, rel=1e-3)
    assert plan.objective == pytest.approx(450.12, rel=1e-3) and plan.status == "optimal"
    assert plan.ageing.year.tolist() == list(range(1, 16))
    assert plan.ageing.capacity_mwh.iloc[-1] == pytest.approx(DAILY_MWH, rel=1e-3)
    assert plan.ageing.cycles[0] == pytest.approx(365 * DAILY_MWH / needed_mwh(15), rel=1e-3)


def test_without_fade_it_costs_what_it_did():
    plan = pso.place(ageing(0, 0)[0], objective="investment")
    assert plan.objective == pytest.approx(324.92, rel=1e-3)
    assert plan.ageing.empty and "storage_fees" not in plan.costs


def test_the_results_show_it(shaving, tmp_path):
    _, plan = shaving
    assert "Least capacity" in str(plan)
    plan.save(tmp_path / "plan.zip")
    pso.load_plan(tmp_path / "plan.zip").to_excel(tmp_path / "plan.xlsx")
    np.testing.assert_allclose(pd.read_excel(tmp_path / "plan.xlsx", "Ageing"), plan.ageing)


@pytest.mark.parametrize(("column", "value", "rule"), [
    ("fade_percent_per_year", 1.1, "max_soc_percent"), ("fade_percent_per_1000_cycles", 4.2, "max_soc_percent"),
    ("lifetime_years", 16, "max_soc_percent"), ("max_cycles_per_year", 250, "max_cycles_per_year"),
])
def test_validate_knows_the_columns_of_a_built_unit(shaving, column, value, rule):
    net = deepcopy(shaving[0])
    net.storage[column] = value
    assert set(pso.validate(net).violations.constraint) == {rule}


@pytest.mark.parametrize(("years", "lifetime", "age"), [(3, 2, 2), *extended((3, 15, 3), (4, 2.5, 2.5), (15, 15, 15))])
def test_a_horizon_ends_before_the_life_or_replaces_the_unit(years, lifetime, age):
    net, options = ageing(lifetime_years=lifetime)
    plan = pso.place(net, **options, years=years)
    check_storage(net, plan)
    assert plan.sites.e_mwh[0] == pytest.approx(needed_mwh(age), rel=1e-3)


def test_a_staged_unit_ages_from_its_own_year():
    net, options = ageing()
    net.load["p_mw"] = 6.0
    peak = pp.create_load(net, 1, 6, first_year=3)
    pso.create_profile(net, "load", "p_mw", np.full(24, 6.0), [0])
    pso.create_profile(net, "load", "p_mw", 6.0 * np.isin(range(24), (17, 18, 19)), [peak])
    net.storage_candidate["max_e_mwh"] = 1.005 * needed_mwh(2)  # too little for one that is built at once
    plan = pso.place(net, **options, years=4, staged=True)
    check_storage(net, plan)
    assert plan.sites.year[0] == 3 and plan.ageing.age_years.tolist() == [1, 2]
    assert plan.sites.e_mwh[0] == pytest.approx(needed_mwh(2), rel=1e-3)


def test_a_cycle_limit_takes_a_larger_unit_or_is_named_as_the_cause():
    net, options = ageing(0, 0, max_cycles_per_year=200)
    assert pso.place(net, **options).sites.e_mwh[0] == pytest.approx(DAILY_MWH * 365 / 200, rel=1e-3)
    net.storage_candidate["max_e_mwh"] = 10.0
    with pytest.raises(pso.InfeasibleError, match="lifting max_cycles_per_year: gives a plan"):
        pso.place(net, **options)


def trading_income(fee=0.0, cycles=np.inf, wear=0.0):
    """Of 5 MW and 10 MWh in a day. The columns are each hour's charge, discharge and level."""
    one, none = np.eye(24), np.zeros((24, 24))
    balance = np.hstack([-0.95 * one, one / 0.95, one - np.roll(one, 1, axis=0)])
    leaving = np.r_[np.zeros(24), np.full(24, 365 / 0.95), np.zeros(24)]
    limits = np.vstack([np.hstack([one, one, none]), np.hstack([none, none, one]) + wear * leaving, leaving])
    most = np.r_[np.full(24, 5), np.full(24, 10), min(10 * cycles, 1e9)]
    return -linprog(np.r_[PRICE + fee, -PRICE, np.zeros(24)], limits, most, balance, np.zeros(24)).fun


def trader(buses=1, **columns):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 6)
    pso.set_time_steps(net, 24)
    pso.set_price(net, PRICE)
    efficiency = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    pso.create_storage_candidates(net, [0] * buses, max_e_mwh=10, max_p_mw=5, **efficiency, **columns)
    return net


@pytest.mark.parametrize(("columns", "income"), [
    ({"max_cycles_per_year": 365}, 1446.45),
    ({"charge_fee_eur_per_mwh": 25}, trading_income(fee=25)),
    ({"fade_percent_per_1000_cycles": 8}, trading_income(wear=15 * 8e-5)),
])
def test_trading_earns_what_a_linear_program_does(columns, income):
    net = trader(**columns)
    plan = pso.place(net)
    assert plan.saving_eur == pytest.approx(income, rel=1e-4)
    drawn = plan.schedule["storage", "p_mw"][0].clip(lower=0).sum()
    assert plan.costs.get("storage_fees", 0) == pytest.approx(drawn * columns.get("charge_fee_eur_per_mwh", 0))
    assert plan.costs.sum() == pytest.approx(plan.objective)


def test_pricing_finds_the_candidates_that_pay_despite_their_wear():
    """Of many, each pays at the wear of a linear program only if its price is below that program's income."""
    income, capex = trading_income(wear=15 * 8e-5, cycles=300), np.linspace(0.6, 1.5, 12)
    per_mwh = capex * income / 10 * 365 * 15
    columns = {"fade_percent_per_1000_cycles": 8, "max_cycles_per_year": 300, "min_duration_h": 2}
    net = trader(12, capex_eur_per_mwh=per_mwh[::-1], **columns)
    plan = pso.place(net, gap=1e-4)
    assert plan.saving_eur == pytest.approx(income * (1 - capex).clip(0).sum(), rel=1e-3)
    assert plan.status == "optimal" and plan.bound <= plan.objective + 1e-3


def test_a_reserve_for_an_outage_outlasts_the_fade():
    net, options = ageing(2, 0, min_soc_percent=10)
    pso.create_profile(net, "load", "p_mw", np.full(24, 12.0))
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.001, 0.1, 0, 0)
    pso.create_outage(net, "trafo", 1, duration_h=3)
    plan = pso.place(net, **options)
    assert_secure(net, plan)
    assert plan.sites.e_mwh[0] == pytest.approx(DAILY_MWH / 0.9 / 0.7, rel=2e-3)
    net.storage["fade_percent_per_year"] = 0.0  # whose floor is higher
    assert not pso.validate(net).outages.ok.any()


def test_the_rule_runs_a_faded_unit():
    net, options = ageing(0, 0)
    pso.place(net, **options)
    net.storage[["fade_percent_per_year", "fade_percent_per_1000_cycles", "max_cycles_per_year"]] = 1.0, 4.0, 200.0
    found = pso.simulate(net)
    assert set(found.violations.constraint) == {"max_loading_percent", "max_cycles_per_year"}
    assert found.storage_factor == pytest.approx(needed_mwh(15) / DAILY_MWH, rel=0.01)
    assert "of its energy left after year 15" in str(found)


def test_the_controller_has_the_capacity_of_the_plan(shaving):
    net = deepcopy(shaving[0])
    expected = pso.simulate(net)
    assert expected.ok
    pso.create_controllers(net, foresight=False)
    soc = logged(net, range(4), "storage.soc_percent")
    np.testing.assert_allclose(soc, expected.schedule["storage", "soc_percent"][:4], atol=0.1)
    assert soc.max(axis=None) == pytest.approx(100 * DAILY_MWH / needed_mwh(15), abs=0.1)


def test_a_fade_that_leaves_nothing_is_refused():
    with pytest.raises(pso.InputError, match=r"storage_candidate.*fade_percent_per_year.*leaves nothing"):
        ageing(per_year=7)
    net, _ = ageing()
    pp.create_storage(net, 1, 0, 1, controllable=True, min_p_mw=-1, max_p_mw=1, fade_percent_per_year=10)
    with pytest.raises(pso.InputError, match=r"storage.*fade_percent_per_year.*leaves nothing"):
        pso.place(net)


def test_a_file_of_candidates_has_the_columns(tmp_path):
    columns = {
        "fade_percent_per_year": 1.5, "fade_percent_per_1000_cycles": 3, "max_cycles_per_year": 400,
        "charge_fee_eur_per_mwh": 12,
    }
    pd.DataFrame([{"bus": 1, "std_type": "lfp", **columns}, {"bus": 0, "std_type": "lfp"}]).to_csv(
        tmp_path / "sites.csv", index=False
    )
    net, _ = ageing()
    pso.read_candidates(net, tmp_path / "sites.csv")
    assert net.storage_candidate.loc[1, list(columns)].to_dict() == columns
    assert net.storage_candidate.fade_percent_per_1000_cycles[2] == 2.3


@pytest.mark.parametrize("options", [{}, *extended({"years": 2, "method": "decomposed"})])
def test_each_scenario_wears_the_unit_by_itself(options):
    net, _ = ageing()
    pso.create_scenario(net, "busy", 0.2)
    pso.create_scenario(net, "calm", 0.8, changes=[("load", 0, {"scaling": 0.9})])
    plan = pso.place(net, objective="investment", **options)
    assert plan.sites.e_mwh.sum() == pytest.approx(needed_mwh(options.get("years", 15)), rel=1e-3)
    calm = pso.validate(plan.net("calm"))
    assert calm.ok and calm.ageing.cycles[0] == pytest.approx(0.4 * 365 * DAILY_MWH / plan.sites.e_mwh.sum(), rel=0.01)
