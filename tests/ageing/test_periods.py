"""Throughput links the periods. Operated apart, they give the plan of one model, and a bound that it does not beat."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.cases import ageing
from tests.extended import extended
from tests.replay import check_storage

pytestmark = pytest.mark.slow
PRICE = np.array([62, 50, 50, 80, 120, 70, 40, 38, 90, 185, 160, 85.0])
CHEAP = {"capex_eur_per_mwh": 150e3}


def days(count=8, existing=False, **columns):
    """Days of 12 steps, whose prices differ and of which some overload the transformer."""
    rng, (net, _) = np.random.default_rng(1), ageing(**columns)
    del net["profile_link"], net["profile_value"]
    pso.set_time_steps(net, 12 * count, duration_h=2, period=np.repeat(np.arange(count), 12))
    peaks = rng.uniform(8, 10 if existing else 12, (count, 1))
    pso.create_profile(net, "load", "p_mw", np.where(np.isin(range(12), (8, 9)), peaks, 6).ravel())
    pso.set_price(net, ((PRICE - 80) * rng.uniform(0.3, 2, (count, 1)) + rng.normal(130, 8, (count, 12))).ravel())
    if existing:
        pp.create_storage(
            net, 1, 0, 4, controllable=True, min_p_mw=-1, max_p_mw=1, min_q_mvar=0, max_q_mvar=0,
            charge_efficiency=0.9, fade_percent_per_1000_cycles=5.0, max_cycles_per_year=200.0,
        )
    return net


@pytest.mark.parametrize(("study", "options"), [
    ({"max_cycles_per_year": 250, "max_e_mwh": 12, **CHEAP}, {}),
    *extended(
        ({}, {"objective": "investment"}),
        (CHEAP, {}),
        ({"existing": True, **CHEAP}, {}),
        ({"min_soc_percent": 20, "self_discharge_percent_per_day": 5, "max_e_mwh": 30, **CHEAP}, {"years": 3}),
        ({"min_soc_percent": 20, "self_discharge_percent_per_day": 5}, {"objective": "investment"}),
    ),
])
def test_periods_apart_agree_with_one_model(study, options):
    whole, apart = pso.place(days(**study), method="single", **options), pso.place(
        net := days(**study), method="decomposed", **options
    )
    check_storage(net, apart)
    assert apart.objective == pytest.approx(whole.objective, rel=2e-3)
    assert -np.inf < apart.bound <= whole.objective * (1 + 1e-6)


def test_a_sample_of_the_hardest_days_is_fitted_to_the_use_of_all():
    """Only the days that shave a peak wear the unit, so the closed form counts those."""
    net, options = ageing()
    del net["profile_link"], net["profile_value"]
    pso.set_time_steps(net, 48, period=np.repeat([0, 1], 24), weight=np.repeat([1, 3], 24))
    pso.create_profile(net, "load", "p_mw", np.where(np.isin(range(48), (17, 18, 19)), 12, 6))
    pp.create_storage(net, 0, 0, 1, controllable=True, min_p_mw=-1, max_p_mw=1, max_cycles_per_year=100.0)
    plan = pso.place(net, method="decomposed", **options)
    assert plan.sites.e_mwh[0] == pytest.approx(6 / 0.95 * (1 + 0.04 * 0.365 * 15 / 4) / 0.85, rel=2e-3)
    assert plan.bound <= plan.objective


def test_a_limit_that_only_the_sample_breaks_leaves_a_plan():
    """One day in four shaves a peak, and the sample has little else."""
    net, _ = ageing(0, 0, max_cycles_per_year=95, max_e_mwh=6.4)
    del net["profile_link"], net["profile_value"]
    pso.set_time_steps(net, 96, period=np.repeat(range(4), 24))
    pso.create_profile(net, "load", "p_mw", np.where(np.isin(range(96), (17, 18, 19)), 12, np.repeat([6, 6, 5, 1], 24)))
    pso.set_price(net, np.full(96, 50.0))
    plan = pso.place(net, typical_periods=1)
    assert plan.sites.e_mwh[0] == pytest.approx(6 / 0.95, rel=2e-3)
