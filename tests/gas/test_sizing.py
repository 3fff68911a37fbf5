"""Sites and sizes of electrolysers, against closed forms and pipeflow."""

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq, minimize_scalar

import pp_storage_opt as pso
from tests.gas.cases import MJ_PER_KG, coupled, offer, pipeflow_with, ppipes

pytestmark = pytest.mark.slow


def sites(plan):
    return plan.components["gas"].sites


def test_size_follows_the_duration_curve_and_energy_balances():
    # A MW earns 28 EUR in each hour that it runs and costs 60 EUR, so it has to run in three of the four.
    multinet, _, _ = coupled([4, 3, 2, 1])
    offer(multinet, capex_eur_per_mw=15 * 8760)
    plan = pso.place(multinet)
    site, gas = next(sites(plan).itertuples()), plan.components["gas"]
    assert site.p_mw == pytest.approx(2, rel=1e-4)
    assert plan.saving_eur == pytest.approx(7 * 28 - 2 * 60, rel=1e-4)
    assert plan.costs.sum() == pytest.approx(plan.objective)
    assert plan.capex_eur == pytest.approx(2 * 15 * 8760, rel=1e-4)
    assert plan.status == "optimal"
    drawn, made = plan.schedule["load", "p_mw"][site.load], gas.schedule["source", "mdot_kg_per_s"][site.source]
    np.testing.assert_allclose(drawn, [2, 2, 2, 1], rtol=1e-4)
    np.testing.assert_allclose(made * MJ_PER_KG, 0.7 * drawn, rtol=1e-12)
    np.testing.assert_allclose(plan.schedule["sgen", "p_mw"][0] + plan.validation.slack_p_mw.sum(axis=1), drawn)
    np.testing.assert_allclose(plan.validation.components["gas"].import_kg_per_s[0] + made, 10 / MJ_PER_KG, rtol=1e-6)
    np.testing.assert_allclose(gas.flows.sum(axis=1), 0, atol=1e-7)


def test_size_matches_the_pipe_equation():
    multinet, _, gas = coupled([20], demand_mw=20, pipes=[(0, 1, 2.0, 80)])
    density, viscosity = 0.8, 1e-5
    for name, value in dict(density=density, viscosity=viscosity, compressibility=1, der_compressibility=0).items():
        ppipes.create_constant_property(gas, name, value, warn_on_duplicates=False)
    gas.junction["max_p_bar"] = 1.2
    offer(multinet)
    plan = pso.place(multinet)

    # p1² − p0² = (L / D) × pN T / (TN ρN A²) × λ m², with λ = 64 / Re + Nikuradse's rough-pipe term.
    area, rough = np.pi * 0.04**2, 1 / (2 * np.log10(80 / 0.1) + 1.14) ** 2
    resistance = 2000 / 0.08 * 101325 * 283.15 / (273.15 * density * area**2)
    rise = (2.21325e5**2 - 2.01325e5**2) / resistance
    mdot = np.roots([rough, 64 * viscosity * area / 0.08, -rise]).max()
    assert sites(plan).p_mw.item() == pytest.approx(mdot * MJ_PER_KG / 0.7, rel=1e-3)
    # The bound is that of pipes without limits.
    assert plan.bound == pytest.approx(20 * 40 - 20 * 27, rel=1e-5)
    assert plan.status == "locally_optimal"


def test_pressure_limit_moves_the_electrolyser():
    multinet, _, gas = coupled([6, 6], pipes=[(0, 1, 3.0, 50), (0, 2, 0.5, 150)])
    offer(multinet, 1)
    offer(multinet, 2, capex_eur_per_mw=2 * 8760)
    assert sites(pso.place(multinet, max_sites=1)).junction.tolist() == [1]
    assert pipeflow_with(gas, source={0: 4.2 / MJ_PER_KG}).res_junction.p_bar[1] > 1.1
    gas.junction["max_p_bar"] = 1.1
    moved = sites(pso.place(multinet, max_sites=1))
    assert moved.junction.tolist() == [2]
    assert moved.p_mw.item() == pytest.approx(6, rel=1e-4)


def test_two_electrolysers_share_a_curved_limit():
    # The far one earns more, but uses up more of the pressure. The best split lies between the corners.
    multinet, _, gas = coupled([30], demand_mw=30, pipes=[(0, 1, 1.0, 80), (1, 2, 1.0, 80)])
    gas.junction["max_p_bar"] = 1.15
    offer(multinet, 1, gas_price_eur_per_mwh=30)
    offer(multinet, 2, gas_price_eur_per_mwh=40)
    plan = pso.place(multinet)
    assert len(sites(plan)) == 2

    def loss(far):
        def above(near):
            gas.source["mdot_kg_per_s"] = [near, far]
            ppipes.pipeflow(gas, use_numba=False)
            return gas.res_junction.p_bar[2] - 1.15

        return -MJ_PER_KG * (brentq(above, 0, 0.2, xtol=1e-5) * (30 - 1 / 0.7) + far * (40 - 1 / 0.7))

    best = minimize_scalar(loss, bounds=(0.01, 0.06), options=dict(xatol=2e-3))
    assert plan.saving_eur == pytest.approx(-best.fun, rel=1e-3)


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_velocity_limit_shrinks_the_electrolyser(ends):
    multinet, _, gas = coupled([8], pipes=[(*ends, 1.0, 80)])
    gas.pipe["max_v_m_per_s"] = 5.0
    offer(multinet)
    size = sites(pso.place(multinet)).p_mw.item()
    speeds = pipeflow_with(gas, source={0: 0.7 * size / MJ_PER_KG}).res_pipe[["v_from_m_per_s", "v_to_m_per_s"]]
    assert speeds.abs().max(axis=None) == pytest.approx(5, rel=1e-3)


