"""Objectives, horizons and prices against closed forms."""

from zipfile import ZipFile

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_storage_opt as pso
from tests import cases


def arbitrage(prices=(20, 100), weight=None, **columns):
    """A load of 1 MW on the slack bus, with lossless storage of at most 1 MWh on offer."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    pso.set_time_steps(net, len(prices), period=np.arange(len(prices)) // 2, weight=weight)
    pso.set_price(net, list(prices))
    pso.create_storage_candidate(net, 0, max_e_mwh=1, **columns)
    return net


def test_a_horizon_counts_growth_inflation_and_interest():
    plan = pso.place(
        arbitrage(capex_eur_per_mwh=1e5, lifetime_years=3), years=3, load_growth=0.05, inflation=0.1, discount_rate=0.2
    )
    worth = (1.1 / 1.2) ** np.arange(1, 4)
    assert plan.base_cost_eur == pytest.approx(4380 * 120 * worth @ 1.05 ** np.arange(3), rel=1e-6)
    assert plan.saving_eur == pytest.approx(4380 * 80 * worth.sum() - 1e5, rel=1e-5)


@pytest.mark.parametrize(("lifetime", "repays"), [(4, True), (8, True), (2, False)])
def test_net_present_value_and_payback(lifetime, repays, tmp_path):
    net = arbitrage(unit_e_mwh=1, capex_eur_per_mwh=7e5, lifetime_years=lifetime, opex_percent_per_year=2)
    plan = pso.place(net, n_units=1, years=4, discount_rate=0.1)
    yearly = (4380 * 80 - 14e3) / 1.1 ** np.arange(1, 5)
    capital = 7e5 * (1 - 1.1**-4) / (1 - 1.1**-lifetime)
    plan.save(tmp_path / "plan.zip")
    for one in (plan, pso.load_plan(tmp_path / "plan.zip")):
        assert one.npv_eur == pytest.approx(yearly.sum() - capital, rel=1e-4)
        assert one.cash_flow_eur.tolist() == pytest.approx([-max(capital, 7e5), *yearly], rel=1e-4)
        payback = 2 + (7e5 - yearly[:2].sum()) / yearly[2] if repays else np.nan
        assert one.discounted_payback_years == pytest.approx(payback, rel=1e-4, nan_ok=True)
    assert ("payback: 2.5 years" if repays else "ends before the payback") in str(plan)


def test_the_cash_flow_follows_the_load_from_year_to_year():
    net = arbitrage((0, 0), unit_e_mwh=1, capex_eur_per_mwh=100, lifetime_years=2)
    pp.create_poly_cost(net, 0, "ext_grid", 0, cp2_eur_per_mw2=1)
    pso.create_profile(net, "load", "scaling", [0, 1])
    plan = pso.place(net, years=2, load_growth=0.5)
    # Levelling a load of 0 and p halves its cost of p².
    assert plan.cash_flow_eur.tolist() == pytest.approx([-100, 4380 / 2, 4380 * 1.5**2 / 2], rel=1e-4)


def test_a_plan_saved_without_a_cash_flow_loads(tmp_path):
    pso.place(arbitrage()).save(tmp_path / "new.zip")
    with ZipFile(tmp_path / "new.zip") as new, ZipFile(tmp_path / "old.zip", "w") as old:
        entry = b', ["tuple", "cash_flow_eur", null]'
        assert entry in new.read("plan.json")
        for name in new.namelist():
            old.writestr(name, new.read(name).replace(entry, b""))
    plan = pso.load_plan(tmp_path / "old.zip")
    assert np.isnan(plan.npv_eur) and np.isnan(plan.discounted_payback_years)


@pytest.mark.slow
@pytest.mark.parametrize(("probability", "saving"), [(0.5, 0.5 * 80 - 30), (0.3, 0)])
def test_scenarios_share_one_investment(probability, saving):
    net = arbitrage((20, 100, 50, 50), [probability, 1 - probability], capex_eur_per_mwh=30 * 4380, lifetime_years=1)
    assert pso.place(net).saving_eur == pytest.approx(saving, abs=1e-3)


@pytest.mark.parametrize(
    ("columns", "saving"),
    [
        ({"cycle_cost_eur_per_mwh": 10}, 70),
        ({"life_cycle_cost_eur_per_mwh": 10}, 60),
        ({"cycle_cost_eur_per_mw2": 80}, 20),  # 80 d − 80 d² peaks at d = 0.5
        ({"max_p_mw": 1, "max_charge_percent": 25}, 20),
    ],
)
def test_operating_terms(columns, saving):
    assert pso.place(arbitrage(**columns)).saving_eur == pytest.approx(saving, rel=1e-4)


def test_the_least_capacity_of_the_star():
    net, _ = cases.star()
    assert pso.place(net, formulation="dc", objective="capacity").objective == pytest.approx(2, rel=1e-4)


@pytest.mark.slow
def test_a_nodal_price_is_the_cost_of_one_more_mwh():
    def cost(extra_mw):
        net = pn.case9()
        pp.create_load(net, 6, extra_mw)
        return pso.place(net)

    assert cost(0).prices.loc[0, 6] == pytest.approx(cost(0.5).objective - cost(-0.5).objective, rel=1e-3)
