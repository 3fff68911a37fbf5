"""Existing electrolysers, gas-fired generators and gas stores."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.gas.cases import MJ_PER_KG, P2G, add_generator, coupled, offer, pipeflow_with, ppipes
from tests.seams import as_if

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("gas_led", [False, True])
def test_generator_runs_while_its_fuel_is_cheaper_than_import(gas_led):
    multinet, power, _ = coupled([0, 0], demand_mw=0, gas_price=[30, 50])  # 75 and 125 EUR per MWh of power
    pp.create_load(power, 0, 2.0)
    unit, sink = add_generator(multinet, gas_led=gas_led)
    plan = pso.place(multinet)
    np.testing.assert_allclose(plan.schedule["sgen", "p_mw"][unit], [2, 0], atol=1e-5)
    burnt = plan.components["gas"].schedule["sink", "mdot_kg_per_s"][sink]
    np.testing.assert_allclose(burnt * MJ_PER_KG, [5, 0], atol=1e-4)
    assert (plan.costs["gas"], plan.costs["grid"]) == pytest.approx((150, 200), rel=1e-5)


def test_least_pressure_limits_a_generator_that_the_pipe_could_not_feed_at_all():
    multinet, power, gas = coupled([0], demand_mw=0, pipes=[(0, 1, 3.0, 50)], gas_price=10)
    pp.create_load(power, 0, 5.0)
    unit, sink = add_generator(multinet)
    gas.junction["min_p_bar"] = 0.6
    p_mw = pso.place(multinet).schedule["sgen", "p_mw"][unit].item()
    pressure = pipeflow_with(gas, sink={sink: p_mw / 0.4 / MJ_PER_KG}).res_junction.p_bar[1]
    assert pressure == pytest.approx(0.6, abs=2e-4)


@as_if("too long to commit at once")
def test_gen_that_is_committed_period_by_period():
    multinet, power, _ = coupled([0] * 4, demand_mw=0, gas_price=[20, 60, 60, 20])
    pso.set_time_steps(power, 4, period=[0, 0, 1, 1], weight=[1, 2])
    pp.create_bus(power, 20)
    pp.create_line_from_parameters(power, 0, 1, 1, 1e-3, 0.1, 0, 1)
    pp.create_load(power, 0, 2.0)
    unit, _ = add_generator(multinet, element="gen", bus=1, min_p_mw=1, committable=True, start_up_cost_eur=10)
    plan = pso.place(multinet, formulation="dc")
    np.testing.assert_allclose(plan.schedule["gen", "p_mw"][unit], [2, 0, 0, 2], atol=1e-5)
    assert plan.cost_eur == pytest.approx(3 * (100 + 10 + 200), rel=1e-5)


def test_existing_electrolysers_dispatched_and_fixed():
    multinet, power, gas = coupled([5, 1], demand_mw=2.0)
    loads = pp.create_loads(power, [0, 0], [0.0, 2.0], scaling=[1, 0.5], controllable=[True, False], max_p_mw=[4, 2])
    P2G(multinet, loads, ppipes.create_sources(gas, [1, 1], 9.0), 0.5)
    plan = pso.place(multinet)
    np.testing.assert_allclose(plan.schedule["load", "p_mw"], [[3, 1], [0, 1]], atol=1e-5)  # 3: no backflow
    assert plan.cost_eur == pytest.approx(1.5 * 40, rel=1e-5)
    assert any("load 1: coupled to the gas net but not dispatched" in note for note in plan.notes)


def test_fixed_generator_follows_its_sink():
    multinet, power, _ = coupled([0, 0], demand_mw=0)
    pp.create_load(power, 0, 3.0)
    unit, sink = add_generator(multinet, gas_led=True, controllable=False, p_mw=0.123)
    pso.create_gas_profile(multinet, "sink", "mdot_kg_per_s", np.array([5, 2.5]) / MJ_PER_KG, sink)
    plan = pso.place(multinet)
    np.testing.assert_allclose(plan.validation.slack_p_mw.sum(axis=1), [1, 2], rtol=1e-6)
    assert plan.costs["gas"] == pytest.approx(7.5 * 40, rel=1e-6)
    assert power.sgen.p_mw[unit] == 0.123


def test_store_carries_gas_to_the_steps_with_demand():
    multinet, _, gas = coupled([10, 0, 0], demand_mw=[0.7, 5, 5])
    room_kg = 1.4 * 3600 / MJ_PER_KG
    ppipes.create_mass_storage(gas, 1, 0.3, init_m_stored_kg=20, max_m_stored_kg=20 + room_kg)
    offer(multinet)
    part = pso.place(multinet).components["gas"]
    assert part.sites.p_mw.item() == pytest.approx((0.7 + 1.4) / 0.7, rel=1e-4)
    level, flow = (part.schedule["mass_storage", name][0] for name in ("m_stored_kg", "mdot_kg_per_s"))
    np.testing.assert_allclose(level[[0, 2]], [20 + room_kg, 20], rtol=1e-4)
    np.testing.assert_allclose(np.diff(level, prepend=20), 3600 * flow)


@as_if("longer than the rounds for gas")
def test_store_behind_a_thin_pipe_trades_at_the_pressure_limit():
    # With each step that is cut, the store would try the next; there are more of them than rounds.
    steps = 16
    prices = np.arange(steps) + 10.0
    multinet, _, gas = coupled([0] * steps, demand_mw=500, pipes=[(0, 1, 3.0, 50)], gas_price=prices)
    gas.junction["min_p_bar"], gas.junction["max_p_bar"] = 0.8, 1.2
    ppipes.create_mass_storage(gas, 1, 0.0, max_m_stored_kg=800)
    pressure = pso.place(multinet).validation.components["gas"].p_bar[1]
    np.testing.assert_allclose(pressure[:6], 0.8, atol=3e-4)
    np.testing.assert_allclose(pressure[-6:], 1.2, atol=3e-4)


def test_electrolyser_is_built_to_hold_up_the_pressure():
    multinet, _, gas = coupled([0], pipes=[(0, 1, 3.0, 50)])
    sink = ppipes.create_sink(gas, 1, 0.025)
    gas.junction["min_p_bar"] = 0.8
    with pytest.raises(pso.InfeasibleError, match="min_p_bar of junction 1"):
        pso.place(multinet)
    offer(multinet)
    plan = pso.place(multinet, objective="investment")
    made = 0.7 * plan.components["gas"].sites.p_mw.item() / MJ_PER_KG
    assert pipeflow_with(gas, sink={sink: 0.025 - made}).res_junction.p_bar[1] == pytest.approx(0.8, abs=2e-4)
    assert np.isnan(plan.base_objective)
    assert plan.base_validation.violations.constraint.tolist() == ["min_p_bar"]