def test_summer_demand_caps_the_electrolyser_unless_backflow_is_allowed():
    multinet, _, gas = coupled([5, 5], demand_mw=[8, 9])
    offer(multinet)
    assert sites(pso.place(multinet)).p_mw.item() == pytest.approx(5, rel=1e-4)
    pso.create_gas_profile(multinet, "sink", "scaling", 0.1)
    summer = pso.place(multinet)
    assert sites(summer).p_mw.item() == pytest.approx(0.9 / 0.7, rel=1e-4)
    assert summer.status == "optimal"
    gas.ext_grid["allow_backflow"] = True
    assert sites(pso.place(multinet)).p_mw.item() == pytest.approx(5, rel=1e-4)


def test_no_backflow_at_each_of_two_ext_grids():
    multinet, _, gas = coupled([9], pipes=[(0, 1, 1.0, 80), (1, 2, 1.0, 80)])
    ppipes.create_ext_grid(gas, 2, 1.0, 283.15)
    ppipes.create_sink(gas, 1, 1.4 / MJ_PER_KG)
    offer(multinet)
    # The demand at the first ext_grid could only be reached by pushing gas into the second as well.
    assert sites(pso.place(multinet)).p_mw.item() == pytest.approx(2, rel=1e-3)


def test_gas_does_not_flow_back_through_a_regulator():
    multinet, _, gas = coupled([9])
    low = ppipes.create_junction(gas, 0.1, 283.15)
    ppipes.create_pressure_control(gas, 1, low, low, 0.1)
    ppipes.create_sink(gas, low, 1.4 / MJ_PER_KG)
    offer(multinet, low)
    assert sites(pso.place(multinet)).p_mw.item() == pytest.approx(2, rel=1e-3)


def test_tangent_that_is_too_strict_is_taken_again():
    # Towards a sink the pressure is concave in the feed. The first tangent is taken with both units running.
    multinet, _, gas = coupled([30], demand_mw=30, pipes=[(0, 1, 1.0, 80), (1, 2, 1.0, 80)])
    ppipes.create_sink(gas, 2, 0.1)
    gas.junction["max_p_bar"] = [np.nan, np.nan, 0.8]
    offer(multinet, 1, max_p_mw=6)
    offer(multinet, 2, max_p_mw=6, gas_price_eur_per_mwh=200)
    plan = pso.place(multinet)
    assert sites(plan).junction.tolist() == [2]
    solved = pipeflow_with(gas, source={0: 0.7 * sites(plan).p_mw.item() / MJ_PER_KG})
    assert solved.res_junction.p_bar[2] == pytest.approx(0.8, abs=4e-4)


def test_price_profile_of_a_candidate():
    multinet, _, _ = coupled([3, 3, 3], gas_price=None)
    offer(multinet, gas_price_eur_per_mwh=[50, -10, 200], max_p_mw=4)
    plan = pso.place(multinet)
    np.testing.assert_allclose(plan.schedule["load", "p_mw"][0], [3, 0, 4], atol=1e-4)  # 140 EUR pay for import
    assert plan.saving_eur == pytest.approx(3 * 35 + 4 * 140 - 100 - 4 * 3, rel=1e-5)
    assert plan.costs.sum() == pytest.approx(plan.objective)


def test_budget_and_site_limit_are_shared_with_storage():
    # A MW of battery earns 100 EUR for 17,520 invested; the electrolyser 28 EUR for 8,760.
    multinet, power, _ = coupled([6, 0])
    pp.create_load(power, 0, 1.0)
    pso.create_storage_candidates(power, [0] * 8, capex_eur_per_mw=2 * 8760 + np.arange(8), lifetime_years=1)
    offer(multinet)
    both = pso.place(multinet, budget_eur=4 * 8760)
    assert both.capex_eur == pytest.approx(4 * 8760, rel=1e-4)
    assert (both.sites.p_mw.sum(), sites(both).p_mw.item()) == pytest.approx((1, 2), rel=1e-3)
    one = pso.place(multinet, max_sites=1)  # 5 × 26 beats 96
    assert one.sites.empty
    assert one.saving_eur == pytest.approx(130, rel=1e-4)


def test_surplus_that_the_pipe_cannot_take_is_infeasible():
    multinet, power, gas = coupled([8], pipes=[(0, 1, 3.0, 50)])
    power.sgen["controllable"] = False
    gas.junction["max_p_bar"] = 1.1
    offer(multinet)
    with pytest.raises(pso.InfeasibleError, match="max_p_bar of junction 1|min_p_mw of ext_grid") as caught:
        pso.place(multinet)
    assert not caught.value.proven
    assert power.load.empty
